"""Where along a swept value the target reliability index is met."""

import math
from dataclasses import dataclass

import numpy as np

from relstudy.plot.curves import Curve
from relstudy.plot.groups import APPROXIMATE, NO_FAILURES, STATUSES, Ranks
from relstudy.plot.style import looks_logarithmic
from relstudy.plot.text import number
from relstudy.problem import Array, Mask

_MOST_CROSSINGS = 3


@dataclass(frozen=True)
class Crossing:
    meeting: float
    """The swept value next to it that meets the target."""
    missing: float
    """The one that does not."""
    value: float
    """Interpolated between those. NaN if either gives only a bound, or an unusable cell lies between them."""
    interval: tuple[float, float]
    """Where the ends of beta's interval cross the target; NaN where one does not."""
    approximate: bool

    @property
    def digits(self) -> int:
        """Enough to place the value to about a hundredth of the distance between its neighbours."""
        size = max(abs(self.meeting), abs(self.missing))
        return max(4, 2 + math.ceil(math.log10(size / abs(self.meeting - self.missing))))

    @property
    def text(self) -> str:
        return number(self.value, self.digits)


def verdicts(beta: Array, low: Array, ranks: Ranks, target: float) -> Array:
    """1 where the target is met, -1 where it is not, and 0 where the cell cannot tell."""
    by_estimate = np.where(beta >= target, 1.0, -1.0) * ((ranks >= APPROXIMATE) & ~np.isnan(beta))
    return np.where(ranks == NO_FAILURES, low >= target, by_estimate)


def crossings(curve: Curve, target: float) -> tuple[list[Crossing], int]:
    """The crossings, and how many there are. Of many, which noise makes, only the first and the last are given.

    Beta is taken as linear between neighbours, in the logarithm of x if the values are spaced that way.
    """
    signs = verdicts(curve.y, curve.low, curve.ranks, target)
    usable = curve.ranks >= APPROXIMATE
    known = np.flatnonzero(signs)
    middle, *ends = (_passes(curve.x, np.where(usable, y, np.nan) - target) for y in (curve.y, curve.low, curve.high))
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
        approximate = APPROXIMATE in curve.ranks[[before, after]]
        found.append(Crossing(float(curve.x[meeting]), float(curve.x[missing]), float(value), interval, approximate))
    return found, len(changes)


def _passes(x: Array, excess: Array) -> Array:
    """For each pair of neighbours, where `excess` passes 0 between them, or NaN."""
    before, after = excess[:-1], excess[1:]
    with np.errstate(all="ignore"):
        passing = ((before >= 0) != (after >= 0)) & np.isfinite(before - after)
        share = np.where(passing, before / (before - after), np.nan)
        passes: Array = x[:-1] * (x[1:] / x[:-1]) ** share if looks_logarithmic(x) else x[:-1] + share * np.diff(x)
    return passes


def _first(passes: Array, start: int, direction: int, usable: Mask) -> float:
    """The first pass from `start` in that direction, short of any unusable cell."""
    step = 1 if direction > 0 else -1
    stretch = passes[start::step]
    blocked = ~(usable[:-1] & usable[1:])[start::step]
    return float(stretch[np.argmax(blocked | ~np.isnan(stretch))])


def unusable(curve: Curve, target: float) -> str:
    """The cells that say nothing about the target, counted by status."""
    ranks = curve.ranks[verdicts(curve.y, curve.low, curve.ranks, target) == 0]
    counts = zip(*np.unique(ranks, return_counts=True), strict=True)
    return ", ".join(f"{count:,} {STATUSES[rank]}" for rank, count in counts)
