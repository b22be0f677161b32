"""Monte Carlo gives `pf = k/N` for k failures in N samples, with the exact binomial interval of Clopper and Pearson."""

from relstudy.algorithms import counting, sampling
from relstudy.estimate import MODE_PF
from relstudy.plan import Plan, Problem, Stream


class MonteCarlo(sampling.Sampling):
    """Plain Monte Carlo simulation."""

    algorithms = ("counting", "sampling")
    curve = True
    quantities = (*sampling.HISTORY, MODE_PF)

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        return counting.monte_carlo(problem, stream, self.most_samples, self.target_cov)
