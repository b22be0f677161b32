"""How the limit state bends at a design point. A curvature is positive where it makes failure less likely."""

import math

import numpy as np

from relstudy.estimators.design_points.descent import DesignPoint
from relstudy.estimators.design_points.geometry import norm, tangents
from relstudy.estimators.design_points.inquiry import Inquiry, rounds
from relstudy.problem import Array


def bends(point: DesignPoint, span: float, most: int | None = None) -> Inquiry[Array | None]:
    """The curvature along each of the first `most` tangents, over `span` to either side; None if a call is invalid."""
    basis = tangents(point.alpha, most)
    return (yield from _along(point, basis, span)) if basis.size else np.empty(0)


def curvatures(point: DesignPoint, step: float) -> Inquiry[Array | None]:
    """The principal curvatures, given the gradient's step; None at a kink, or if a call is invalid."""
    if point.corner or not point.converged:
        return None
    basis = tangents(point.alpha)
    size = basis.shape[1]
    # Rounding weighs more on a second difference than on a first, so its span is longer.
    span = min(0.7, 2 * math.sqrt(step))
    first, second = np.triu_indices(size)
    between = np.empty((size, size))
    for part in rounds(len(first), 2 * len(point.u)):
        i, j = first[part], second[part]
        found = yield from _along(point, (basis[:, i] + basis[:, j]) / 2, span)
        if found is None:
            return None
        between[i, j] = between[j, i] = found
    diagonal = between.diagonal()
    # Across a kink a second difference falls as the span grows.
    wider = yield from bends(point, 2 * span)
    if wider is None or np.any((np.abs(diagonal) > 1.5 * np.abs(wider)) & (np.abs(diagonal) * span > 0.05)):
        return None
    # The second derivative along (eᵢ + eⱼ)/2 is (Hᵢᵢ + 2·Hᵢⱼ + Hⱼⱼ)/4.
    return np.linalg.eigvalsh(2 * between - (diagonal[:, None] + diagonal) / 2).astype(float)


def _along(point: DesignPoint, directions: Array, span: float) -> Inquiry[Array | None]:
    """Central second differences of `g`, over the length of its gradient."""
    g = yield point.u[:, None] + span * np.hstack([np.zeros((len(point.u), 1)), directions, -directions])
    if not np.isfinite(g).all():
        return None
    differences: Array = (g[1:] - g[0]).reshape(2, -1).sum(axis=0)
    return differences / (span**2 * norm(point.gradient))
