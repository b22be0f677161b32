"""The cross-entropy update gives the mixture the weighted moments of each region's points.

Raw moments of many variables are mostly noise, and the noise enters the variance of the weights exponentially. So only
what stands out from it is kept: means and variances are shrunk after James and Stein, and correlations are cut down to
the eigenvalues outside the range of Marchenko and Pastur.
"""

import math
from dataclasses import dataclass

import numpy as np

from relstudy.algorithms.cross_entropy.clusters import regions
from relstudy.algorithms.cross_entropy.gaussians import Gaussian, GaussianMixture
from relstudy.algorithms.cross_entropy.tuning import (
    CLUSTERS,
    OVER_ALL_REGIONS,
    PRIOR_POINTS,
    REGIONS,
    SIGNIFICANT,
    TEMPERING,
    WIDENED,
)
from relstudy.problem import Array, Indices


@dataclass(frozen=True, slots=True)
class WeightedSamples:
    """These weighted points follow the distribution that is to be fitted."""

    u: Array
    log_weights: Array  # of weights that sum to 1
    worth: Array
    """Each point counts as this many independent ones, which is less than 1 in a Markov chain."""

    @staticmethod
    def even(u: Array, worth: float) -> "WeightedSamples":
        n = u.shape[1]
        return WeightedSamples(u, np.full(n, -math.log(n)), np.full(n, worth))

    def __add__(self, other: "WeightedSamples") -> "WeightedSamples":
        """Joins both, with half of the weight each."""
        log_weights = np.concatenate([self.log_weights, other.log_weights]) - math.log(2)
        return WeightedSamples(np.hstack([self.u, other.u]), log_weights, np.concatenate([self.worth, other.worth]))


def fit(rng: np.random.Generator, points: WeightedSamples) -> GaussianMixture:
    u, log_weights, worth = points.u, points.log_weights, points.worth
    groups = regions(rng, u, worth)
    gaussians = [_gaussian(u[:, group], log_weights[group], worth[group]) for group in groups]
    masses = _masses(points, groups, np.array([each.mean for each in gaussians]))
    kept = np.flatnonzero(masses > REGIONS.negligible)
    gaussians = [gaussians[one] for one in kept]
    due = masses[kept] ** REGIONS.power
    due /= due.sum()
    parts = [*gaussians, *(each.widened() for each in gaussians)]
    shares = [*(1 - WIDENED.share) * due, *WIDENED.share * due]
    if len(gaussians) > 1:
        every = np.concatenate([groups[one] for one in kept])
        parts.append(_gaussian(u[:, every], log_weights[every], worth[every]).widened())
        share = OVER_ALL_REGIONS.share + OVER_ALL_REGIONS.extra_share * (len(gaussians) / CLUSTERS.most) ** 2
        shares.append(share / (1 - share))
    return GaussianMixture(tuple(parts), np.array(shares) / sum(shares), len(gaussians))


def _masses(points: WeightedSamples, groups: list[Indices], means: Array) -> Array:
    """Returns each region's share of the probability.

    With many variables a poor fit makes a region's weights look tiny, and it would never be sampled again. So one that
    lies in a direction of its own, and whose weights are worth few points, gets the benefit of the doubt.
    """
    logs = np.array([np.logaddexp.reduce(points.log_weights[group]) for group in groups])
    products = means @ means.T
    outskirts = ((products > REGIONS.outskirt * products.diagonal()) & (logs > logs[:, None])).any(axis=1)
    for one in np.flatnonzero(~outskirts):
        doubt = len(points.u) * np.exp(2 * (points.log_weights[groups[one]] - logs[one])).sum()
        logs[one] = max(logs[one], min(logs[one] + doubt, math.log(len(groups[one]) / len(points.worth))))
    return np.asarray(np.exp(logs))


def _gaussian(u: Array, log_weights: Array, worth: Array) -> Gaussian:
    dim = len(u)
    enough = TEMPERING.enough + TEMPERING.enough_per_variable * dim
    weights = _tempered(log_weights, min(TEMPERING.share * u.shape[1], enough))
    n = 1 / float((np.square(weights) / worth).sum())
    raw = u @ weights
    noise = (np.square(u - raw[:, None]) @ weights + PRIOR_POINTS / n) / (n + PRIOR_POINTS)
    mean = _shrunk(raw / np.sqrt(noise)) * np.sqrt(noise)

    centred = u - mean[:, None]
    logs = np.log((n * (np.square(centred) @ weights) + PRIOR_POINTS) / (n + PRIOR_POINTS))
    error = math.sqrt(2 / (n + PRIOR_POINTS))
    common = float(np.median(logs)) + error**2 / 3  # the median of a sample variance lies below the true one
    if abs(common) < SIGNIFICANT.standard_errors * error / math.sqrt(dim):
        common = 0.0
    sds = np.exp((common + error * _shrunk((logs - common) / error)) / 2)
    return Gaussian(mean, sds, *_correlation(centred / sds[:, None], weights, n))


def _tempered(log_weights: Array, effective: float) -> Array:
    """Takes the weights to the highest power that leaves them even enough, for a shorter step but a sure one."""
    weights = np.exp(log_weights - log_weights.max())
    while weights.sum() ** 2 < effective * np.square(weights).sum():
        log_weights = TEMPERING.power * log_weights
        weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def _shrunk(z: Array) -> Array:
    """Of estimates with unit errors, those that stand out are kept, and the rest shrink together towards 0."""
    small = np.square(z) < 2 * math.log(len(z)) + 2
    total = float(np.square(z[small]).sum())
    noise = max(int(small.sum()) - 2, 0)
    return np.where(small, z * (1 - noise / total if total > noise else 0), z)


def _correlation(y: Array, weights: Array, n: float) -> tuple[Array, Array]:
    """Returns the directions in which the standardised points do not have unit variance, and their sds there."""
    if (ratio := len(y) / n) > SIGNIFICANT.variables_per_point:
        return np.empty((len(y), 0)), np.empty(0)
    found, axes = np.linalg.eigh((n * (y * weights) @ y.T + PRIOR_POINTS * np.eye(len(y))) / (n + PRIOR_POINTS))
    clear = np.abs(np.sqrt(found) - 1) > SIGNIFICANT.eigenvalue_margin * math.sqrt(ratio)
    # A sample's eigenvalue exaggerates the true one, and its eigenvector is only partly aligned (Paul, 2007).
    middle = found[clear] + 1 - ratio
    excess = (middle + np.sign(found[clear] - 1) * np.sqrt(middle**2 - 4 * found[clear])) / 2 - 1
    aligned = (1 - ratio / excess**2) / (1 + ratio / excess)
    return axes[:, clear], np.sqrt(1 + aligned * excess)
