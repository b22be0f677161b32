"""This module finds where along a swept value the target reliability index is met."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from relstudy.derived.estimates import APPROXIMATE, NO_FAILURES, Ranks
from relstudy.problem import Array, Mask

_MOST_CROSSINGS = 3


@dataclass(frozen=True)
class Crossing:
    """The reliability index crosses the target between the swept values `meeting` and `missing`."""

    meeting: float
    missing: float
    value: float
    """It is interpolated between those. It is NaN if either gives only a bound, or an unusable cell lies between."""
    interval: tuple[float, float]
    """It allows for the sampling error and for that of the interpolation. An end is NaN where the sweep gives none."""
    approximate: bool

    @property
    def digits(self) -> int:
        """This number of digits gives the value to about a hundredth of the distance between its neighbours."""
        size = max(abs(self.meeting), abs(self.missing))
        return max(4, 2 + math.ceil(math.log10(size / abs(self.meeting - self.missing))))


def target_of(group: xr.Dataset) -> Any:
    """Returns the target as a number, or as a coordinate if it varies, or None if there is none."""
    return group[name] if (name := group.attrs.get("varying_target")) else group.attrs.get("target_beta")


def is_spaced_by_factors(x: Array) -> bool:
    """Says whether the logarithms of the values are spread more evenly than the values."""
    x = np.unique(x[np.isfinite(x)])
    if len(x) < 3 or x[0] <= 0 or x[-1] / 10 < x[0]:
        return False
    gaps, factors = np.diff(x), np.diff(np.log(x))
    return bool(factors.max() / factors.sum() < gaps.max() / gaps.sum())


def verdicts(beta: Array, low: Array, ranks: Ranks, target: float | Array) -> Array:
    """Returns 1 where the target is met, -1 where it is not, and 0 where the cell cannot tell."""
    by_estimate = np.where(beta >= target, 1.0, -1.0) * ((ranks >= APPROXIMATE) & ~np.isnan(beta))
    return np.where(ranks == NO_FAILURES, low >= target, by_estimate)


def crossings(
    x: Array, beta: Array, low: Array, high: Array, ranks: Ranks, target: float
) -> tuple[list[Crossing], int]:
    """Returns the crossings and their number. Of many, which noise makes, only the first and the last are given.

    Beta is taken as linear between neighbours, in the logarithm of x if the values are spaced that way.
    """
    signs = verdicts(beta, low, ranks, target)
    usable = ranks >= APPROXIMATE
    known = np.flatnonzero(signs)
    middle, *ends = (_passes(x, np.where(usable, y, np.nan) - target) for y in (beta, low, high))
    found = []
    changes = np.flatnonzero(np.diff(signs[known]))
    for change in changes if len(changes) <= _MOST_CROSSINGS else changes[[0, -1]]:
        before, after = known[change : change + 2]
        value = middle[before] if after == before + 1 else np.nan
        meeting, missing = (after, before) if signs[after] > 0 else (before, after)
        # The lower end of beta's interval reaches the target on the side that meets it, and the upper on the other.
        sure = _first(ends[0], before, meeting - missing, usable)
        hopeful = _first(ends[1], before, missing - meeting, usable)
        interval = (hopeful, sure) if meeting > missing else (sure, hopeful)
        if not math.isnan(value):
            interval = _widened(interval, value, *_bent(x, np.where(usable, beta, np.nan) - target, before))
        approximate = APPROXIMATE in ranks[[before, after]]
        found.append(Crossing(float(x[meeting]), float(x[missing]), float(value), interval, approximate))
    return found, len(changes)


def _bent(x: Array, excess: Array, gap: int) -> tuple[float, float]:
    """Returns the ends between which a curve that bends one way can cross 0, after the value at `gap`.

    Such a curve runs between its chord and the neighbouring chords, extended. Without those, it may cross anywhere.
    """
    by_factors = is_spaced_by_factors(x)
    along, passes = np.log(x) if by_factors else x, []
    for near, far, other in ((gap, gap - 1, gap + 1), (gap + 1, gap + 2, gap)):
        if 0 <= far < len(x) and np.isfinite(excess[far]):
            rise = (excess[near] - excess[far]) / (along[near] - along[far]) * (along[other] - along[near])
            share = min(-excess[near] / rise, 1) if rise * excess[near] <= 0 and rise else 1
            passes.append(along[near] + share * (along[other] - along[near]))
    ends = np.array([min(passes), max(passes)] if passes else along[gap : gap + 2])
    low, high = (np.exp(ends) if by_factors else ends).tolist()
    return low, high


def _widened(interval: tuple[float, float], value: float, low: float, high: float) -> tuple[float, float]:
    return interval[0] - max(value - low, 0), interval[1] + max(high - value, 0)


def _passes(x: Array, excess: Array) -> Array:
    """Returns for each pair of neighbours where `excess` passes 0 between them, or NaN."""
    before, after = excess[:-1], excess[1:]
    with np.errstate(all="ignore"):
        passing = ((before >= 0) != (after >= 0)) & np.isfinite(before - after)
        share = np.where(passing, before / (before - after), np.nan)
        passes: Array = x[:-1] * (x[1:] / x[:-1]) ** share if is_spaced_by_factors(x) else x[:-1] + share * np.diff(x)
    return passes


def _first(passes: Array, start: int, direction: int, usable: Mask) -> float:
    """Returns the first pass from `start` in that direction, short of any unusable cell."""
    step = 1 if direction > 0 else -1
    stretch = passes[start::step]
    blocked = ~(usable[:-1] & usable[1:])[start::step]
    return float(stretch[np.argmax(blocked | ~np.isnan(stretch))])
