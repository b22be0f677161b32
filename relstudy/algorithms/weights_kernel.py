"""This kernel weighs a block of a mixture's samples, and sums what `weights` needs, in vector loops over tiles."""

from relstudy.problem import Array
from relstudy.system import vectors
from relstudy.system.compiled import compiled
from relstudy.system.vectors import TILE, U, as_bits, as_float, part

# The rows of a tile. `_OWN` is the largest term of the parts at design points, and `_WIDE` that of the defensive ones.
_SQUARE, _LOG, _TOTAL, _OWN, _WIDE, ROOM = range(0, 6 * TILE, TILE)
_LIMIT = 690.0  # a term beyond this power of e makes the weight as good as 0, or leaves it to the cap


@part
def _add_term(tile: Array, top: int) -> None:
    """The bits of positive doubles are in their order, and a maximum of those takes faster instructions."""
    for i in range(TILE):
        log = tile[_LOG + i]
        term = vectors.exp(-_LIMIT if log < -_LIMIT else _LIMIT if log > _LIMIT else log)
        tile[_TOTAL + i] += term
        tile[U(top + i)] = as_float(max(as_bits(term), as_bits(tile[U(top + i)])))


@compiled(uses=(vectors,), fastmath={"contract", "reassoc"}, _nrt=False)
def sums(
    terms: Array, most: float, u: Array, g: Array, safe_side: bool, tile: Array
) -> tuple[float, float, float, float, float, float, float, float]:
    """Returns the largest counted weight, the sums of their powers from 0 to 4, and those of the strays' from 1 to 2.

    A weight is `1/Σ exp(a + b·|u|² + c·u)`, and at `most` that much. Each part has a row of `terms`, which
    says whether it is defensive, and then gives its `a`, `b` and `c`.
    """
    largest = U(0)
    count = w1 = w2 = w3 = w4 = stray1 = stray2 = 0.0
    for start in range(0, len(g), TILE):
        at, size = U(start), min(TILE, len(g) - start)
        for i in range(TILE):
            tile[_SQUARE + i] = tile[_TOTAL + i] = tile[_OWN + i] = tile[_WIDE + i] = 0.0
        for row in range(len(u)):
            for i in range(size):
                tile[_SQUARE + i] += u[row, at + U(i)] ** 2
        for k in range(len(terms)):
            a, b = terms[k, 1], terms[k, 2]
            for i in range(TILE):
                tile[_LOG + i] = a + b * tile[_SQUARE + i]
            for row in range(len(u)):
                c = terms[k, 3 + row]
                for i in range(size if c else 0):
                    tile[_LOG + i] += c * u[row, at + U(i)]
            _add_term(tile, _WIDE if terms[k, 0] else _OWN)
        for i in range(size):
            counted = 1.0 if (g[at + U(i)] > 0) == safe_side else 0.0
            w = 1 / tile[_TOTAL + i]
            w = counted * (w if w < most else most)
            stray = w if tile[_WIDE + i] >= tile[_OWN + i] else 0.0
            largest = max(largest, as_bits(w))
            count, w1, w2, w3, w4 = count + counted, w1 + w, w2 + w * w, w3 + w * w * w, w4 + w * w * (w * w)
            stray1, stray2 = stray1 + stray, stray2 + stray * w
    return as_float(largest), count, w1, w2, w3, w4, stray1, stray2
