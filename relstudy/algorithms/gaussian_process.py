"""A Gaussian process models one limit state or output, after a warp that makes its values more nearly normal.

    y = c asinh((g - g₀)/c) ~ GP(ȳ, σ² [Matérn 5/2 + Σ aⱼ Fⱼ Fⱼᵀ + constant + nugget])

The warp is linear for a large c, and logarithmic for a small one. The Fⱼ are the trends' features. All hyperparameters
are at the peak of their posterior, and σ² is profiled out (Rasmussen and Williams, 2006, chapter 5; Snelson, Rasmussen
and Ghahramani, 2004).
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy
from scipy.linalg import lapack

from relstudy.algorithms import Rule
from relstudy.problem import Array, Mask

# Up to so many inputs, each has its own length, and one oblique direction is learned. More would take many calls.
OWN_LENGTHS = 20
# Each hyperparameter has a normal prior and bounds, as (mean, sd, least, most). All but the oblique direction and the
# warp's shift are logarithms. A length's mean is relative to the root of the number of inputs.
PRIORS = Rule(
    length=(1.1, 1.0, -1.5, 5.0),
    oblique=(0.0, 2.0, -40.0, 40.0),
    trend=(-2.0, 4.0, -14.0, 12.0),
    nugget=(-14.0, 6.0, -20.0, -2.0),
    width=(1.0, 2.0, -3.0, 6.0),
    shift=(0.0, 1.5, -10.0, 10.0),
)
_EVALUATIONS = 35  # One search evaluates the likelihood so many times. A later fit goes on from where it ended.
_CONSTANT = 10.0  # the variance of the mean level, in units of σ²
_JITTER = 1e-13  # of the diagonal, for rounding
_OBLIQUE_UNIT = 0.1  # brings the oblique direction to the scale of the other hyperparameters


class Features(NamedTuple):
    """A process sees points as the inputs of its kernel, and as the features of each trend."""

    inputs: Array
    trends: list[Array]

    def only(self, which: Mask | slice) -> "Features":
        return Features(self.inputs[which], [trend[which] for trend in self.trends])


class _Hyperparameters(NamedTuple):
    log_lengths: Array
    oblique: Array
    variances: Array
    nugget: float
    width: float
    shift: float

    @classmethod
    def unpacked(cls, theta: Array, features: Features) -> "_Hyperparameters":
        lengths, oblique, trends = np.cumsum(_sizes(features))[:3]
        scales = np.exp(theta[oblique:-1])
        variances, (nugget, width) = scales[: trends - oblique], scales[-2:]
        return cls(theta[:lengths], _OBLIQUE_UNIT * theta[lengths:oblique], variances, nugget, width, theta[-1])

    def scaled(self, inputs: Array) -> Array:
        along_axes = inputs * np.exp(-self.log_lengths)
        return np.column_stack([along_axes, inputs @ self.oblique]) if len(self.oblique) else along_axes

    def warped(self, g: Array) -> Array:
        return np.asarray(self.width * np.arcsinh((g - self.shift) / self.width))


def _sizes(features: Features) -> list[int]:
    """Returns how many hyperparameters of each sort there are, in the order of `_Hyperparameters`."""
    count = features.inputs.shape[1]
    return [*((count, count * (count > 1)) if count <= OWN_LENGTHS else (1, 0)), len(features.trends), 1, 1, 1]


def squared_distances(a: Array, b: Array) -> Array:
    found = a @ (-2 * b.T)
    found += np.einsum("ij,ij->i", a, a)[:, None]
    found += np.einsum("ij,ij->i", b, b)
    return np.maximum(found, 0, out=found)


def _matern(a: Array, b: Array) -> Array:
    r = squared_distances(a, b)
    np.sqrt(np.multiply(r, 5, out=r), out=r)
    k = r / 3
    k += 1
    k *= r
    k += 1
    k *= np.exp(np.negative(r, out=r), out=r)
    return k


def _inverse_root(covariance: Array, nugget: float) -> Array:
    """Returns the inverse of the Cholesky factor. The jitter grows until rounding no longer spoils the factor."""
    diagonal, jitter = covariance.diagonal().copy(), _JITTER
    while True:
        np.fill_diagonal(covariance, diagonal * (1 + jitter) + nugget)
        root, failed = lapack.dpotrf(covariance, lower=True)
        if not failed or jitter > 1:
            return np.asarray(lapack.dtrtri(root, lower=True)[0])
        jitter *= 100


class Process:
    """This is the posterior, given the values `g` at some points. Those should be about 1 in size."""

    def __init__(self, theta: Array, features: Features, g: Array) -> None:
        self._own = own = _Hyperparameters.unpacked(theta, features)
        self._scaled, self._trend = own.scaled(features.inputs), self._weighted(features)
        self._whitening = _inverse_root(_matern(self._scaled, self._scaled) + self._trend @ self._trend.T, own.nugget)
        self._level = (y := own.warped(g)).mean()
        white = self._whitening @ (y - self._level)
        self._weights, self._variance = self._whitening.T @ white, white @ white / len(g) + _JITTER**2
        self.noise = float(np.sqrt(self._variance * own.nugget))
        """This is the standard deviation of what the process takes for noise, in warped units."""

    def _weighted(self, features: Features) -> Array:
        parts = (np.sqrt(a) * trend for a, trend in zip(self._own.variances, features.trends, strict=True))
        return np.hstack([np.full((len(features.inputs), 1), np.sqrt(_CONSTANT)), *parts])

    def _cross(self, features: Features) -> tuple[Array, Array, Array]:
        scaled, trend = self._own.scaled(features.inputs), self._weighted(features)
        cross = _matern(scaled, self._scaled)
        cross += trend @ self._trend.T
        return scaled, trend, cross

    def warped(self, g: Array) -> Array:
        return np.asarray(self._own.warped(g) - self._level)

    def unwarped(self, y: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(self._own.shift + self._own.width * np.sinh((y + self._level) / self._own.width))

    def predict(self, features: Features) -> tuple[Array, Array]:
        """Returns the mean and the standard deviation in warped units, without the noise."""
        _, trend, cross = self._cross(features)
        white, prior = cross @ self._whitening.T, 1 + np.einsum("ij,ij->i", trend, trend)
        left = np.maximum(prior - np.einsum("ij,ij->i", white, white), _JITTER * prior)
        return cross @ self._weights, np.sqrt(self._variance * left)

    def mean(self, features: Features) -> Array:
        """Returns only the mean in warped units, which costs far less."""
        trend = self._weighted(features) @ (self._trend.T @ self._weights)
        return np.asarray(_matern(self._own.scaled(features.inputs), self._scaled) @ self._weights + trend)

    def left_out(self) -> tuple[Array, Array]:
        """Returns each warped value's residual where all others predict it, and its sd (Dubrule, 1983)."""
        precision = np.einsum("ij,ij->j", self._whitening, self._whitening)
        return self._weights / precision, np.sqrt(self._variance / precision)

    def covariance(self, features: Features) -> Array:
        scaled, trend, cross = self._cross(features)
        white = cross @ self._whitening.T
        return np.asarray(self._variance * (_matern(scaled, scaled) + trend @ trend.T - white @ white.T))


