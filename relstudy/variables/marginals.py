"""For these distributions the map x = F⁻¹(Φ(u)) has a closed form.

No map forms 1 - Φ(u), which is 0 beyond u = 8.3: each tail is computed from its own small probability.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from relstudy.keys import keyed
from relstudy.problem import Array, Atoms

SCORES = np.linspace(-12, 12, 1537)
"""The trapezoidal rule takes moments over these scores."""
NARROW_GAMMA = 1e6
"""Past this shape SciPy's incomplete gamma function fails in the lower tail, by 0.1 in `u` at a shape of 1e8."""
NARROW_BETA = 1e10
"""If both shapes are this large, the skewness is below 2e-5, and SciPy's quantiles are further off than a normal's."""


class Marginal(ABC):
    """A marginal is one component's distribution. Subclasses are frozen dataclasses, so they can be keys of caches."""

    @property
    def discrete(self) -> bool:
        return False

    @property
    def atoms(self) -> Atoms | None:
        """A discrete distribution has this table, unless it has too many values."""
        return None

    @property
    def crowds_a_bound(self) -> bool:
        """If true, a noticeable share of a continuous distribution lies within rounding of an end of its range."""
        return False

    @abstractmethod
    def to_x(self, u: Array) -> Array:
        """Returns F⁻¹(Φ(u)), which increases with `u`. It never writes to `u`."""

    @abstractmethod
    def to_u(self, x: Array) -> Array:
        """Returns Φ⁻¹(F(x)), which is minus infinity below the range and infinity above it."""

    def mean(self) -> float:
        """Uses the trapezoidal rule. If the grid's ends still count, there is no mean, and the median stands in."""
        u, median = SCORES, self.at(0.0)
        weights = np.exp(-u * u / 2)
        terms = (self.to_x(u) - median) * weights
        terms = terms[np.isfinite(terms)]
        converged = np.abs(terms[[0, -1]]).max() <= 1e-4 * np.abs(terms).max()
        return median + float(terms.sum() / weights.sum()) if converged else median

    def at(self, u: float) -> float:
        return float(self.to_x(np.array([u]))[0])


def inside(x: Array, lower: Any, upper: Any = math.inf) -> Array:
    """Keeps rounding from putting a continuous variable on a bound, where a limit state may be exactly 0."""
    return np.clip(x, np.nextafter(lower, upper), np.nextafter(upper, lower), out=x)


def tails(u: Array) -> tuple[Array, Array]:
    """Returns Φ(u) and Φ(-u), both with full relative precision."""
    small = ndtr(-np.abs(u))
    large = 1 - small
    return np.where(u < 0, small, large), np.where(u < 0, large, small)


def from_tails(below: Array, above: Array) -> Array:
    """Inverts `tails`, from the smaller of the two."""
    return np.copysign(ndtri(np.maximum(np.minimum(below, above), 0)), below - above)


@keyed("Normal", "center", "sd")
@dataclass(frozen=True)
class Normal(Marginal):
    """The fields may also be columns, one row per component."""

    center: Any
    sd: Any

    def to_x(self, u: Array) -> Array:
        x: Array
        if isinstance(self.sd, float) and self.sd == 1 and not isinstance(self.center, np.ndarray):
            x = u + self.center if self.center else u
        else:
            x = u * self.sd
            x += self.center
        return x

    def to_u(self, x: Array) -> Array:
        return np.asarray((x - self.center) / self.sd)

    def mean(self) -> float:
        return float(self.center)


@keyed("Lognormal", "log_median", "log_sd")
@dataclass(frozen=True)
class Lognormal(Marginal):
    log_median: float
    log_sd: float

    def to_x(self, u: Array) -> Array:
        x = u * self.log_sd
        x += self.log_median
        return np.exp(x, out=x)

    def to_u(self, x: Array) -> Array:
        return (np.log(np.maximum(x, 0)) - self.log_median) / self.log_sd

    def mean(self) -> float:
        return self.at(self.log_sd / 2)


@keyed("Gumbel", "mode", "scale")
@dataclass(frozen=True)
class Gumbel(Marginal):
    """F(x) = exp(-exp(-(x - mode)/scale)). A negative scale mirrors it, which gives the distribution of minima.

    The fields may also be arrays that broadcast against the scores, with scales of one sign.
    """

    mode: Any
    scale: Any

    def to_x(self, u: Array) -> Array:
        v = u if np.any(self.scale > 0) else -u
        reduced: Array = np.log(-log_ndtr(np.minimum(v, 30)))
        if (far := v > 30).any():  # -log Φ(v) is about to underflow, and equals Φ(-v)
            reduced[far] = log_ndtr(-v[far])
        return np.asarray(self.mode - self.scale * reduced)

    def to_u(self, x: Array) -> Array:
        reduced = (self.mode - x) / self.scale
        v: Array = np.where(reduced < -40, -ndtri_exp(reduced), ndtri_exp(-np.exp(reduced)))
        return v if np.any(self.scale > 0) else -v

    def mean(self) -> float:
        return float(self.mode + np.euler_gamma * self.scale)


