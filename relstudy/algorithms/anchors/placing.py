"""Proposals are learned at a few periods, the anchors, which must vouch for all others.

Wide scouts, and samples of each anchor's proposal, are evaluated in every period. A period that fails at some point
where no anchor of like probability does becomes an anchor itself. That finds a spike in one year, and a mode that
governs only for a while, and spaces the anchors along a steep curve.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import chdtrc

from relstudy.algorithms.anchors.learning import PeriodProposal, blend, learn
from relstudy.algorithms.anchors.tuning import ANCHORS, LEARNING, REMOTE, SURVEY
from relstudy.algorithms.cross_entropy.gaussians import Gaussian, GaussianMixture
from relstudy.algorithms.periods.tuning import NEGLIGIBLE_PF
from relstudy.algorithms.periods.view import InPeriod, calls_for, evaluate_periods, timeline
from relstudy.algorithms.views import within
from relstudy.keys import keyed
from relstudy.plan import Array, Job, Problem, Steps, Stream
from relstudy.problem import Mask


@keyed("FailsInPeriods", "u", "cost", algorithm="anchors")
@dataclass(frozen=True)
class _FailsInPeriods(Job):
    """This job says for each period which of the points fail, with their history ignored."""

    u: Array
    cost: int

    searching = True

    def calls(self) -> float:
        return int(self.u.shape[1] * self.cost)

    most_calls = calls

    def run(self, problem: Problem) -> Any:
        periods = range(1, timeline(problem).periods + 1)
        batches = evaluate_periods(problem, periods, [self.u] * len(periods), self.u.shape[1])
        return np.packbits([batch.g <= 0 for batch in batches], axis=1)


def wide(dim: int) -> GaussianMixture:
    parts = tuple(Gaussian(np.zeros(dim), np.full(dim, sd), np.empty((dim, 0)), np.empty(0)) for sd in SURVEY.sds)
    return GaussianMixture(parts, np.full(len(parts), 1 / len(parts)), 0)


@dataclass
class Anchors:
    """Periods count from 0 here."""

    problem: Problem
    stream: Stream
    calls: int
    """The whole plan may make so many calls."""
    learned: dict[int, PeriodProposal] = field(default_factory=dict)
    doubted: int | None = None
    """This is the first period that was left without an anchor, although it needs one."""

    def __post_init__(self) -> None:
        self._time, self._start = timeline(self.problem), self.problem.meter.calls
        self._cost = calls_for(self.problem, self._time.periods)
        self._drawn: list[tuple[GaussianMixture, int]] = []
        self._u, self._failing = np.empty((self.problem.dim, 0)), np.empty((self._time.periods, 0), bool)

    def place(self) -> Steps[None]:
        first, last = self._time.survived, self._time.periods - 1
        yield from self._survey(wide(self.problem.dim), SURVEY.scouts, 2)
        yield from self._add(last)
        if not np.array_equal(self._failing[first], self._failing[last]):
            yield from self._add(first)
        while (unvouched := self._unvouched()).any():
            if len(self.learned) >= ANCHORS.most or self._left // LEARNING.one_in < LEARNING.fewest:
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
        return np.asarray(np.clip(bounds[np.maximum(before, 0)], bounds[after], None).clip(max=1))

    @property
    def _left(self) -> int:
        return int(LEARNING.share * self.calls) - (self.problem.meter.calls - self._start)

    def _add(self, period: int) -> Steps[None]:
        view, calls = InPeriod(period + 1), max(self._left // LEARNING.one_in, LEARNING.fewest)
        learned = yield from within(view, learn(view.of(self.problem), self.stream.child("anchor", period), calls))
        self.learned[period] = learned
        if learned.mixture:
            yield from self._survey(learned.mixture, SURVEY.per_anchor, ANCHORS.most / 3)

    def _survey(self, mixture: GaussianMixture, wanted: int, one_in: float) -> Steps[None]:
        n = int(min(wanted, max(SURVEY.share * self.calls / one_in / self._cost, SURVEY.fewest)))
        u, size = mixture.draw(self.stream.child("survey", len(self._drawn)), n), self.problem.batch
        parts = [np.array(u[:, at : at + size], order="C") for at in range(0, n, size)]
        found = yield [_FailsInPeriods(part, self._cost) for part in parts]
        masks = [np.unpackbits(each, axis=1, count=part.shape[1]) > 0 for each, part in zip(found, parts, strict=True)]
        self._drawn.append((mixture, n))
        self._u, self._failing = np.hstack([self._u, u]), np.hstack([self._failing, *masks])

    def _unvouched(self) -> Array:
        """Counts each period's failures that no anchor vouches for."""
        pooled = blend([mixture for mixture, _ in self._drawn], [n for _, n in self._drawn])
        weights = np.exp(pooled.log_weights(self._u)[0]) / self._u.shape[1]
        dim = self.problem.dim
        beyond = chdtrc(dim, np.square(self._u).sum(axis=0)) if dim <= REMOTE.variables else np.ones(len(weights))
        pf = np.array([weights[failing].sum() for failing in self._failing])
        # What the survey gives for an anchor itself errs alike, so both of its estimates count.
        own = {at: min(learned.pf, pf[at]) for at, learned in self.learned.items()}
        counts = np.zeros(len(pf))
        for period in range(self._time.survived, len(pf)):
            if period not in own:
                vouching = [at for at in own if own[at] <= max(ANCHORS.gap * pf[period], NEGLIGIBLE_PF)]
                left: Mask = self._failing[period] & ~self._failing[vouching].any(axis=0)
                counts[period] = np.count_nonzero(left & (beyond > max(REMOTE.share * pf[period], NEGLIGIBLE_PF)))
        return counts
