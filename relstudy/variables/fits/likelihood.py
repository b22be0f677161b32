"""These functions give each family's parameters of maximum likelihood, under the keys that a study would use.

Each fits all rows of `x` at once, so that the test of fit can afford a thousand simulated data sets. A parameter is a
column with a value for each row, and is NaN where the likelihood has no maximum. `held` has the bounds that are known.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy.special import digamma, polygamma

from relstudy.problem import Array

Held: TypeAlias = Mapping[str, float]
Columns: TypeAlias = dict[str, Any]

_mean = partial(np.mean, axis=-1, keepdims=True)
_sd = partial(np.std, axis=-1, keepdims=True)
_least = partial(np.min, axis=-1, keepdims=True)
_most = partial(np.max, axis=-1, keepdims=True)


def _normal(x: Array, held: Held) -> Columns:
    return {"mean": _mean(x), "sd": _sd(x)}


def _lognormal(x: Array, held: Held) -> Columns:
    return {"median": np.exp(_mean(np.log(x))), "log_sd": _sd(np.log(x))}


def gumbel(sign: int, x: Array) -> tuple[Array, Array]:
    """Returns the location and the scale σ, which solves σ = mean(x) - Σ x exp(-x/σ) / Σ exp(-x/σ) for maxima."""
    start = _least(sign * x)
    unit = _mean(sign * x - start)
    y = (sign * x - start) / unit
    low, high, scale = np.zeros_like(unit), np.ones_like(unit), np.minimum(0.78 * _sd(y), 1)
    for _ in range(100):
        weights = np.exp(-y / scale)
        weights /= _mean(weights)
        center = _mean(weights * y)
        step = (scale + center - 1) / (1 + _mean(weights * (y - center) ** 2) / scale**2)
        if not (np.abs(step) > 1e-13 * scale).any():
            break
        low, high = np.where(step < 0, scale, low), np.where(step > 0, scale, high)
        scale = np.where((low <= scale - step) & (scale - step <= high), scale - step, (low + high) / 2)
    return sign * (start - unit * scale * np.log(_mean(np.exp(-y / scale)))), unit * scale


def _gumbel(sign: int, x: Array, held: Held) -> Columns:
    return dict(zip(("location", "scale"), gumbel(sign, x), strict=True))


def _log_gumbel(sign: int, x: Array, held: Held) -> Columns:
    location, scale = gumbel(sign, np.log(x))
    return {"scale": np.exp(location), "shape": 1 / scale}


def _gev(x: Array, held: Held) -> Columns:
    """At the right k, log(1 + k·x)/k is a Gumbel variable, so only k has to be searched for.

    The likelihood grows without limit as an end of the range nears the data. The fit is the highest peak in between.
    """
    center, unit = _mean(x), _sd(x)
    y = (x - center) / unit

    def at(position: Array) -> tuple[Array, Columns]:
        k = np.expm1(2 * position) / (_most(y) - _least(y) * np.exp(2 * position))  # which keeps 1 + k·y positive
        k = np.where(k == 0, 1e-100, k)
        bent = np.log1p(k * y) / k
        location, scale = gumbel(1, bent)
        height = -np.log(scale) - _mean((bent - location) / scale + k * bent)
        found = {"location": center + unit * np.expm1(k * location) / k, "scale": unit * scale * np.exp(k * location)}
        return height, found | {"shape": k * scale}

    grid = np.linspace(-7, 7, 57)
    heights = np.hstack([at(np.full_like(unit, position))[0] for position in grid])
    inner = heights[:, 1:-1]
    peaks = np.where((inner >= heights[:, :-2]) & (inner >= heights[:, 2:]), inner, -np.inf)
    best = np.where(_most(peaks) > -np.inf, grid[1:-1][peaks.argmax(axis=-1, keepdims=True)], np.nan)
    for step in (grid[1] - grid[0]) * 0.25 ** np.arange(6):  # each goes to the top of a parabola
        left, middle, right = (at(best + side * step)[0] for side in (-1, 0, 1))
        best += step * np.clip((right - left) / (2 * np.maximum(2 * middle - left - right, 1e-300)), -2, 2)
    return at(best)[1]


def _gamma(x: Array, held: Held) -> Columns:
    """Solves log k - ψ(k) = log mean(x) - mean(log x) for the shape k."""
    ratio = x / _mean(x)
    gap = _mean(ratio - 1 - np.log(ratio))
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(6):
        step = (np.log(shape) - digamma(shape) - gap) / (1 - shape * polygamma(1, shape))
        # For a larger shape the start is exact, and a step would add only noise.
        shape = np.where(shape < 1e5, shape * np.exp(-step), shape)
    return {"scale": _mean(x) / shape, "shape": shape}


def _exponential(x: Array, held: Held) -> Columns:
    return {"scale": _mean(x)}


def _uniform(x: Array, held: Held) -> Columns:
    return {"lower": _least(x), "upper": _most(x), **held}


def _beta(x: Array, held: Held) -> Columns:
    """Newton's method solves ψ(a) - ψ(a + b) = mean(log y), and the same for b and 1 - y. It starts at the moments."""
    lower, upper = held["lower"], held["upper"]
    shares = np.array([x - lower, upper - x]) / (upper - lower)
    shapes = _mean(shares) * (_mean(shares).prod(axis=0) / _sd(shares[0]) ** 2 - 1)
    logs = _mean(np.log(shares))
    for _ in range(60):
        total = shapes.sum(axis=0)
        miss, own, shared = digamma(shapes) - digamma(total) - logs, polygamma(1, shapes), polygamma(1, total)
        step = (miss + shared * (miss / own).sum(axis=0) / (1 - shared * (1 / own).sum(axis=0))) / own
        step = np.where(total < 1e8, step, 0)  # so narrow a variable is normal, and a step is noise
        if not (np.abs(step) > 1e-11 * shapes).any():
            break
        shapes = shapes - step / np.maximum((2 * step / shapes).max(axis=0), 1)
    (a, b), total = shapes, shapes.sum(axis=0)
    return {"mean": lower + (upper - lower) * a / total, "sd": (upper - lower) * np.sqrt(a * b / (total + 1)) / total}


