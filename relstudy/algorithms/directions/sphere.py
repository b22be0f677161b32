"""Unit directions are drawn at random, or spread evenly and then turned at random."""

from functools import lru_cache

import numpy as np
from scipy.special import betaincinv

from relstudy.problem import Array
from relstudy.streams import Stream


def scattered(stream: Stream, dim: int, n: int) -> Array:
    """Returns `(dim, n)` independent directions."""
    u = stream.normals(dim, n)
    return np.asarray(u / np.sqrt(np.einsum("ij,ij->j", u, u)))


@lru_cache(maxsize=2)
def spread(dim: int, divisions: int, first: int, stop: int) -> Array:
    """Returns part of a well-spread set of directions: equal angles on a circle, the Fibonacci spiral on a sphere.

    A lattice in the unit cube, in equal steps along one axis and irrational steps along the others, is mapped to the
    sphere so that equal volumes get equal areas (Fang and Wang, 1994).
    """
    index = np.arange(first, stop)
    if dim == 1:
        return np.where(index % 2, -1.0, 1.0)[None]
    cube = (index + 0.5) * np.array([1 / divisions, *_irrationals(dim - 2)])[:, None] % 1
    shape = np.arange(dim - 1, 1, -1)[:, None] / 2
    cosines = 2 * betaincinv(shape, shape, cube[:-1]) - 1
    left = np.cumprod(np.vstack([np.ones(len(index)), np.sqrt(1 - cosines**2)]), axis=0)
    angle = 2 * np.pi * cube[-1]
    return np.vstack([left[:-1] * cosines, left[-1] * np.cos(angle), left[-1] * np.sin(angle)])


def _irrationals(count: int) -> Array:
    """Returns the golden ratio, then square roots of primes, so that no step is a rational mix of the others."""
    prime = np.ones(20 * count + 6, bool)
    for factor in range(2, int(len(prime) ** 0.5) + 1):
        prime[factor * factor :: factor] = False
    prime[[0, 1, 5]] = False
    return np.append((1 + 5**0.5) / 2, np.sqrt(np.flatnonzero(prime)))[:count]


@lru_cache(maxsize=2)
def turn(stream: Stream, dim: int) -> Array:
    """Returns an orthogonal matrix, of which all are equally likely (Mezzadri, 2007)."""
    q, r = np.linalg.qr(stream.normals(dim, dim))
    return np.asarray(q * np.sign(np.diag(r)))
