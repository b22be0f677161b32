"""This module groups points into the regions of the failure domain, whose number is not known.

k-means cuts them into too many pieces, which are then joined pair by pair. Of all groupings on the way, the one with
the best penalised classification likelihood is kept, for round normals of one variance. That is never below the
standard normal's: no cut of such a cloud then pays, and the failures in a convex region never spread more widely.
"""

import math

import numpy as np

from relstudy.algorithms.cross_entropy.tuning import CLUSTERS
from relstudy.problem import Array, Indices


def regions(rng: np.random.Generator, u: Array, worth: Array) -> list[Indices]:
    """Returns the positions of each region's points. A point counts as `worth` independent ones."""
    members, means = _means(u, _pieces(rng, u, min(CLUSTERS.most, math.ceil(u.shape[1] / CLUSTERS.points_per_piece))))
    scatter = max(float(np.square(u - means.T @ members).mean()), 1.0)
    sizes = members @ worth
    sums = (members * worth) @ u.T / math.sqrt(scatter)
    scores = _score(sums, sizes)
    left = np.ones(len(sizes), bool)

    def gains(one: int) -> Array:
        found = np.where(left, _score(sums + sums[one], sizes + sizes[one]) - scores - scores[one], -math.inf)
        found[one] = -math.inf
        return found

    joining = np.array([gains(one) for one in range(len(sizes))])
    owner = np.arange(len(sizes))
    numbers, squares = len(u) * worth.sum(), np.square(u).sum(axis=0) @ worth

    def likelihood() -> float:
        entropy = sizes[left] @ np.log(sizes[left])
        residual = squares - 2 * scatter * (scores[left].sum() - entropy)
        variance = max(residual / numbers, CLUSTERS.least_variance)
        return float(entropy - (numbers * math.log(variance) + residual / variance) / 2)

    best, best_owner = likelihood(), owner
    for _ in range(len(sizes) - 1):
        one, other = divmod(int(joining.argmax()), len(sizes))
        scores[one] += scores[other] + joining[one, other]
        sums[one] += sums[other]
        sizes[one] += sizes[other]
        left[other], owner = False, np.where(owner == other, one, owner)
        joining[one] = joining[:, one] = gains(one)
        joining[other] = joining[:, other] = -math.inf
        if (found := likelihood()) > best:
            best, best_owner = found, owner
    region = best_owner[members.argmax(axis=0)]
    return [np.flatnonzero(region == one) for one in np.unique(region)]


def _score(sums: Array, sizes: Array) -> Array:
    """Returns what groups with these sums add to the log likelihood, with a mean in all variables or in a few."""
    dim = sums.shape[1]
    fits = np.square(sums) / (2 * sizes[:, None])
    few = np.maximum(fits - (2 + math.log(dim)), 0).sum(axis=1)
    return np.asarray(np.maximum(fits.sum(axis=1) - dim, few) + sizes * np.log(sizes))


def _pieces(rng: np.random.Generator, u: Array, count: int) -> Indices:
    """Gives each point a piece by k-means. It starts from points far apart, so that a lone one gets a piece."""
    halves = np.square(u).sum(axis=0) / 2
    chosen = [int(rng.integers(u.shape[1]))]
    nearest = np.full(u.shape[1], math.inf)
    while len(chosen) < count:
        nearest = np.minimum(nearest, halves + halves[chosen[-1]] - u[:, chosen[-1]] @ u)
        chosen.append(int(nearest.argmax()))
    means = u.T[chosen]
    for _ in range(CLUSTERS.sweeps):
        label: Indices = (u.T @ means.T - np.square(means).sum(axis=1) / 2).argmax(axis=1)
        means = _means(u, label)[1]
    return label


def _means(u: Array, label: Indices) -> tuple[Array, Array]:
    """Returns which points each piece has, `(pieces, n)`, and its mean, `(pieces, dim)`."""
    members = (np.unique(label)[:, None] == label).astype(float)
    return members, members @ u.T / members.sum(axis=1, keepdims=True)
