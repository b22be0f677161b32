"""The sampling methods share one loop: draw blocks, fold them in order, note the history, and stop at the target."""

import itertools
import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from relstudy.algorithms import Rule
from relstudy.algorithms.cut_sets.patterns import PATTERNS, FailurePatterns, without_tails
from relstudy.algorithms.failures import FailingSamples, with_failures
from relstudy.algorithms.tracing import Tracer
from relstudy.errors import Mistake, OutOfCalls
from relstudy.estimate import Estimate, Quantity, Status
from relstudy.plan import Array, Blocks, Problem, Sampler, Schedule, Steps, T, WithSensitivities, affordable
from relstudy.problem import Meter
from relstudy.settings import NUMERIC, Count, Positive, whole

HISTORY = (
    Quantity("history_samples", "samples drawn so far", ("checkpoint",), per_threshold=False),
    Quantity("history_pf", "failure probability so far", ("checkpoint",)),
    Quantity("history_sd", "standard error so far", ("checkpoint",)),
)

_FIRST_ROUND = 20  # The first round has at least so many samples, after which a broken model stops the cell.
_ROUND_NUMBERS = 2**19  # in the rows of one round, which keeps memory flat
_OPEN_BUDGET = 10**7  # samples, where only target_cov is given
# A block that runs into max_evals is lost. So its size allows for samples that cost this multiple of the mean cost so
# far, and the first block's also for the second multiple of the sampler's own guess.
_OVERRUN = Rule(of_a_block=1.5, before_any=3)
LEAST_SAMPLES = 100  # before an error bar may stop a run
_CHECKPOINTS = (100, 200, 500, *(step * 10**power for power in range(2, 15) for step in (10, 15, 20, 30, 50, 70)))


class Random(WithSensitivities):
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

    @property
    def open_ended(self) -> bool:
        return self.samples is None

    def calls(self, problem: Problem) -> float:
        return self.most_samples


class Averaging(Sampler):
    """The rows of such a sampler fold into a running estimate."""

    traced_per_draw: ClassVar[int] = 0
    """Its blocks add about so many points for each draw to `Meter.traces`, where that is a list."""
    has_tails: ClassVar[bool] = False
    """If true, a row may end in the `patterns` of a system's failures, which are gathered apart."""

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
    cut_short: bool = False
    """If true, `max_evals` ended the run."""
    traced: tuple[Problem, list[FailingSamples]] | None = None
    """A problem that asks for sensitivities has these samples for each of its limits."""
    patterns: FailurePatterns | None = None

    def budget(self, setting: str = "samples") -> str:
        """Names the setting to raise for more samples."""
        return "max_evals" if self.cut_short else setting

    def with_history(self, estimate: Estimate, limit: int = 0) -> Estimate:
        """The estimate also gets the run's failures, if they were traced."""
        samples, pf, sd = self.history
        if self.traced:
            estimate = with_failures(self.traced[0], estimate, self.traced[1][limit])
        estimate = estimate if self.patterns is None else estimate.adding(**{PATTERNS: self.patterns})
        return estimate.adding(history_samples=samples, history_pf=pf[:, limit], history_sd=sd[:, limit])

    def finish(self, estimate: Estimate, limit: int = 0) -> Estimate:
        """Adds the history to the estimate of one limit, and says if it missed the target."""
        return against_target(self.with_history(estimate, limit), self.target_cov, self.budget())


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
    stops = list(checkpoints(schedule, whole_blocks))
    total: Array | None = None
    history: list[tuple[int, Array, Array]] = []
    done, patterns = 0, None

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
        for at, rows in enumerate(results if sampler.has_tails else ()):
            results[at], patterns = without_tails(rows, patterns)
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
            course = np.array(counts, float), np.array(pf), np.array(sd)
            return Sampled(total, n, target_cov, course, patterns=patterns)


def traced(problem: Problem, sampler: Averaging, steps: Steps[Sampled]) -> Steps[Sampled]:
    """Runs steps that sample, and keeps the failures if the problem asks for sensitivities."""
    if not (problem.sensitivities and sampler.traced_per_draw):
        return (yield from steps)
    tracer = Tracer(problem, sampler, sampler.traced_per_draw)
    run = yield from tracer.during(steps)
    return replace(run, traced=(problem, tracer.samples()))


