"""Trains a density until failures that it was not fitted to show that it covers the failure domain.

No importance sample can reveal what its density leaves out. Witnesses can: they follow the standard normal within the
failure domain, and come from a separate run of subset simulation. The mean of their weights over `pf` is the second
moment of the estimator, and a witness of huge weight stands for failures that the density would hardly ever draw.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from relstudy.estimators.cross_entropy.budget import Budget
from relstudy.estimators.cross_entropy.fit import Points
from relstudy.estimators.cross_entropy.gaussians import Gaussians
from relstudy.estimators.cross_entropy.scouts import scout
from relstudy.estimators.cross_entropy.training import SMALLEST, Round, refine, round_size
from relstudy.estimators.subset.levels import Descent, descend
from relstudy.keys import keyed
from relstudy.plan import Steps
from relstudy.problem import Array, Problem
from relstudy.streams import Stream

FEW_VARIABLES = 10
"""Up to here scouts see all round, so that a density may go without witnesses."""
_P0 = 0.2
_UNEVEN = 15.0  # as the squared coefficient of variation of one sample
_EFFECTIVE = 80
_TRIALS = 4
_UNCOVERED = 1000.0  # times pf, as a weight
_FEWEST_WITNESSES = 10
_WITNESS_WORTH = 0.12  # independent points


@dataclass(frozen=True, slots=True)
class Witnesses:
    points: Points
    pf: float
    """The probability that they stand for; infinite if it is unknown."""

    @staticmethod
    def of(descent: Descent | None) -> "Witnesses | None":
        if descent is None:
            return None
        last = descent.levels[-1]
        failing = last.g <= 0
        if np.count_nonzero(failing) < _FEWEST_WITNESSES:
            return None
        worth = _WITNESS_WORTH if len(descent.levels) > 1 else 1.0
        return Witnesses(Points.even(last.u[:, failing], worth), last.probability * float(failing.mean()))


@keyed("Testimony", "ratios", "each", algorithm="cross_entropy")
@dataclass(frozen=True, slots=True)
class Testimony:
    """What witnesses say about a density."""

    ratios: Array
    """Each one's weight over `pf`, largest first."""
    each: float
    """The share of `pf` that one stands for."""

    def unseen(self, samples: float, cov: float) -> float:
        """The share of `pf` in places so seldom drawn that one sample there would move the estimate by its error."""
        return self.each * int(np.count_nonzero(self.ratios > samples * cov))

    def objects(self, samples: float, cov: float) -> bool:
        return self.unseen(samples, cov) > min(cov, 0.5) / 2

    def needs(self, cov: float) -> float:
        """The samples that reach this `cov`, and that leave no more than a quarter of it unseen."""
        seen = self.ratios[int(min(cov / 4 / self.each, len(self.ratios))) :]
        return float(max((self.each * seen.sum() - 1) / cov**2, seen.max(initial=0) / cov))


@dataclass(frozen=True, slots=True)
class Lesson:
    """A trained density, with what its last round and the witnesses say about it."""

    density: Gaussians
    last: Round
    testimony: Testimony | None = None

    @property
    def pf(self) -> float:
        return self.last.probability

    @property
    def trusted(self) -> bool:
        return self.testimony is not None or len(self.last.points.u) <= FEW_VARIABLES

    @property
    def fewest(self) -> float:
        """The samples that an error bar takes. Very uneven weights have a long tail, which a short run does not see."""
        return _EFFECTIVE * self.last.spread if self.last.spread > _UNEVEN else 0

    def needs(self, cov: float) -> float:
        """The samples that reach this `cov`."""
        return max(self.last.spread / cov**2, self.testimony.needs(cov) if self.testimony else 0)

    def before(self, witnesses: Witnesses) -> "Lesson":
        logs = self.density.log_weights(witnesses.points.u)[0] - math.log(self.pf)
        ratios = np.exp(np.minimum(np.sort(logs)[::-1], 100))
        return replace(self, testimony=Testimony(ratios, min(witnesses.pf / self.pf, 1) / len(logs)))

    def uncovered(self, points: Points) -> Points | None:
        """Those that the density would hardly ever draw, if they are worth more than one."""
        far = self.density.log_weights(points.u)[0] > math.log(_UNCOVERED * self.pf)
        return Points.even(points.u[:, far], points.worth[far].mean()) if points.worth[far].sum() > 1.5 else None


def descent(problem: Problem, stream: Stream, effort: float, calls: int) -> Steps[Descent]:
    """A short run of subset simulation, in at most that many calls."""
    n = min(max(round(400 * effort), 50), calls)
    most = min(calls // n, math.ceil(math.log(SMALLEST) / math.log(_P0)))
    return descend(problem, stream, n, _P0, most=most, searching=True, keep_u=False)


def learn(
    problem: Problem,
    stream: Stream,
    budget: Budget,
    leads: Points | None,
    witnesses: Witnesses | None,
    cov: float,
    effort: float = 1.0,
) -> Steps[Lesson | None]:
    """Starts from the `leads`. Witnesses whom the density does not cover become leads, and new ones are called."""
    lesson, weighed, size = None, True, round_size(problem.dim, effort)
    for trial in range(_TRIALS):
        if leads is None and witnesses is not None:
            leads, witnesses = witnesses.points, None
        if leads is None:
            break
        trained = yield from refine(problem, stream.child("rounds", trial), budget, leads, size, cov)
        if trained is None:
            leads = None
            continue
        density, last = trained
        lesson, size = Lesson(density, last), last.n
        # With many variables the first fit can blur a lesser region into a greater one, and training then loses it.
        if not trial and problem.dim > FEW_VARIABLES and (lost := lesson.uncovered(leads)):
            leads, lesson = last.points + lost, lesson.before(witnesses) if witnesses else lesson
            continue
        # Scouts also lead to regions of no weight, which training drops: they would object to every density.
        if not weighed and problem.dim <= FEW_VARIABLES:
            break
        witnesses = witnesses or (yield from _call(problem, stream.child("witnesses", trial), budget, lesson, effort))
        if witnesses is None:
            break
        lesson, weighed = lesson.before(witnesses), math.isfinite(witnesses.pf)
        if lesson.needs(cov) <= max(2 * last.spread, 8) / cov**2:
            break
        leads, witnesses = last.points + witnesses.points, None
    return lesson


def _call(problem: Problem, stream: Stream, budget: Budget, lesson: Lesson, effort: float) -> Steps[Witnesses | None]:
    """New witnesses. Where the values of `g` do not lead to failure, scouts have to do."""
    if budget.left < 2:
        return None
    if witnesses := Witnesses.of((yield from budget.spend(descent(problem, stream, effort, budget.left)))):
        return witnesses
    for guess in (lesson.pf, 0):
        if points := (yield from scout(problem, stream.child("scouts", bool(guess)), budget, guess, effort)):
            return Witnesses(points, math.inf)
    return None
