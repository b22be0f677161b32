"""From the probabilities along rays to an estimate: their mean, its interval, and the checks on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from relstudy.estimate import MODE_PF, Estimate, Quantity, Status
from relstudy.estimators.mc import binomial
from relstudy.estimators.rays.powers import Powers
from relstudy.estimators.rays.search import Findings, Grid
from relstudy.estimators.sampling import HISTORY, Averaging
from relstudy.plan import Steps
from relstudy.problem import Array
from relstudy.streams import Stream

QUANTITIES = (
    *HISTORY,
    MODE_PF,
    Quantity("failing_rays", "directions or lines that meet failure"),
    Quantity("effective_rays", "directions or lines that carry the estimate, (Σp)²/Σp²"),
    Quantity("ray_step", "longest step of the search along a ray, in standard deviations"),
    Quantity("missed_pf", "estimate of the probability that slipped between the steps of the search"),
    Quantity("missed_sd", "standard error of missed_pf if nothing slipped through"),
    Quantity("root_sd", "part of the standard error that is due to the tolerance and reach of the search"),
)

_FEWEST_RAYS = 15
_FEWEST_ALIKE = 10  # will do where all give the same
_FEWEST_FOR_MODE = 5
_FINER = 4


def row(found: Findings) -> Array:
    """What a block of rays adds to a `Tally`."""
    sides = [Powers.of(values) for values in (found.mass, 1 - found.mass, found.certain)]
    errors = [found.slack.sum(), found.missed.sum(), found.missed_variance.sum()]
    return np.concatenate([*sides, errors, found.modes.sum(axis=1), (found.modes**2).sum(axis=1)])


@dataclass(frozen=True)
class Tally:
    """The sum of rows, for a problem in `dim` variables."""

    dim: int
    failing: Powers
    safe: Powers
    """Of one minus the probability, which has the digits when nearly everything fails."""
    certain: Powers
    slack: float
    missed: float
    missed_variance: float
    modes: Array
    """The sums of each mode's probabilities, and of their squares."""

    @classmethod
    def of(cls, total: Array, dim: int) -> "Tally":
        sums = total.tolist()
        failing, safe, certain = (Powers(*sums[at : at + 6]) for at in (0, 6, 12))
        return cls(dim, failing, safe, certain, sums[18], sums[19], sums[20], total[21:].reshape(2, -1))

    @property
    def root_sd(self) -> float:
        """The slack bounds a bias that all rays may share, so it counts as two standard errors."""
        return self.slack / self.failing.n / 2

    @property
    def rare(self) -> Powers:
        """The less likely side."""
        return self.failing if self.failing.mean <= 0.5 else self.safe

    @property
    def enough(self) -> bool:
        """Whether enough rays carry the estimate. Among many variables the tail of their values is heavier."""
        rare, needed = self.rare, min(max(_FEWEST_RAYS, self.dim / 2), 3 * _FEWEST_RAYS)
        return rare.effective >= needed or rare.effective >= 0.99 * max(rare.n, _FEWEST_ALIKE)

    def estimate(self, budget: str, groups: "Tally | None" = None, unseen_sd: float = 0.0) -> Estimate:
        """`budget` names the setting to raise. If the rays are not independent, `groups` has the means that are."""
        n = round(self.failing.n)
        remedy = f"Raise {budget}, or use subset or auto."
        if not self.failing.nonzero:
            high = binomial(0, n).high
            advice = f"No ray of {n:,} met failure, so pf is below {high:.2g}. {remedy}"
            estimate = Estimate(0.0, 0.0, 0.0, high, n, Status.NO_FAILURES, advice)
        elif not self.safe.nonzero:
            estimate = binomial(n, n, n - self.certain.s1)
        else:
            estimate = self._checked(self._mean(groups, math.hypot(unseen_sd, self.root_sd)), remedy)
        if self.modes.size:
            sums, squares = self.modes
            told = sums**2 > _FEWEST_FOR_MODE * squares
            estimate = estimate.adding(mode_pf=np.where(told, np.minimum(sums / n, 1), np.nan))
        return estimate.adding(
            failing_rays=self.failing.nonzero,
            effective_rays=self.rare.effective,
            missed_pf=self.missed / n,
            missed_sd=math.sqrt(self.missed_variance) / n,
            root_sd=self.root_sd,
        )

    def _mean(self, groups: "Tally | None", other_sd: float) -> Estimate:
        units, n = groups or self, round(self.failing.n)
        rare, sd = units.rare, math.hypot(units.rare.sd, other_sd)
        if groups is None and rare.shape() is None:
            # All n rays agree, but up to 3.7 in n could differ and not have been met.
            other_sd = math.hypot(other_sd, 1.9 * rare.mean / n)
        low, high = rare.interval(other_sd)
        if rare is units.safe:
            low, high = 1 - high, 1 - low
        if self.certain != self.failing:
            low = min(low, units.certain.interval(other_sd)[0])
        pf, low, high = np.clip([self.failing.mean, low, high], 0, 1).tolist()
        return Estimate(pf, sd, low, high, n)

    def _checked(self, estimate: Estimate, remedy: str) -> Estimate:
        rare, n = self.rare, estimate.n_samples
        if not self.enough:
            if rare.nonzero < _FEWEST_RAYS:
                cause = f"Only {rare.nonzero:.0f} of {n:,} rays meet {'failure' if rare is self.failing else 'safety'}"
            else:
                cause = f"About {max(rare.effective, 1):.0f} of {n:,} rays carry the estimate"
            estimate = estimate.flagged(Status.UNRELIABLE, f"{cause}, too few for an error bar. {remedy}")
        if abs(self.missed) > max(3 * math.sqrt(self.missed_variance), n * estimate.sd / 2):
            cause = f"The search is too coarse: it steps over thin stretches worth about {abs(self.missed) / n:.2g}."
            estimate = estimate.flagged(Status.UNRELIABLE, f"{cause} Lower search_step.")
        return estimate


@dataclass(frozen=True)
class RaySampler(Averaging):
    """Independent samples whose blocks are `row`s."""

    dim: int
    stream: Stream
    grid: Grid

    def moments(self, total: Array, n: int) -> tuple[Array, Array]:
        tally = Tally.of(total, self.dim)
        return np.clip([tally.failing.mean], 0, 1), np.array([math.hypot(tally.rare.sd, tally.root_sd)])

    def reached(self, total: Array, n: int, target_cov: float) -> bool:
        tally = Tally.of(total, self.dim)
        return super().reached(total, n, target_cov) and (tally.enough or not tally.safe.nonzero)


def resolving(attempt: Callable[[Grid], Steps[Estimate]], grid: Grid, fixed: bool) -> Steps[Estimate]:
    """Unless the step is `fixed`, searches again on a finer grid if thin stretches could hide a bias from the check."""
    estimate = yield from attempt(grid)
    if not fixed and max(5 * estimate.extras["missed_sd"], 2 * abs(estimate.extras["missed_pf"])) > estimate.sd:
        grid = replace(grid, step=grid.step / _FINER)
        estimate = yield from attempt(grid)
    return estimate.adding(ray_step=grid.step)
