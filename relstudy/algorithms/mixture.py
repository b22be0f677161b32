"""This proposal is a mixture of round normal densities around the design points.

Its defensive part (Hesterberg, 1995) is a wide normal about the origin. That bounds the weights, and meets failures
that the search missed.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from relstudy.algorithms import Rule, proposal
from relstudy.algorithms.design_points import find, geometry, local_search
from relstudy.fused import Parts
from relstudy.keys import keyed
from relstudy.problem import Array, Mask
from relstudy.streams import Stream, seeding

FARTHEST = geometry.FARTHEST


# The defensive part gets this share of the samples, which raises the c.o.v. of a linear problem by 3%. It gets more
# where the limit state has shown that it is not simple, and where it has more design points than were followed up.
_DEFENSIVE = Rule(share=0.05, not_simple=0.2, incomplete=0.5)
# Its samples lie about as far out as the failures, or as `default_beta` where no design point is known. Among few
# variables that would send some to absurd values, which the model may refuse, so its sd is capped.
_WIDTH = Rule(default_beta=4.0, cap=2.0, cap_per_beta=0.5)
# This share is split evenly among the design points, since first-order probabilities misjudge curved modes.
_EVEN = 0.2
# More is split evenly with hidden regions, since a corner or a band takes more samples than its probability suggests.
_EVEN_AMONG_REGIONS = 0.5
# A part that is fitted to the curvatures gets this share, or half beside other design points. It is left out if it
# would differ little from the design point's own. Its variance is kept where that of the weights is finite.
_PARABOLOID = Rule(share=0.5, least_difference=0.25, least_precision=0.2, least_variance=0.5, reach=6, nodes=400)
# A design point matters if its probability is this share of the error. It then needs so many effective samples.
COVERED = Rule(share_of_sd=0.3, effective_samples=2)


@keyed("Mixture", "centers", "sds", "shares", "defensive", algorithm="mixture")
@dataclass(frozen=True)
class Mixture(proposal.RoundParts):
    """Its density is `h(u) = Σ shares[k]·N(u; centers[k], sds[k]²·I)`."""

    centers: Array  # (parts, dim)
    sds: Array
    shares: Array
    defensive: int = 0  # how many of the last parts are defensive

    @classmethod
    def single(cls, center: Array, variance: float = 1.0) -> "Mixture":
        return cls(center[None, :], np.array([math.sqrt(variance)]), np.ones(1))

    @classmethod
    def around(cls, found: find.DesignPoints, variance: float = 1.0) -> "Mixture":
        """Puts parts at the design points, in proportion to their first-order probabilities, and a defensive one."""
        origin = np.zeros(found.dim)
        if found.common:
            return cls.single(origin)
        if not (points := [point for point in found.points if abs(point.beta) < FARTHEST]):
            sds = [1, _wide(_WIDTH.default_beta, found.dim)]
            return cls(np.array([origin, origin]), np.array(sds), np.full(2, 0.5))
        centers = [*(point.u for point in points), *found.side_points]
        logs = log_ndtr(-np.linalg.norm(centers, axis=1))
        if found.probabilities and len(points) == len(found.points):
            logs[: len(points)] = np.log(np.maximum(found.probabilities, 1e-300))
        # A mode's own design points serve its `mode_pf`, even where they add nothing to the system's.
        own = [point for mode in found.modes for point in mode.points if abs(point.beta) < FARTHEST]
        centers += [point.u for point in own if not any(point is kept for kept in points)]
        likely = np.pad(np.exp(logs - logs.max()), (0, len(centers) - len(logs)))
        shares = (1 - _EVEN) * likely / likely.sum() + _EVEN / len(centers)
        sds = [math.sqrt(variance)] * len(centers)
        simple = len(centers) == 1 and points[0].converged
        if found.curvatures is not None and (fitted := _fit_paraboloid(points[0], found.curvatures)):
            share = _PARABOLOID.share / min(len(points), 2)
            shares = np.append(shares * (1 - share), share)
            centers.append(fitted[0])
            sds.append(fitted[1] * sds[0])
        defensive = _DEFENSIVE.share if simple else _DEFENSIVE.not_simple if found.complete else _DEFENSIVE.incomplete
        return cls(
            np.array([*centers, origin]),
            np.array([*sds, _wide(points[0].beta, found.dim)]),
            np.array([*(1 - defensive) * shares, defensive]),
            defensive=1,
        )

    def adding(self, centers: list[Array], probabilities: list[float]) -> "Mixture":
        """Adds a part for each further region, whose probability is given as a multiple of what is covered so far."""
        likely = np.array([1, *probabilities])
        own, *shares = (1 - _EVEN_AMONG_REGIONS) * likely / likely.sum() + _EVEN_AMONG_REGIONS / len(likely)
        return Mixture(
            np.array([*centers, *self.centers]),
            np.array([*np.ones(len(centers)), *self.sds]),
            np.array([*shares, *own * self.shares]),
            self.defensive,
        )

    def draw(self, stream: Stream, n: int) -> Array:
        u = stream.normals(self.centers.shape[1], n)
        at = 0
        for center, sd, count in zip(self.centers, self.sds, self._counts(stream, n), strict=True):
            part = u[:, at : at + count]
            if sd != 1:
                part *= sd
            part += center[:, None]
            at += count
        return u

    def _counts(self, stream: Stream, n: int) -> Iterable[int]:
        return seeding.borrowed(stream.child("parts").seed).multinomial(n, self.shares) if len(self.shares) > 1 else [n]

    def parts(self, streams: Sequence[Stream], sizes: Sequence[int]) -> Parts:
        bounds = np.cumsum([(0, *counts) for counts in map(self._counts, streams, sizes)], axis=1, dtype=np.int64)
        return Parts(bounds, np.array(self.centers, float, order="C"), np.array(self.sds, float))

    @cached_property
    def terms(self) -> Array:
        constant, linear, quadratic = self._coefficients
        defensive = np.arange(len(self.sds)) >= len(self.sds) - self.defensive
        columns = defensive, constant + self.log_scale, 0 * constant if quadratic is None else quadratic, linear
        return np.ascontiguousarray(np.column_stack(columns))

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
        """These multiply 1, `u` and `|u|²` in the logarithm of each part's term of `h/φ`."""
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

    def efficiency(self, point: local_search.DesignPoint, unknown: bool = False) -> float:
        """Returns what one sample is worth, at least, for the half-space beyond a design point: `E[w]²/E[w²]` there.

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

    def samples_needed(self, point: local_search.DesignPoint) -> float:
        """Returns how many samples the error bar needs before it holds.

        The less efficient a proposal is than one on the design point, the more of its variance comes from weights that
        are too rare to show in a short run. The square is a fit to measured coverage.
        """
        if abs(point.beta) >= FARTHEST:
            return 0.0
        own = max(self.efficiency(point), 1e-30)
        return float(COVERED.effective_samples * (Mixture.single(point.u).efficiency(point) / own) ** 2 / own)

    def covers(self, point: local_search.DesignPoint, samples: int, unknown: bool = False) -> bool:
        """Says whether enough of the samples are expected beyond the design point."""
        return not samples * self.efficiency(point, unknown) < COVERED.effective_samples


def _fit_paraboloid(point: local_search.DesignPoint, curvatures: Array) -> tuple[Array, float] | None:
    """Returns a centre and an sd that suit a curved limit state, or None if the design point serves as well.

    Slight curvatures add up over many axes, and move the failures far from the design point. Beyond a paraboloid they
    have the variances `1/(1 + t·κ)` along it and the mean `t` across it, where `t = β + ½·Σ κ/(1 + t·κ)`.
    """
    if not len(curvatures):
        return None
    side, dim = math.copysign(1, point.beta), len(point.u)
    kappa = np.resize(side * curvatures, dim - 1)  # the axes that were not measured are taken to be like the others
    t = np.linspace(0, abs(point.beta) + _PARABOLOID.reach, _PARABOLOID.nodes)[:, None]
    variances = 1 / np.maximum(1 + t * kappa, _PARABOLOID.least_precision)
    at = int(np.argmax(t[:, 0] >= abs(point.beta) + variances @ kappa / 2))
    distance, variance = float(t[at, 0]), float(variances[at].mean())
    if dim * (variance - 1) ** 2 + (distance - abs(point.beta)) ** 2 < _PARABOLOID.least_difference:
        return None
    return side * distance * point.alpha, math.sqrt(max(variance, _PARABOLOID.least_variance))


def _wide(beta: float, dim: int) -> float:
    """Returns the standard deviation of the defensive part."""
    return float(min(math.sqrt(1 + beta**2 / dim), max(_WIDTH.cap, abs(beta) * _WIDTH.cap_per_beta)))
