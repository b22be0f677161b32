"""This module gives the 95% intervals of a count of failures, and of a mean of skewed values."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

from relstudy.estimate import Z95, Estimate, Status
from relstudy.problem import Array

RAISE_SAMPLES = "Raise samples, or use subset or auto."
CHECK_SIGNS = "If the design is not that safe, check the model's signs and units."


def binomial(failures: float, n: int, doubtful: float = 0) -> Estimate:
    """Gives the exact interval of Clopper and Pearson. The `doubtful` failures count as safe in its lower end."""
    pf, certain = failures / n, failures - doubtful
    low = float(betaincinv(certain, n - certain + 1, 0.025)) if certain else 0.0
    high = float(betaincinv(failures + 1, n - failures, 0.975)) if failures < n else 1.0
    return Estimate(pf, (pf * (1 - pf) / n) ** 0.5, low, high, n) if failures else none_failed(n, high)


def lower_ends(counted: Array, others: Array) -> Array:
    """Returns the lower ends of Clopper and Pearson's intervals for many shares `counted/(counted + others)`."""
    return np.where(counted <= 0, 0, betaincinv(counted, others + 1, 0.025))


def upper_ends(counted: Array, others: Array) -> Array:
    return np.where(others <= 0, 1, betaincinv(counted + 1, others, 0.975))


def none_failed(n: int, high: float, remedy: str = RAISE_SAMPLES) -> Estimate:
    """Returns the estimate from `n` safe samples, which put `pf` below `high`."""
    message = f"No sample of {n:,} failed, so pf is below {high:.2g}. {remedy}"
    return Estimate(0.0, 0.0, 0.0, high, n, Status.NO_FAILURES, message)


def kish(total: float, squares: float) -> float:
    """Returns how many equal values these sums are worth (Kish, 1965), or 0 if the squares underflow."""
    return float(total**2 / squares) if squares else 0.0


class PowerSums(NamedTuple):
    """These sums of the first four powers of `n` values can be added block by block."""

    n: float
    nonzero: float
    s1: float
    s2: float
    s3: float
    s4: float

    @classmethod
    def of(cls, values: Array) -> "PowerSums":
        p = values[values != 0]
        square = p * p
        return cls(len(values), len(p), float(p.sum()), float(square.sum()), float(square @ p), float(square @ square))

    @property
    def mean(self) -> float:
        return self.s1 / self.n

    @property
    def sd(self) -> float:
        """This is the standard error of the mean."""
        return math.sqrt(max(self.s2 / self.n - self.mean**2, 0) / (self.n - 1)) if self.n > 1 else math.nan

    @property
    def effective(self) -> float:
        return kish(self.s1, self.s2)

    @property
    def variance_of_variance(self) -> float:
        """This is the squared relative error of the values' variance, which is high for a heavy tail."""
        return (shape[1] - 1) / self.n if (shape := self.shape()) else math.nan

    def shape(self) -> tuple[float, float] | None:
        """Returns the skewness and the kurtosis, or None if the values are too alike for the sums to tell."""
        mean, m2, m3, m4 = (total / self.n for total in self[2:])
        if (variance := m2 - mean**2) < 1e-6 * m2 or variance < 1e-150:
            return None
        third, fourth = m3 - 3 * mean * m2 + 2 * mean**3, m4 - 4 * mean * m3 + 6 * mean**2 * m2 - 3 * mean**4
        return third / variance**1.5, fourth / variance**2

    def interval(self, other_sd: float = 0.0) -> tuple[float, float]:
        """Returns a 95% interval of the mean, with another, independent error added.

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
