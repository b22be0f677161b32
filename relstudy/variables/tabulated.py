"""These distributions have no closed form for their quantiles. Each process tabulates them on first use."""

import functools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from relstudy.keys import keyed
from relstudy.problem import Array, Atoms
from relstudy.variables import discrete, marginals
from relstudy.variables.spline import spline_of

_LOG_TINY = -45.0
"""Below this log x, the leading term of a gamma or beta distribution function is exact. x itself may underflow."""
_NOTICEABLE = 1e-14  # of the probability within rounding of a bound


@keyed("Gamma", "shape", "scale")
@dataclass(frozen=True)
class Gamma(marginals.Marginal):
    shape: float
    scale: float

    def to_x(self, u: Array) -> Array:
        return marginals.inside(self.scale * np.exp(spline_of(_gamma_log, self.shape)(u)), 0)

    @property
    def crowds_a_bound(self) -> bool:
        return bool(math.ulp(0) ** self.shape > _NOTICEABLE)

    def to_u(self, x: Array) -> Array:
        reduced: Any = np.maximum(x, 0) / self.scale
        return marginals.from_tails(special.gammainc(self.shape, reduced), special.gammaincc(self.shape, reduced))

    def mean(self) -> float:
        return self.shape * self.scale


@keyed("Beta", "a", "b", "lower", "upper")
@dataclass(frozen=True)
class Beta(marginals.Marginal):
    a: float
    b: float
    lower: float
    upper: float

    def to_x(self, u: Array) -> Array:
        logit = spline_of(_beta_logit, self.a, self.b)(u)
        odds = np.exp(-np.abs(logit))
        inset: Array = (self.upper - self.lower) * odds / (1 + odds)
        return marginals.inside(np.where(logit < 0, self.lower + inset, self.upper - inset), self.lower, self.upper)

    @property
    def crowds_a_bound(self) -> bool:
        rounding = np.spacing(np.abs([self.lower, self.upper])) / (self.upper - self.lower)
        return bool(special.betainc([self.a, self.b], [self.b, self.a], rounding).max() > _NOTICEABLE)

    def to_u(self, x: Array) -> Array:
        width = self.upper - self.lower
        left, right = np.clip((x - self.lower) / width, 0, 1), np.clip((self.upper - x) / width, 0, 1)
        from_left = marginals.from_tails(special.betainc(self.a, self.b, left), special.betaincc(self.a, self.b, left))
        from_right = marginals.from_tails(
            special.betaincc(self.b, self.a, right), special.betainc(self.b, self.a, right)
        )
        return np.where(left < right, from_left, from_right)

    def mean(self) -> float:
        return self.lower + (self.upper - self.lower) * self.a / (self.a + self.b)


@keyed("Scipy", "name", "params")
@dataclass(frozen=True)
class Scipy(marginals.Marginal):
    """A distribution of `scipy.stats` is as accurate in the tails as its own `ppf` and `isf`."""

    name: str
    params: tuple[tuple[str, float], ...]

    @property
    def frozen(self) -> Any:
        return _frozen(self.name, self.params)

    @property
    def discrete(self) -> bool:
        return hasattr(self.frozen.dist, "pmf")

    @property
    def atoms(self) -> Atoms | None:
        return _atoms(self) if self.discrete else None

    def to_x(self, u: Array) -> Array:
        if atoms := self.atoms:
            return atoms.values[atoms.position(u)]
        return _scipy_quantile(self, u) if self.discrete else spline_of(_scipy_quantile, self)(u)

    def to_u(self, x: Array) -> Array:
        # A whole range of u gives one value of a discrete variable: take its middle, in probability.
        atom = self.frozen.pmf(x) / 2 if self.discrete else 0.0
        return marginals.from_tails(self.frozen.cdf(x) - atom, self.frozen.sf(x) + atom)

    def mean(self) -> float:
        mean = float(self.frozen.mean())
        return mean if math.isfinite(mean) else float(self.frozen.median())


@functools.lru_cache(maxsize=1024)
def _frozen(name: str, params: tuple[tuple[str, float], ...]) -> Any:
    from scipy import stats

    return getattr(stats, name)(**dict(params))


@functools.lru_cache(maxsize=1024)
def _atoms(marginal: Scipy) -> Atoms | None:
    return discrete.atoms_of_family(marginal.frozen)


def _quantile(lower: Callable[..., Any], upper: Callable[..., Any], u: Array, *shape: float) -> Array:
    x, left = np.empty_like(u), u < 0
    x[left] = lower(*shape, special.ndtr(u[left]))
    x[~left] = upper(*shape, special.ndtr(-u[~left]))
    return x


def _gamma_log(shape: float, u: Array) -> Array:
    leading = (special.log_ndtr(u) + math.lgamma(shape + 1)) / shape
    return np.where(
        leading < _LOG_TINY, leading, np.log(_quantile(special.gammaincinv, special.gammainccinv, u, shape))
    )


def _beta_logit(a: float, b: float, u: Array) -> Array:
    return _beta_log(a, b, u) - _beta_log(b, a, -u)


def _beta_log(a: float, b: float, u: Array) -> Array:
    log: Array = (special.log_ndtr(u) + math.log(a) + special.betaln(a, b)) / a
    rest = log > _LOG_TINY
    log[rest] = np.log(_quantile(special.betaincinv, special.betainccinv, u[rest], a, b))
    return log


def _scipy_quantile(marginal: Scipy, u: Array) -> Array:
    # Families that integrate numerically warn about the far tails, which the table visits and samples do not.
    with warnings.catch_warnings(action="ignore"):
        x = _quantile(marginal.frozen.ppf, marginal.frozen.isf, u)
    # At a probability of exactly 0 a discrete family answers with the number before its first.
    return np.maximum(x, marginal.frozen.support()[0]) if marginal.discrete else x
