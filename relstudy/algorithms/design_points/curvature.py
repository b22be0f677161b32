"""The limit state has curvatures at a design point. A curvature is positive where it makes failure less likely."""

import math
from dataclasses import replace

import numpy as np

from relstudy.algorithms.design_points import geometry, local_search, search
from relstudy.algorithms.design_points.tuning import CURVATURE
from relstudy.problem import Array


def axial_curvatures(
    point: local_search.DesignPoint, span: float, most: int | None = None
) -> search.Search[Array | None]:
    """Measures along the first `most` tangents, over `span` to either side. Returns None if a call is invalid."""
    basis = geometry.tangents(point.alpha, most)
    return (yield from _along(point, basis, span)) if basis.size else np.empty(0)


def principal_curvatures(
    point: local_search.DesignPoint, step: float, rescaled: bool = False
) -> search.Search[Array | None]:
    """`step` is the gradient's. Returns None at a kink, or if a call is invalid.

    If `g` has been `rescaled` since the search, its slope is measured again.
    """
    if point.corner or not point.converged:
        return None
    if rescaled:
        before, beyond = yield point.u[:, None] + np.outer(point.alpha, [-step, step])
        point = replace(point, gradient=point.alpha * (beyond - before) / (2 * step))
    basis = geometry.tangents(point.alpha)
    size = basis.shape[1]
    span = min(CURVATURE.longest_span, CURVATURE.span_per_root_of_step * math.sqrt(step))
    first, second = np.triu_indices(size)
    between = np.empty((size, size))
    for part in search.rounds(len(first), 2 * len(point.u)):
        i, j = first[part], second[part]
        found = yield from _along(point, (basis[:, i] + basis[:, j]) / 2, span)
        if found is None:
            return None
        between[i, j] = between[j, i] = found
    diagonal = between.diagonal()
    wider, sizes = (yield from axial_curvatures(point, 2 * span)), np.abs(diagonal)
    if wider is None or np.any((sizes > CURVATURE.kink_ratio * np.abs(wider)) & (sizes * span > CURVATURE.negligible)):
        return None
    # The second derivative along (eᵢ + eⱼ)/2 is (Hᵢᵢ + 2·Hᵢⱼ + Hⱼⱼ)/4.
    return np.linalg.eigvalsh(2 * between - (diagonal[:, None] + diagonal) / 2).astype(float)


def _along(point: local_search.DesignPoint, directions: Array, span: float) -> search.Search[Array | None]:
    """Returns the central second differences of `g`, over the length of its gradient."""
    g = yield point.u[:, None] + span * np.hstack([np.zeros((len(point.u), 1)), directions, -directions])
    if not np.isfinite(g).all():
        return None
    differences: Array = (g[1:] - g[0]).reshape(2, -1).sum(axis=0)
    return differences / (span**2 * geometry.norm(point.gradient))
