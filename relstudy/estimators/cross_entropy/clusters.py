"""Groups points into the regions of the failure domain, without being told how many there are.

k-means cuts them into too many pieces. Pieces are then joined until all lie further apart than noise explains, and than
one normal law of about unit variance can span.
"""

import math

import numpy as np
from numpy.typing import NDArray

from relstudy.problem import Array

MOST_REGIONS = 64
_SPAN = 2.3  # in standard deviations; the two halves of one standard normal cloud lie 1.6 apart
_SWEEPS = 4


def regions(rng: np.random.Generator, u: Array, worth: Array) -> list[NDArray[np.intp]]:
    """The positions of each region's points. A point counts as `worth` independent ones."""
    label = _pieces(rng, u, min(MOST_REGIONS, math.ceil(worth.sum() / 2), math.ceil(u.shape[1] / 8)))
    members, means = _means(u, label)
    sizes = members @ worth
    scatter = max(float(np.square(u - means.T @ members).mean()), 1.0)
    groups = [np.flatnonzero(row) for row in members]

    def gaps(one: int) -> Array:
        found = _gap(means - means[one], scatter * (1 / sizes + 1 / sizes[one]))
        found[one] = math.inf
        return found

    apart = np.array([gaps(one) for one in range(len(groups))])
    left = np.ones(len(groups), bool)
    while apart.min() < _SPAN**2:
        one, other = divmod(int(apart.argmin()), len(groups))
        means[one] += (means[other] - means[one]) * sizes[other] / (sizes[one] + sizes[other])
        sizes[one] += sizes[other]
        groups[one], left[other] = np.concatenate([groups[one], groups[other]]), False
        apart[one] = apart[:, one] = np.where(left, gaps(one), math.inf)
        apart[other] = apart[:, other] = math.inf
    return [groups[one] for one in np.flatnonzero(left)]


def _gap(differences: Array, noise: Array) -> Array:
    """The squared distance beyond doubt: in all variables together, or in the one that differs most."""
    dim, squares = differences.shape[1], np.square(differences)
    together = squares.sum(axis=1) - noise * (dim + 2 * math.sqrt(2 * dim))
    gap: Array = np.maximum(together, squares.max(axis=1) - noise * (4 + 4 * math.log(dim)))
    return gap


def _pieces(rng: np.random.Generator, u: Array, count: int) -> NDArray[np.intp]:
    """Each point's piece by k-means, started from points far from one another so that a lone one gets a piece."""
    halves = np.square(u).sum(axis=0) / 2
    chosen = [int(rng.integers(u.shape[1]))]
    nearest = np.full(u.shape[1], math.inf)
    while len(chosen) < count:
        nearest = np.minimum(nearest, halves + halves[chosen[-1]] - u[:, chosen[-1]] @ u)
        chosen.append(int(nearest.argmax()))
    means = u.T[chosen]
    for _ in range(_SWEEPS):
        label: NDArray[np.intp] = (u.T @ means.T - np.square(means).sum(axis=1) / 2).argmax(axis=1)
        means = _means(u, label)[1]
    return label


def _means(u: Array, label: NDArray[np.intp]) -> tuple[Array, Array]:
    """Which points each piece has, `(pieces, n)`, and its mean, `(pieces, dim)`."""
    members = (np.unique(label)[:, None] == label).astype(float)
    return members, members @ u.T / members.sum(axis=1, keepdims=True)
