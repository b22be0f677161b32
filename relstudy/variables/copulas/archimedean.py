"""These copulas join two variables. Each gives the second score from the first score `z` and a latent variable `u`.

They solve ∂C(p, q)/∂p = Φ(u) for q, where p = Φ(z) (Nelsen 2006, An Introduction to Copulas, sections 2.9 and 4.2).
They work with -log Φ, which keeps its digits in both tails, whereas Φ rounds to 1 just beyond 8. The special
functions are slow, so each solution is written in functions of one variable, which splines stand in for.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import exprel, log_ndtr, ndtr, ndtri, ndtri_exp, spence, wrightomega

from relstudy.problem import Array
from relstudy.variables import marginals, roots
from relstudy.variables.spline import spline_of

_FARTHEST = 37.0  # beyond this, -log Φ underflows
_SQUEEZE = 8.0  # brings the usual arguments of ω within a spline's reach


def _log_cdf(z: Array) -> Array:
    return np.asarray(log_ndtr(np.minimum(z, _FARTHEST)))


def _minus_log(z: Array) -> Array:
    return -_log_cdf(z)


def _reduced(z: Array) -> Array:
    """Returns -log(-log Φ(z)), which is a standard Gumbel variable."""
    return np.asarray(-np.log(_minus_log(z)))


def _from_reduced(y: Array) -> Array:
    return _score(np.exp(-y))


def _log_omega(x: Array) -> Array:
    """Wright's ω solves ω + log ω = x."""
    omega = wrightomega(_SQUEEZE * x)
    return np.asarray(np.where(x < 0, _SQUEEZE * x - omega, np.log(omega)))


def _score(minus_log: Array) -> Array:
    return np.asarray(ndtri_exp(-np.maximum(minus_log, 1e-305)))


def _log_expm1(x: Array) -> Array:
    return np.asarray(x + np.log(-np.expm1(-x)))


def _log_exprel(x: Array) -> Array:
    """Returns log((exp(x) - 1)/x)."""
    return np.asarray(x + np.log(exprel(-x)))


def _log1p_exp(x: Array) -> Array:
    return np.asarray(np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))))


@dataclass(frozen=True)
class ClaytonCopula:
    """C(p, q) = (p^-θ + q^-θ - 1)^(-1/θ) ties the low values."""

    theta: float

    @classmethod
    def of(cls, tau: float) -> Self:
        return cls(2 * tau / (1 - tau))

    def second(self, z: Array, u: Array) -> Array:
        """-θ log q = log(1 + exp(s)), where s = -θ log p + log(Φ(u)^(-θ/(1 + θ)) - 1)."""
        s = self.theta / self._span * spline_of(_log_cdf)(z)
        s += spline_of(ClaytonCopula._of_latent, self)(u)
        return spline_of(ClaytonCopula._of_sum, self)(s)

    @property
    def _span(self) -> float:
        """The splines work on -s divided by this, which keeps it within their reach."""
        return 3 + self.theta

    def _of_latent(self, u: Array) -> Array:
        return -_log_expm1(_minus_log(u) * (self.theta / (1 + self.theta))) / self._span

    def _of_sum(self, s: Array) -> Array:
        return _score(_log1p_exp(-self._span * s) / self.theta)

    def latent(self, z: Array, second: Array) -> Array:
        theta = self.theta
        return _score(_log1p_exp(_log_expm1(theta * _minus_log(second)) - theta * _minus_log(z)) * (1 + 1 / theta))


