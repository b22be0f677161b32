"""Adaptive importance sampling integrates over the surrogate, so that a pf of 1e-9 costs no more than one of 1e-2."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from relstudy.algorithms.design_points.geometry import nearest_beyond
from relstudy.algorithms.gaussian_process import OWN_LENGTHS, squared_distances
from relstudy.algorithms.surrogate.tuning import ADAPTING, ANCHORS, CLUSTERS, DEFENSIVE
from relstudy.problem import Array, Indices

_STEP = 0.02  # of finite differences
_FAR = 40.0  # no step goes farther out
_SURELY = 10  # times z, which leaves almost only the predicted failures


class Normals(NamedTuple):
    """This proposal is a mixture of normals, each with one standard deviation for all variables."""

    means: Array
    sds: Array
    shares: Array

    @classmethod
    def standard(cls, dim: int) -> "Normals":
        return cls(np.zeros((1, dim)), np.ones(1), np.ones(1))

    def beside(self, other: "Normals") -> "Normals":
        """The other's shares are of the whole, and these fill up the rest."""
        shares = np.r_[self.shares * (1 - other.shares.sum()), other.shares]
        return Normals(np.vstack([self.means, other.means]), np.r_[self.sds, other.sds], shares)

    def draw(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        """Returns samples, some of them from wide normals, and the logarithms of weights that add up to about 1."""
        dim = self.means.shape[1]
        wide = Normals(np.zeros((len(DEFENSIVE.sds), dim)), np.array(DEFENSIVE.sds), np.array(DEFENSIVE.shares))
        means, sds, shares = self.beside(wide)
        which = resampled(rng, shares, n)
        u = means[which] + sds[which, None] * rng.standard_normal((n, dim))
        terms = np.log(shares) - dim * np.log(sds) - squared_distances(u, means) / (2 * sds**2)
        top = terms.max(axis=1)
        density = top + np.log(np.exp(terms - top[:, None]).sum(axis=1))
        return u, -np.einsum("ij,ij->i", u, u) / 2 - density - np.log(n)


class Draw(NamedTuple):
    u: Array
    log_weights: Array
    z: Array


def resampled(rng: np.random.Generator, weights: Array, n: int) -> Indices:
    """Resamples systematically."""
    total = np.cumsum(weights)
    return np.asarray(np.searchsorted(total[:-1], (np.arange(n) + rng.random()) / n * total[-1]))


def adapted(
    rng: np.random.Generator, z: Callable[[Array], Array], proposal: Normals, anchors: Normals
) -> tuple[Normals, Draw]:
    """Moves a proposal until half of it lies on the predicted failures, and half on the possible ones."""
    for _ in range(ADAPTING.steps):
        u, log_weights = proposal.beside(anchors).draw(rng, ADAPTING.samples)
        draw = Draw(u, log_weights, z(u))
        targets = [_tempered(log_weights + log_ndtr(-np.clip(scale * draw.z, -1e6, 1e6))) for scale in (1, _SURELY)]
        proposal = _clustered(
            rng, u[np.concatenate([resampled(rng, weights, ADAPTING.picks) for weights, _ in targets])]
        )
        if all(power == 1 for _, power in targets):
            break
    return proposal, draw


def _tempered(log_weights: Array) -> tuple[Array, float]:
    log_weights, power = log_weights - log_weights.max(), 1.0
    while (weights := np.exp(power * log_weights)).sum() ** 2 < ADAPTING.effective * (weights @ weights):
        power *= ADAPTING.tempering
    return weights, power


def _clustered(rng: np.random.Generator, u: Array) -> Normals:
    """Fits a normal to each cluster of k-means."""
    dim = u.shape[1]
    means = u[rng.choice(len(u), min(max(CLUSTERS.variables_in_all // dim, 1), CLUSTERS.most), replace=False)]
    for _ in range(5):
        members = np.eye(len(means))[squared_distances(u, means).argmin(axis=1)]
        members = members[:, members.any(axis=0)]
        counts = members.sum(axis=0)
        means = members.T @ u / counts[:, None]
    sds = np.sqrt((members * squared_distances(u, means)).sum(axis=0) / counts / dim)
    least = CLUSTERS.least_sd if dim <= OWN_LENGTHS else CLUSTERS.least_sd_among_many
    shares = counts**CLUSTERS.power
    return Normals(means, np.clip(sds, least, CLUSTERS.most_sd), shares / shares.sum())


def walked(margin: Callable[[Array], Array], starts: Array) -> Array:
    """Moves each point close to a design point, by the iteration of Hasofer, Lind, Rackwitz and Fiessler.

    Earlier tangents that point another way are kept as constraints, so that it settles in a corner too.
    """
    u, dim = starts.copy(), starts.shape[1]
    tangents = [np.empty((0, dim + 1)) for _ in u]
    for _ in range(ANCHORS.steps):
        values = margin((u[:, None] + _STEP * np.eye(dim + 1, dim, -1)).reshape(-1, dim)).reshape(len(u), -1)
        gradients = (values[:, 1:] - values[:, :1]) / _STEP
        for at, (slope, gradient) in enumerate(zip(np.linalg.norm(gradients, axis=1), gradients, strict=True)):
            if 0 < slope < np.inf:
                normal = -gradient / slope
                others = tangents[at][tangents[at][:, :-1] @ normal < ANCHORS.same_way][-ANCHORS.tangents :]
                tangents[at] = np.vstack([others, np.r_[normal, min(normal @ u[at] + values[at, 0] / slope, _FAR)]])
                u[at] = _nearest_beyond(tangents[at])
    return u


def _nearest_beyond(planes: Array) -> Array:
    """Returns the shortest u with a·u ≥ b for all rows (a, b), or if none is near enough, that for the last row."""
    found = nearest_beyond(planes[:, :-1], planes[:, -1]) if len(planes) > 1 else None
    if found and 1 + found[0] @ found[0] < _FAR**2:
        return found[0]
    return np.asarray(planes[-1, :-1] * max(planes[-1, -1], -_FAR))


def walking_starts(rng: np.random.Generator, margin: Callable[[Array], Array], failures: Array) -> Array:
    """Returns some of the real failures, and some failures among wide samples."""
    if (dim := failures.shape[1]) <= ANCHORS.above_variables:
        return np.empty((0, dim))
    wide = DEFENSIVE.sds[-1] * rng.standard_normal((20 * ANCHORS.starts, dim))
    return np.vstack([rng.permutation(each)[: ANCHORS.starts] for each in (failures, wide[margin(wide) <= 0])])


def anchored(margin: Callable[[Array], Array], u: Array) -> Normals:
    """Returns normals at those of the design points that are real, distinct and near enough to matter."""
    distances, kept = np.linalg.norm(u, axis=1), u[:0]
    real = margin(u * (1 + ANCHORS.apart / np.maximum(distances, 1e-9))[:, None]) <= 0
    for point in u[real][np.argsort(distances[real])]:
        is_new = (np.linalg.norm(kept - point, axis=1) >= ANCHORS.apart).all()
        if is_new and np.linalg.norm(point) <= distances[real].min() + ANCHORS.beyond:
            kept = np.vstack([kept, point])
    squares = (kept**2).sum(axis=1)
    shares = np.exp(-ANCHORS.power * (squares - squares.min(initial=np.inf)) / 2)
    return Normals(kept, np.ones(len(kept)), ANCHORS.share * shares / max(shares.sum(), 1))
