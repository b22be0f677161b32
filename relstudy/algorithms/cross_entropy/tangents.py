"""Gradients of `g` at failures give a proposal where there are too many regions or variables to fit one.

A mean that is fitted to n points is off by `dim/n` in its square, and each region needs points of its own. One gradient
gives a region's direction whatever the number of variables, and a normal in that direction covers the region. So
gradients are taken at failures that no normal covers yet, until there are none.
"""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np

from relstudy.algorithms.budget import Budget
from relstudy.algorithms.cross_entropy.fit import WeightedSamples, fit
from relstudy.algorithms.cross_entropy.gaussians import Gaussian, GaussianMixture
from relstudy.algorithms.cross_entropy.tuning import (
    GIVING_UP,
    LINE,
    OVER_ALL_REGIONS,
    REGIONS,
    ROUND_SIZE,
    STANDS_OUT,
    TANGENTS,
    TOO_MANY_TO_FIT,
    WIDENED,
)
from relstudy.plan import Array, Problem, Steps, evaluate


@dataclass(frozen=True, slots=True)
class Tangent:
    """The failures in one direction have about this mean and this probability."""

    mean: Array
    probability: float
    sharp: bool
    """If true, no safe sample lay between the failing ones."""

    def covers(self, u: Array) -> Array:
        """Returns `h/φ` for a unit normal h at the mean, on a scale that makes it about 1 where the failures begin."""
        squared = float(self.mean @ self.mean)
        scale = self.probability * math.sqrt(2 * math.pi * squared)
        return scale * np.exp(np.minimum(self.mean @ u - squared / 2, 300))


def covers(tangents: list[Tangent], u: Array) -> Array:
    return sum((each.covers(u) for each in tangents), np.zeros(u.shape[1]))


def cover(
    problem: Problem, rng: np.random.Generator, budget: Budget, u: Array, known: list[Tangent]
) -> Steps[list[Tangent]]:
    """Adds tangents for the failures `u` while gradients find any. Gives none if the calls would not suffice."""
    tangents, in_vain, calls = list(known), 0, problem.dim + 1 + LINE.samples
    # Among very many variables, the scatter of any failure would blur the gradient of a curved g.
    if not known and problem.dim > TOO_MANY_TO_FIT.variables and calls <= budget.left:
        central = yield from budget.spend(tangent(problem, rng, np.zeros(problem.dim)))
        tangents = [central] if central else []
    covered = covers(tangents, u)
    most = int(TANGENTS.share_of_calls * budget.left) // calls
    first = np.count_nonzero(covered < TANGENTS.covered)
    for tried in count():
        left = np.flatnonzero(covered < TANGENTS.covered)
        if not len(left) or in_vain == GIVING_UP.in_vain:
            break
        if tried == most:
            return tangents if len(left) < GIVING_UP.share_left * u.shape[1] else []
        if tried >= GIVING_UP.after and (first - len(left)) * most < first * tried:
            return []
        # A typical failure gives the best tangent, but the least covered one is the likeliest to lie in a new region.
        at = covered.argmin() if in_vain else rng.choice(left)
        found = yield from budget.spend(tangent(problem, rng, u[:, at]))
        covered[at], in_vain = 1, 0 if found and found.covers(u[:, at]) > TANGENTS.lost else in_vain + 1
        if found:
            tangents.append(found)
            covered += found.covers(u)
    return tangents


def lost(tangents: list[Tangent], points: WeightedSamples) -> WeightedSamples | None:
    """Returns the failures that no tangent comes near, as where `g` jumps."""
    far = covers(tangents, points.u) < TANGENTS.lost
    return WeightedSamples.even(points.u[:, far], points.worth[far].mean()) if far.any() else None


def towards(problem: Problem, rng: np.random.Generator, points: WeightedSamples) -> Steps[list[Tangent]]:
    """Takes the directions from the means of the failures' regions, where gradients do not show them.

    A noisy mean would seem to cover the points that it was fitted to, and no others. So only the variables that stand
    out are used, and the edge has to be sharp.
    """
    fitted, tangents = fit(rng, points), []
    for part in fitted.parts[: fitted.regions]:
        mean = part.mean * (np.abs(part.mean) > STANDS_OUT)
        if mean.any() and (found := (yield from _along(problem, rng, mean / np.linalg.norm(mean)))):
            tangents.append(found)
    return [each for each in tangents if each.sharp]


