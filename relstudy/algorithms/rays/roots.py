"""This module finds where many functions of one variable pass between failing (`f <= 0`) and safe, all at once.

SciPy's solvers stop at `f == 0`, but here zero is failure and may hold over a whole stretch. Values may be infinite.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from relstudy.algorithms.rays.tuning import ROOTS
from relstudy.problem import Array, Indices, Mask

Probe: TypeAlias = Callable[[Indices, Array], Array]
"""A probe returns the values of the numbered functions, each at its own place."""

_GOLDEN = 0.381966


@np.errstate(all="ignore")
def narrow(probe: Probe, which: Indices, t: Array, f: Array, tolerance: Array) -> tuple[Array, Array]:
    """Returns the roots in the brackets `t` with the values `f`, both `(2, n)`, and the widths that they are known to.

    The method is Chandrupatla's (1997), inverse quadratic interpolation where it is safe and bisection elsewhere,
    after a first step along the secant.
    """
    roots, widths = np.empty(len(which)), np.empty(len(which))
    open_ = np.arange(len(which))
    (a, b), (fa, fb) = t, f
    share = _secant(fa, fb)
    for step in range(ROOTS.most_iterations + 1):
        width = np.abs(b - a)
        roots[open_], widths[open_] = a + _secant(fa, fb) * (b - a), width
        go = np.flatnonzero(width > 2 * tolerance[open_])
        if not len(go) or step == ROOTS.most_iterations:
            break
        open_, a, b, fa, fb = open_[go], a[go], b[go], fa[go], fb[go]
        least = tolerance[open_] / width[go]
        new = a + np.minimum(np.maximum(share[go], least), 1 - least) * (b - a)
        value = probe(which[open_], new)
        same = (value <= 0) == (fa <= 0)
        c, fc = np.where(same, a, b), np.where(same, fa, fb)
        a, fa, b, fb = new, value, np.where(same, b, a), np.where(same, fb, fa)
        xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
        quadratic = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
        share = np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi) & (fb != 0), quadratic, 0.5)
    return roots, widths


def _secant(fa: Array, fb: Array) -> Array:
    """Returns how far from a to b the chord crosses zero, or half way if a value is infinite."""
    return np.where(np.isfinite(fa - fb), fa / (fa - fb), 0.5)


@np.errstate(all="ignore")
def search_dips(probe: Probe, which: Indices, t: Array, f: Array, tolerance: Array) -> tuple[Indices, Array, Array]:
    """Looks for pairs of roots in dips: places `t` with values `f` of one sign, `(3, n)`, the middle nearest to zero.

    Parabolic and golden-section steps take turns, until the sign changes or no convex curve through the three points
    could reach zero. Returns a bracket for each root found, as `narrow` takes them.
    """
    found = [(which[:0], t[:2, :0], f[:2, :0])]
    for step in range(ROOTS.most_iterations):
        (a, b, c), (fa, fb, fc) = t, np.abs(f)
        left, right = (fa - fb) / (b - a), (fc - fb) / (c - b)
        go = ((fb <= left * (c - b)) | (fb <= right * (b - a))) & (c - a > tolerance) & (left + right > 0)
        if not go.any():
            break
        new = b + _GOLDEN * np.where(c - b > b - a, c - b, a - b)
        if step % 2 == 0:
            vertex = (a + b + (c - a) * left / (left + right)) / 2
            new = np.where(np.isfinite(left + right) & (np.abs(vertex - b) > tolerance / 100), vertex, new)
        which, t, f, tolerance, new = which[go], t[:, go], f[:, go], tolerance[go], new[go]
        value = probe(which, new)
        before = new < t[1]
        crossed = (value <= 0) != (f[1] <= 0)
        first = before == (crossed | (np.abs(value) < np.abs(f[1])))
        t, f = _keep_three(t, new, before, first), _keep_three(f, value, before, first)
        found += [(which[crossed], t[side : side + 2, crossed], f[side : side + 2, crossed]) for side in (0, 1)]
        which, t, f, tolerance = which[~crossed], t[:, ~crossed], f[:, ~crossed], tolerance[~crossed]
    functions, places, values = zip(*found, strict=True)
    return np.concatenate(functions), np.concatenate(places, axis=1), np.concatenate(values, axis=1)


def _keep_three(old: Array, new: Array, before: Mask, first: Mask) -> Array:
    """Puts a point before or after the middle one, and keeps the first or the last three of the four."""
    four = np.array([old[0], np.where(before, new, old[1]), np.where(before, old[1], new), old[2]])
    return np.where(first, four[:3], four[1:])
