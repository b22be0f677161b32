"""This plan draws blocks of samples, and adds their rows to a summary in order.

Blocks lie at fixed places, as those of `mc` do, so a longer run reuses all but the last. The first one comes back
whole, since only it can tell how many components the outputs have, and about where they lie.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from relstudy.algorithms.statistics import outputs, results, summary
from relstudy.algorithms.statistics.tuning import FIRST_BLOCK, FORMULA_STARTS, LEAST_BLOCK, ROUND_NUMBERS, SEQUENCES
from relstudy.estimate import Result
from relstudy.keys import keyed
from relstudy.plan import Array, Blocks, Problem, Sampler, Schedule, Steps, Stream


@keyed("ObserveOutputs", "stream", "each", "sizes", "centre", algorithm="statistics")
@dataclass(frozen=True)
class ObserveOutputs(Sampler):
    """A row is that of `summary.row_of`. Without a centre, it holds the outputs' sizes and then all values."""

    stream: Stream
    each: int
    """A sample takes so many calls."""
    sizes: tuple[int, ...]
    centre: Array | None

    def calls(self) -> float:
        return self.each

    most_calls = calls

    def block(self, problem: Problem, index: int, size: int) -> Array:
        mixed = outputs.groups_mixed(problem, self.each > 1)
        a, b = outputs.latent_samples(self.stream, problem.dim, schedule_of(problem).start(index), size, bool(mixed))
        found = outputs.observed(problem, a, b, mixed)
        if self.centre is None:
            return np.r_[outputs.sizes_of(found), outputs.stacked(found).ravel()] if found else np.empty(0)
        outputs.require_sizes(found, self.sizes)
        values = outputs.stacked(found) if found else np.full((len(self.centre), self.each, size), np.nan)
        return summary.row_of(values, self.centre, self.stream.child("kept", index))


def schedule_of(problem: Problem) -> Schedule:
    return _schedule(problem.batch, problem.model.source is None)


@lru_cache(maxsize=64)
def _schedule(batch: int, of_formulas: bool) -> Schedule:
    full = max(batch, LEAST_BLOCK.of_formulas if of_formulas else LEAST_BLOCK.of_a_source) // SEQUENCES * SEQUENCES
    starts = [start for start in FORMULA_STARTS if start < full] if of_formulas else Schedule.of(full).starts[1:]
    return Schedule(full, (0, FIRST_BLOCK, *starts, *[full] * (of_formulas or not starts)))


def by_sampling(problem: Problem, stream: Stream, samples: int, probabilities: Array, sobol: bool) -> Steps[Result]:
    mixed, schedule = outputs.groups_mixed(problem, sobol), schedule_of(problem)
    each, count = outputs.calls_per_sample(mixed), len(outputs.inputs_of(problem))
    first = Blocks(ObserveOutputs(stream, each, (), None), schedule, range(1), samples * (samples < FIRST_BLOCK))
    [[row]] = yield [first]
    if np.isnan(row[count:]).all():
        return results.all_invalid()
    sizes, values = tuple(map(int, row[:count])), row[count:].reshape(-1, each, first.size)
    total = summary.Summary(summary.centre_of(values), len(mixed), stream.child("piles"))
    total.add(summary.row_of(values, total.centre, stream.child("kept", 0)))
    longest = max(1, ROUND_NUMBERS // total.row_length(schedule.batch))
    for jobs in _rounds(ObserveOutputs(stream, each, sizes, total.centre), schedule, samples, longest):
        for rows in (yield jobs):
            for row in rows:
                total.add(row)
    if not total.sketch.n:
        return results.all_invalid()
    appraisal = results.Appraisal(problem, sizes, total.described(probabilities), probabilities, sobol)
    setting = "max_evals" if problem.meter.left < each else "samples"
    return appraisal.of_samples(samples, total.sketch.n, setting, total.may_be_heavy())


def _rounds(sampler: Sampler, schedule: Schedule, samples: int, longest: int) -> Iterator[list[Blocks]]:
    """Yields all blocks after the first. Those that still grow have rows of their own lengths, so each goes alone."""
    whole, growing = schedule.within(samples), len(schedule.starts) - 1
    cut = samples - schedule.start(whole) if whole else 0
    end = whole + bool(cut)
    for start in range(1, end, longest):
        stop = min(start + longest, whole)
        runs = [*(range(at, at + 1) for at in range(start, min(stop, growing))), range(max(start, growing), stop)]
        last = [Blocks(sampler, schedule, range(whole, end), cut)] if cut and start + longest >= end else []
        yield [*(Blocks(sampler, schedule, run) for run in runs if run), *last]
