"""A history draws what is permanent once, and everything else at each of its renewals.

Renewals are exchangeable. So one weighted draw `u` of a period's variables can stand for the renewals that are current
in any period t, while all older ones come from one plain history. The sample then fails first in t if it fails there
with `u`, and stands in each period before. Such a period takes from `u` the renewals that it shares with t. It has only
a few ways to do so, and therefore the cost grows linearly with the periods.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from relstudy.algorithms.periods.clocks import clocks_of
from relstudy.algorithms.periods.view import calls_for, evaluate_periods, timeline
from relstudy.problem import Array, Mask, Problem
from relstudy.streams import Stream
from relstudy.timeline import Timeline


class Evaluation(NamedTuple):
    """The model is evaluated in a period, with the clocks that are `shared` taken from the weighted draw.

    That serves the first failure in the periods from `start` up to `stop`. All count from 0 here.
    """

    period: int
    shared: tuple[bool, ...]
    start: int
    stop: int


@lru_cache(maxsize=16)
def evaluations_of(time: Timeline, weighted: bool) -> tuple[Evaluation, ...]:
    """The last evaluation of each period shares nothing, and so belongs to the plain history."""
    clocks, found = clocks_of(time), []
    for period in range(time.periods):
        ends = [int(np.searchsorted(clock.draws, clock.draws[period], "right")) * weighted for clock in clocks]
        starts = sorted({period, *filter(None, ends)})
        for start, stop in zip(starts, [*starts[1:], time.periods], strict=True):
            found.append(Evaluation(period, tuple(end > start for end in ends), start, stop))
    return tuple(found)


def calls_per_sample(problem: Problem, weighted: bool) -> int:
    return calls_for(problem, len(evaluations_of(timeline(problem), weighted)))


@dataclass(frozen=True)
class Histories:
    """Each mask is `(events, periods, n)`. The events are failure at each limit, and then that of each mode."""

    failing: Mask
    """The sample fails in this period with the weighted draw, whatever came before."""
    first: Mask
    """It does so, and has not failed before. It is false in the periods that were survived."""
    standing: Mask
    """The plain history has not failed by the end of this period."""
    survived: Mask
    """It has stood through the periods that were survived. This has no axis of periods."""
    invalid: Mask
    """The model is invalid in this period with the weighted draw. This has no axis of events."""


def histories(problem: Problem, u: Array, stream: Stream, weighted: bool) -> Histories:
    """Unless they are `weighted`, the points give only what is permanent, and there is only the plain history."""
    time, n = timeline(problem), u.shape[1]
    evaluations, limits = evaluations_of(time, weighted), np.array(problem.limits)[:, None]
    shape = len(limits) + len(problem.model.modes), time.periods, n
    failing, fallen, barred = np.zeros(shape, bool), np.zeros(shape, bool), np.zeros(shape, bool)
    invalid, barred_from = np.zeros(shape[1:], bool), np.zeros(shape, bool)
    points = _points(time, evaluations, u, stream.generator())
    batches = evaluate_periods(problem, [each.period + 1 for each in evaluations], points, n)
    for (period, shared, start, stop), batch in zip(evaluations, batches, strict=True):
        fails = batch.g <= limits if batch.modes is None else np.vstack([batch.g <= limits, batch.modes <= 0])
        if period < time.survived:
            fails[len(limits) :] = fails[0]  # what is known is that the system stood, and nothing of its modes
        elif start == period:
            failing[:, period], invalid[period] = fails, False if batch.invalid is None else batch.invalid
        if any(shared):
            barred[:, max(start, period + 1) : stop] |= fails[:, None]
        else:
            fallen[:, period] = fails
            # Once its last shared draw has been renewed, a period is part of the plain history for all that follow.
            if (since := max(start, period + 1)) < time.periods:
                barred_from[:, since] |= fails
    barred |= np.logical_or.accumulate(barred_from, axis=1)
    standing = ~np.logical_or.accumulate(fallen, axis=1)
    return Histories(
        failing, failing & ~barred, standing, np.asarray(standing[:, : time.survived].all(axis=1)), invalid
    )


def _points(time: Timeline, evaluations: tuple[Evaluation, ...], u: Array, rng: np.random.Generator) -> Iterator[Array]:
    clocks = clocks_of(time)
    plain: dict[int, tuple[int, Array]] = {}
    for period, shared, _, _ in evaluations:
        point = u.copy() if clocks else u
        for at, (clock, is_shared) in enumerate(zip(clocks, shared, strict=True)):
            if at not in plain or plain[at][0] != clock.draws[period]:
                plain[at] = clock.draws[period], rng.standard_normal((len(clock.rows), u.shape[1]))
            if not is_shared:
                point[clock.rows] = plain[at][1]
        yield point
