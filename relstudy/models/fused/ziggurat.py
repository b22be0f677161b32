"""These are the tables of McFarland's ziggurat (2016), whose layers lie wholly under the curve exp(-x²/2).

So a draw is one product, of a uniform number and its layer's width, and needs no test. The few draws that meet no layer
stand for what the layers leave out: the tail, and the overhang beside each layer.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from relstudy.problem import Array

PLACES = 2048
"""A draw picks one of so many places. Each layer has this share of the area, and three places are left over."""

EDGE, TOP, SHARE, GUIDE = range(4)
"""These are the columns of the overhangs. EDGE and TOP are a corner on the curve, and SHARE is the cumulative share of
the area that the layers leave out. GUIDE in row k of n is the first row whose SHARE reaches k/n, to start a search."""


class Ziggurat(NamedTuple):
    widths: Array
    """Each place has its layer's width, from the bottom up, or NaN."""
    overhangs: Array
    """The tail has the first row, and each overhang lies between its own row's corner and that of the row before."""


@cache
def tables() -> Ziggurat:
    area, widths, floor, x = math.sqrt(math.pi / 2) / PLACES, [], 0.0, 4.0
    while x := _width(area, floor, x):
        widths.append(x)
        floor = math.exp(-x * x / 2)
    edges = np.array([*widths, 0.0])
    beyond = math.sqrt(2 * math.pi) * ndtr(-edges)
    tops = np.exp(-(edges**2) / 2)
    left = np.cumsum(np.diff(beyond, prepend=0) + np.append(0, np.diff(edges) * tops[:-1]))
    guide = np.searchsorted(left / left[-1], np.arange(len(edges)) / len(edges))
    overhangs = np.column_stack([edges, tops, left / left[-1], guide])
    return Ziggurat(np.pad(widths, (0, PLACES - len(widths)), constant_values=np.nan), overhangs)


def _width(area: float, floor: float, x: float) -> float:
    """Returns the width of the widest layer of this area that stands on the `floor`, or 0 if none fits."""
    for _ in range(50):
        height = math.exp(-x * x / 2)
        if (slope := height * (1 - x * x) - floor) >= 0:
            return 0.0
        x -= (step := (x * (height - floor) - area) / slope)
        if abs(step) < 1e-12:  # Newton's method has then left only rounding
            return x
    return 0.0
