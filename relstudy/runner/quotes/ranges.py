"""A range has a low and a high end, which are added and multiplied separately."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Range:
    low: float
    high: float

    def __add__(self, other: "Range | float") -> "Range":
        other = _as_range(other)
        return Range(self.low + other.low, self.high + other.high)

    def __mul__(self, other: "Range | float") -> "Range":
        other = _as_range(other)
        return Range(self.low * other.low, self.high * other.high)

    def at_most(self, other: "Range | float") -> "Range":
        other = _as_range(other)
        return Range(min(self.low, other.low), min(self.high, other.high))

    def at_least(self, other: "Range | float") -> "Range":
        other = _as_range(other)
        return Range(max(self.low, other.low), max(self.high, other.high))

    def rounded(self) -> "Range":
        """Rounds outwards to two digits, or to three if the ends are close. An exact count keeps all its digits."""
        low, high = round(self.low), round(self.high)
        if low == high:
            return Range(low, high)
        digits = 2 if high > 1.1 * low else 3
        down, up = (10 ** max(len(str(end)) - digits, 0) for end in (low, high))
        return Range(low // down * down, math.ceil(high / up) * up)

    def __str__(self) -> str:
        return f"{self.low:,.0f}" if self.low == self.high else f"{self.low:,.0f} to {self.high:,.0f}"


NOTHING = Range(0, 0)


def _as_range(value: Range | float) -> Range:
    return value if isinstance(value, Range) else Range(value, value)
