"""This kernel draws, maps and evaluates a block of samples one tile at a time, so that all stays in the cache."""

from typing import Any

import numpy as np

from relstudy.models.fused import generators, maps, normals, ziggurat
from relstudy.models.fused.maps import EXPONENTIAL, LINEAR
from relstudy.models.fused.normals import Words
from relstudy.problem import Array, Indices
from relstudy.system import vectors
from relstudy.system.compiled import compiled
from relstudy.system.vectors import ROUNDER, TILE, U, as_bits, part


@part
def _shift(parts: tuple[Any, ...], block: int, start: int, row: int, latent: Array) -> None:
    """Moves and widens each sample of a row as its part of the mixture says."""
    bounds, centers, sds = parts
    for k in range(len(sds)):
        center, sd = centers[k, row], sds[k]
        for i in range(max(bounds[block, k] - start, 0), min(bounds[block, k + 1] - start, TILE)):
            latent[U(row * TILE + i)] = center + sd * latent[U(row * TILE + i)]


@part
def _correlate(factors: Array, row: int, latent: Array, at: np.uint64) -> None:
    for i in range(TILE):
        latent[at + U(i)] = 0.0
    for other in range(factors.shape[1]):
        factor, source = factors[row, other], U(other * TILE)
        if factor != 0:
            for i in range(TILE):
                latent[at + U(i)] += factor * latent[source + U(i)]


@part
def _map(table: tuple[Any, ...], row: int, z: Array, at: np.uint64, x: Array, notes: Words) -> None:
    """Maps the row of scores at `at` to a row of `x`."""
    kinds, numbers, pieces, _ = table
    a, b, first, to = numbers[row, 0], numbers[row, 1], kinds[row, 1] + ROUNDER, U(row * TILE)
    if kinds[row, 0] == LINEAR:
        for i in range(TILE):
            x[to + U(i)] = a + b * z[at + U(i)]
    elif kinds[row, 0] == EXPONENTIAL:
        for i in range(TILE):
            x[to + U(i)] = vectors.exp(a + b * z[at + U(i)])
    else:
        for i in range(TILE):
            place = a + b * z[at + U(i)]
            place = place if (place > 0) & (place < 2 * a) else 0.0  # the first piece is NaN
            notes[i] = U(4) * (as_bits(np.floor(place) + first) & U(2**40 - 1))
            x[to + U(i)] = place - np.floor(place)
        for i in range(TILE):
            k, t = notes[i], x[to + U(i)]
            x[to + U(i)] = ((pieces[k] * t + pieces[k + U(1)]) * t + pieces[k + U(2)]) * t + pieces[k + U(3)]


@part
def _all_between(low: float, high: float, tile: Array, first: int, rows: int) -> bool:
    count, at = 0, U(first * TILE)
    for i in range(rows * TILE):
        count += (tile[at + U(i)] > low) & (tile[at + U(i)] < high)
    return count == rows * TILE


@part
def _store(tile: Array, first: int, out: Array, start: int, size: int) -> None:
    for row in range(len(out)):
        at, to = U((first + row) * TILE), U(start)
        for i in range(size):
            out[row, to + U(i)] = tile[at + U(i)]


@part
def _to_g(x: Array, at: np.uint64, offset: float, sign: float) -> bool:
    """Turns a row of results into `g`, and says whether none is NaN."""
    defined = 0
    for i in range(TILE):
        x[at + U(i)] = g = offset + sign * x[at + U(i)]
        defined += g == g
    return defined == TILE


@compiled(uses=(generators, maps, normals, vectors, ziggurat), _nrt=False)
def run(
    model: tuple[Any, ...],
    formulas: tuple[int, Array],
    blocks: tuple[Words, Indices],
    parts: tuple[Any, ...],
    tally: tuple[int, Array, float, float],
    safe: tuple[float, float],
    u: Array,
    out: Array,
) -> int:
    """Draws the `blocks`, which are given by their seeds and sizes. The `model` holds tables, and room for the tiles.

    Without a `tally` it stores one block, and returns the count of samples. `out` gets the results of the function at
    the address in `formulas`, or without one the rows of `x`. A tile is left out if all of those are `safe`.

    With a tally, `out` has a row for each block, and the count of finished blocks is returned. A NaN ends the work.
    """
    (widths, overhangs, table, state, latent, x, notes), (address, constants), (seeds, sizes) = model, formulas, blocks
    kinds, factors = table[0], table[3]
    first, stored = len(kinds) if address else 0, 0
    for block in range(len(sizes)):
        normals.seed_generators(state, seeds[block])
        for start in range(0, sizes[block], TILE):
            for row in range(len(u)):
                normals.draw_row(state, widths, overhangs, latent, U(row * TILE))
                _shift(parts, block, start, row, latent)
            for row in range(len(kinds)):
                at = U((row if kinds[row, 2] < 0 else len(u)) * TILE)
                if kinds[row, 2] >= 0:
                    _correlate(factors, kinds[row, 2], latent, at)
                _map(table, row, latent, at, x, notes)
            if address:
                vectors.call(address, (x.ctypes.data, constants.ctypes.data), ())
            size = min(TILE, sizes[block] - start)
            if tally[0]:
                if not _to_g(x, U(first * TILE), tally[2], tally[3]):
                    return block
                g, to = x.ctypes.data + U(8 * first * TILE), out[block].ctypes.data
                vectors.call(tally[0], (latent.ctypes.data, g, tally[1].ctypes.data, to), (size, TILE))
            elif not (safe[0] < safe[1] and _all_between(safe[0], safe[1], x, first, len(out))):
                _store(latent, first * 0, u, stored, size)  # for a literal 0, numba would compile it again
                _store(x, first, out, stored, size)
                stored += size
    return len(sizes) if tally[0] else stored
