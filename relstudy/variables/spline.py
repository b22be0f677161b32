"""A spline stands in for a map from `u` that would need root finding for every sample."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from relstudy.problem import Array

REACH = 8.5
TOLERANCE = 1e-9
"""A piece may err by this much, as a distance in `u`."""
_WORTH_COMPILING = 16_384  # numbers at once; a study of fewer never pays for importing numba


class Spline:
    """Cubic Hermite pieces lie on an even grid. Each is checked against `exact` at its middle, where its error peaks.

    The grid is refined until the pieces that samples often meet pass. Beyond the grid, and in a piece that failed,
    `exact` answers. So a sample's value depends on nothing but its own `u`.
    """

    def __init__(self, exact: Callable[[Array], Array]) -> None:
        self.exact = exact
        for self.density in (32, 64, 128, 256):
            pieces, middles = self._fit()
            if not np.isnan(pieces[0, np.abs(middles) < 5]).any():
                break
        self.pieces = np.pad(pieces, ((0, 0), (1, 1)), constant_values=np.nan)

    @np.errstate(all="ignore")
    def _fit(self) -> tuple[Array, Array]:
        half = round(2 * REACH * self.density) + 2
        u = np.arange(-half, half + 1) / (2 * self.density)
        y = self.exact(u)
        slopes = (8 * (y[3:-1:2] - y[1:-3:2]) - (y[4::2] - y[:-4:2])) / 6  # per piece, by five-point differences
        nodes, middles = y[2:-2:2], y[3:-2:2]
        rise, left, right = np.diff(nodes), slopes[:-1], slopes[1:]
        pieces = np.array([left + right - 2 * rise, 3 * rise - 2 * left - right, left, nodes[:-1]])
        error = np.abs(nodes[:-1] + rise / 2 + (left - right) / 8 - middles)
        passed = error <= TOLERANCE * self.density * rise + 4 * np.spacing(np.abs(middles))
        return np.where(passed & np.isfinite(rise), pieces, np.nan), u[3:-2:2]

    def __call__(self, u: Array) -> Array:
        y, may_miss = (self._plain(u), True) if u.size < _WORTH_COMPILING else self._compiled(u)
        if may_miss and len(missed := np.flatnonzero(np.isnan(y))):
            with np.errstate(all="ignore"):
                y.flat[missed] = self.exact(u.flat[missed])
        return y

    def _compiled(self, u: Array) -> tuple[Array, bool]:
        from relstudy.variables import spline_kernel

        y, density, given = np.empty(u.shape), float(self.density), np.require(u, float, ["C", "W"]).ravel()
        return y, spline_kernel.evaluate(self._by_piece, density, REACH * density + 1, given, y.ravel()) > 0

    @functools.cached_property
    def _by_piece(self) -> Array:
        return np.ascontiguousarray(self.pieces.T)

    def _plain(self, u: Array) -> Array:
        t = u * self.density
        t += REACH * self.density + 1
        piece = np.fmin(np.fmax(t, 0), self.pieces.shape[1] - 1).astype(np.intp)
        t -= piece
        y: Array = self.pieces[0].take(piece)
        for coefficients in self.pieces[1:]:
            y *= t
            y += coefficients.take(piece)
        return y


@functools.lru_cache(maxsize=8192)  # each place of a field may have its own
def spline_of(exact: Callable[..., Array], *shape: Any) -> Spline:
    """Returns the spline of `exact(*shape, u)`, which each process fits on first use."""
    return Spline(functools.partial(exact, *shape))
