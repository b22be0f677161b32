"""Standard normals by the ziggurat method of Marsaglia and Tsang (2000), on Doty-Humphrey's SFC64 generator.

NumPy has the same pair, but calls the generator through a pointer. Compiled together they are several times faster.
"""

import math

import numpy as np
from numpy.typing import NDArray

from relstudy.system.compiled import compiled

_LAYERS = 256
_TAIL = 3.6541528853610088  # where the bottom layer ends, if all layers are to have one area
_UNIT = 2.0**-53
_U = np.uint64


def _edges() -> NDArray[np.float64]:
    """The layers' half widths from the bottom up, then 0. The bottom one is widened to stand for the tail too."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    while len(edges) < _LAYERS:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


EDGES = _edges()


@compiled(inline="always")
def _next(a: np.uint64, b: np.uint64, c: np.uint64, count: np.uint64) -> tuple[np.uint64, ...]:
    """64 random bits, and the new state."""
    bits = a + b + count
    return bits, b ^ (b >> _U(11)), c + (c << _U(3)), ((c << _U(24)) | (c >> _U(40))) + bits, count + _U(1)


@compiled
def fill(seed: NDArray[np.uint64], edges: NDArray[np.float64], out: NDArray[np.float64]) -> None:
    """`seed` is four well-mixed words. Of each draw, the low 8 bits choose a layer and the high 54 a place in it."""
    a, b, c, count = seed[0], seed[1], seed[2], seed[3]
    widths, heights = _UNIT * edges, np.empty(len(edges))
    for k in range(len(edges)):
        heights[k] = math.exp(-edges[k] * edges[k] / 2)
    for at in range(out.size):
        while True:
            bits, a, b, c, count = _next(a, b, c, count)
            layer = bits & _U(_LAYERS - 1)
            x = (np.int64(bits) >> 10) * widths[layer]
            if abs(x) < edges[layer + _U(1)]:
                break
            if layer == 0:
                while True:
                    bits, a, b, c, count = _next(a, b, c, count)
                    beyond = -math.log1p(-_UNIT * (bits >> _U(11))) / _TAIL
                    bits, a, b, c, count = _next(a, b, c, count)
                    if -2 * math.log1p(-_UNIT * (bits >> _U(11))) > beyond * beyond:
                        break
                x = math.copysign(_TAIL + beyond, x)
                break
            bits, a, b, c, count = _next(a, b, c, count)
            low, high = heights[layer], heights[layer + _U(1)]
            if low + _UNIT * (bits >> _U(11)) * (high - low) < math.exp(-x * x / 2):
                break
        out[at] = x