def tangent(problem: Problem, rng: np.random.Generator, point: Array) -> Steps[Tangent | None]:
    """Takes the direction from the gradient at a point, and the distance from samples along that direction.

    Slight curvatures add up over many variables. So the tangent plane's own distance would mislead, and where it is
    far from the samples', the gradient mostly mirrors the point's own scatter.
    """
    g, changes = yield from _differences(problem, point)
    if not changes.any():
        return None
    length = math.hypot(*changes)
    direction = -changes / length
    found = yield from _along(problem, rng, direction)
    if found and point.any():
        beyond = direction @ point - math.sqrt(found.mean @ found.mean)
        if max(-beyond, beyond + g * TANGENTS.step / length) > LINE.most_offset:
            return None
    return found


def _along(problem: Problem, rng: np.random.Generator, direction: Array) -> Steps[Tangent | None]:
    """Measures the failures in a direction, by samples that are evenly spaced along it and standard normal across."""
    spacing = LINE.reach / LINE.samples
    along = spacing * (np.arange(LINE.samples) + 0.5)
    u = rng.standard_normal((problem.dim, len(along)))
    u += direction[:, None] * (along - direction @ u)
    fails = (yield from evaluate(problem, u, searching=True)).g <= 0
    failing = along[:-1][fails[:-1] & fails[1:]]  # a lone failure near the origin is another region's, met by chance
    if not len(failing):
        return None
    masses = np.exp(-np.square(failing) / 2) * spacing / math.sqrt(2 * math.pi)
    sharp = bool(failing[-1] - failing[0] < (len(failing) - 0.5) * spacing)
    return Tangent(direction * np.average(failing, weights=masses), float(masses.sum()), sharp)


def _differences(problem: Problem, point: Array) -> Steps[tuple[float, Array]]:
    """Returns `g`, and how a step in each variable changes it, which is 0 where that is not finite."""
    size, values = max(ROUND_SIZE.numbers // problem.dim, 1), []
    for start in range(0, problem.dim + 1, size):
        moved = np.arange(start, min(start + size, problem.dim + 1))  # the last is the point itself
        u = point[:, None] + TANGENTS.step * (np.arange(problem.dim)[:, None] == moved)
        values.append((yield from evaluate(problem, u, searching=True)).g)
    g = np.concatenate(values)
    with np.errstate(invalid="ignore"):
        return float(g[-1]), np.nan_to_num(g[:-1] - g[-1], posinf=0, neginf=0)


def mixture(tangents: list[Tangent], failures: WeightedSamples | None = None) -> GaussianMixture:
    """Puts a normal on each tangent that matters, and one over them all for the regions that none has met.

    Two numbers can be fitted to `failures` among any number of variables: a factor on all means, and a common sd.
    """
    masses = np.array([each.probability for each in tangents])
    kept = np.flatnonzero(masses > REGIONS.negligible * masses.sum())
    means, shares = np.array([tangents[one].mean for one in kept]), masses[kept] ** REGIONS.power
    shares /= shares.sum()
    dim = means.shape[1]
    sds = np.full(dim, 1 + WIDENED.margin / math.sqrt(dim))
    if failures:
        u, weights, squares = failures.u, np.exp(failures.log_weights), np.square(means).sum(axis=1)
        products = means @ u
        own = (products + (np.log(shares) - squares / 2)[:, None]).argmax(axis=0)
        product, square = np.take_along_axis(products, own[None], axis=0)[0] @ weights, squares[own] @ weights
        means *= product / square
        sds = np.full(dim, math.sqrt((np.einsum("ij,ij->j", u, u) @ weights - product**2 / square) / dim))
    normals = [(mean, sds) for mean in means]
    if len(normals) > 1:
        centre = shares @ means
        normals.append((centre, sds * np.sqrt(1 + shares @ np.square(means - centre))))
        shares = np.append((1 - OVER_ALL_REGIONS.share) * shares, OVER_ALL_REGIONS.share)
    parts = (Gaussian.uncorrelated(*normal) for normal in normals)
    return GaussianMixture(tuple(parts), shares, len(kept))
