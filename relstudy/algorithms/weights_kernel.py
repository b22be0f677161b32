"""This tally weighs a tile of a mixture's samples, and sums what `weights` needs, in vector loops.

A weight is `1/Σ exp(a + b·|u|² + c·u)`, with one term for each part of the mixture.
"""

import math

import numpy as np

from relstudy.fused import Tally
from relstudy.problem import Array
from relstudy.system import vectors
from relstudy.system.compiled import compiled, compiled_for_c
from relstudy.system.vectors import TILE, U, as_bits, as_float, part

# The numbers begin with room for seven rows. `_OWN` is the largest term of the parts at design points, and `_WIDE` that
# of the defensive ones.
_PLACES, _SQUARE, _LOG, _PICKED, _TOTAL, _OWN, _WIDE, _SETTINGS = range(0, 8 * TILE, TILE)
_TERMS = _SETTINGS + 4
_LIMIT = 690.0  # a term beyond this power of e makes the weight as good as 0, or leaves it to the cap


def tally(terms: Array, most: float, safe_side: bool) -> Tally:
    """Its row holds the largest counted weight, the sums of their powers 0 to 4, and those of the strays' 1 and 2.

    No weight exceeds `most`. Each part has a row of `terms`, which says whether it is defensive, and then gives its
    `a`, `b` and `c`.
    """
    numbers = vectors.aligned(_TERMS + terms.size)
    numbers[_SETTINGS:_TERMS], numbers[_TERMS:] = (len(terms), terms.shape[1] - 3, most, safe_side), terms.ravel()
    return Tally(_weigh.address, numbers, 8)


def sums(tally: Tally, u: Array, g: Array) -> Array:
    """Returns the row of a stored block, to the bit as the fused path would have made it."""
    row = np.zeros(tally.columns)
    _over_tiles(tally.address, u.ctypes.data, u.strides[0] // 8, g, tally.numbers, row)
    return row


@compiled(uses=(vectors,), _nrt=False)
def _over_tiles(address: int, u: int, length: int, g: Array, numbers: Array, row: Array) -> None:
    for start in range(0, len(g), TILE):
        arrays = U(u + 8 * start), g.ctypes.data + U(8 * start), numbers.ctypes.data, row.ctypes.data
        vectors.call(address, arrays, (min(TILE, len(g) - start), length))


@part
def _larger(a: float, b: float) -> float:
    """The bits of positive doubles are in their order. Comparing the doubles would lead to slower instructions."""
    larger: float = as_float(U(max(np.int64(as_bits(a)), np.int64(as_bits(b)))))
    return larger


@part
def _pick(g: Array, size: int, safe_side: bool, tile: Array) -> int:
    """Lists the places of the counted samples without a branch, which would be guessed wrong for half of them."""
    for i in range(size):
        tile[_PICKED + i] = as_float(U((g[i] > 0) == safe_side))
    count = 0
    for i in range(size):
        tile[_PLACES + count] = as_float(U(i))
        count += int(np.int64(as_bits(tile[_PICKED + i])))
    return count


@part
def _add_term(tile: Array, top: int, count: int) -> None:
    """Adds one part's term for the counted samples, which it first brings together."""
    for i in range(count):
        tile[_PICKED + i] = tile[U(_LOG) + as_bits(tile[_PLACES + i])]
    for i in range(count):
        log = tile[_PICKED + i]
        term = vectors.bounded_exp(log if abs(log) < _LIMIT else math.copysign(_LIMIT, log))
        tile[_TOTAL + i] += term
        tile[top + i] = _larger(term, tile[top + i])


def _add_tile(u: Array, g: Array, tile: Array, row: Array, size: int, length: int) -> None:
    parts, dim = int(tile[_SETTINGS]), int(tile[_SETTINGS + 1])
    most, safe_side = tile[_SETTINGS + 2], tile[_SETTINGS + 3] > 0
    count = _pick(g, size, safe_side, tile)
    row[1] += count
    # Whole vectors of samples are weighed. Those beyond the count start from an infinite total, and so weigh nothing.
    padded = (count + 7) & -8
    for i in range(padded):
        tile[_TOTAL + i], tile[_OWN + i], tile[_WIDE + i] = 0.0 if i < count else np.inf, 0.0, 0.0
    for i in range(count, padded):
        tile[_PLACES + i] = 0.0
    for i in range(size):
        tile[_SQUARE + i] = u[i] ** 2
    for axis in range(1, dim):
        for i in range(size):
            tile[_SQUARE + i] += u[axis * length + i] ** 2
    for at in range(_TERMS, _TERMS + parts * (dim + 3), dim + 3):
        a, b, c = tile[at + 1], tile[at + 2], tile[at + 3]
        for i in range(size):
            tile[_LOG + i] = a + b * tile[_SQUARE + i] + c * u[i]
        for axis in range(1, dim):
            c = tile[at + 3 + axis]
            for i in range(size if c else 0):
                tile[_LOG + i] += c * u[axis * length + i]
        _add_term(tile, _WIDE if tile[at] else _OWN, padded)
    largest = np.int64(as_bits(row[0]))  # The bits of positive doubles are in their order.
    w1 = w2 = w3 = w4 = stray1 = stray2 = 0.0
    for i in range(padded):
        w = 1 / tile[_TOTAL + i]
        w = w if w < most else most
        stray = w if tile[_WIDE + i] >= tile[_OWN + i] else 0.0
        largest = max(largest, np.int64(as_bits(w)))
        w1, w2, w3, w4 = w1 + w, w2 + w * w, w3 + w * w * w, w4 + w * w * (w * w)
        stray1, stray2 = stray1 + stray, stray2 + stray * w
    row[0] = as_float(U(largest))
    for column, total in enumerate((w1, w2, w3, w4, stray1, stray2)):
        row[2 + column] += total


_weigh = compiled_for_c(_add_tile, uses=(vectors,), fastmath={"contract", "reassoc"})
