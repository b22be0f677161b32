"""The estimators that `auto` chooses among. Each says what it expects to cost, and runs within a number of calls."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from relstudy.estimate import Z95, Estimate, Status
from relstudy.estimators.cross_entropy.learning import Lesson
from relstudy.estimators.cross_entropy.verdict import Witnessed, judged
from relstudy.estimators.mc import CountFailures, none_failed
from relstudy.estimators.sampling import sample
from relstudy.estimators.subset import descend, estimates
from relstudy.plan import Steps
from relstudy.problem import Problem
from relstudy.streams import Stream

RAISE = "Raise max_evals."
_FEWEST = 1000  # samples before an error bar may stop a run
_LEVEL_NUMBERS = 4_000_000  # in one level of subset simulation, which keeps memory flat
_P0 = 0.1


class Option(ABC):
    kind: ClassVar[str]
    handicap: ClassVar[float] = 1.0
    """How many times cheaper than the others it must be to go first."""

    @abstractmethod
    def cost(self, cov: float) -> float:
        """About how many calls reach this coefficient of variation."""

    @abstractmethod
    def run(self, problem: Problem, stream: Stream, cov: float, calls: int) -> Steps[Estimate]:
        """Stops at `cov`, and never makes more than `calls` calls."""


@dataclass(frozen=True)
class Counting(Option):
    kind: ClassVar[str] = "mc"
    pf: float

    def cost(self, cov: float) -> float:
        return max((1 - self.pf) / self.pf / cov**2, _FEWEST) if self.pf else math.inf

    def run(self, problem: Problem, stream: Stream, cov: float, calls: int) -> Steps[Estimate]:
        counter = CountFailures(stream, 1)
        run = yield from sample(counter, calls, problem.batch, cov, _FEWEST)
        estimate = counter.estimate(problem, run.total, run.n)
        if not estimate.pf:
            estimate = none_failed(run.n, estimate.high, RAISE).adding(**estimate.extras)
        return run.with_history(estimate)


@dataclass(frozen=True)
class Weighting(Option):
    kind: ClassVar[str] = "cross_entropy"
    lesson: Lesson

    def cost(self, cov: float) -> float:
        return max(self.lesson.needs(cov), self.lesson.fewest, _FEWEST)

    def run(self, problem: Problem, stream: Stream, cov: float, calls: int) -> Steps[Estimate]:
        weighing = Witnessed(self.lesson.density, stream, testimony=self.lesson.testimony)
        run = yield from sample(weighing, calls, problem.batch, cov, self.cost(cov))
        estimate = weighing.estimate(problem, run.total, run.n)
        if estimate.status is Status.UNRELIABLE:
            estimate = replace(
                estimate, message=f"A few samples carry too much of the weight for an error bar. {RAISE}"
            )
        return run.with_history(judged(problem, self.lesson, estimate, RAISE))


@dataclass(frozen=True)
class Splitting(Option):
    """Independent runs of subset simulation, each sized by those before it, and their mean."""

    kind: ClassVar[str] = "subset"
    handicap: ClassVar[float] = 1.5  # it alone goes only where the values of g lead
    pf: float
    at_least: float
    """A lower bound of `pf` from other samples."""

    @property
    def levels(self) -> float:
        return max(math.log(self.pf) / math.log(_P0), 1)

    def cost(self, cov: float) -> float:
        # Correlation within the chains about triples each level's variance, and more so at depth.
        return self.levels**2 * (1 - _P0) / _P0 * (2.5 + self.levels / 4) / cov**2

    def run(self, problem: Problem, stream: Stream, cov: float, calls: int) -> Steps[Estimate]:
        largest = max(_LEVEL_NUMBERS // problem.dim, 2000)
        runs: list[tuple[int, Estimate]] = []
        doubtful = False
        levels, wanted = math.ceil(self.levels), 0.6 * self.cost(cov) / self.levels
        while True:
            n = max(int(min(max(wanted, _FEWEST), largest, calls // (levels + 1))), 2)
            descent = yield from descend(problem, stream.child(len(runs)), n, _P0, most=calls // n, keep_u=False)
            [estimate] = estimates(problem, descent)
            if descent.end != "reached":
                break
            runs.append((n, estimate))
            doubtful |= bool(descent.levels[-1].invalid.any())
            levels, estimate = len(descent.levels), _pooled(runs, doubtful)
            calls -= n * levels
            wanted = sum(n for n, _ in runs) * (1.1 * (estimate.sd / estimate.pf / cov) ** 2 - 1)
            if estimate.sd <= cov * estimate.pf or calls < _FEWEST * (levels + 1):
                break
        return self._checked(_pooled(runs, doubtful) if runs else estimate)

    def _checked(self, estimate: Estimate) -> Estimate:
        if estimate.status is Status.UNRELIABLE:
            return replace(estimate, message=f"The Markov chains mixed too poorly for an error bar. {RAISE}")
        if estimate.status is not Status.OK:
            return replace(estimate, status=Status.NOT_CONVERGED, message=f"The levels ended short of failure. {RAISE}")
        if estimate.high < self.at_least:
            finding = f"The Markov chains missed failures: other samples put pf above {self.at_least:.2g}."
            return estimate.flagged(Status.UNRELIABLE, f"{finding} {RAISE}")
        return estimate


def _pooled(runs: list[tuple[int, Estimate]], doubtful: bool) -> Estimate:
    """The mean of independent runs by their samples per level, with the status and diagnostics of the largest.

    Where invalid samples have lowered the runs' lower bounds (`doubtful`), those do not shrink with more runs.
    """
    if len(runs) == 1:
        return runs[0][1]
    found = [estimate for _, estimate in runs]
    shares = np.array([n for n, _ in runs]) / sum(n for n, _ in runs)
    pf = float(shares @ [each.pf for each in found])
    cov = float(np.linalg.norm(shares * [each.sd / each.pf for each in found]))
    estimate = replace(
        found[int(shares.argmax())],
        pf=pf,
        sd=pf * cov,
        low=float(shares @ [each.low for each in found]) if doubtful else pf * math.exp(-Z95 * cov),
        high=min(pf * math.exp(Z95 * cov), 1.0),
        n_samples=sum(each.n_samples for each in found),
    )
    if "mode_pf" in estimate.extras:
        return estimate.adding(mode_pf=shares @ np.array([each.extras["mode_pf"] for each in found]))
    return estimate
