"""Monte Carlo counts the k failures among N independent samples, and gives `pf = k/N`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from relstudy.algorithms import drawing, intervals, sampling
from relstudy.algorithms.cut_sets import patterns
from relstudy.estimate import Estimate
from relstudy.fused import Tally
from relstudy.keys import keyed
from relstudy.plan import Array, Blocks, Problem, Steps, Stream
from relstudy.problem import Trace

_WORTH_SORTING = 30  # thresholds


@keyed("CountFailures", "stream", "limits", algorithm="counting")
@dataclass(frozen=True)
class CountFailures(sampling.Averaging):
    """A row holds the failures at each limit, then those of each mode, then the invalid samples."""

    stream: Stream
    limits: int

    traced_per_draw = 1
    has_tails = True

    def most_calls(self) -> float:
        return 1

    def block(self, problem: Problem, index: int, size: int) -> Array:
        u, batch = drawing.standard(problem, self.stream, index, size, whole=problem.meter.traces is not None)
        if problem.meter.traces is not None:
            problem.meter.traces.append(Trace(u, batch.g, np.ones(size), np.arange(size)))
        if self.limits > _WORTH_SORTING:
            row = np.searchsorted(np.sort(batch.g), problem.limits, side="right").tolist()
        else:
            row = [np.count_nonzero(batch.g <= limit) for limit in problem.limits]
        if batch.modes is not None:
            row += [np.count_nonzero(mode <= 0) for mode in batch.modes]
        row.append(0 if batch.invalid is None else np.count_nonzero(batch.invalid))
        return patterns.with_tail(np.array(row, float), patterns.noted(problem, batch.modes, batch.g <= 0))

    def rows(self, problem: Problem, blocks: Blocks) -> Iterator[Array]:
        def tally() -> Tally:
            from relstudy.algorithms import counting_kernel

            return counting_kernel.tally(problem.limits)

        return drawing.tallied(problem, blocks, self.stream, tally)

    def moments(self, total: Array, n: int | Array) -> tuple[Array, Array]:
        pf = total[: self.limits] / n
        return pf, np.sqrt(pf * (1 - pf) / n)

    def estimate(self, problem: Problem, total: Array, n: int, limit: int = 0) -> Estimate:
        """Returns the estimate of one limit, from the folded rows of `n` samples."""
        doubtful = float(total[-1]) if problem.model.invalid == "bounds" else 0
        estimate = intervals.binomial(float(total[limit]), n, doubtful)
        return estimate.adding(mode_pf=total[self.limits : -1] / n) if problem.model.modes else estimate


def monte_carlo(problem: Problem, stream: Stream, samples: int, target_cov: float | None) -> Steps[list[Estimate]]:
    """Returns an estimate for each of the problem's limits, all from the same samples."""
    counter = CountFailures(stream, len(problem.limits))
    run = yield from sampling.sample_within(problem, counter, samples, target_cov)
    return [run.finish(counter.estimate(problem, run.total, run.n, k), k) for k in range(counter.limits)]
