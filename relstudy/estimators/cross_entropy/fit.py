"""The cross-entropy update: the mixture with the weighted moments of each region's points.

Raw moments of many variables are mostly noise, and the noise enters the variance of the weights exponentially. So only
what stands out from it is kept: means and variances are shrunk after James and Stein, and correlations are cut down to
the eigenvalues outside the range of Marchenko and Pastur.
"""

import math
from dataclasses import dataclass

import numpy as np

from relstudy.estimators.cross_entropy.clusters import regions
from relstudy.estimators.cross_entropy.gaussians import Gaussian, Gaussians
from relstudy.problem import Array

_WIDE = 0.4  # of each region's samples come from its widened law
_NET = 0.1  # of all samples come from one law over all regions, for the failures between them
_NEGLIGIBLE = 1e-4  # of the probability
_EVEN = 0.25  # the least ratio of effective to actual points, to which a region's weights are flattened
_PRIOR = 2.0  # imagined points of unit variance, so that a few real ones never give a degenerate law


@dataclass(frozen=True, slots=True)
class Points:
    """A weighted sample of the law to fit."""

    u: Array
    log_weights: Array
    """Of weights that sum to 1."""
    worth: Array
    """What each point counts as in independent ones: less than 1 in a Markov chain."""

    @staticmethod
    def even(u: Array, worth: float) -> "Points":
        n = u.shape[1]
        return Points(u, np.full(n, -math.log(n)), np.full(n, worth))

    def __add__(self, other: "Points") -> "Points":
        """Both, with half of the weight each."""
        log_weights = np.concatenate([self.log_weights, other.log_weights]) - math.log(2)
        return Points(np.hstack([self.u, other.u]), log_weights, np.concatenate([self.worth, other.worth]))


def fit(rng: np.random.Generator, points: Points) -> Gaussians:
    u, log_weights, worth = points.u, points.log_weights, points.worth
    weights = np.exp(log_weights)
    groups = [group for group in regions(rng, u, worth) if weights[group].sum() > _NEGLIGIBLE]
    laws = [_law(u[:, group], log_weights[group], worth[group]) for group in groups]
    # More than their due goes to the lesser regions, whose laws would otherwise rest on too few points.
    due = np.array([weights[group].sum() for group in groups]) ** 0.6
    due /= due.sum()
    parts, shares = [*laws, *(law.widened() for law in laws)], [*(1 - _WIDE) * due, *_WIDE * due]
    if len(groups) > 1:
        kept = np.concatenate(groups)
        parts.append(_law(u[:, kept], log_weights[kept], worth[kept]).widened())
        shares.append(_NET / (1 - _NET))
    return Gaussians(tuple(parts), np.array(shares) / sum(shares), len(groups))


def _law(u: Array, log_weights: Array, worth: Array) -> Gaussian:
    dim = len(u)
    weights = _flattened(log_weights)
    n = 1 / float((np.square(weights) / worth).sum())
    raw = u @ weights
    noise = (np.square(u - raw[:, None]) @ weights + _PRIOR / n) / (n + _PRIOR)
    mean = _shrunk(raw / np.sqrt(noise)) * np.sqrt(noise)

    centred = u - mean[:, None]
    logs = np.log((n * (np.square(centred) @ weights) + _PRIOR) / (n + _PRIOR))
    error = math.sqrt(2 / (n + _PRIOR))
    common = float(np.median(logs)) + error**2 / 3  # the median of a sample variance lies below the true one
    if abs(common) < 3 * error / math.sqrt(dim):
        common = 0.0
    sds = np.exp((common + error * _shrunk((logs - common) / error)) / 2)
    return Gaussian(mean, sds, *_correlation(centred / sds[:, None], weights, n))


def _flattened(log_weights: Array) -> Array:
    """The weights, summing to 1, to the highest power that leaves them even enough: a shorter step, but a sure one."""
    weights = np.exp(log_weights - log_weights.max())
    while weights.sum() ** 2 < _EVEN * len(weights) * np.square(weights).sum():
        log_weights = 0.8 * log_weights
        weights = np.exp(log_weights - log_weights.max())
    even: Array = weights / weights.sum()
    return even


def _shrunk(z: Array) -> Array:
    """Estimates with unit errors. Those that stand out are kept, and the rest shrink together towards 0."""
    small = np.square(z) < 2 * math.log(len(z)) + 2
    total = float(np.square(z[small]).sum())
    noise = max(np.count_nonzero(small) - 2, 0)
    return np.where(small, z * (1 - noise / total if total > noise else 0), z)


def _correlation(y: Array, weights: Array, n: float) -> tuple[Array, Array]:
    """The directions in which the standardised points do not have unit variance, and their spread along those."""
    ratio = len(y) / n
    if ratio > 0.5:
        return np.empty((len(y), 0)), np.empty(0)
    found, axes = np.linalg.eigh((n * (y * weights) @ y.T + _PRIOR * np.eye(len(y))) / (n + _PRIOR))
    clear = np.abs(np.sqrt(found) - 1) > 1.1 * math.sqrt(ratio)
    # A sample's eigenvalue exaggerates the true one, and its eigenvector is only partly aligned (Paul, 2007).
    middle = found[clear] + 1 - ratio
    excess = (middle + np.sign(found[clear] - 1) * np.sqrt(middle**2 - 4 * found[clear])) / 2 - 1
    aligned = (1 - ratio / excess**2) / (1 + ratio / excess)
    return axes[:, clear], np.sqrt(1 + aligned * excess)
