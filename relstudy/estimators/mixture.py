"""A mixture of round normal densities, to sample around design points.

Its defensive part (Hesterberg, 1995) is a wide normal about the origin. That bounds the weights, and meets failures
that the search missed.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from relstudy.estimators.design_points import DesignPoint, Survey
from relstudy.estimators.weighing import Density
from relstudy.keys import keyed
from relstudy.problem import Array, Mask
from relstudy.streams import Stream

FARTHEST = 37.0
"""Beyond this distance from the origin, probabilities underflow."""

_DEFENSIVE = 0.05  # it raises the c.o.v. of a linear problem by 3%
_WARY = 0.2  # the defensive share where the limit state has shown that it is not simple
_INCOMPLETE = 0.5  # and where it has more design points than were followed up
_FITTED = 0.5  # the share of a part that is fitted to the curvatures
_EVEN = 0.2  # the share that is split evenly, since first-order probabilities misjudge curved modes
_BLIND_BETA = 4.0


@keyed("Mixture", "centers", "sds", "shares", "defensive", algorithm="mixture")
@dataclass(frozen=True)
class Mixture(Density):
    """`h(u) = Σ shares[k]·N(u; centers[k], sds[k]²·I)`."""

    centers: Array
    """`(parts, dim)`."""
    sds: Array
    shares: Array
    defensive: int = 0
    """How many of the last parts are defensive."""

    @classmethod
    def single(cls, center: Array, variance: float = 1.0) -> "Mixture":
        return cls(center[None, :], np.array([math.sqrt(variance)]), np.ones(1))

    @classmethod
    def around(cls, survey: Survey, variance: float = 1.0) -> "Mixture":
        """Parts at the design points, in proportion to their first-order probabilities, and a defensive one."""
        origin = np.zeros(survey.dim)
        if survey.common:
            return cls.single(origin)
        points = [point for point in survey.points if abs(point.beta) < FARTHEST]
        if not points:
            return cls(np.array([origin, origin]), np.array([1, _wide(_BLIND_BETA, survey.dim)]), np.full(2, 0.5))
        centers = [*(point.u for point in points), *survey.flanks]
        logs = log_ndtr(-np.linalg.norm(centers, axis=1))
        # A mode's own design points serve its `mode_pf`, even where they add nothing to the system's.
        own = [point for mode in survey.modes for point in mode.points if abs(point.beta) < FARTHEST]
        centers += [point.u for point in own if not any(point is kept for kept in points)]
        likely = np.pad(np.exp(logs - logs.max()), (0, len(centers) - len(logs)))
        shares = (1 - _EVEN) * likely / likely.sum() + _EVEN / len(centers)
        sds = [math.sqrt(variance)] * len(centers)
        simple = len(centers) == 1 and points[0].converged
        if survey.bends is not None and (fitted := _fit_paraboloid(points[0], survey.bends)):
            share = _FITTED if len(points) == 1 else _FITTED / 2
            shares = np.append(shares * (1 - share), share)
            centers.append(fitted[0])
            sds.append(fitted[1] * sds[0])
        defensive = _DEFENSIVE if simple else _WARY if survey.complete else _INCOMPLETE
        return cls(
            np.array([*centers, origin]),
            np.array([*sds, _wide(points[0].beta, survey.dim)]),
            np.array([*(1 - defensive) * shares, defensive]),
            defensive=1,
        )

    def draw(self, stream: Stream, n: int) -> Array:
        u = stream.normals(self.centers.shape[1], n)
        counts = stream.child("parts").generator().multinomial(n, self.shares) if len(self.shares) > 1 else [n]
        at = 0
        for center, sd, count in zip(self.centers, self.sds, counts, strict=True):
            part = u[:, at : at + count]
            if sd != 1:
                part *= sd
            part += center[:, None]
            at += count
        return u

    def log_weights(self, u: Array) -> tuple[Array, Mask | None]:
        constant, linear, quadratic = self._coefficients
        logs = linear @ u
        logs += constant
        if quadratic is not None:
            logs += quadratic * np.einsum("ij,ij->j", u, u)
        if len(logs) == 1:
            return np.negative(logs[0], out=logs[0]), None
        top = logs.max(axis=0)
        logs -= top
        stray = logs[-self.defensive :].max(axis=0) == 0 if self.defensive else None
        top += np.log(np.exp(logs, out=logs).sum(axis=0))
        return np.negative(top, out=top), stray

    @cached_property
    def _coefficients(self) -> tuple[Array, Array, Array | None]:
        """Of 1, `u` and `|u|²` in the logarithm of each part's term of `h/φ`."""
        precisions = self.sds[:, None] ** -2
        constant = np.log(self.shares[:, None]) + self.centers.shape[1] / 2 * np.log(precisions)
        constant -= precisions / 2 * np.sum(self.centers**2, axis=1, keepdims=True)
        return constant, precisions * self.centers, (1 - precisions) / 2 if (self.sds != 1).any() else None

    @property
    def log_scale(self) -> float:
        return -min(float(self.centers[0] @ self.centers[0]), FARTHEST**2) / 2

    @property
    def largest_weight(self) -> float:
        bounds = [math.inf]
        for center, sd, share in zip(self.centers, self.sds, self.shares, strict=True):
            if sd > 1:
                log_bound = len(center) * math.log(sd) + float(center @ center) / (2 * (sd**2 - 1))
                bounds.append(math.exp(min(log_bound, 700)) / float(share))
            elif sd == 1 and not center.any():
                bounds.append(1 / float(share))
        return min(bounds)

    def efficiency(self, point: DesignPoint, unknown: bool = False) -> float:
        """What one sample is worth, at least, for the half-space beyond a design point: `E[w]²/E[w²]` there.

        With `unknown` it is for one as near in a direction that nobody knows, where only parts about the origin count.

        With one part N(c, v·I) and `s = 2v − 1`, `E[w²] = (v/√s)^dim·exp(|c|²/s)·Φ(−(β + α·c/s)·√(s/v))`.
        """
        finite = (self.sds**2 > 0.5) & ~(unknown & self.centers.any(axis=1))
        centers, variances, beta = self.centers[finite], self.sds[finite] ** 2, abs(point.beta)
        s = 2 * variances - 1
        outward = math.copysign(1, point.beta) * point.alpha
        log_squares = (
            len(outward) * np.log(variances / np.sqrt(s))
            + np.sum(centers**2, axis=1) / s
            + log_ndtr(-(beta + centers @ outward / s) * np.sqrt(s / variances))
        )
        return float(np.max(self.shares[finite] * np.exp(2 * log_ndtr(-beta) - log_squares), initial=0))


