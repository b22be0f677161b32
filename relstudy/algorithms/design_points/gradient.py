"""Gradients come from finite differences, with a step that suits the number of digits that the model gives."""

import numpy as np

from relstudy.algorithms.design_points import geometry, search
from relstudy.algorithms.design_points.tuning import DIFFERENCES
from relstudy.problem import Array, Indices


def begin(dim: int, step: float | None) -> search.Search[tuple[Array, float, float]]:
    """Returns the origin, `g` there and the step. If the origin alone is invalid, a point beside it stands in."""
    origin = np.zeros(dim)
    if step is not None and np.isfinite(at_origin := (yield from search.value_at(origin))):
        return origin, at_origin, step
    points = np.outer(geometry.slanted(dim), [0, *DIFFERENCES.ladder])
    g = yield points
    first = int(np.isfinite(g).argmax())
    return points[:, first], float(g[first]), step or _step_for(g)


def _step_for(g: Array) -> float:
    """Walks down the ladder while the slopes of neighbouring rungs agree better and better.

    Curvature spoils the long steps and rounding the short ones. Walking up would not do: in `capacity - response` a
    rounded response drops out of all short steps, whose slopes then agree and are wrong.
    """
    if not np.isfinite(g).all():
        return float(DIFFERENCES.fallback)
    slopes = (g[1:] - g[0]) / np.array(DIFFERENCES.ladder)
    gaps = np.abs(np.diff(slopes))
    rung = len(gaps) - 1
    while rung and gaps[rung - 1] <= max(gaps[rung], DIFFERENCES.agreement * np.abs(slopes[rung:]).max()):
        rung -= 1
    return float(DIFFERENCES.ladder[rung])


def gradient(u: Array, g: float, step: float) -> search.Search[Array]:
    """Returns the gradient at `u` from one round of calls, or zero if some axis has no valid neighbour.

    One-sided steps go towards the origin, because many models break down or go flat beyond the limit state.
    """
    dim = len(u)
    axes = np.arange(dim)
    steps = np.where(u > 0, -step, step)
    if step >= DIFFERENCES.noisy:
        both = yield from _slopes(u, g, np.tile(axes, 2), np.concatenate([steps, -steps]))
        inward, outward = np.where(np.isfinite(both), both, np.roll(both, dim)).reshape(2, dim)
        slopes = (inward + outward) / 2 if np.isfinite(inward).all() else inward
    else:
        slopes = yield from _slopes(u, g, axes, steps)
        if len(lost := np.flatnonzero(~np.isfinite(slopes))):
            slopes[lost] = yield from _slopes(u, g, lost, -steps[lost])
    return slopes if np.isfinite(slopes).all() else np.zeros(dim)


def _slopes(u: Array, g: float, axes: Indices, steps: Array) -> search.Search[Array]:
    values = np.empty(len(axes))
    for part in search.rounds(len(axes), len(u)):
        points = np.repeat(u[:, None], len(axes[part]), axis=1)
        points[axes[part], np.arange(points.shape[1])] += steps[part]
        values[part] = yield points
    with np.errstate(over="ignore"):
        return (values - g) / steps
