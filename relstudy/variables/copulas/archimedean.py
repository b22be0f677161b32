"""These copulas join two variables. Each gives the second score from the first score `z` and a latent variable `u`.

They solve ∂C(p, q)/∂p = Φ(u) for q, where p = Φ(z) (Nelsen 2006, An Introduction to Copulas, sections 2.9 and 4.2).
They work with -log Φ, which keeps its digits in both tails, whereas Φ rounds to 1 just beyond 8.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp, spence

from relstudy.problem import Array
from relstudy.variables import marginals, roots

_FARTHEST = 37.0  # beyond this, -log Φ underflows
_NEWTON_STEPS = 8  # a fixed number, so that a sample's value does not depend on the others of its batch


def _minus_log(z: Array) -> Array:
    return np.asarray(-log_ndtr(np.minimum(z, _FARTHEST)))


def _score(minus_log: Array) -> Array:
    return np.asarray(ndtri_exp(-np.maximum(minus_log, 1e-305)))


def _log_expm1(x: Array) -> Array:
    return np.asarray(x + np.log(-np.expm1(-x)))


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
        theta = self.theta
        return _score(_log1p_exp(theta * _minus_log(z) + _log_expm1(_minus_log(u) * (theta / (1 + theta)))) / theta)

    def latent(self, z: Array, second: Array) -> Array:
        theta = self.theta
        return _score(_log1p_exp(_log_expm1(theta * _minus_log(second)) - theta * _minus_log(z)) * (1 + 1 / theta))


@dataclass(frozen=True)
class GumbelCopula:
    """C(p, q) = exp(-(a^θ + b^θ)^(1/θ)), with a = -log p and b = -log q, ties the high values.

    With θ s = log(1 + (b/a)^θ), the conditional probability has -log Φ(u) = a (exp(s) - 1) + (θ - 1) s.
    """

    theta: float

    @classmethod
    def of(cls, tau: float) -> Self:
        return cls(1 / (1 - tau))

    def second(self, z: Array, u: Array) -> Array:
        a, target, excess = _minus_log(z), _minus_log(u), self.theta - 1
        # Both are upper bounds, from which Newton's method falls steadily to the root of a convex function.
        s = np.minimum(target / (a + excess), np.log1p(target / a))
        for _ in range(_NEWTON_STEPS):
            grown = a * np.expm1(s)
            s -= (grown + excess * s - target) / (grown + a + excess)
        return _score(a * np.exp(_log_expm1(self.theta * s) / self.theta))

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
        theta, (p, rest) = self.theta, marginals.tails(z)
        below, above = marginals.tails(u.clip(-_FARTHEST, _FARTHEST))
        log_odds, whole = np.log(below) - np.log(above), math.log(-math.expm1(-theta))
        tails = (
            _log1p_exp(whole + theta - _log1p_exp(theta * other - odds)) / theta
            for other, odds in ((rest, log_odds), (p, -log_odds))
        )
        return marginals.from_tails(*tails)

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
        first, second = self.signs
        return np.array([u[0], second * self.copula.second(first * u[0], second * u[1])])

    def to_latent(self, z: Array) -> Array:
        first, second = self.signs
        return np.array([z[0], second * self.copula.latent(first * z[0], second * z[1])])
