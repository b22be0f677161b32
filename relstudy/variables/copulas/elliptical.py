"""The Gaussian and t copulas join any number of variables, by the correlations ρ = sin(πτ/2).

A multivariate t is L w, where L is the Cholesky factor of ρ. Given those before it, wₖ is a t variable of ν + k degrees
of freedom, times the root of (ν + Σ w²)/(ν + k) (Kotz and Nadarajah 2004, Multivariate t Distributions, section 1.11).

A t value is held as a = ±√(ν log(1 + t²/ν)). That is close to its normal score, so splines carry one to the other.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from relstudy.problem import Array
from relstudy.variables.spline import spline_of

_LARGEST_LOG = 600.0  # of t², which must not overflow
_LEAST = 1e-300  # probability


@dataclass(frozen=True, eq=False)
class GaussianCopula:
    lower: Array

    def to_scores(self, u: Array) -> Array:
        return self.lower @ u

    def to_latent(self, z: Array) -> Array:
        return np.asarray(np.linalg.solve(self.lower, z), np.float64)


@dataclass(frozen=True, eq=False)
class StudentCopula:
    lower: Array
    df: float

    def to_scores(self, u: Array) -> Array:
        w, log_before = np.empty_like(u), np.zeros(u.shape[1:])  # log(1 + Σ w²/ν)
        for k, row in enumerate(u):
            a = spline_of(_from_score, self.df + k)(row)
            log_own = np.minimum(a * a / (self.df + k), _LARGEST_LOG - log_before)
            w[k] = np.copysign(np.sqrt(self.df * np.exp(log_before) * np.expm1(log_own)), row)
            log_before = np.minimum(log_before + log_own, _LARGEST_LOG)
        return np.vstack([u[:1], spline_of(_to_score, self.df)(_held(self.df, self.lower[1:] @ w))])

    def t_values(self, z: Array) -> Array:
        return _t(self.df, spline_of(_from_score, self.df)(z))

    def to_latent(self, z: Array) -> Array:
        w = np.linalg.solve(self.lower, _t(self.df, _from_score(self.df, z)))
        df, before = self.df + np.arange(len(z))[:, None], np.cumsum(w[:-1] ** 2, axis=0)
        return np.vstack([z[:1], _to_score(df[1:], _held(df[1:], w[1:] * np.sqrt(df[1:] / (self.df + before))))])


def _held(df: Any, t: Any) -> Array:
    return np.asarray(np.copysign(np.sqrt(df * np.minimum(np.log1p(t * t / df), _LARGEST_LOG)), t))


def _t(df: Any, a: Array) -> Array:
    return np.asarray(np.copysign(np.sqrt(df * np.expm1(a * a / df)), a))


def _from_score(df: float, z: Array) -> Array:
    return np.asarray(np.copysign(_held(df, stdtrit(df, np.maximum(ndtr(-np.abs(z)), _LEAST))), z))


def _to_score(df: Any, a: Array) -> Array:
    return np.asarray(np.copysign(ndtri(np.maximum(stdtr(df, -np.abs(_t(df, a))), _LEAST)), a))
