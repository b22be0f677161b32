"""This module works with directions and planes in standard normal space."""

import math

import numpy as np

from relstudy.problem import Array, Mask
from relstudy.streams import Stream

FARTHEST = 37.0
"""Beyond this distance from the origin, probabilities underflow."""


def norm(vector: Array) -> float:
    """Returns the length, without the overflow or underflow of squaring a model's units."""
    return math.hypot(*vector.tolist())


def fixed_normals(name: str, dim: int, count: int) -> Array:
    """Returns standard normals `(dim, count)` that are the same in every study."""
    return Stream.named("design points", name).generator().standard_normal((dim, count))


def slanted(dim: int) -> Array:
    """Returns a unit vector that moves every variable, and lies in no plane of symmetry that a model may have."""
    normals = fixed_normals("slanted", dim, 1)[:, 0]
    vector: Array = normals + 0.5 * np.sign(normals)
    return vector / norm(vector)


def spread(dim: int, count: int) -> Array:
    """Returns at most `count` unit vectors all around the origin, as columns."""
    if dim == 1:
        return np.array([[1.0, -1.0]])
    if dim == 2:
        angles = 0.1 + np.arange(count) * 2 * np.pi / count
        return np.array([np.cos(angles), np.sin(angles)])
    half = fixed_normals("spread", dim, count // 2)
    half /= np.linalg.norm(half, axis=0)
    return np.hstack([half, -half])


def tangents(alpha: Array, most: int | None = None) -> Array:
    """Returns orthonormal columns at right angles to a unit vector, each as near an axis as a reflection leaves it."""
    pivot = int(np.abs(alpha).argmax())
    mirror = alpha.copy()
    mirror[pivot] += math.copysign(1, alpha[pivot])
    axes = np.delete(np.arange(len(alpha)), pivot)[:most]
    basis: Array = np.outer(mirror, mirror[axes]) / -abs(mirror[pivot])
    basis[axes, np.arange(len(axes))] += 1
    return basis


def nearest_beyond(normals: Array, distances: Array) -> tuple[Array, Mask] | None:
    """Returns the shortest `u` with `normals @ u >= distances` and the planes that it touches, or None if none is.

    It is Lawson and Hanson's least distance programming.
    """
    from scipy.optimize import nnls

    matrix = np.vstack([normals.T, distances])
    target = np.zeros(len(matrix))
    target[-1] = 1
    multipliers, misfit = nnls(matrix, target, maxiter=100 * len(distances))
    if misfit < 1e-6:
        return None
    residual = matrix @ multipliers - target
    return -residual[:-1] / residual[-1], multipliers > 0