def _triangular(x: Array, held: Held) -> Columns:
    """The mode is one of the data. The bounds' distances from the data are searched for on ever finer grids."""
    x, count = np.sort(x), x.shape[-1]
    span, rows = _most(x) - _least(x), np.arange(len(x))

    def side(inset: Array, roots: Array, known: float | None) -> tuple[Array, Array]:
        """Returns each root's distance, and the log likelihood on this side of each mode."""
        gaps = span * roots**2 if known is None else np.broadcast_to(known, (1, *span.shape))
        logs = np.log(np.maximum(inset + gaps, 1e-14 * span))
        return gaps, np.cumsum(logs, axis=-1) - np.arange(1, count + 1) * logs

    known: list[Any] = [
        _least(x) - held["lower"] if "lower" in held else None,
        held["upper"] - _most(x) if "upper" in held else None,
    ]
    middles, offsets = np.ones((2, 1, len(x), 1)), np.linspace(-1, 1, 13)[:, None, None]
    for reach in 0.34 ** np.arange(13):
        roots = np.abs(middles + reach * offsets)
        below, left = side(x - _least(x), roots[0], known[0])
        above, right = side((_most(x) - x)[:, ::-1], roots[1], known[1])
        right = right[..., ::-1]
        heights = np.array([_most(own + right) for own in left]) - count * np.log(span + below[:, None] + above)
        i, j = np.unravel_index(heights.reshape(-1, len(x)).argmax(axis=0), heights.shape[:2])
        middles = np.array([[roots[0, i, rows]], [roots[1, j, rows]]])
    mode = x[rows, (left[i, rows] + right[j, rows]).argmax(axis=-1)][:, None]
    return {"lower": _least(x) - below[i, rows], "mode": mode, "upper": _most(x) + above[j, rows], **held}


FITS: dict[str, Callable[[Array, Held], Columns]] = {
    "normal": _normal,
    "lognormal": _lognormal,
    "gumbel": partial(_gumbel, 1),
    "gumbel_min": partial(_gumbel, -1),
    "weibull": partial(_log_gumbel, -1),
    "frechet": partial(_log_gumbel, 1),
    "gev": _gev,
    "gamma": _gamma,
    "exponential": _exponential,
    "uniform": _uniform,
    "beta": _beta,
    "triangular": _triangular,
}