@dataclass(frozen=True)
class GumbelCopula:
    """C(p, q) = exp(-(a^θ + b^θ)^(1/θ)), with a = -log p and b = -log q, ties the high values.

    With θ s = log(1 + (b/a)^θ), the conditional probability has -log Φ(u) = a (exp(s) - 1) + (θ - 1) s. Wright's ω
    solves that for s.
    """

    theta: float

    @classmethod
    def of(cls, tau: float) -> Self:
        return cls(1 / (1 - tau))

    def second(self, z: Array, u: Array) -> Array:
        a, target, reduced = -spline_of(_log_cdf)(z), -spline_of(_log_cdf)(u), spline_of(_reduced)(z)
        excess, log_excess = self.theta - 1, math.log(self.theta - 1)
        s = spline_of(_log_omega)(((a + target) / excess - reduced - log_excess) / _SQUEEZE)
        s += reduced + log_excess
        # That sum cancels where s is small. Within these bounds, one step of Newton's method restores its digits.
        s = np.clip(s, 0, target / (a + excess), out=s)
        grown = a * s * spline_of(exprel)(s)
        s -= (grown + excess * s - target) / (grown + a + excess)
        s *= self.theta
        return spline_of(_from_reduced)(reduced - (np.log(s) + spline_of(_log_exprel)(s)) / self.theta)

    def latent(self, z: Array, second: Array) -> Array:
        a = _minus_log(z)
        s = _log1p_exp(self.theta * np.log(_minus_log(second) / a)) / self.theta
        return _score(a * np.expm1(s) + (self.theta - 1) * s)


@dataclass(frozen=True)
class FrankCopula:
    """C(p, q) = -log(1 + (exp(-θp) - 1)(exp(-θq) - 1)/(exp(-θ) - 1))/θ ties no corner.

    It is the same when both variables are mirrored, which gives 1 - q as accurately as q.
    """

    theta: float

    @classmethod
    def of(cls, tau: float) -> Self:
        return cls(roots.solve(_frank_tau, tau, 0.0, 4 / (1 - tau)))

    def second(self, z: Array, u: Array) -> Array:
        """q depends only on s = θ (p - 1/2) + the log odds of Φ(u)."""
        s = spline_of(FrankCopula._of_first, self)(z)
        s += spline_of(FrankCopula._of_latent, self)(u)
        return spline_of(FrankCopula._of_sum, self)(s)

    @property
    def _span(self) -> float:
        """The splines work on s divided by this, which keeps it within their reach."""
        return 2 + self.theta / 16

    def _of_first(self, z: Array) -> Array:
        return np.asarray(self.theta * (ndtr(z) - 0.5) / self._span)

    def _of_latent(self, u: Array) -> Array:
        return (_log_cdf(u) - _log_cdf(-u)) / self._span

    def _of_sum(self, s: Array) -> Array:
        theta, whole = self.theta, math.log(-math.expm1(-self.theta))
        tail = _log1p_exp(whole + theta - _log1p_exp(theta / 2 + self._span * np.abs(s))) / theta
        return np.asarray(np.copysign(ndtri(np.maximum(tail, 1e-305)), s))

    def latent(self, z: Array, second: Array) -> Array:
        theta, (q, rest) = self.theta, marginals.tails(second)
        log_odds = _log_expm1(theta * q) - np.log(-np.expm1(-theta * rest)) - theta * ndtr(z)
        return np.asarray(np.copysign(_score(_log1p_exp(np.abs(log_odds))), log_odds))


def _frank_tau(theta: float) -> float:
    """Returns 1 - 4 (1 - D₁(θ))/θ. Debye's function D₁ comes from the dilogarithm, or its series where that cancels."""
    if theta < 0.1:
        return theta / 9 - theta**3 / 900 + theta**5 / 52920 - theta**7 / 2721600
    rest = -math.expm1(-theta)
    debye = (math.pi**2 / 6 + theta * math.log(rest) - float(spence(rest))) / theta
    return 1 - 4 * (1 - debye) / theta


@dataclass(frozen=True)
class TwoVariables:
    """This transform mirrors a variable whose sign is -1, which turns the copula's tied corner."""

    copula: ClaytonCopula | GumbelCopula | FrankCopula
    signs: tuple[int, int]

    def to_scores(self, u: Array) -> Array:
        z: Array = u * np.array(self.signs)[:, None]
        z[1] = self.signs[1] * self.copula.second(*z)
        z[0] = u[0]
        return z

    def to_latent(self, z: Array) -> Array:
        first, second = self.signs
        return np.array([z[0], second * self.copula.latent(first * z[0], second * z[1])])
