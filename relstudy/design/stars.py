"""A sampling method refines an optimum by response surfaces, as in Box and Wilson (1951).

It estimates each β on a *star*: a centre, and two steps along each parameter. That gives values and slopes. FORM adds
the curvatures or, where it cannot guide, further estimates between the arms do. The optimum of these quadratics is the
next centre, until it lies within the star. Its interval comes from solving again with each error of the fit at its 95%
ends. A last estimate there, on fresh samples, must agree with the quadratics.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from relstudy.design import answer
from relstudy.design.answer import Answer
from relstudy.design.objectives import Excesses, Objective, Optimum
from relstudy.design.readings import BetaReading, doubts_of
from relstudy.design.trials import Effort, Searching, Trials
from relstudy.design.tuning import EXACT, REFUTED, REGION, STAR
from relstudy.estimate import Z95
from relstudy.problem import Array


def terms_of(z: Array) -> Array:
    """Returns the constant, the linear and the quadratic terms of each row of steps."""
    first, second = np.triu_indices(z.shape[-1])
    return np.concatenate([np.ones((*z.shape[:-1], 1)), z, z[..., first] * z[..., second]], axis=-1)


@dataclass(frozen=True)
class Quadratics:
    """Each index has a row of `coefficients`, for steps of these lengths from the centre."""

    centre: Array
    steps: Array
    coefficients: Array
    errors: Sequence[tuple[int, Array]] = ()
    """Each independent error of the fit changes one index's coefficients by so much, at one standard deviation."""

    def excess(self, x: Array) -> Array:
        return np.asarray(self.coefficients @ terms_of((x - self.centre) / self.steps))

    def slopes(self, x: Array) -> Array:
        z, axes = (x - self.centre) / self.steps, np.eye(len(x))
        return np.asarray(self.coefficients @ (terms_of(z + axes) - terms_of(z - axes)).T / (2 * self.steps))

    def sd(self, x: Array) -> Array:
        variances = np.zeros(len(self.coefficients))
        for index, error in self.errors:
            variances[index] += (error @ terms_of((x - self.centre) / self.steps)) ** 2
        return np.sqrt(variances)

    def slope_sd(self, x: Array) -> Array:
        exact = replace(self, coefficients=0 * self.coefficients)
        return np.asarray(np.sqrt(sum(exact.off_by(*each).slopes(x) ** 2 for each in self.errors)))

    def region(self, reach: float) -> tuple[Array, Array]:
        return np.maximum(self.centre - reach * self.steps, 0), np.minimum(self.centre + reach * self.steps, 1)

    def best(self, objective: Objective, reach: float, start: Array) -> Optimum:
        return objective.best(Excesses(self.excess, self.slopes), start, *self.region(reach))

    def off_by(self, index: int, error: Array) -> "Quadratics":
        return replace(
            self, coefficients=self.coefficients + np.outer(np.arange(len(self.coefficients)) == index, error)
        )


def refine(trials: Trials, objective: Objective, x: Array, slopes: Array | None) -> Searching[Answer]:
    """`slopes` are those of FORM at `x`, if it can guide."""
    guided = slopes is not None
    effort: Effort = "full" if guided else "rough"
    steps = np.full(len(x), STAR.longest)
    [centre] = yield from trials.read([x], effort)
    for _ in range(REGION.stars):
        if effort == "full" and any(each.cannot_tell for each in centre):
            return answer.too_few_samples(trials, x, centre)
        near = deciding(trials, centre)
        if slopes is not None:
            steps = np.maximum(_steps(slopes[near], [centre[at] for at in near], guided), steps / 2 * (not guided))
        model, used = yield from _fitted(trials, x, steps, centre, near, effort, guided)
        inner = model.best(objective, REGION.inner, x)
        outer = model.best(objective, REGION.outer, inner.x)
        inside = bool(np.all(abs(outer.x - x) <= REGION.inner * steps))
        slopes = model.slopes(outer.x) if guided or inside else None
        wanted = _steps(model.slopes(x)[near], [centre[at] for at in near], guided)
        if effort == "full" and (guided or np.all(steps <= 2 * wanted)):
            if outer.shortfall and inner.shortfall - outer.shortfall <= Z95 * model.sd(outer.x).max():
                [readings] = yield from trials.read([inner.x], "full")
                if min(each.high for each in readings) < 0:
                    return answer.nowhere(trials, inner.x, readings)
            found = with_interval(model, objective, inner, outer) if inside or not inner.shortfall else None
            if found and found.merit_interval and (inside or inner.merit <= found.merit_interval[1]):
                [centre] = yield from trials.read([x := inner.x], "full")
                if trials.goal.calibrates and not all(each.has_number for each in centre):
                    finding = f"Some case has no estimate of β at {trials.described(x)}."
                    return Answer.none(x, centre, f"{finding} Raise samples, or use auto.", doubts_of(centre))
                if _agrees(trials, model, x, centre, near):
                    merits = min(found.merit_interval[0], inner.merit), max(found.merit_interval[1], inner.merit)
                    doubts = doubts_of([*(centre[at] for at in deciding(trials, centre)), *used])
                    return replace(found, readings=centre, merit_interval=merits, doubts=doubts)
                continue
        elif inside and np.all(steps <= 2 * wanted):
            effort = "full"
        [centre] = yield from trials.read([x := outer.x if guided else inner.x], effort)
    return answer.unsettled(trials, x, centre)


