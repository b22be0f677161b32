"""The cross-entropy update: the mixture with the weighted moments of each region's points.

Raw moments of many variables are mostly noise, and the noise enters the variance of the weights exponentially. So only
what stands out from it is kept: means and variances are shrunk after James and Stein, and correlations are cut down to
the eigenvalues outside the range of Marchenko and Pastur.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from relstudy.estimators.cross_entropy.clusters import MOST_REGIONS, regions
from relstudy.estimators.cross_entropy.gaussians import Gaussian, Gaussians
from relstudy.problem import Array

_WIDE = 0.4  # of each region's samples come from its widened law
_NEGLIGIBLE = 1e-4  # of the probability
_EVEN = 0.25  # the least ratio of effective to actual points, to which a region's weights are flattened
_BEYOND = 0.7  # of the way to a heavier region's mean, past which a region is taken for an outskirt of that one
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
    groups = regions(rng, u, worth)
    laws = [_law(u[:, group], log_weights[group], worth[group]) for group in groups]
    masses = _masses(points, groups, np.array([law.mean for law in laws]))
    kept = np.flatnonzero(masses > _NEGLIGIBLE)
    laws = [laws[one] for one in kept]
    # More than their due goes to the lesser regions, whose laws would otherwise rest on too few points.
    due = masses[kept] ** 0.6
    due /= due.sum()
    parts, shares = [*laws, *(law.widened() for law in laws)], [*(1 - _WIDE) * due, *_WIDE * due]
    if len(laws) > 1:
        # One law over all regions catches the failures between them. Very many regions are pieces of a curved one.
        every = np.concatenate([groups[one] for one in kept])
        parts.append(_law(u[:, every], log_weights[every], worth[every]).widened())
        net = 0.1 + 0.7 * (len(laws) / MOST_REGIONS) ** 2
        shares.append(net / (1 - net))
    return Gaussians(tuple(parts), np.array(shares) / sum(shares), len(laws))


def _masses(points: Points, groups: list[NDArray[np.intp]], means: Array) -> Array:
    """Each region's share of the probability.

    With many variables a poor fit makes a region's weights look tiny, and it would never be sampled again. So one that
    lies in a direction of its own, and whose weights are worth few points, gets the benefit of the doubt.
    """
    logs = np.array([np.logaddexp.reduce(points.log_weights[group]) for group in groups])
    products = means @ means.T
    outskirts = ((products > _BEYOND * products.diagonal()) & (logs > logs[:, None])).any(axis=1)
    for one in np.flatnonzero(~outskirts):
        doubt = len(points.u) * np.exp(2 * (points.log_weights[groups[one]] - logs[one])).sum()
        logs[one] = max(logs[one], min(logs[one] + doubt, math.log(len(groups[one]) / len(points.worth))))
    masses: Array = np.exp(logs)
    return masses


def _law(u: Array, log_weights: Array, worth: Array) -> Gaussian:
    dim = len(u)
    weights = _flattened(log_weights, min(_EVEN * u.shape[1], 40 + 4 * dim))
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


def _flattened(log_weights: Array, effective: float) -> Array:
    """The weights, summing to 1, to the highest power that leaves them even enough: a shorter step, but a sure one."""
    weights = np.exp(log_weights - log_weights.max())
    while weights.sum() ** 2 < effective * np.square(weights).sum():
        log_weights = 0.8 * log_weights
        weights = np.exp(log_weights - log_weights.max())
    even: Array = weights / weights.sum()
    return even


def _shrunk(z: Array) -> Array:
    """Estimates with unit errors. Those that stand out are kept, and the rest shrink together towards 0."""
    small = np.square(z) < 2 * math.log(len(z)) + 2
    total = float(np.square(z[small]).sum())
    noise = max(int(small.sum()) - 2, 0)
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
