"""This view shows a problem given that its discrete variables are in one of some states."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy.special import ndtr, ndtri

from relstudy.algorithms.views import View
from relstudy.keys import keyed
from relstudy.problem import Array, Indices, Mask, Problem, Space

_INSIDE = 1e-9  # keeps rounding from taking a score into the next interval


@keyed("Conditioning", "free", "support", "loadings", "linked", "low", "high", algorithm="states")
@dataclass(frozen=True)
class Conditioning:
    """This maps the latent variables that stay `free`, and an interval of each discrete variable's score, to `u`.

    The scores are `loadings @ u[support]`. A `linked` one is correlated with variables that stay random, so it keeps
    its latent variable, and is truncated to its interval. Any other is fixed within its interval.
    """

    free: Mask
    support: Indices
    loadings: Array
    linked: Mask
    low: Array
    high: Array

    @staticmethod
    def of(loadings: Array, linked: Mask, edges: list[Array]) -> "Conditioning":
        support = np.flatnonzero(loadings.any(axis=0))
        low, high = np.concatenate([each[:-1] for each in edges]), np.concatenate([each[1:] for each in edges])
        free = np.count_nonzero(loadings[~linked], axis=0) == 0
        return Conditioning(free, support, loadings[:, support], linked, low, high)

    @property
    def dim(self) -> int:
        return int(self.free.sum())

    def latent(self, free: Array, intervals: Indices) -> Array:
        u = np.zeros((len(self.free), free.shape[1]))
        u[self.free] = free
        scores, low, high = self.loadings @ u[self.support], self.low[intervals], self.high[intervals]
        wanted = np.broadcast_to(self._middles[intervals], scores.shape).copy()
        wanted[self.linked] = _truncated(scores[self.linked], low[self.linked], high[self.linked])
        u[self.support] += self._inverse @ (wanted - scores)
        return u

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.pinv(self.loadings).astype(float)

    @cached_property
    def _middles(self) -> Array:
        low = np.where(np.isfinite(self.low), self.low, np.minimum(self.high, 1) - 2)
        return np.asarray((low + np.where(np.isfinite(self.high), self.high, low + 2)) / 2)


def _truncated(z: Array, low: Array, high: Array) -> Array:
    """Maps standard normals into their intervals. Φ keeps its digits only in the lower tail, hence the mirror."""
    side = np.where(low > -high, -1, 1)
    start, stop = ndtr(np.minimum(side * low, side * high)), ndtr(np.maximum(side * low, side * high))
    mapped = side * ndtri(np.clip(start + (stop - start) * ndtr(side * z), 1e-300, 1 - 1e-16))
    return np.asarray(np.clip(mapped, low + _INSIDE, high - _INSIDE))


@keyed("GivenStates", "conditioning", "intervals", "edges", algorithm="states")
@dataclass(frozen=True)
class GivenStates(View):
    """With several states, one more latent variable picks among them. The worst state comes last."""

    conditioning: Conditioning
    intervals: Indices  # (discrete variables, states)
    edges: Array  # between the states, along that latent variable
    limit: float = 0.0
    """If not 0, the view fails only where the problem's `g` is at most this."""

    @staticmethod
    def among(conditioning: Conditioning, intervals: Indices, weights: Array) -> "GivenStates":
        above = np.cumsum(weights[::-1])[-2::-1] / weights.sum()
        return GivenStates(conditioning, intervals, -ndtri(np.minimum(above, 1)))

    def whole_point(self, u: Array) -> Array:
        """Returns the problem's own `u`. Without the latent variable that picks a state, any one of them serves."""
        picks = len(self.edges) and len(u) > self.conditioning.dim
        picked = np.searchsorted(self.edges, u[-1]) if picks else np.zeros(1, np.intp)
        return self.conditioning.latent(u[: self.conditioning.dim], self.intervals[:, picked])

    def whole_normal(self, normals: Array) -> Array:
        """Returns normals in the problem's own `u`, with NaN along linked scores, which the view bends."""
        conditioning = self.conditioning
        whole = np.zeros((len(conditioning.free), normals.shape[1]))
        whole[conditioning.free] = normals
        whole[conditioning.support[conditioning.loadings[conditioning.linked].any(axis=0)]] = np.nan
        return whole

    def of(self, problem: Problem) -> Problem:
        given = replace(problem, space=cast(Space, _SpaceGiven(problem.space, self)))
        return replace(given, limits=(0.0,), threshold=-self.limit) if self.limit else given


@dataclass(frozen=True)
class _SpaceGiven:
    """This is the `Space` of the view. Its physical side is the problem's own."""

    whole: Space
    view: GivenStates

    def __getattr__(self, name: str) -> Any:
        return getattr(self.whole, name)

    @property
    def dim(self) -> int:
        return self.view.conditioning.dim + bool(len(self.view.edges))

    @property
    def latent_names(self) -> tuple[str, ...]:
        names = [name for name, free in zip(self.whole.latent_names, self.view.conditioning.free, strict=True) if free]
        return (*names, "discrete state")[: self.dim]

    def to_x(self, u: Array) -> Array:
        return self.whole.to_x(self.view.whole_point(u))

    def to_u(self, x: Array) -> Array:
        u = self.whole.to_u(x)[self.view.conditioning.free]
        return np.vstack([u, np.zeros((self.dim - len(u), u.shape[1]))])

    def values(self, u: Array) -> dict[str, Array]:
        return self.whole.values(self.view.whole_point(u))

    def importance(self, alpha: Array, u: Array | None = None) -> Array:
        whole = np.zeros(self.whole.dim)
        whole[self.view.conditioning.free] = alpha[: self.view.conditioning.dim]
        return self.whole.importance(whole, None if u is None else self.view.whole_point(u[:, None])[:, 0])
