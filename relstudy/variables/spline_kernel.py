"""This kernel evaluates a `Spline` in one pass, to the same bits as its plain version."""

import numpy as np

from relstudy.problem import Array
from relstudy.system.compiled import compiled

_BLOCK = 512  # numbers whose pieces are found at once, in a loop that is vectorised; they then stay in the cache


@compiled
def evaluate(pieces: Array, density: float, offset: float, u: Array, y: Array) -> int:
    """`pieces` has a row of coefficients for each piece. Returns how many values are NaN."""
    last, missed = len(pieces) - 1.0, 0
    found, within = np.empty(_BLOCK, np.uint32), np.empty(_BLOCK)
    for start in range(0, len(u), _BLOCK):
        given, out = u[start : start + _BLOCK], y[start : start + _BLOCK]
        for at in range(len(given)):
            t = given[at] * density + offset
            held = t if t > 0 else 0.0
            piece = np.int32(held if held < last else last)
            found[at], within[at] = piece, t - piece
        for at in range(len(given)):
            row, t = found[at], within[at]
            out[at] = ((pieces[row, 0] * t + pieces[row, 1]) * t + pieces[row, 2]) * t + pieces[row, 3]
        for at in range(len(given)):
            missed += out[at] != out[at]
    return missed
