"""`interp(x, xs, ys)` joins the points of a table by straight lines, and holds its first and last value beyond them.

The places `xs` rise or fall, and a place that is given twice makes a step. Each sample may have its own table.
"""

from typing import Any

import numpy as np

from relstudy.errors import Mistake


def interp(x: Any, xs: Any, ys: Any) -> Any:
    """A sample whose places are out of order, or whose table holds a NaN, gets NaN."""
    if np.ndim(xs) < 2 or np.ndim(ys) < 2 or len(xs) != len(ys):
        raise Mistake("interp needs two vectors of equal size after its first argument", "Write interp(x, xs, ys).")
    direction = np.where(xs[-1] < xs[0], -1.0, 1.0)
    at, places = np.atleast_2d(x) * direction, xs * direction
    if places.shape[1] == 1:
        passed = np.searchsorted(places[:, 0], at, side="right")
    else:
        passed = np.array([(places <= row).sum(axis=0) for row in at])
    ends = np.maximum(passed - 1, 0), np.minimum(passed, len(xs) - 1)
    (x0, x1), (y0, y1) = ([np.take_along_axis(table, end, axis=0) for end in ends] for table in (places, ys))
    result = np.where(x1 > x0, y0 + (at - x0) / (x1 - x0) * (y1 - y0), y0)
    invalid = ~(np.diff(places, axis=0) >= 0).all(axis=0) | np.isnan(ys).any(axis=0) | np.isnan(at)
    result = np.where(invalid, np.nan, result)
    return result if np.ndim(x) == 2 else result[0]


def check_places(xs: Any) -> None:
    """Refuses places that are known to be out of order."""
    if np.ndim(xs) == 2 and xs.shape[1] == 1 and (np.diff(xs[:, 0]) > 0).any() and (np.diff(xs[:, 0]) < 0).any():
        raise Mistake("the places xs of interp(x, xs, ys) both rise and fall", "Sort the table by them.")
