"""Searches that need only the sign of `g`, and so also work where it jumps, is flat or is invalid."""

import math

import numpy as np

from relstudy.estimators.design_points.geometry import fixed_normals, norm
from relstudy.estimators.design_points.inquiry import Inquiry, value_at
from relstudy.problem import Array, Mask

_TRIALS = 12  # in a round


def beyond(g: Array | float, origin_fails: bool) -> Mask:
    """Which values lie on the side of the limit state that the origin is not on."""
    return np.asarray(g > 0 if origin_fails else g <= 0)


def bracket(far: Array, origin_fails: bool) -> Inquiry[tuple[Array, float, Array]]:
    """Bisects the ray to `far`. Returns a point just short of the limit state, `g` there, and one just beyond."""
    near, g_near = np.zeros(len(far)), None
    while norm(far - near) > 0.25:
        middle = (near + far) / 2
        g = yield from value_at(middle)
        if beyond(g, origin_fails):
            far = middle
        else:
            near, g_near = middle, g
    return near, (yield from value_at(near)) if g_near is None else g_near, far


def creep(u: Array, origin_fails: bool, most_rounds: int) -> Inquiry[Array]:
    """Moves a point of the far side towards the origin, by random trials that are all nearer than it is."""
    stride = 1.0
    for attempt in range(most_rounds):
        trials = u[:, None] + stride / math.sqrt(len(u)) * fixed_normals(f"creep {attempt}", len(u), _TRIALS)
        radii = norm(u) - min(norm(u) / 2, stride) * np.geomspace(0.5, 0.02, _TRIALS)
        trials *= radii / np.linalg.norm(trials, axis=0)
        hits = beyond((yield trials), origin_fails)
        u, stride = (trials[:, hits.argmax()], min(2, 1.3 * stride)) if hits.any() else (u, 0.6 * stride)
        if stride < 0.03 or norm(u) < 0.01:
            break
    return u
