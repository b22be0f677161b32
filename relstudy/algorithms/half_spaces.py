"""This module finds the probability of a union or intersection of half-spaces `alpha·u ≥ beta`, to three digits.

It uses Genz's (1992) separation of variables on a fixed set of points, with the coordinates tilted towards the region
as in Botev (2017). That holds in any tail, while SciPy's version controls only the absolute error.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from relstudy.algorithms.design_points.geometry import nearest_beyond
from relstudy.problem import Array, Indices

_POINTS = 2**13
_DEPENDENT = 1e-4  # a normal with less than this left over lies in the span of those before it


def union(alphas: Array, betas: Array) -> float:
    """`alphas` is `(planes, dim)`. Adds up disjoint parts: each half-space, less the likelier ones."""
    order = np.argsort(betas)
    total = 0.0
    for at, plane in enumerate(order):
        if ndtr(-betas[plane]) <= 1e-9 * total:
            break
        before = order[:at]
        total += intersection(np.vstack([alphas[plane], -alphas[before]]), np.array([betas[plane], *-betas[before]]))
    return min(total, 1.0)


def intersection(alphas: Array, betas: Array, points: int | None = None) -> float:
    """Draws one coordinate after another within the bounds that those before leave it, and averages their widths."""
    if len(betas) == 1:
        return float(ndtr(-betas[0]))
    factor = _factor(alphas, betas)
    last = np.array([np.flatnonzero(np.abs(row) > _DEPENDENT)[-1] for row in factor])
    tilts = _tilts(factor, betas, last)
    uniforms = even_points(factor.shape[1], points or _POINTS)
    drawn = np.zeros_like(uniforms)
    product = np.ones(uniforms.shape[1])
    for axis, (uniform, tilt) in enumerate(zip(uniforms, tilts, strict=True)):
        rows = last == axis
        slopes = factor[rows, axis]
        bounds = (betas[rows, None] - factor[rows, :axis] @ drawn[:axis]) / slopes[:, None] - tilt
        low, high = bounds[slopes > 0].max(axis=0), bounds[slopes < 0].min(axis=0, initial=np.inf)
        # Φ keeps its digits only in the lower tail, so intervals in the upper one are mirrored.
        mirrored = low > 0
        start, end = ndtr(np.where(mirrored, -high, low)), ndtr(np.where(mirrored, -low, high))
        width = np.maximum(end - start, 0)
        place = start + width * np.where(mirrored, 1 - uniform, uniform)
        drawn[axis] = np.where(mirrored, -1, 1) * np.clip(ndtri(place), -40, 40) + tilt
        product *= width * np.exp(np.where(width > 0, tilt * (tilt / 2 - drawn[axis]), 0))
    return float(product.mean())


def _factor(alphas: Array, betas: Array) -> Array:
    """Returns the normals in an orthonormal basis, whose next axis is that of the least likely half-space left."""
    rest, needed = alphas.copy(), betas.copy()
    columns = []
    while len(left := np.flatnonzero((lengths := np.linalg.norm(rest, axis=1)) > _DEPENDENT)):
        pivot = left[np.argmax(needed[left] / lengths[left])]
        axis, bound = rest[pivot] / lengths[pivot], needed[pivot] / lengths[pivot]
        columns.append(rest @ axis)
        rest -= np.outer(columns[-1], axis)
        needed -= columns[-1] * mean_beyond(min(bound, 40))
    return np.array(columns).T


def _tilts(factor: Array, betas: Array, last: Indices) -> Array:
    """Each coordinate is centred as far out as the later planes pull it at the region's nearest point."""
    if (found := nearest_beyond(factor, betas)) is None:
        return np.zeros(factor.shape[1])
    nearest, touching = found
    pulls = np.linalg.lstsq(factor[touching].T, nearest)[0]
    later = last[touching, None] > np.arange(factor.shape[1])
    return np.clip(pulls @ (factor[touching] * later), -20, 20)


def mean_beyond(beta: float) -> float:
    """Returns `φ(β)/Φ(−β)`, the mean of a standard normal given that it exceeds β."""
    return float(np.exp(-(beta**2) / 2 - log_ndtr(-beta)) / np.sqrt(2 * np.pi))


def even_points(dim: int, count: int = _POINTS) -> Array:
    """The first axis has midpoints, and the others multiples of the square roots of primes (Richtmyer)."""
    primes = [k for k in range(2, 12 * dim + 2) if all(k % j for j in range(2, int(k**0.5) + 1))]
    index = np.arange(count) + 0.5
    return np.vstack([index / count, np.outer(np.sqrt(primes[: dim - 1]), index) % 1])
