"""A distribution can be given another mean or another standard deviation, while the other moment is held.

The moments are those that a study writes: before any truncation, and of one period of a maximum. A family that two
moments do not settle is shifted and stretched, and keeps its shape.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from relstudy.errors import Mistake
from relstudy.problem import Array
from relstudy.variables import families, maxima, native, tabulated, truncation
from relstudy.variables.conditional.families import BatchFamily
from relstudy.variables.marginals import SCORES, Gumbel, LogGumbel, Lognormal, Marginal, NarrowGamma, Normal

STEP = 1e-3
"""Central differences by a moment take this share of the sd, and those by a score this length."""
_SMOOTH = ("normal", "lognormal", "gumbel", "gumbel_min", "weibull", "frechet", "gamma")


class NoDerivative(Exception):
    """Its text says why, as the rest of a sentence that begins with the variable's name."""


class Neighbours(NamedTuple):
    step: float
    lower: tuple[Marginal, Marginal]
    """These have a mean, and an sd, that is lower by the step."""
    higher: tuple[Marginal, Marginal]


class ByMoments(NamedTuple):
    mean: float
    sd: float
    at: Callable[[float, float], Marginal]
    room: float = math.inf
    """The mean lies this far from a bound."""
    stretches: bool = False
    """If true, it keeps its shape, so that any bound of its own moves."""


@dataclass(frozen=True)
class _Stretched(Marginal):
    whole: Marginal
    center: float
    mean_now: float
    factor: float

    def to_x(self, u: Array) -> Array:
        return self.mean_now + self.factor * (self.whole.to_x(u) - self.center)

    def to_u(self, x: Array) -> Array:
        return self.whole.to_u(self.center + (x - self.mean_now) / self.factor)


@lru_cache(maxsize=1024)
def neighbours(marginal: Marginal, periods: float = 1.0) -> Neighbours:
    """A Gumbel distribution may be the maximum of so many `periods`, which it does not show. Raises `NoDerivative`."""
    if marginal.discrete:
        raise NoDerivative("is discrete, so one moment cannot move without the other")
    mean, sd, at, room, _ = by_moments(marginal, periods)
    step = STEP * min(sd, room)
    try:
        lower, higher = ((at(mean + move, sd), at(mean, sd + move)) for move in (-step, step))
    except Mistake:
        raise NoDerivative("has moments at the edge of what its distribution allows") from None
    return Neighbours(step, lower, higher)


@lru_cache(maxsize=1024)
def by_moments(marginal: Marginal, periods: float = 1.0) -> ByMoments:
    """Returns the moments of a continuous distribution, and what gives it others. Raises `NoDerivative`."""
    match marginal:
        case maxima.Maximum(period, count):
            return _within(by_moments(period), lambda inner: maxima.Maximum(inner, count))
        case truncation.Truncated(whole, lower, upper):
            return _within(by_moments(whole), lambda inner: truncation.truncated(inner, lower, upper))
        case native.Shifted(from_zero, shift):
            return _within(by_moments(from_zero), lambda inner: native.Shifted(inner, shift))
        case Normal(center, sd):
            return ByMoments(center, sd, Normal)
        case Gumbel(_, scale):
            mean, sd = marginal.mean() - scale * math.log(periods), abs(scale) * math.pi / math.sqrt(6)
            return ByMoments(mean, sd, partial(_named, "gumbel" if scale > 0 else "gumbel_min", maximum_of=periods))
        case Lognormal(_, log_sd):
            return _positive("lognormal", marginal.mean(), math.sqrt(math.expm1(min(log_sd**2, 700))))
        case LogGumbel(Gumbel(_, scale)) if scale < 0.5:
            cov = math.sqrt(math.expm1(math.lgamma(1 - 2 * scale) - 2 * math.lgamma(1 - scale)))
            return _positive("frechet" if scale > 0 else "weibull", marginal.mean(), cov)
        case tabulated.Gamma(shape, _):
            return _positive("gamma", marginal.mean(), shape**-0.5)
        case NarrowGamma(center, cov):
            return _positive("gamma", center, cov)
        case tabulated.Beta(a, b, lower, upper):
            mean, sd = marginal.mean(), (upper - lower) * math.sqrt(a * b / (a + b + 1)) / (a + b)
            return ByMoments(
                mean, sd, partial(_named, "beta", lower=lower, upper=upper), min(mean - lower, upper - mean)
            )
    center, spread = integrated_moments(marginal)
    return ByMoments(center, spread, lambda mean, sd: _Stretched(marginal, center, mean, sd / spread), stretches=True)


def _within(family: ByMoments, wrap: Callable[[Marginal], Marginal]) -> ByMoments:
    return family._replace(at=lambda mean, sd: wrap(family.at(mean, sd)))


def _positive(dist: str, mean: float, cov: float) -> ByMoments:
    return ByMoments(mean, mean * cov, partial(_named, dist), mean)


def _named(dist: str, mean: float, sd: float, **others: float) -> Marginal:
    found = families.component(dist, (("mean", mean), ("sd", sd), *others.items()), ())
    assert isinstance(found, Marginal)
    return found


@np.errstate(all="ignore")
def integrated_moments(marginal: Marginal) -> tuple[float, float]:
    """Returns the mean and the sd. Raises `NoDerivative` if the ends of the grid still add to the variance."""
    x, weights = marginal.to_x(SCORES), np.exp(-(SCORES**2) / 2)
    x, weights = x[np.isfinite(x)], weights[np.isfinite(x)]
    mean = float(np.average(x, weights=weights))
    terms = (x - mean) ** 2 * weights
    if not terms[[0, -1]].max() < 1e-6 * terms.max() < math.inf:
        raise NoDerivative("has no finite standard deviation")
    return mean, math.sqrt(terms.sum() / weights.sum())


def conditional_moments(dist: str, given: dict[str, Any]) -> tuple[Any, Any, Callable[[Any, Any, Array], Array]]:
    """Returns a conditional variable's mean and sd in each sample, and its values at other moments and any scores."""
    others = {key: given[key] for key in given.keys() & {"lower", "upper", "maximum_of"}}
    if dist not in _SMOOTH:
        raise NoDerivative(f"is conditional, and has no derivatives as a {dist} variable")
    if "mean" in given:
        mean, sd = given["mean"], given["sd"] if "sd" in given else given["cov"] * np.abs(given["mean"])
    elif "median" in given and "shift" not in given:
        mean = given["median"] * np.exp(given["log_sd"] ** 2 / 2)
        sd = mean * np.sqrt(np.expm1(given["log_sd"] ** 2))
    else:
        raise NoDerivative("is conditional, and is not given by its mean")
    if np.any(sd == 0):
        raise NoDerivative("has no spread for some values of its parents")
    return mean, sd, lambda mean, sd, z: BatchFamily(dist, {"mean": mean, "sd": sd, **others}, {}).to_x(z)
