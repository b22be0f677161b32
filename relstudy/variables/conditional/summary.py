"""A conditional variable's mean and quantiles are those over all values of its parents, which have no closed form.

They come from a Sobol sequence, widened to reach the tails and weighted to make up for that.
"""

import functools

import numpy as np
from scipy.special import ndtr, ndtri

from relstudy.problem import Array, Values
from relstudy.variables.conditional.law import Conditional

_POINTS, _FEWEST, _MOST_NUMBERS = 2**14, 2**7, 2**23
_MOST_SOBOL = 1000  # dimensions; beyond that, plain samples are as good
_BRACKET, _HALVINGS = 0.3, 18  # A quantile is sought within this distance, as a score, of the samples' own.
_NO_MEAN = 1e-3  # A mean below this share of the sd is lost in the rule's error.


@functools.lru_cache(maxsize=4)
def weighted_points(dim: int, width: int) -> tuple[Array, Array]:
    """Returns points in `dim` standard normals, and their weights. There are fewer if each grows to `width` numbers."""
    from scipy.stats import qmc

    count = int(np.clip(2 ** int(np.log2(_MOST_NUMBERS / width)), _FEWEST, _POINTS))
    rng, widening = np.random.default_rng(0), 1 + 2 / (dim + 1)
    uniform = qmc.Sobol(dim, rng=rng).random(count // 2) if dim <= _MOST_SOBOL else rng.random((count // 2, dim))
    u = ndtri(uniform.T.clip(1e-12, 1 - 1e-12))
    u = np.hstack([u, -u])  # which makes a symmetric variable's mean exact
    squares = (u * u).sum(axis=0)
    weights = np.exp((squares.min() - squares) * (widening**2 - 1) / 2)
    return widening * u, weights / weights.sum()


@np.errstate(all="ignore")
def summary(law: Conditional, z: Array, parents: Values, weights: Array, probability: float | None) -> Array:
    """Returns each component's quantile, or without a probability its mean. Invalid samples do not count."""
    valid = np.isfinite(x := law.to_x(z, z[:0], parents))
    x, weights = np.where(valid, x, 0.0), valid * weights
    weights /= weights.sum(axis=1, keepdims=True)
    if probability is None:
        mean = (x * weights).sum(axis=1)
        return np.where(mean**2 < _NO_MEAN**2 * (x * x * weights).sum(axis=1), 0.0, mean)
    order = np.argsort(x, axis=1)
    x, passed = np.take_along_axis(x, order, axis=1), np.cumsum(np.take_along_axis(weights, order, axis=1), axis=1)
    low, middle, high = (
        np.take_along_axis(x, (passed[:, :-1] < ndtr(ndtri(probability) + shift)).sum(axis=1, keepdims=True), axis=1)
        for shift in (-_BRACKET, 0, _BRACKET)
    )
    # The mean of the conditional distribution functions is far smoother than a count of samples.
    cdf = law.cdf(parents)
    for _ in range(0 if law.is_discrete else _HALVINGS):
        is_low = np.nansum(cdf(middle) * weights, axis=1, keepdims=True) < probability
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        middle = (low + high) / 2
    return np.where(valid.any(axis=1), middle[:, 0], np.nan)