def sample_within(
    problem: Problem,
    sampler: Averaging,
    samples: int,
    target_cov: float | None = None,
    least: float = LEAST_SAMPLES,
    *,
    batch: int = 0,
    reserve: int = 0,
) -> Steps[Sampled]:
    """Samples as far as `max_evals` allows. It leaves a `reserve` of calls for checks, up to half of those left."""
    meter, batch = problem.meter, batch or problem.batch
    if math.isinf(meter.most):
        return (yield from traced(problem, sampler, sample(sampler, samples, batch, target_cov, least)))
    reserve = min(reserve, int(meter.left) // 2)
    if math.isinf(each := sampler.most_calls()):
        steps = _block_by_block(meter, reserve, sampler, samples, Schedule.of(batch), target_cov, least)
    elif fitting := min(samples, int((meter.left - reserve) // each)):
        steps = sample(sampler, fitting, batch, target_cov, least)
    else:
        raise OutOfCalls
    run = yield from traced(problem, sampler, steps)
    if run.n == samples or (target_cov and run.n >= least and sampler.reached(run.total, run.n, target_cov)):
        return run
    meter.undone.setdefault(Status.TARGET_MISSED, "the sampling")
    return replace(run, cut_short=True)


def again(problem: Problem, steps: Steps[Estimate], doubted: Estimate, what: str) -> Steps[Estimate | None]:
    """Runs steps whose estimate is to replace a doubted one. Gives None if `max_evals` leaves them a poor share."""
    estimate = yield from affordable(problem, steps, what)
    if (
        estimate
        and Status.TARGET_MISSED in problem.meter.undone
        and estimate.n_samples < min(LEAST_SAMPLES, doubted.n_samples)
    ):
        problem.meter.undone.setdefault(Status.UNRELIABLE, what)
        return None
    return estimate


def optional(problem: Problem, steps: Steps[T]) -> Steps[T | None]:
    """Runs steps that would only improve a sound result. Gives None unless they end with all their checks made."""
    meter, noted = problem.meter, problem.meter.undone
    meter.undone = {}
    result = yield from affordable(problem, steps, "")
    whole = meter.undone.keys() <= {Status.TARGET_MISSED}
    meter.undone = ({Status.TARGET_MISSED: "the sampling"} if meter.undone else {}) | noted
    return result if whole else None


def _block_by_block(
    meter: Meter,
    reserve: int,
    sampler: Averaging,
    samples: int,
    schedule: Schedule,
    target_cov: float | None,
    least: float,
) -> Steps[Sampled]:
    """Draws samples of unknown cost. A block that runs out of calls is lost, so the last ones shrink."""
    total: Array | None = None
    history: list[tuple[int, Array, Array]] = []
    n, before, stops = 0, meter.calls, set(checkpoints(schedule, schedule.within(samples)))
    patterns = None
    for index in itertools.count():
        cost = max((meter.calls - before) / n, 1) if n else _OVERRUN.before_any * sampler.calls()
        whole = schedule.start(index + 1) - schedule.start(index)
        size = min(whole, samples - n, max(int((meter.left - reserve) / cost / _OVERRUN.of_a_block), not n))
        if size < 1:
            break
        try:
            [rows] = yield [Blocks(sampler, schedule, range(index, index + 1), size * (size < whole))]
        except OutOfCalls:
            break
        rows, patterns = without_tails(rows, patterns) if sampler.has_tails else (rows, None)
        total, n = sampler.fold(total, rows), n + size
        if index + 1 in stops and size == whole:
            history.append((n, *sampler.moments(total, n)))
            if target_cov and n >= least and sampler.reached(total, n, target_cov):
                break
    if total is None:
        raise OutOfCalls
    if not history or history[-1][0] < n:
        history.append((n, *sampler.moments(total, n)))
    counts, pf, sd = zip(*history, strict=True)
    return Sampled(total, n, target_cov, (np.array(counts, float), np.array(pf), np.array(sd)), patterns=patterns)


@lru_cache(maxsize=64)
def checkpoints(schedule: Schedule, whole_blocks: int) -> tuple[int, ...]:
    """Returns the block boundaries at which the estimate is noted: about six in each decade, and the last."""
    stops = {whole_blocks, *map(schedule.within, _CHECKPOINTS)}
    return tuple(sorted(stop for stop in stops if 0 < stop <= whole_blocks))
