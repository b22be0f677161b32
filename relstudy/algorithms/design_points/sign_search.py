"""These searches need only the sign of `g`, and so also work where it jumps, is flat or is invalid."""

import math

import numpy as np

from relstudy.algorithms.design_points import geometry, search
from relstudy.algorithms.design_points.tuning import BRACKET, RANDOM_DESCENT
from relstudy.problem import Array, Mask


def beyond(g: Array | float, origin_fails: bool) -> Mask:
    """Says which values lie on the far side of the limit state."""
    return np.asarray(g > 0 if origin_fails else g <= 0)


def bracket(far: Array, origin_fails: bool) -> search.Search[tuple[Array, float, Array]]:
    """Bisects the ray to `far`. Returns a point just short of the limit state, `g` there, and one just beyond."""
    near, g_near = np.zeros(len(far)), None
    while geometry.norm(far - near) > BRACKET.width:
        middle = (near + far) / 2
        g = yield from search.value_at(middle)
        if beyond(g, origin_fails):
            far = middle
        else:
            near, g_near = middle, g
    return near, (yield from search.value_at(near)) if g_near is None else g_near, far


def random_descent(u: Array, origin_fails: bool, most_rounds: int) -> search.Search[Array]:
    """Moves a point of the far side towards the origin, by random trials that are all nearer than it is."""
    stride, gains = 1.0, np.geomspace(RANDOM_DESCENT.most_gain, RANDOM_DESCENT.least_gain, RANDOM_DESCENT.trials)
    for attempt in range(most_rounds):
        trials = u[:, None] + stride / math.sqrt(len(u)) * geometry.fixed_normals(
            f"creep {attempt}", len(u), len(gains)
        )
        radii = geometry.norm(u) - min(geometry.norm(u) / 2, stride) * gains
        trials *= radii / np.linalg.norm(trials, axis=0)
        hits = beyond((yield trials), origin_fails)
        u = trials[:, hits.argmax()] if hits.any() else u
        stride = min(RANDOM_DESCENT.longest, stride * (RANDOM_DESCENT.growth if hits.any() else RANDOM_DESCENT.decay))
        if stride < RANDOM_DESCENT.shortest or geometry.norm(u) < RANDOM_DESCENT.least_radius:
            break
    return u