def standard(skew: int) -> Marginal:
    """`skew` is 0 for the standard normal, 1 for the standard Gumbel of maxima, and -1 for that of minima."""
    return Gumbel(0.0, float(skew)) if skew else Normal(0.0, 1.0)


@keyed("LogGumbel", "log")
@dataclass(frozen=True)
class LogGumbel(Marginal):
    """This is Fréchet's distribution if the logarithm is a Gumbel of maxima, and Weibull's if it is one of minima.

    The shape is 1/|scale|.
    """

    log: Gumbel

    def to_x(self, u: Array) -> Array:
        return np.exp(self.log.to_x(u))

    def to_u(self, x: Array) -> Array:
        return self.log.to_u(np.log(np.maximum(x, 0)))

    def mean(self) -> float:
        if self.log.scale >= 1:  # the mean is infinite
            return self.at(0.0)
        return math.exp(min(self.log.mode + math.lgamma(1 - self.log.scale), 709))


@keyed("Exponential", "start", "sd")
@dataclass(frozen=True)
class Exponential(Marginal):
    start: float
    sd: float

    def to_x(self, u: Array) -> Array:
        return inside(self.start - self.sd * log_ndtr(-u), self.start)

    def to_u(self, x: Array) -> Array:
        return -ndtri_exp(np.minimum(self.start - x, 0) / self.sd)

    def mean(self) -> float:
        return self.start + self.sd


@keyed("NarrowGamma", "center", "cov")
@dataclass(frozen=True)
class NarrowGamma(Marginal):
    """In Wilson and Hilferty's form of the gamma distribution the cube root is normal. It errs by 5 cov² at |u| = 8."""

    center: float
    cov: float

    def to_x(self, u: Array) -> Array:
        root = np.maximum(1 - self.cov**2 / 9 + self.cov / 3 * u, 0)
        return self.center * root * root * root

    def to_u(self, x: Array) -> Array:
        return np.where(x > 0, (np.cbrt(x / self.center) - 1 + self.cov**2 / 9) * 3 / self.cov, -np.inf)

    def mean(self) -> float:
        return self.center


@keyed("Uniform", "lower", "upper")
@dataclass(frozen=True)
class Uniform(Marginal):
    lower: float
    upper: float

    def to_x(self, u: Array) -> Array:
        inset = (self.upper - self.lower) * ndtr(-np.abs(u))
        return inside(np.where(u < 0, self.lower + inset, self.upper - inset), self.lower, self.upper)

    def to_u(self, x: Array) -> Array:
        width = self.upper - self.lower
        return from_tails((x - self.lower) / width, (self.upper - x) / width)

    def mean(self) -> float:
        return (self.lower + self.upper) / 2


@keyed("Triangular", "lower", "mode", "upper")
@dataclass(frozen=True)
class Triangular(Marginal):
    lower: float
    mode: float
    upper: float

    def to_x(self, u: Array) -> Array:
        width = self.upper - self.lower
        # The share of the width, and of the probability, between the nearer end and the mode.
        near = np.where(u < 0, self.mode - self.lower, self.upper - self.mode) / width
        tail = ndtr(-np.abs(u))
        # Past the mode this is 1 - √((1 - near)(1 - tail)), rearranged so that nothing cancels.
        past = (near + tail - near * tail) / (1 + np.sqrt((1 - near) * (1 - tail)))
        inset = width * np.where(tail < near, np.sqrt(tail * near), past)
        return inside(np.where(u < 0, self.lower + inset, self.upper - inset), self.lower, self.upper)

    def to_u(self, x: Array) -> Array:
        width = self.upper - self.lower

        def tail(inset: Array, near: float) -> Array:
            inset = np.clip(inset, 0, 1)
            rising, falling = np.where(near == 0, 1, near), np.where(near == 1, 1, 1 - near)
            return np.where(inset <= near, inset**2 / rising, (inset * (2 - inset) - near) / falling)

        below = tail((x - self.lower) / width, (self.mode - self.lower) / width)
        return from_tails(below, tail((self.upper - x) / width, (self.upper - self.mode) / width))

    def mean(self) -> float:
        return (self.lower + self.mode + self.upper) / 3
