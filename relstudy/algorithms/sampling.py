"""The sampling methods share one loop: draw blocks, fold them in order, note the history, and stop at the target."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from relstudy.errors import Mistake
from relstudy.estimate import Estimate, Quantity, Status
from relstudy.plan import Array, Blocks, Estimator, Problem, Sampler, Schedule, Steps
from relstudy.settings import NUMERIC, Count, Positive, whole

HISTORY = (
    Quantity("history_samples", "samples drawn so far", ("checkpoint",), per_threshold=False),
    Quantity("history_pf", "failure probability so far", ("checkpoint",)),
    Quantity("history_sd", "standard error so far", ("checkpoint",)),
)

_FIRST_ROUND = 20  # samples at least; a broken model stops the cell after these
_ROUND_NUMBERS = 2**19  # in the rows of one round, which keeps memory flat
_OPEN_BUDGET = 10**7  # samples, where only target_cov is given
LEAST_SAMPLES = 100  # before an error bar may stop a run
_CHECKPOINTS = (100, 200, 500, *(step * 10**power for power in range(2, 15) for step in (10, 15, 20, 30, 50, 70)))


class Random(Estimator):
    """Every method that draws samples has these settings."""

    target_cov: Positive | None = None
    """Stop once the estimate's coefficient of variation is at most this."""
    keep_samples: Annotated[int, PlainValidator(whole(0, 10_000)), NUMERIC] = 0
    """Store the inputs and outputs of up to this many failing samples, and as many others."""

    @property
    def keep(self) -> int:
        return self.keep_samples


class Sampling(Random):
    """The budget of such a method is its `samples`."""

    samples: Count | None = None
    """How many samples to draw; with `target_cov`, the most (then 1e7 by default)."""

    @model_validator(mode="after")
    def _has_budget(self) -> Self:
        if self.samples is None and self.target_cov is None:
            raise Mistake("is missing", "Say how many to draw, such as samples = 1e5, or give target_cov.", "samples")
        return self

    @property
    def most_samples(self) -> int:
        return self.samples or _OPEN_BUDGET

    def calls(self, problem: Problem) -> float:
        return self.most_samples


class Averaging(Sampler):
    """The rows of such a sampler fold into a running estimate."""

    def fold(self, total: Array | None, rows: Array) -> Array:
        """Adds rows to the total so far. Override it for columns that are not sums, such as maxima."""
        summed: Array = rows.sum(axis=0)
        return summed if total is None else total + summed

    @abstractmethod
    def moments(self, total: Array, n: int) -> tuple[Array, Array]:
        """Returns `pf` and its standard error for each limit, after `n` samples."""

    def reached(self, total: Array, n: int, target_cov: float) -> bool:
        """Says whether sampling may stop. Override it to ask for more than a small enough error."""
        pf, sd = self.moments(total, n)
        return bool(np.all((pf > 0) & (sd <= target_cov * pf)))


@dataclass(frozen=True)
class Sampled:
    """A run of sampling ends with the folded rows of its `n` samples, and their history."""

    total: Array
    n: int
    target_cov: float | None
    history: tuple[Array, Array, Array]

    def with_history(self, estimate: Estimate, limit: int = 0) -> Estimate:
        samples, pf, sd = self.history
        return estimate.adding(history_samples=samples, history_pf=pf[:, limit], history_sd=sd[:, limit])

    def finish(self, estimate: Estimate, limit: int = 0) -> Estimate:
        """Adds the history to the estimate of one limit, and says if it missed the target."""
        return against_target(self.with_history(estimate, limit), self.target_cov)


def against_target(estimate: Estimate, target_cov: float | None, budget: str = "samples") -> Estimate:
    """Flags an estimate whose error is above the target, naming the setting to raise."""
    if target_cov is None or not estimate.sd > target_cov * estimate.pf > 0:
        return estimate
    cov = estimate.sd / estimate.pf
    advice = f"Raise {budget} about {(cov / target_cov) ** 2:.2g} times."
    return estimate.flagged(Status.TARGET_MISSED, f"The c.o.v. is {cov:.3g}, above the target {target_cov:g}. {advice}")


def sample(
    sampler: Averaging, samples: int, batch: int, target_cov: float | None = None, least: float = LEAST_SAMPLES
) -> Steps[Sampled]:
    """Draws exactly `samples` samples in blocks of at most `batch`, or fewer if `target_cov` is reached after `least`.

    Blocks and checkpoints lie at fixed places, whatever `samples` is, so a longer run reuses all but the last block.
    """
    schedule = Schedule.of(batch)
    whole_blocks = schedule.within(samples)
    cut = samples - schedule.start(whole_blocks)
    stops = list(_checkpoints(schedule, whole_blocks))
    total: Array | None = None
    history: list[tuple[int, Array, Array]] = []
    done = 0

    def note(total: Array, n: int) -> None:
        history.append((n, *sampler.moments(total, n)))

    # Without a target nothing depends on the results so far, so rounds are as long as memory allows.
    longest = schedule.within(max(batch, _FIRST_ROUND))
    waiting: list[Array] = []
    while True:
        stop = min(done + longest, stops[0] if target_cov and stops else whole_blocks)
        last = stop == whole_blocks and (target_cov is None or stop == done or not cut)
        jobs = [Blocks(sampler, schedule, range(done, stop))] if stop > done else []
        if last and cut:
            jobs.append(Blocks(sampler, schedule, range(stop, stop + 1), cut))
        results = yield jobs
        longest = max(1, _ROUND_NUMBERS // results[0].shape[1])
        at = done
        # Rows are folded from checkpoint to checkpoint, so that the sums do not depend on where the rounds end.
        while stops and stops[0] <= stop:
            waiting.append(results[0][at - done : stops[0] - done])
            total = sampler.fold(total, waiting[0] if len(waiting) == 1 else np.concatenate(waiting))
            waiting, at = [], stops.pop(0)
            note(total, schedule.start(at))
        if at < stop:
            waiting.append(results[0][at - done :])
            if sum(map(len, waiting)) >= longest:
                total, waiting = sampler.fold(total, np.concatenate(waiting)), []
        done = stop
        if last and cut:
            total = sampler.fold(total, results[-1])
            note(total, samples)
        n = history[-1][0] if history else 0
        at_checkpoint = at == stop and n >= least
        if total is not None and (last or (target_cov and at_checkpoint and sampler.reached(total, n, target_cov))):
            counts, pf, sd = zip(*history, strict=True)
            return Sampled(total, n, target_cov, (np.array(counts, float), np.array(pf), np.array(sd)))


def _checkpoints(schedule: Schedule, whole_blocks: int) -> Iterator[int]:
    """Yields the block boundaries at which the estimate is noted: about six in each decade, and the last."""
    previous = 0
    for samples in _CHECKPOINTS:
        if (stop := schedule.within(samples)) >= whole_blocks:
            break
        if stop > previous:
            yield (previous := stop)
    if whole_blocks:
        yield whole_blocks
