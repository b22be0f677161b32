"""A range has a low and a high end, which are added and multiplied separately."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Span:
    low: float
    high: float

    def __add__(self, other: "Span | float") -> "Span":
        other = _as_span(other)
        return Span(self.low + other.low, self.high + other.high)

    def __mul__(self, other: "Span | float") -> "Span":
        other = _as_span(other)
        return Span(self.low * other.low, self.high * other.high)

    def at_most(self, other: "Span | float") -> "Span":
        other = _as_span(other)
        return Span(min(self.low, other.low), min(self.high, other.high))

    def at_least(self, other: "Span | float") -> "Span":
        other = _as_span(other)
        return Span(max(self.low, other.low), max(self.high, other.high))

    def rounded(self) -> "Span":
        """Rounds outwards to two digits, or to three if the ends are close. An exact count keeps all its digits."""
        low, high = round(self.low), round(self.high)
        if low == high:
            return Span(low, high)
        digits = 2 if high > 1.1 * low else 3
        down, up = (10 ** max(len(str(end)) - digits, 0) for end in (low, high))
        return Span(low // down * down, math.ceil(high / up) * up)

    def __str__(self) -> str:
        return f"{self.low:,.0f}" if self.low == self.high else f"{self.low:,.0f} to {self.high:,.0f}"


NOTHING = Span(0, 0)


def _as_span(value: Span | float) -> Span:
    return value if isinstance(value, Span) else Span(value, value)
