"""Anderson and Darling's A² measures how far data lie from a distribution, with most weight on the tails.

Fitted parameters make A² smaller than its classic tables assume. So the p-value is the share of simulated data sets,
each drawn from the fit and fitted anew, whose A² is at least as large.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from relstudy.problem import Array
from relstudy.streams import Stream
from relstudy.variables.fits.likelihood import FITS, Columns, Held
from relstudy.variables.fits.sample import Sample, most_likely

_SETS = 999
_MOST_SIMULATED = 100  # values in a set; the distribution of A² hardly changes beyond that
_ANY_FIT = {"mean": 0.0, "sd": 1.0, "median": 1.0, "log_sd": 1.0, "location": 0.0, "scale": 1.0, "shape": 1.0}
_BY_COUNT_ALONE = ("normal", "lognormal", "gumbel", "gumbel_min", "weibull", "frechet", "exponential")
"""For these families the distribution of A² does not depend on the parameters."""


class Goodness(NamedTuple):
    log_likelihood: float
    statistic: float
    p_value: float


@np.errstate(all="ignore")
def goodness(sample: Sample) -> Goodness:
    parameters, x = dict(most_likely(sample)), sample.from_zero
    family, arguments = _in_scipy(sample.dist, parameters, dict(sample.bounds))
    statistic = float(_statistic(sample.dist, x[None], parameters, dict(sample.bounds))[0])
    drawn = tuple((key, _ANY_FIT[key]) for key in parameters) if sample.dist in _BY_COUNT_ALONE else most_likely(sample)
    simulated = _simulated(sample.dist, drawn, sample.bounds, min(len(x), _MOST_SIMULATED))
    p_value = (1 + np.count_nonzero(simulated >= statistic)) / (1 + len(simulated))
    inside = np.clip(x, *family.ppf([1e-15, 1 - 1e-15], *arguments)) if "lower" in parameters else x  # by rounding
    return Goodness(float(family.logpdf(inside, *arguments).sum()), statistic, float(p_value))


@functools.lru_cache(maxsize=256)
def _simulated(dist: str, parameters: tuple[Any, ...], bounds: tuple[Any, ...], count: int) -> Array:
    """Returns A² of the simulated sets that have a fit."""
    family, arguments = _in_scipy(dist, dict(parameters), dict(bounds))
    x = family.ppf(np.sort(Stream.named("test of fit").generator().random((_SETS, count))), *arguments)
    statistics = _statistic(dist, x, FITS[dist](x, dict(bounds)), dict(bounds))
    return statistics[~np.isnan(statistics)]


def _statistic(dist: str, x: Array, parameters: Columns, bounds: Held) -> Array:
    """Takes rows of sorted data. A value on a bound would make A² infinite, and a fitted bound often lies on one."""
    family, arguments = _in_scipy(dist, parameters, bounds)
    count = x.shape[-1]
    least = 0.5 / count if "lower" in parameters else 1e-300
    below, above = (np.log(np.maximum(tail(x, *arguments), least)) for tail in (family.cdf, family.sf))
    if dist == "exponential":  # its data may be rounded to 0
        below = np.where(x > 0, below, np.log(0.5 / count))
    return np.asarray(-count - (below + above[:, ::-1]) @ np.arange(1, 2 * count, 2) / count)


def _in_scipy(dist: str, given: Columns, bounds: Held) -> tuple[Any, tuple[Any, ...]]:
    """Returns SciPy's family and its arguments."""
    if dist == "normal":
        return stats.norm, (given["mean"], given["sd"])
    if dist == "lognormal":
        return stats.lognorm, (given["log_sd"], 0, given["median"])
    if dist in ("gumbel", "gumbel_min"):
        return stats.gumbel_r if dist == "gumbel" else stats.gumbel_l, (given["location"], given["scale"])
    if dist == "gev":
        return stats.genextreme, (-given["shape"], given["location"], given["scale"])
    if "scale" in given:
        family = {"weibull": stats.weibull_min, "frechet": stats.invweibull}.get(dist, stats.gamma)
        return family, (given.get("shape", 1), 0, given["scale"])
    ends = {**bounds, **given}
    lower, width = ends["lower"], ends["upper"] - ends["lower"]
    if dist == "beta":
        share = (given["mean"] - lower) / width
        total = share * (1 - share) * (width / given["sd"]) ** 2 - 1
        return stats.beta, (total * share, total * (1 - share), lower, width)
    if dist == "triangular":
        return stats.triang, (np.clip((given["mode"] - lower) / width, 0, 1), lower, width)
    return stats.uniform, (lower, width)
