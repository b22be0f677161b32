"""A family may be given by its native parameters, a location, a scale and a shape, in place of its moments."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln

from relstudy.keys import keyed
from relstudy.problem import Array
from relstudy.variables.marginals import Exponential, Gumbel, LogGumbel, Lognormal, Marginal
from relstudy.variables.tabulated import Gamma

FORMS = {
    "lognormal": ("median", "log_sd"),
    **dict.fromkeys(["gumbel", "gumbel_min"], ("location", "scale")),
    **dict.fromkeys(["weibull", "frechet", "gamma"], ("scale", "shape")),
    "exponential": ("scale",),
    "gev": ("location", "scale", "shape"),
}
SHIFTED = ("lognormal", "weibull", "frechet", "gamma", "exponential")
"""These families start at 0, unless a `shift` stands beside their native parameters."""

_GUMBEL = Gumbel(0.0, 1.0)


@keyed("Gev", "location", "scale", "shape")
@dataclass(frozen=True)
class Gev(Marginal):
    """The generalised extreme value distribution is F(x) = exp(-(1 + ξ (x - location)/scale)^(-1/ξ)), with ξ the shape.

    The fields may also be arrays that broadcast against the scores.
    """

    location: Any
    scale: Any
    shape: Any

    def to_x(self, u: Array) -> Array:
        reduced = _GUMBEL.to_x(u)
        bent = np.expm1(self.shape * reduced) / np.where(self.shape == 0, 1, self.shape)
        return np.asarray(self.location + self.scale * np.where(self.shape == 0, reduced, bent))

    def to_u(self, x: Array) -> Array:
        reduced = (x - self.location) / self.scale
        bent = np.log1p(np.maximum(self.shape * reduced, -1)) / np.where(self.shape == 0, 1, self.shape)
        return _GUMBEL.to_u(np.where(self.shape == 0, reduced, bent))

    def mean(self) -> float:
        if self.shape >= 1:
            return self.at(0.0)
        factor = np.expm1(gammaln(1 - self.shape)) / self.shape if abs(self.shape) > 1e-8 else np.euler_gamma
        return float(self.location + self.scale * factor)


@keyed("Shifted", "from_zero", "shift")
@dataclass(frozen=True)
class Shifted(Marginal):
    from_zero: Marginal
    shift: Any

    def to_x(self, u: Array) -> Array:
        x = self.from_zero.to_x(u) + self.shift
        return np.asarray(np.maximum(x, np.nextafter(self.shift, np.inf)))

    def to_u(self, x: Array) -> Array:
        return self.from_zero.to_u(x - self.shift)

    def mean(self) -> float:
        return float(self.from_zero.mean() + self.shift)


def from_zero(dist: str, given: Mapping[str, Any]) -> Marginal:
    """Returns the family at these native parameters, which must be legal, before any shift.

    They may be arrays that broadcast against the scores, but for the shape of a gamma.
    """
    if dist == "lognormal":
        return Lognormal(_log(given["median"]), given["log_sd"])
    scale, sign = given["scale"], -1 if dist in ("gumbel_min", "weibull") else 1
    if dist == "gev":
        return Gev(given["location"], scale, given["shape"])
    if dist in ("gumbel", "gumbel_min"):
        return Gumbel(given["location"], sign * scale)
    if dist == "exponential":
        return Exponential(0.0, scale)
    return Gamma(given["shape"], scale) if dist == "gamma" else LogGumbel(Gumbel(_log(scale), sign / given["shape"]))


def _log(value: Any) -> Any:
    """A number must stay a plain float, since keys spell it out."""
    return np.log(value) if isinstance(value, np.ndarray) else math.log(value)
