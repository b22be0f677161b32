"""Problems with variables that are fitted to data, and their answers from a plain grid over the two parameters."""

import functools

import numpy as np
from scipy import stats

STRENGTHS = [38.2, 41.5, 35.9, 44.1, 39.7, 33.4, 42.8, 37.1, 40.3, 46.9, 36.5, 39.0, 43.2, 31.8, 40.9]
GUSTS = [24.1, 27.9, 22.6, 31.4, 25.3, 23.8, 28.7, 26.2, 35.0, 24.9]
STANDARD = {"normal": stats.norm, "lognormal": stats.norm, "gumbel": stats.gumbel_r, "weibull": stats.gumbel_l}


def linear(dist, x):
    return np.log(x) if dist in ("lognormal", "weibull") else np.asarray(x)


@functools.cache
def _posterior(dist, data):
    y = linear(dist, data)
    scale = y.std() * np.exp(np.linspace(-2.5, 7, 240))[:, None]
    location = y.mean() + scale * np.linspace(-6, 6, 241)
    with np.errstate(all="ignore"):
        # The prior is even in the location and in log scale, and the grid's steps in the location grow with the scale.
        weights = scale * np.exp(STANDARD[dist].logpdf(y[:, None, None], location, scale).sum(axis=0))
    return STANDARD[dist](location, scale), weights / weights.sum()


def expected(dist, data, x, of):
    """Returns the posterior mean of `of(log F(x))`."""
    law, weights = _posterior(dist, tuple(data))
    with np.errstate(all="ignore"):
        above = law.sf(linear(dist, x))
        return float((weights * of(np.where(above < 0.5, np.log1p(-above), law.logcdf(linear(dist, x))))).sum())


def any_above(count):
    return lambda log_cdf: -np.expm1(count * log_cdf)


def any_below(count):
    return lambda log_cdf: 1 - (-np.expm1(log_cdf)) ** count


def _study(g, dist, data, others=(), **keys):
    return {"variables": {"X": {"dist": dist, "data": data, **keys}, **dict(others)}, "model": {"g": g}}


def _under_a_load(data):
    """A lognormal's predictive is Student's distribution of its logarithm."""
    y, load = np.log(data), np.linspace(10, 80, 7001)
    strength = stats.t(len(y) - 1, y.mean(), y.std(ddof=1) * np.sqrt(1 + 1 / len(y)))
    return np.trapezoid(strength.cdf(np.log(load)) * stats.gumbel_r(14, 1.2).pdf(load), load)


def problems():
    """Returns each problem's tables and its pf, by name."""
    load = {"S": {"dist": "gumbel", "location": 14, "scale": 1.2}}
    mean_of_six = stats.t(14, np.mean(STRENGTHS), np.std(STRENGTHS, ddof=1) * np.sqrt(1 / 6 + 1 / 15))
    return {
        "one strength": (_study("X - 26", "lognormal", STRENGTHS), 1.0126e-3),
        "one strength, mle": (_study("X - 26", "lognormal", STRENGTHS, fit="mle"), 2.6486e-5),
        "strength and load": (_study("X - S", "lognormal", STRENGTHS, load), _under_a_load(STRENGTHS)),
        "five tests and a load": (_study("X - S", "lognormal", STRENGTHS[:5], load), _under_a_load(STRENGTHS[:5])),
        "mean of six": (_study("mean(X) - 30", "normal", STRENGTHS, size=6), mean_of_six.cdf(30)),
        "weakest of five": (
            _study("min(X) - 14", "weibull", STRENGTHS, size=5),
            expected("weibull", STRENGTHS, 14, any_below(5)),
        ),
        "strongest of three": (
            _study("max(X) - 30", "lognormal", STRENGTHS, size=3),
            expected("lognormal", STRENGTHS, 30, lambda log_cdf: np.exp(3 * log_cdf)),
        ),
        "gust of 50 years": (
            _study("90 - X", "gumbel", GUSTS, maximum_of=50),
            expected("gumbel", GUSTS, 90, any_above(50)),
        ),
        "five decades of gusts": (
            _study("90 - max(X)", "gumbel", GUSTS, maximum_of=10, size=5),
            expected("gumbel", GUSTS, 90, any_above(50)),
        ),
    }
