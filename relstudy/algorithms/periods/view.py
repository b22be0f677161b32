"""One period of a timeline is a static problem, and a history evaluates several of them for each sample."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, cast

import numpy as np

from relstudy.algorithms.periods.clocks import latent_rows
from relstudy.algorithms.periods.spaces import SideBySide, WithObservedDraws
from relstudy.algorithms.views import View
from relstudy.errors import OutOfCalls
from relstudy.keys import keyed
from relstudy.problem import Array, Batch, Meter, Observed, Outputs, Problem, Space, Values
from relstudy.timeline import PERIOD, Timeline


def timeline(problem: Problem) -> Timeline:
    assert problem.time is not None
    return problem.time


@keyed("InPeriod", "period", algorithm="periods")
@dataclass(frozen=True)
class InPeriod(View):
    """This view shows one period with its history ignored. Periods count from 1."""

    period: int

    def of(self, problem: Problem) -> Problem:
        time, space = timeline(problem), problem.space.with_constant(PERIOD, self.period)
        if time.observed:
            space = cast(Space, WithObservedDraws(space, *latent_rows(time, self.period)))
        view = replace(problem, space=space, time=None)
        if not problem.evidence:
            return view
        return _WithDatedEvidence(**{each.name: getattr(view, each.name) for each in fields(Problem)}, whole=problem)


@dataclass(slots=True, kw_only=True)
class _WithDatedEvidence(Problem):
    """Its limit state is that of one period, while each piece of evidence is evaluated in its own."""

    whole: Problem

    def observe(self, u: Array, with_g: bool = True) -> tuple[Batch | None, Observed]:
        assert self.evidence is not None
        whole, parts = replace(self.whole, meter=self.meter, evidence=None), [Observed(u[:0], u[:0])]
        for date, own in self.evidence.dates:
            parts.append(replace(InPeriod(date).of(whole), evidence=own).observe(u, False)[1])
        return self.evaluate(u) if with_g else None, Observed(*map(np.vstack, zip(*parts, strict=True)))


def last_period(problem: Problem) -> Problem:
    """Any period serves to evaluate the evidence, or to count the latent variables."""
    return InPeriod(timeline(problem).periods).of(problem)


def observing_calls(problem: Problem) -> int:
    """Returns the model calls that the evidence takes for one sample."""
    return sum(own.needs_model for _, own in problem.evidence.dates) if problem.evidence else 0


def source_follows_time(problem: Problem) -> bool:
    """Says whether the model has a source that must be called again in each period."""
    source: Any = problem.model.source
    return source is not None and not source.reads.isdisjoint(timeline(problem).changing)


def calls_for(problem: Problem, evaluations: int) -> int:
    """Returns the model calls of one sample for which so many periods are evaluated."""
    if source_follows_time(problem):
        return evaluations
    return 1 if problem.model.source else math.ceil(evaluations / timeline(problem).periods)


def evaluate_periods(problem: Problem, periods: Sequence[int], points: Iterable[Array], n: int) -> Iterator[Batch]:
    """Yields the limit state of `n` samples in each of these rising periods, at that period's `points`.

    The points must agree in what is drawn once. The calls are counted when the last batch has been taken. A model need
    not be valid once the structure has failed, so such calls are not counted as invalid.
    """
    meter, each = problem.meter, calls_for(problem, len(periods))
    if n * each > meter.left:
        raise OutOfCalls
    source: Any = problem.model.source
    follows = source_follows_time(problem)
    if source is not None and not follows:
        problem = replace(problem, model=replace(cast(Any, problem.model), source=_CalledOnce(source)))
    evaluate = _at_once if follows and source.journal_calls else _in_turn
    failed_in, invalid, watched = np.full(n, np.inf), np.zeros(n, int), Meter(meter.keep, kept=meter.kept)
    for period, batch in zip(
        periods, evaluate(replace(problem, meter=watched, evidence=None), periods, points), strict=True
    ):
        if batch.invalid is not None:
            invalid += batch.invalid & (failed_in >= period)
        failed_in[(batch.g <= min(problem.limits)) & (batch.g > -np.inf) & (failed_in > period)] = period
        yield batch
    meter.calls += n * each
    meter.invalid += int(np.minimum(invalid, each).sum())
    meter.note = meter.note or (watched.note if invalid.any() else "")


def _in_turn(problem: Problem, periods: Sequence[int], points: Iterable[Array]) -> Iterator[Batch]:
    meter = problem.meter
    for period, u in zip(periods, points, strict=True):
        before = meter.note
        batch = InPeriod(period).of(problem).evaluate(u)
        meter.note = before or (meter.note and f"in period {period}, {meter.note}")
        yield batch


def _at_once(problem: Problem, periods: Sequence[int], points: Iterable[Array]) -> Iterator[Batch]:
    """A slow model gets the calls of all periods in one round, so that they run side by side."""
    space = SideBySide([InPeriod(period).of(problem).space for period in periods])
    whole = replace(problem, space=cast(Space, space), time=None).evaluate(np.hstack(list(points)))
    for own in np.split(np.arange(len(whole.g)), len(periods)):
        modes = None if whole.modes is None else whole.modes[:, own]
        yield Batch(whole.g[own], modes, None if whole.invalid is None else whole.invalid[own])


class _CalledOnce:
    """This stands in for a source whose inputs are the same in all periods."""

    def __init__(self, source: Any) -> None:
        self._source = source
        self._given: Outputs | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._source, name)

    def __call__(self, values: Values, n: int) -> Outputs:
        self._given = self._given or self._source(values, n)
        return self._given
