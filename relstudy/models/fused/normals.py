"""These parts of a kernel draw rows of standard normals from the `ziggurat`.

The first four words of the `state` are one more generator, which seeds the eight `generators` and serves the draws
that meet no layer.
"""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from relstudy.models.fused.generators import GENERATORS, fill
from relstudy.models.fused.ziggurat import EDGE, GUIDE, SHARE, TOP
from relstudy.problem import Array
from relstudy.system.vectors import TILE, U, part

Words = NDArray[np.uint64]
WORDS = 4 + 4 * GENERATORS


@part
def _bits(state: Words) -> np.uint64:
    a, b, c, count = state[0], state[1], state[2], state[3]
    bits: np.uint64 = a + b + count
    state[0], state[1], state[3] = b ^ (b >> U(11)), c + (c << U(3)), count + U(1)
    state[2] = ((c << U(24)) | (c >> U(40))) + bits
    return bits


@part
def seed_generators(state: Words, seed: Words) -> None:
    for i in range(4):
        state[i] = seed[i]
    for i in range(4, WORDS):
        state[i] = _bits(state)


@part
def draw_row(state: Words, widths: Array, overhangs: Array, tile: Array, at: np.uint64) -> None:
    missed = fill(state.ctypes.data + U(8 * 4), widths.ctypes.data, tile.ctypes.data + U(8) * at)
    while missed:
        group = at + U(TILE - GENERATORS * (1 + trailing_zeros(missed)))  # type: ignore[call-arg]
        missed &= missed - 1
        for i in range(GENERATORS):
            if math.isnan(tile[group + U(i)]):
                tile[group + U(i)] = _leftover(state, overhangs)


@part
def _leftover(state: Words, overhangs: Array) -> float:
    """Draws from the tail or from an overhang, in proportion to their areas, by rejection."""
    bits = _bits(state)
    share, sign = (bits >> U(11)) * 2.0**-53, 2.0 * (bits & U(1)) - 1
    k = np.int64(overhangs[np.int64(share * len(overhangs)), GUIDE])
    while overhangs[k, SHARE] <= share:
        k += 1
    while True:
        across, up = (_bits(state) >> U(11)) * 2.0**-53, (_bits(state) >> U(11)) * 2.0**-53
        if k == 0:
            beyond = -math.log(1 - across) / overhangs[0, EDGE]
            if -2 * math.log(1 - up) > beyond * beyond:
                return float(sign * (overhangs[0, EDGE] + beyond))
        else:
            x = overhangs[k, EDGE] + across * (overhangs[k - 1, EDGE] - overhangs[k, EDGE])
            if overhangs[k - 1, TOP] + up * (overhangs[k, TOP] - overhangs[k - 1, TOP]) < math.exp(-x * x / 2):
                return float(sign * x)
