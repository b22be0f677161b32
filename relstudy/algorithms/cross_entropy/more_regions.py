"""Where some of many similar failure regions have been met, these searches look for the others.

They use only the sign of `g`, so they also find the modes that its values lead away from, as with mixed units.
"""

import math

import numpy as np

from relstudy.algorithms.budget import Budget
from relstudy.algorithms.cross_entropy.fit import WeightedSamples
from relstudy.algorithms.cross_entropy.gaussians import GaussianMixture
from relstudy.algorithms.cross_entropy.tangents import Tangent, cover, covers, tangent
from relstudy.algorithms.cross_entropy.training import largest_round
from relstudy.algorithms.cross_entropy.tuning import DOUBTED, EXCHANGES, SCATTERED, TANGENTS
from relstudy.plan import Array, Problem, Steps, evaluate


def missed(
    problem: Problem, rng: np.random.Generator, budget: Budget, fitted: GaussianMixture, u: Array
) -> Steps[list[float]]:
    """Seeks regions that a fit leaves out, and returns their shares of `pf`.

    It looks among the failures `u`, and among copies of those in which two variables are exchanged.
    """

    def left_out(u: Array) -> Array:
        return u[:, fitted.log_weights(u)[0] > fitted.typical + math.log(DOUBTED.weight)]

    more = yield from _failing(problem, budget, left_out(_exchanges(rng, u, EXCHANGES)))
    far, shares = np.hstack([left_out(u), more]), []
    for _ in range(DOUBTED.tries):
        if not far.size:
            break
        if found := (yield from budget.spend(tangent(problem, rng, far[:, rng.integers(far.shape[1])]))):
            shares.append(found.probability / math.exp(fitted.typical))
            far = far[:, found.covers(far) < TANGENTS.covered]
    return [share for share in shares if share > DOUBTED.least_share]


def exchanged(
    problem: Problem, rng: np.random.Generator, budget: Budget, known: WeightedSamples, effort: float
) -> Steps[WeightedSamples]:
    """Adds to the known failures those of their exchanges that fail too."""
    more = yield from _failing(problem, budget, _exchanges(rng, known.u, math.ceil(EXCHANGES * effort)))
    u = np.hstack([known.u, more])
    return WeightedSamples.even(u, float(known.worth.sum()) / u.shape[1])


def completed(
    problem: Problem, rng: np.random.Generator, budget: Budget, tangents: list[Tangent], effort: float
) -> Steps[list[Tangent]]:
    """Adds tangents at scattered failures while they add to `pf`. Gives none if the calls end before that."""

    def total() -> float:
        return sum(each.probability for each in tangents)

    for _ in range(SCATTERED.rounds if len(tangents) >= SCATTERED.from_regions else 0):
        u = _scattered(rng, tangents, min(math.ceil(SCATTERED.samples * effort), largest_round(problem.dim)))
        u, at_first = (yield from _failing(problem, budget, u[:, covers(tangents, u) < TANGENTS.covered])), total()
        while u.size:
            before, some, u = total(), u[:, : SCATTERED.at_once], u[:, SCATTERED.at_once :]
            tangents = yield from cover(problem, rng, budget, some, tangents)
            if total() < (1 + SCATTERED.least_gain) * before:
                break
            u = u[:, covers(tangents, u) < TANGENTS.covered]
        if total() < (1 + SCATTERED.round_gain) * at_first:
            break
    return tangents


def _scattered(rng: np.random.Generator, tangents: list[Tangent], n: int) -> Array:
    """Draws about what the regions have in common, and so widely across it that any region like them is often met.

    All regions count alike, since those that are still unknown are more like the lesser ones than the greatest.
    """
    means = np.array([each.mean for each in tangents])
    centre = means.mean(axis=0)
    sd = max(np.median(np.linalg.norm(means - centre, axis=1)) / SCATTERED.sds_to_a_region, 1)
    z, common = rng.standard_normal((len(centre), n)), centre / (np.linalg.norm(centre) or 1)
    return np.asarray(centre[:, None] + sd * z - (sd - 1) * np.outer(common, common @ z))


def _exchanges(rng: np.random.Generator, u: Array, n: int) -> Array:
    """Exchanges the most unusual variable of `n` of these failures for another.

    That leaves the standard normal unchanged, and leads from one of many similar modes to the others.
    """
    tried, each = u[:, rng.integers(u.shape[1], size=n)], np.arange(n)
    one, other = np.abs(tried - u.mean(axis=1, keepdims=True)).argmax(axis=0), rng.permutation(len(u))[each % len(u)]
    tried[one, each], tried[other, each] = tried[other, each], tried[one, each]
    return tried


def _failing(problem: Problem, budget: Budget, u: Array) -> Steps[Array]:
    """Returns the points that fail, of as many as the budget allows."""
    u = u[:, : budget.left]
    batch = (yield from budget.spend(evaluate(problem, u, searching=True))) if u.size else None
    return u[:, batch.g <= 0] if batch else u