def deciding(trials: Trials, readings: Sequence[BetaReading]) -> list[int]:
    """Returns the indices that may decide the optimum. The least always may."""
    reach = math.inf if trials.goal.calibrates else max(REGION.near, min(each.excess for each in readings))
    return [at for at, each in enumerate(readings) if each.excess <= reach]


def _steps(slopes: Array, readings: Sequence[BetaReading], guided: bool) -> Array:
    sd = np.median([each.sd for each in readings if not each.certain] or [EXACT.least_sd])
    change = STAR.per_root_of_sd * math.sqrt(sd) * (1 if guided else STAR.unguided)
    return np.asarray(np.clip(change / (abs(slopes).max(axis=0) + 1e-300), STAR.shortest, STAR.longest))


def star_at(x: Array, steps: Array) -> Array:
    """Returns the steps to the centre, to the arms and to one design between each two arms, all within the bounds."""
    first = np.where(x + steps > 1, -1.0, 1.0)
    second = np.where((x - first * steps < 0) | (x - first * steps > 1), 2 * first, -first)
    arms = np.diag(first)
    return np.array([0 * x, *arms, *np.diag(second), *(a + b for a, b in combinations(arms, 2))])


def _fitted(
    trials: Trials, x: Array, steps: Array, centre: Sequence[BetaReading], near: list[int], effort: Effort, guided: bool
) -> Searching[tuple[Quadratics, list[BetaReading]]]:
    """Returns the quadratics and their readings. An index that is not `near` is a constant."""
    star, indices = star_at(x, steps), [trials.indices[at] for at in near]
    terms, designs = terms_of(star), list(x + steps * star)
    coefficients = np.outer([each.excess for each in centre], terms[0])
    count, columns = len(star), terms.shape[1]
    if guided:
        form = yield from trials.read(designs, "form", indices)
        if all(each.has_number for readings in form for each in readings):
            coefficients[near] = np.linalg.solve(terms, [[each.excess for each in readings] for readings in form]).T
            count, columns = 1 + 2 * len(x), 1 + len(x)
    arms = yield from trials.read(designs[1:count], effort, indices)
    errors, used = [], []
    for at, own in zip(near, zip(*arms, strict=True), strict=True):
        readings = [centre[at], *own]
        y, sd = np.transpose([(each.excess, each.sd) for each in readings])
        rest, weighted = (y - terms[:count] @ coefficients[at]) / sd, terms[:count, :columns] / sd[:, None]
        left, sizes, right = np.linalg.svd(weighted, full_matrices=False)
        correction = right.T @ (left.T @ rest / sizes)
        coefficients[at, :columns] += correction
        # Estimates that scatter more than their errors allow show that the quadratic does not fit.
        misfit = max(1, float(np.linalg.norm(rest - weighted @ correction)) / math.sqrt(max(count - columns, 1)))
        errors += [(at, np.pad(misfit * row, (0, terms.shape[1] - columns))) for row in right / sizes[:, None]]
        used += readings
    return Quadratics(x, steps, coefficients, errors), used


def with_interval(model: Quadratics, objective: Objective, inner: Optimum, outer: Optimum) -> Answer:
    """The interval is that of the `outer` optimum, and holds the `inner` one. It is open beyond the region."""
    lower, upper = model.region(REGION.outer)
    middle, squares = np.append(outer.x, outer.merit), np.zeros((2, len(outer.x) + 1))
    for index, error in model.errors:
        ends = [model.off_by(index, sign * Z95 * error).best(objective, REGION.outer, outer.x) for sign in (1, -1)]
        moves = np.array([np.append(each.x, each.merit) for each in ends]) - middle
        squares += np.maximum([-moves.min(axis=0), moves.max(axis=0)], 0) ** 2
    low, high = middle - np.sqrt(squares[0]), middle + np.sqrt(squares[1])
    interval = (
        np.where(low[:-1] <= lower + 1e-9, 0, np.minimum(low[:-1], inner.x)),
        np.where(high[:-1] >= upper - 1e-9, 1, np.maximum(high[:-1], inner.x)),
    )
    return Answer(inner.x, (), interval=interval, merit_interval=(float(low[-1]), float(high[-1])))


def _agrees(trials: Trials, model: Quadratics, x: Array, fresh: Sequence[BetaReading], near: list[int]) -> bool:
    """A design must meet the target within the error of the fresh estimate, whatever the quadratics say."""
    for at, (reading, expected, sd) in enumerate(zip(fresh, model.excess(x), model.sd(x), strict=True)):
        if not trials.goal.calibrates and (reading.high < 0 or reading.cannot_tell):
            return False
        matters = at in near and (trials.goal.calibrates or expected < REFUTED * math.hypot(reading.sd, sd))
        if matters and not (
            reading.has_number and abs(reading.excess - expected) <= REFUTED * math.hypot(reading.sd, sd)
        ):
            return False
    return True
