"""Proposals are learned at a few periods, the anchors, which must vouch for all others.

Wide scouts, and samples of each anchor's proposal, are evaluated in every period. A period that fails at some point
where no anchor of like probability does becomes an anchor itself. That finds a spike in one year, and a mode that
governs only for a while, and spaces the anchors along a steep curve.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import chdtrc, softmax

from relstudy.algorithms.anchors.learners import AnchorLearner
from relstudy.algorithms.anchors.learning import PeriodProposal
from relstudy.algorithms.anchors.tuning import ANCHORS, LEARNING, REMOTE, SURVEY
from relstudy.algorithms.period_sampling.drawing import Blend, Starts
from relstudy.algorithms.periods.tuning import NEGLIGIBLE_PF
from relstudy.algorithms.periods.view import InPeriod, calls_for, evaluate_periods, last_period, timeline
from relstudy.keys import keyed
from relstudy.plan import Array, Job, Problem, Steps, Stream


@dataclass(frozen=True)
class Searching(Job):
    """Such a job makes at most `cost` calls, which only look for something."""

    cost: int

    searching = True

    def calls(self) -> float:
        return self.cost

    most_calls = calls


@keyed("FailsInPeriods", "cost", "blend", "stream", "n", algorithm="anchors")
@dataclass(frozen=True)
class _FailsInPeriods(Searching):
    """This job draws points, and gives their log likelihoods and all periods in which they fail."""

    blend: Blend
    stream: Stream
    n: int

    def run(self, problem: Problem) -> Any:
        points, periods = Starts.of(problem, self.blend, self.stream, self.n).points, timeline(problem).periods
        batches = evaluate_periods(problem, range(1, periods + 1), [points.u] * periods, self.n)
        return [points.u, points.observed.log_likelihood, np.packbits([batch.g <= 0 for batch in batches], axis=0)]


@keyed("WeighPoints", "cost", "blend", "u", algorithm="anchors")
@dataclass(frozen=True)
class _WeighPoints(Searching):
    blend: Blend
    u: Array

    def run(self, problem: Problem) -> Any:
        return self.blend.log_weights(problem, self.u)


def in_batches(n: int, batch: int) -> list[int]:
    return [min(batch, n - at) for at in range(0, n, batch)]


@dataclass
class Anchors:
    """Periods count from 0 here."""

    problem: Problem
    learner: AnchorLearner
    stream: Stream
    calls: int
    """The whole plan may make so many calls."""
    learned: dict[int, PeriodProposal] = field(default_factory=dict)
    doubted: int | None = None
    """This is the first period that was left without an anchor, although it needs one."""
    log_evidence: float = 0.0
    """This is roughly the logarithm of the prior's mean likelihood."""

    def __post_init__(self) -> None:
        self._time, self._last_cost = timeline(self.problem), 0
        self._drawn: list[tuple[Blend, float]] = []
        self._u, self._log_likelihood = np.empty((last_period(self.problem).dim, 0)), np.empty(0)
        self._failing = np.empty((self._time.periods, 0), bool)

    def place(self) -> Steps[None]:
        first, last = self._time.survived, self._time.periods - 1
        yield from self._survey(self.learner.wide, SURVEY.scouts, 2)
        yield from self._add(last)
        if not np.array_equal(self._failing[first], self._failing[last]):
            yield from self._add(first)
        while (unvouched := (yield from self._unvouched())).any():
            if len(self.learned) >= ANCHORS.most or self._allowed < LEARNING.fewest:
                left_over = np.flatnonzero(unvouched > ANCHORS.left_over * self._failing.sum(axis=1))
                self.doubted = int(left_over[0]) if len(left_over) else None
                break
            yield from self._add(int(unvouched.argmax()))

    @property
    def ceilings(self) -> Array:
        """A period in which no sample fails is taken to be no worse than the anchors on either side of it."""
        places = sorted(self.learned)
        bounds = np.array([self.learned[at].pf * (2 if self.learned[at].mixture else 1) for at in places])
        periods = np.arange(self._time.periods)
        before, after = np.searchsorted(places, periods, "right") - 1, np.searchsorted(places, periods)
        return np.asarray(np.maximum(bounds[np.maximum(before, 0)], bounds[after]).clip(max=1))

    @property
    def _left(self) -> int:
        return int(LEARNING.share * self.calls) - self.problem.meter.calls

    @property
    def _allowed(self) -> int:
        """Unlike training, particles cannot make do with fewer calls, so they get all that remain."""
        if self.problem.evidence and self.problem.evidence.dates:
            return self._left if self._left > self._last_cost or len(self.learned) < 2 else 0
        return int(self._left // LEARNING.one_in)

    def _add(self, period: int) -> Steps[None]:
        before, calls = self.problem.meter.calls, max(self._allowed, LEARNING.fewest)
        learned = yield from self.learner.anchor(InPeriod(period + 1), self.stream.child("anchor", period), calls)
        self.learned[period], self._last_cost = learned, self.problem.meter.calls - before
        if learned.mixture:
            yield from self._survey(Blend.of((learned.mixture, 1)), SURVEY.per_anchor, ANCHORS.most / 3)

    def _survey(self, blend: Blend, wanted: int, one_in: float) -> Steps[None]:
        cost = calls_for(self.problem, self._time.periods) + blend.calls(self.problem)
        n = int(min(wanted, max(SURVEY.share * self.calls / one_in / cost, SURVEY.fewest)))
        stream, sizes = self.stream.child("survey", len(self._drawn)), in_batches(n, self.problem.batch)
        found = yield [_FailsInPeriods(size * cost, blend, stream.child(at), size) for at, size in enumerate(sizes)]
        u, log_likelihood, packed = (np.concatenate(each, axis=-1) for each in zip(*found, strict=True))
        failing = (np.unpackbits(packed, axis=0, count=self._time.periods) > 0) & np.isfinite(log_likelihood)
        self._drawn.append((blend, n))
        self._u, self._failing = np.hstack([self._u, u]), np.hstack([self._failing, failing])
        self._log_likelihood = np.concatenate([self._log_likelihood, log_likelihood])

    def _unvouched(self) -> Steps[Array]:
        """Counts each period's failures that no anchor vouches for."""
        pooled, (dim, n) = Blend.of(*self._drawn), self._u.shape
        [logs] = yield [_WeighPoints(n * pooled.calls(self.problem), pooled, self._u)]
        if self.problem.evidence and np.isfinite(logs := logs + self._log_likelihood).any():
            self.log_evidence = float(np.logaddexp.reduce(logs) - np.log(n))
        weights, squares = softmax(logs), np.square(self._u).sum(axis=0) - 2 * self._log_likelihood
        beyond = chdtrc(dim, squares - squares.min()) if dim <= REMOTE.variables else np.ones(n)
        pf = np.array([weights[failing].sum() for failing in self._failing])
        # What the survey gives for an anchor errs as it does for the periods nearby, so either estimate may count.
        own = {at: min(learned.pf, pf[at]) for at, learned in self.learned.items()}
        counts = np.zeros(len(pf))
        for period in range(self._time.survived, len(pf)):
            if period not in own:
                vouching = [at for at in own if own[at] <= max(ANCHORS.gap * pf[period], NEGLIGIBLE_PF)]
                left = self._failing[period] & ~self._failing[vouching].any(axis=0)
                counts[period] = np.count_nonzero(left & (beyond > max(REMOTE.share * pf[period], NEGLIGIBLE_PF)))
        return counts
