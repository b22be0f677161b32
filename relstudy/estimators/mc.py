"""Monte Carlo gives `pf = k/N` for k failures in N samples, with the exact binomial interval of Clopper and Pearson."""

from relstudy.algorithms.counting import monte_carlo
from relstudy.algorithms.sampling import HISTORY, Sampling
from relstudy.estimate import MODE_PF
from relstudy.plan import Plan
from relstudy.problem import Problem
from relstudy.streams import Stream


class MonteCarlo(Sampling):
    """Plain Monte Carlo simulation."""

    algorithms = ("counting", "sampling")
    curve = True
    quantities = (*HISTORY, MODE_PF)

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        return monte_carlo(problem, stream, self.most_samples, self.target_cov)
