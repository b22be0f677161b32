"""Monte Carlo: `pf = k/N` for k failures in N samples, with the exact binomial interval of Clopper and Pearson."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import betaincinv

from relstudy.estimate import MODE_PF, Estimate, Quantity, Status
from relstudy.estimators.sampling import HISTORY, Averaging, Sampling, sample
from relstudy.keys import keyed
from relstudy.plan import Plan
from relstudy.problem import Array, Problem
from relstudy.streams import Stream

RAISE_SAMPLES = "Raise samples, or use subset or auto."
_WORTH_SORTING = 30  # thresholds


@keyed("CountFailures", "stream", "limits", algorithm="counting")
@dataclass(frozen=True)
class CountFailures(Averaging):
    """A row holds the failures at each limit, then those of each mode, then the invalid samples."""

    stream: Stream
    limits: int

    def block(self, problem: Problem, index: int, size: int) -> Array:
        batch = problem.evaluate(self.stream.child(index).normals(problem.dim, size))
        if self.limits > _WORTH_SORTING:
            row = np.searchsorted(np.sort(batch.g), problem.limits, side="right").tolist()
        else:
            row = [np.count_nonzero(batch.g <= limit) for limit in problem.limits]
        if batch.modes is not None:
            row += [np.count_nonzero(mode <= 0) for mode in batch.modes]
        return np.array([*row, 0 if batch.invalid is None else np.count_nonzero(batch.invalid)], float)

    def moments(self, total: Array, n: int) -> tuple[Array, Array]:
        pf = total[: self.limits] / n
        return pf, np.sqrt(pf * (1 - pf) / n)

    def estimate(self, problem: Problem, total: Array, n: int, limit: int = 0) -> Estimate:
        """The estimate of one limit, from the folded rows of `n` samples."""
        doubtful = float(total[-1]) if problem.model.invalid == "bounds" else 0
        estimate = binomial(float(total[limit]), n, doubtful)
        return estimate.adding(mode_pf=total[self.limits : -1] / n) if problem.model.modes else estimate


def binomial(failures: float, n: int, doubtful: float = 0) -> Estimate:
    """The estimate from a count of failures, of which `doubtful` count as safe in the lower bound."""
    pf, certain = failures / n, failures - doubtful
    low = float(betaincinv(certain, n - certain + 1, 0.025)) if certain else 0.0
    high = float(betaincinv(failures + 1, n - failures, 0.975)) if failures < n else 1.0
    return Estimate(pf, (pf * (1 - pf) / n) ** 0.5, low, high, n) if failures else none_failed(n, high)


def none_failed(n: int, high: float, remedy: str = RAISE_SAMPLES) -> Estimate:
    """The estimate from `n` safe samples, which put `pf` below `high`."""
    message = f"No sample of {n:,} failed, so pf is below {high:.2g}. {remedy}"
    return Estimate(0.0, 0.0, 0.0, high, n, Status.NO_FAILURES, message)


class MonteCarlo(Sampling):
    """Plain Monte Carlo simulation."""

    curve: ClassVar[bool] = True
    quantities: ClassVar[tuple[Quantity, ...]] = (*HISTORY, MODE_PF)

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        counter = CountFailures(stream, len(problem.limits))
        run = yield from sample(counter, self.most_samples, problem.batch, self.target_cov)
        return [run.finish(counter.estimate(problem, run.total, run.n, k), k) for k in range(counter.limits)]