class MarginalLikelihood:
    """This is minus the logarithm of the hyperparameters' posterior, with its gradient."""

    def __init__(self, features: Features, g: Array) -> None:
        self._features, self._g = features, g
        self._grams = [trend @ trend.T for trend in features.trends]
        priors = PRIORS.length, PRIORS.oblique, PRIORS.trend, PRIORS.nugget, PRIORS.width, PRIORS.shift
        self.mean, self._sd, least, most = np.repeat(priors, _sizes(features), axis=0).T
        self.mean[: _sizes(features)[0]] += np.log(features.inputs.shape[1]) / 2
        self.bounds = list(zip(least, most, strict=True))

    def __call__(self, theta: Array) -> tuple[float, Array]:
        inputs, n = self._features.inputs, len(self._g)
        own = _Hyperparameters.unpacked(theta, self._features)
        scaled = own.scaled(inputs)
        r = np.sqrt(5 * squared_distances(scaled, scaled))
        decay = np.exp(-r)
        covariance = (1 + r + r * r / 3) * decay + _CONSTANT
        for variance, gram in zip(own.variances, self._grams, strict=True):
            covariance += variance * gram
        whitening = _inverse_root(covariance, own.nugget)
        y, t = own.warped(self._g), (self._g - own.shift) / own.width
        white, slope = whitening @ (y - y.mean()), 1 / np.sqrt(1 + t * t)
        weights, variance = whitening.T @ white, white @ white / n + _JITTER**2
        value = n / 2 * np.log(variance) - np.log(whitening.diagonal()).sum() - np.log(slope).sum()

        by_covariance = (whitening.T @ whitening - np.outer(weights, weights / variance)) / 2
        by_y = (weights - weights.mean()) / variance
        by_distance = by_covariance * (5 / 3 * (1 + r) * decay)
        by_scaled = -2 * (by_distance.sum(axis=1)[:, None] * scaled - by_distance @ scaled)
        by_lengths = -np.einsum("ij,ij->j", by_scaled, scaled)[: inputs.shape[1]]
        gradient = np.r_[
            by_lengths if len(own.log_lengths) > 1 else by_lengths.sum(),
            _OBLIQUE_UNIT * inputs.T @ by_scaled[:, -1] if len(own.oblique) else [],
            own.variances * [np.vdot(by_covariance, gram) for gram in self._grams],
            own.nugget * by_covariance.trace(),
            by_y @ (y - own.width * t * slope) - (t * slope) @ (t * slope),
            -by_y @ slope - t @ slope**2 / own.width,
        ]
        off = (theta - self.mean) / self._sd
        return float(value + off @ off / 2), gradient + off / self._sd


def fitted(features: Features, g: Array, last: Array | None, rng: np.random.Generator | None) -> Array:
    """Returns the best hyperparameters that a search finds from the `last` ones, and with `rng` from the prior too."""
    evidence, starts = MarginalLikelihood(features, g), [] if last is None else [last]
    if rng is not None:
        lengths, oblique = np.cumsum(_sizes(features))[:2]
        starts.append(evidence.mean.copy())
        starts[-1][lengths:oblique] = rng.normal(0, 0.5, oblique - lengths)  # no direction at all is a saddle
    search = partial(scipy.optimize.minimize, evidence, jac=True, method="L-BFGS-B", bounds=evidence.bounds)
    ends = [search(start, options={"maxfun": _EVALUATIONS, "ftol": 1e-4}) for start in starts]
    return np.asarray(min(ends, key=lambda end: end.fun).x)
