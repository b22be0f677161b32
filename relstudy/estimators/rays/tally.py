"""From the probabilities along rays to an estimate: their mean, its interval, and the checks on it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from relstudy.estimate import MODE_PF, Z95, Estimate, Quantity, Status
from relstudy.estimators.mc import binomial
from relstudy.estimators.rays.search import Findings
from relstudy.estimators.sampling import HISTORY, Averaging
from relstudy.problem import Array

QUANTITIES = (
    *HISTORY,
    MODE_PF,
    Quantity("failing_rays", "directions or lines that meet failure"),
    Quantity("effective_rays", "directions or lines that carry the estimate, (Σp)²/Σp²"),
    Quantity("missed_pf", "estimate of the probability that slipped between the steps of the search"),
    Quantity("root_sd", "part of the standard error that is due to the tolerance and reach of the search"),
)

FEWEST_RAYS = 10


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
        return cls(len(values), len(p), p.sum(), square.sum(), square @ p, square @ square)

    @property
    def mean(self) -> float:
        return self.s1 / self.n

    @property
    def sd(self) -> float:
        """Of the mean."""
        return math.sqrt(max(self.s2 / self.n - self.mean**2, 0) / (self.n - 1)) if self.n > 1 else math.nan

    @property
    def effective(self) -> float:
        return self.s1**2 / self.s2 if self.s4 else 0.0

    def shape(self) -> tuple[float, float]:
        """Skewness and kurtosis; those of a normal law if the values are too alike for the sums to tell."""
        mean, m2, m3, m4 = (total / self.n for total in self[2:])
        variance = m2 - mean**2
        if variance < 1e-6 * m2 or not (variance**2):
            return 0.0, 3.0
        third, fourth = m3 - 3 * mean * m2 + 2 * mean**3, m4 - 4 * mean * m3 + 6 * mean**2 * m2 - 3 * mean**4
        return third / variance**1.5, fourth / variance**2

    def interval(self, other_sd: float) -> tuple[float, float]:
        """A 95% interval of the mean, by Hall's (1992) cubic that takes the skewness out of Student's statistic."""
        if self.n < 2:
            return math.nan, math.nan
        a = self.shape()[0] / (3 * math.sqrt(self.n))
        quantile = float(stdtrit(self.n - 1, 0.975))
        reach = []
        for side in (quantile, -quantile):
            root = math.cbrt(1 + 3 * a * (side - a / 2))
            reach.append(math.hypot(self.sd * 3 * (side - a / 2) / (root * root + root + 1), Z95 * other_sd))
        return self.mean - reach[0], self.mean + reach[1]


def row(findings: Findings) -> Array:
    """What a block of rays adds to a `Tally`."""
    mass, *search = findings.failing
    sides = (Powers.of(values) for values in (mass, 1 - mass, findings.certain))
    return np.array([*(total for side in sides for total in side), *search, *findings.modes], float)


@dataclass(frozen=True)
class Tally:
    """The sum of rows."""

    failing: Powers
    safe: Powers
    """Of one minus the probability, which has the digits when nearly everything fails."""
    certain: Powers
    slack: float
    missed: float
    missed_variance: float
    modes: Array

    @classmethod
    def of(cls, total: Array) -> "Tally":
        sums = total.tolist()
        failing, safe, certain = (Powers(*sums[at : at + 6]) for at in (0, 6, 12))
        return cls(failing, safe, certain, sums[18], sums[19], sums[20], total[21:])

    @property
    def root_sd(self) -> float:
        """The slack is a bound on a bias that all rays may share, so it counts as two standard errors."""
        return self.slack / self.failing.n / 2

    @property
    def rare(self) -> Powers:
        """The less likely side."""
        return self.failing if self.failing.mean <= 0.5 else self.safe

    def estimate(self, budget: str, units: "Tally | None" = None, other_sd: float = 0.0) -> Estimate:
        """`budget` names the setting to raise. If the rays are not independent, `units` has the groups that are."""
        n, units = round(self.failing.n), units or self
        other_sd = math.hypot(other_sd, self.root_sd)
        if not self.failing.nonzero:
            high = binomial(0, n).high
            advice = f"No ray of {n:,} met failure, so pf is below {high:.2g}. Raise {budget}, or use subset or auto."
            estimate = Estimate(0.0, 0.0, 0.0, high, n, Status.NO_FAILURES, advice)
        elif not self.safe.nonzero:
            estimate = binomial(n, n, n - self.certain.s1)
        else:
            low, high = units.rare.interval(other_sd)
            if units.rare is units.safe:
                low, high = 1 - high, 1 - low
            if self.certain != self.failing:
                low = min(low, units.certain.interval(other_sd)[0])
            pf, low, high = np.clip([self.failing.mean, low, high], 0, 1).tolist()
            estimate = self._checked(Estimate(pf, math.hypot(units.rare.sd, other_sd), low, high, n), budget)
        return estimate.adding(
            failing_rays=self.failing.nonzero,
            effective_rays=self.rare.effective,
            missed_pf=self.missed / n,
            root_sd=self.root_sd,
            **({"mode_pf": np.minimum(self.modes / n, 1)} if len(self.modes) else {}),
        )

    def _checked(self, estimate: Estimate, budget: str) -> Estimate:
        rare, n = self.rare, estimate.n_samples
        remedy = f"Raise {budget}, or use subset or auto."
        if rare.nonzero < FEWEST_RAYS:
            side = "failure" if rare is self.failing else "safety"
            cause = f"Only {rare.nonzero:.0f} of {n:,} rays meet {side}, too few for an error bar."
            estimate = estimate.flagged(Status.UNRELIABLE, f"{cause} {remedy}")
        elif rare.effective < FEWEST_RAYS - 0.01:
            cause = f"About {max(rare.effective, 1):.2g} of {n:,} rays carry the estimate, too few for an error bar."
            estimate = estimate.flagged(Status.UNRELIABLE, f"{cause} {remedy}")
        if abs(self.missed) > max(3 * math.sqrt(self.missed_variance), n * estimate.sd / 2):
            cause = f"The search is too coarse: it steps over thin stretches worth about {abs(self.missed) / n:.2g}."
            estimate = estimate.flagged(Status.UNRELIABLE, f"{cause} Lower search_step.")
        return estimate


class RaySampler(Averaging):
    """Independent samples whose blocks are `row`s."""

    def moments(self, total: Array, n: int) -> tuple[Array, Array]:
        tally = Tally.of(total)
        return np.array([min(tally.failing.mean, 1)]), np.array([math.hypot(tally.rare.sd, tally.root_sd)])

    def reached(self, total: Array, n: int, target_cov: float) -> bool:
        rare = Tally.of(total).rare
        return super().reached(total, n, target_cov) and (rare.effective >= FEWEST_RAYS or not rare.nonzero)
