"""Scouts are a Latin hypercube in a box about the origin, which holds every design point that could matter.

A sum of any number of variables then scatters about three times as widely as usual, so a half-space is hit at a rate
that does not depend on the dimension. Unlike a normal density of inflated variance, the box has many points in its
corners, where several gates open at once, and none at absurd values.
"""

import math

import numpy as np
from scipy.special import ndtri

from relstudy.algorithms.hidden_regions.domain import Domain
from relstudy.algorithms.hidden_regions.tuning import BOX, SCOUTS, SWAMPED
from relstudy.plan import Array, Problem, Steps

CHECK = "the check for hidden regions"
RESERVE = int(SCOUTS.reserve * SCOUTS.per_beta_squared * SCOUTS.most_beta**2)
"""Under `max_evals`, sampling leaves so many calls for that check."""


def rounded_beta(pf: float) -> float:
    """Returns the reliability index to half a unit, so that a run with more samples mostly sends the same scouts."""
    return max(round(-2 * float(ndtri(max(pf, 1e-300)))) / 2, SCOUTS.least_beta)


def wanted(setting: bool | None, problem: Problem) -> bool:
    """A first passage has a region at every instant. Following those would cost a hundred times the run itself."""
    return not problem.model.is_dynamic if setting is None else setting


def count(beta: float = SCOUTS.usual_beta) -> int:
    return int(SCOUTS.per_beta_squared * min(beta, SCOUTS.most_beta) ** 2)


def scout(domain: Domain, rng: np.random.Generator, beta: float) -> Steps[tuple[Array, Array]]:
    """Evaluates scouts outside the known regions, and returns them with their values of `g`."""
    half_width = min(beta + BOX.beyond_beta, BOX.widest)
    share, points, values = 1.0, [], []
    # Where nearly all of the box fails, as in first passage, a failure says nothing. Fewer variables then go far out.
    for _ in range(SWAMPED.most_pilots):
        u = _draw(rng, domain.dim, SWAMPED.pilot, half_width, share)
        points.append(u[:, ~domain.is_known(u)])
        values.append((yield from domain.g(points[-1])))
        outside = len(values[-1]) / SWAMPED.pilot
        if outside >= SWAMPED.outside and np.mean(values[-1] <= domain.limit) <= SWAMPED.failing:
            break
        share *= SWAMPED.shrink
    left = max(count(beta) - len(values[-1]), 0)
    u = _draw(rng, domain.dim, math.ceil(left / max(outside, SWAMPED.outside)), half_width, share)
    points.append(u[:, ~domain.is_known(u)][:, :left])
    values.append((yield from domain.g(points[-1])))
    return np.hstack(points[::-1]), np.concatenate(values[::-1])


def _draw(rng: np.random.Generator, dim: int, n: int, half_width: float, share: float) -> Array:
    """Draws this share of each point's variables from the box, and the others from the standard normal."""
    strata = rng.permuted(np.broadcast_to(np.arange(n), (dim, n)), axis=1)
    u: Array = half_width * (2 * (strata + rng.random((dim, n))) / n - 1)
    return u if share == 1 else np.where(rng.random(u.shape) < share, u, rng.standard_normal(u.shape))
