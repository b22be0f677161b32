"""The mean of skewed values and its interval, from sums that can be added block by block."""

import math
from typing import NamedTuple

from scipy.special import stdtrit

from relstudy.estimate import Z95
from relstudy.problem import Array


class Powers(NamedTuple):
    """`n` values: how many are not zero, and the sums of their first four powers."""

    n: float
    nonzero: float
    s1: float
    s2: float
    s3: float
    s4: float

    @classmethod
    def of(cls, values: Array) -> "Powers":
        p = values[values != 0]
        square = p * p
        return cls(len(values), len(p), float(p.sum()), float(square.sum()), float(square @ p), float(square @ square))

    @property
    def mean(self) -> float:
        return self.s1 / self.n

    @property
    def sd(self) -> float:
        """Of the mean."""
        return math.sqrt(max(self.s2 / self.n - self.mean**2, 0) / (self.n - 1)) if self.n > 1 else math.nan

    @property
    def effective(self) -> float:
        """How many equal values they are worth; 0 if they are so small that their squares underflow."""
        return self.s1**2 / self.s2 if self.s2 else 0.0

    def shape(self) -> tuple[float, float] | None:
        """Skewness and kurtosis; None if the values are too alike for the sums to tell."""
        mean, m2, m3, m4 = (total / self.n for total in self[2:])
        variance = m2 - mean**2
        if variance < 1e-6 * m2 or variance < 1e-150:
            return None
        third, fourth = m3 - 3 * mean * m2 + 2 * mean**3, m4 - 4 * mean * m3 + 6 * mean**2 * m2 - 3 * mean**4
        return third / variance**1.5, fourth / variance**2

    def interval(self, other_sd: float) -> tuple[float, float]:
        """A 95% interval of the mean, with another, independent error added.

        Hall's (1992) cubic takes the skewness out of Student's statistic. The degrees of freedom are Satterthwaite's,
        so that a variance which rests on a few large values counts for less.
        """
        if self.n < 2:
            return math.nan, math.nan
        skewness, kurtosis = self.shape() or (0.0, 3.0)
        freedom = min(self.n - 1, max(4, 2 * self.n / max(kurtosis - 1, 2)))
        a, quantile = skewness / (3 * math.sqrt(self.n)), float(stdtrit(freedom, 0.975))

        def reach(z: float) -> float:
            root = math.cbrt(1 + 3 * a * (z - a / 2))
            return math.hypot(self.sd * 3 * (z - a / 2) / (root * root + root + 1), Z95 * other_sd)

        return self.mean - reach(quantile), self.mean + reach(-quantile)
