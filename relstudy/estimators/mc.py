"""Monte Carlo gives `pf = k/N` for k failures in N samples, with the exact binomial interval of Clopper and Pearson."""

from typing import ClassVar

from relstudy.algorithms.counting import monte_carlo
from relstudy.algorithms.sampling import HISTORY, Sampling
from relstudy.estimate import MODE_PF, Quantity
from relstudy.plan import Plan
from relstudy.problem import Problem
from relstudy.streams import Stream


class MonteCarlo(Sampling):
    """Plain Monte Carlo simulation."""

    algorithms: ClassVar[tuple[str, ...]] = ("counting", "sampling")
    curve: ClassVar[bool] = True
    quantities: ClassVar[tuple[Quantity, ...]] = (*HISTORY, MODE_PF)

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        return monte_carlo(problem, stream, self.most_samples, self.target_cov)