def _fit_paraboloid(point: DesignPoint, bends: Array) -> tuple[Array, float] | None:
    """A centre and a standard deviation that suit a curved limit state; None if the design point serves as well.

    Slight bends along many axes add up, and move the failures far from the design point. Those beyond a paraboloid have
    the variances `1/(1 + t·κ)` along it and the mean `t` across it, at the saddle point `t = β + ½·Σ κ/(1 + t·κ)`.
    """
    if not len(bends):
        return None
    side, dim = math.copysign(1, point.beta), len(point.u)
    kappa = np.resize(side * bends, dim - 1)  # the axes that were not measured are taken to be like the others
    t = np.linspace(0, abs(point.beta) + 6, 400)[:, None]
    variances = 1 / np.maximum(1 + t * kappa, 0.2)
    at = int(np.argmax(t[:, 0] >= abs(point.beta) + variances @ kappa / 2))
    distance, variance = float(t[at, 0]), float(variances[at].mean())
    if dim * (variance - 1) ** 2 + (distance - abs(point.beta)) ** 2 < 0.25:
        return None
    return side * distance * point.alpha, math.sqrt(max(variance, 0.5))


def _wide(beta: float, dim: int) -> float:
    """The standard deviation whose samples lie about as far from the origin as failures at the distance `beta`.

    Among few variables that would send some to absurd values, which the model may refuse; so it is capped.
    """
    return min(math.sqrt(1 + beta**2 / dim), max(2.0, abs(beta) / 2))
