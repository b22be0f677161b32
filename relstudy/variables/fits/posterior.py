"""Data give a location μ and a scale σ a posterior, under the prior 1/σ, and so a future value a distribution.

A value is μ + σ·W, with W a standard normal or Gumbel variable, or the largest of several. With the precision b = 1/σ,
the posterior makes b·μ = A - c(b), where A is independent of b. So a future value is (W + A - c(b))/b. For n data y:

| W      | log density of log b                | c(b)               | A                                      |
| normal | (n - 1)(log b - b²/2), as sd(y) = 1 | 0, as mean(y) = 0  | normal, with the variance 1/n          |
| Gumbel | (n - 1) log b - n·b·mean(y) - n·c   | log mean exp(-b·y) | the log of a gamma of shape n, mean 1  |

A Gumbel variable of minima is the mirror image. For one period the normal's future value is Student's, as in EN 1990
Annex D. Both integrals, over A and log b, use the trapezoidal rule, which converges exponentially here.
"""

import functools
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from relstudy.problem import Array
from relstudy.variables.fits.score_table import REACH, ScoreTable, quintic
from relstudy.variables.marginals import standard
from relstudy.variables.maxima import raised
from relstudy.variables.tabulated import Gamma

_DEPTH = REACH**2 / 2 + 30  # A grid ends where the log density has fallen by this much.
_STEP = 0.4  # of the width of the integrand's peak
# At the end of the table's reach, the edge of a Gumbel variable or of a maximum is only this wide in A.
_SHARPEST = 0.075


class Posterior:
    """The data `y` are in units of their fitted scale, about their location. A normal needs only their count."""

    def __init__(self, skew: int, count: int, y: tuple[float, ...] = ()) -> None:
        self.skew, self.count, self._y = skew, count, np.array(y)
        around = self._log_density(near := np.array([-1, 0, 1]) / math.sqrt(count) / 10, self._offset(near))
        self._width = near[2] / math.sqrt(2 * around[1] - around[0] - around[2])
        self._ends = _ends(lambda t: self._log_density(t, self._offset(t)), self._width)
        nodes = _grid(self._ends, self._width / 8)
        self._c = quintic(nodes, self._offset(nodes))

    def draw(self, of_scale: Array, of_location: Array) -> tuple[Array, Array]:
        """Returns μ and σ for two independent standard normals, with which they increase."""
        t = np.clip(self._log_precision.to_y(-of_scale) * self._width, *self._ends)
        if self.skew:
            pivot = self.skew * np.log(Gamma(self.count, 1 / self.count).to_x(self.skew * of_location))
        else:
            pivot = of_location / math.sqrt(self.count)
        return (pivot - self._c(t)) * np.exp(-t), np.exp(-t)

    @np.errstate(all="ignore")
    def future(self, periods: float) -> ScoreTable:
        """Tabulates the largest of so many future values, which share μ and σ."""
        pivot = _pivot(self.skew, self.count, periods)
        # A narrow maximum far from 0 makes an edge in log b that is sharper than the density's peak.
        values = pivot.to_y(np.arange(-REACH, REACH + 1))
        edge = (np.diff(values) / np.maximum(np.abs(values[1:] + values[:-1]) / 2, 1e-9)).min()
        t = _grid(self._ends, min(_STEP * self._width, 0.8 * edge))
        weights = self._log_density(t, c := self._c(t))
        return ScoreTable(lambda y: _mixed(pivot.to_u(y[:, None] * np.exp(t) + c), weights))

    def _offset(self, t: Array) -> Array:
        """Returns c(b) at these logarithms of b."""
        if not self.skew:
            return np.zeros_like(t)
        parts = np.array_split(np.exp(t), 1 + len(t) * self.count // 1_000_000)
        sums = np.concatenate([logsumexp(-self.skew * b[:, None] * self._y, axis=1) for b in parts])
        return np.asarray(self.skew * (sums - math.log(self.count)))

    def _log_density(self, t: Array, c: Array) -> Array:
        if not self.skew:
            return np.asarray((self.count - 1) * (t - np.expm1(2 * t) / 2))
        return np.asarray((self.count - 1) * t - self.count * self.skew * (np.exp(t) * self._y.mean() + c))

    @cached_property
    def _log_precision(self) -> ScoreTable:
        """It is in units of the peak's width. Gauss's rule integrates each piece between the wanted places."""
        grid, (nodes, weights) = _grid(self._ends, self._width / 4), np.polynomial.legendre.leggauss(8)

        def score(y: Array) -> Array:
            edges = np.union1d(grid, places := np.clip(y * self._width, *self._ends))
            half = np.diff(edges)[:, None] / 2
            t = edges[:-1, None] + half * (1 + nodes)
            pieces = logsumexp(self._log_density(t, self._c(t)) + np.log(half * weights), axis=1)
            below = np.append(-np.inf, np.logaddexp.accumulate(pieces))
            above = np.append(np.logaddexp.accumulate(pieces[::-1])[::-1], -np.inf)
            return np.asarray(_score(below, above)[np.searchsorted(edges, places)])

        return ScoreTable(score)


@functools.lru_cache(maxsize=256)
@np.errstate(all="ignore")
def _pivot(skew: int, count: int, periods: float) -> ScoreTable:
    """Tabulates W + A."""

    def log_density(a: Array) -> Array:
        return np.asarray(count * (skew * a - np.expm1(skew * a) if skew else -a * a / 2))

    width = 1 / math.sqrt(count)
    a = _grid(_ends(log_density, width), _STEP * min(width, _SHARPEST))
    return ScoreTable(lambda v: _mixed(raised(standard(skew).to_u(v[:, None] - a), periods), log_density(a)))


def _ends(log_density: Callable[[Array], Array], width: float) -> tuple[float, float]:
    """Returns where a density that peaks near 0 becomes negligible on either side."""
    ends = []
    for side in (-1, 1):
        floor, end = log_density(np.zeros(1))[0] - _DEPTH, side * 4 * width
        while log_density(np.array([end]))[0] > floor:
            end *= 1.25
        ends.append(end)
    return ends[0], ends[1]


def _grid(ends: tuple[float, float], step: float) -> Array:
    return np.linspace(*ends, math.ceil((ends[1] - ends[0]) / step) + 1)


def _mixed(scores: Array, log_weights: Array) -> Array:
    """Returns the score of a mixture, from a column of scores for each of its parts."""
    small = log_ndtr(-np.abs(scores))
    large = np.log1p(-np.exp(small))
    tails = (np.where(side, small, large) + log_weights for side in (scores < 0, scores >= 0))
    return _score(*(logsumexp(tail, axis=1) for tail in tails))


def _score(below: Array, above: Array) -> Array:
    """Takes the logarithms of the weights below and above a value."""
    return np.asarray(np.copysign(ndtri_exp(np.minimum(below, above) - np.logaddexp(below, above)), below - above))
