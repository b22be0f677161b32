"""A distribution that is known only by an integral is tabulated once, as the normal score of each value and back."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PPoly, make_interp_spline

from relstudy.problem import Array, Indices

REACH = 14.0
"""The table ends at this score. Beyond it, which only a search's wild steps reach, the tails go on as powers."""

# No piece spans more of the score than `_WIDEST`. One that errs by more than `_TOLERANCE` in the score is halved, at
# most `_ROUNDS` times.
_WIDEST, _TOLERANCE, _ROUNDS = 0.25, 2e-9, 8


def quintic(x: Array, y: Array) -> PPoly:
    return PPoly.from_spline(make_interp_spline(x, y, k=5).tck)


class ScoreTable:
    """`score` must be smooth and increase. The table lies over asinh(y), in which even a power's tail is short."""

    @np.errstate(all="ignore")
    def __init__(self, score: Callable[[Array], Array]) -> None:
        def with_middles(s: Array, u: Array, split: Indices) -> tuple[Array, Array, Indices]:
            middles = (s[split] + s[split + 1]) / 2
            found = score(np.sinh(middles))
            return np.insert(s, split + 1, middles), np.insert(u, split + 1, found), split + 1 + np.arange(len(split))

        s = np.sinh(np.linspace(-6, 6, 25))
        u = score(np.sinh(s))
        for _ in range(60):
            kept = slice(max(np.count_nonzero(u < -REACH) - 1, 0), np.count_nonzero(u <= REACH) + 1)
            s, u = s[kept], u[kept]
            if not len(split := np.flatnonzero(~(np.diff(u) <= _WIDEST))):
                break
            s, u, _ = with_middles(s, u, split)
        split = np.arange(len(s) - 1)
        for _ in range(_ROUNDS):
            to_u, to_s = quintic(s, u), quintic(u, s)
            s, u, new = with_middles(s, u, split)
            errors = np.maximum(np.abs(to_u(s[new]) - u[new]), np.abs(to_s(u[new]) - s[new]) * to_u(s[new], 1))
            if not len(failed := new[(errors > _TOLERANCE) & (np.abs(u[new]) < REACH - 1)]):
                break
            split = np.union1d(failed - 1, failed)
        self._to_u, self._to_s = quintic(s, u), quintic(u, s)
        self._s, self._u = s[[0, -1]], u[[0, -1]]
        self._growth = self._to_s(self._u, 1) / (2 * self._u)  # of s with u²

    def to_y(self, u: Array) -> Array:
        inside = np.clip(u, *self._u)
        s = self._to_s(inside) + np.where(u < 0, *self._growth) * (u * u - inside * inside)
        return np.asarray(np.sinh(np.clip(s, -700, 700)))

    def to_u(self, y: Array) -> Array:
        inside = np.clip(s := np.arcsinh(y), *self._s)
        u = self._to_u(inside)
        return np.asarray(np.copysign(np.sqrt(u * u + (s - inside) / np.where(u < 0, *self._growth)), u))
