"""The probabilities along rays give an estimate: their mean, with its interval and the checks on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from relstudy.algorithms import intervals, sampling
from relstudy.algorithms.rays.distributions import Radius
from relstudy.algorithms.rays.search import TRACED, RayGrid, RayProbabilities
from relstudy.algorithms.rays.tuning import EFFECTIVE_RAYS, REFINEMENT, TOO_COARSE
from relstudy.estimate import MODE_PF, Estimate, Quantity, Status
from relstudy.plan import Array, Problem, Steps, Stream

RAY_QUANTITIES = (
    *sampling.HISTORY,
    MODE_PF,
    Quantity("failing_rays", "directions or lines that meet failure"),
    Quantity("effective_rays", "directions or lines that carry the estimate, (Σp)²/Σp²"),
    Quantity("ray_step", "longest step of the search along a ray, in standard deviations"),
    Quantity("missed_pf", "estimate of the probability that slipped between the steps of the search"),
    Quantity("missed_sd", "standard error of missed_pf if nothing slipped through"),
    Quantity("root_sd", "part of the standard error that is due to the tolerance and reach of the search"),
)


def row(found: RayProbabilities) -> Array:
    """Returns what a block of rays adds to a `RaySums`."""
    sides = [intervals.PowerSums.of(values) for values in (found.mass, 1 - found.mass, found.certain)]
    errors = [found.slack.sum(), found.missed.sum(), found.missed_variance.sum()]
    return np.concatenate([*sides, errors, found.modes.sum(axis=1), (found.modes**2).sum(axis=1)])


@dataclass(frozen=True)
class RaySums:
    """These are the summed rows of any number of blocks."""

    failing: intervals.PowerSums
    safe: intervals.PowerSums  # of one minus the probability, which has the digits when nearly everything fails
    certain: intervals.PowerSums
    slack: float
    missed: float
    missed_variance: float
    modes: Array  # the sums of each mode's probabilities, and of their squares
    dim: int = 0  # of the sphere, if the rays are directions

    @classmethod
    def of(cls, total: Array, dim: int = 0) -> "RaySums":
        sums = total.tolist()
        failing, safe, certain = (intervals.PowerSums(*sums[at : at + 6]) for at in (0, 6, 12))
        return cls(failing, safe, certain, sums[18], sums[19], sums[20], total[21:].reshape(2, -1), dim)

    @property
    def root_sd(self) -> float:
        """The slack bounds a bias that all rays may share, so it counts as two standard errors."""
        return self.slack / self.failing.n / 2

    @property
    def rare(self) -> intervals.PowerSums:
        """These are the sums of the less likely side."""
        return self.failing if self.failing.mean <= 0.5 else self.safe

    @property
    def enough(self) -> bool:
        """Enough rays carry the estimate for an error bar."""
        if_alike = EFFECTIVE_RAYS.alike * max(self.rare.n, EFFECTIVE_RAYS.if_alike)
        needed = min(max(EFFECTIVE_RAYS.fewest, self.dim * EFFECTIVE_RAYS.per_variable), EFFECTIVE_RAYS.at_most)
        return bool(self.rare.effective >= min(needed, if_alike))

    def estimate(self, budget: str, groups: "RaySums | None" = None, unseen_sd: float = 0.0) -> Estimate:
        """`budget` names the setting to raise. If the rays are not independent, `groups` has the means that are."""
        n = round(self.failing.n)
        remedy = f"Raise {budget}, or use subset or auto."
        if not self.failing.nonzero:
            high = intervals.binomial(0, n).high
            advice = f"No ray of {n:,} met failure, so pf is below {high:.2g}. {remedy}"
            estimate = Estimate(0.0, 0.0, 0.0, high, n, Status.NO_FAILURES, advice)
        elif not self.safe.nonzero:
            estimate = intervals.binomial(n, n, n - self.certain.s1)
        else:
            estimate = self._checked(self._mean(groups, math.hypot(unseen_sd, self.root_sd)), remedy)
        if self.modes.size:
            sums, squares = self.modes
            told = sums**2 > EFFECTIVE_RAYS.for_a_mode * squares
            estimate = estimate.adding(mode_pf=np.where(told, np.minimum(sums / n, 1), np.nan))
        return estimate.adding(
            failing_rays=self.failing.nonzero,
            effective_rays=self.rare.effective,
            missed_pf=self.missed / n,
            missed_sd=math.sqrt(self.missed_variance) / n,
            root_sd=self.root_sd,
        )

    def _mean(self, groups: "RaySums | None", other_sd: float) -> Estimate:
        units, n = groups or self, round(self.failing.n)
        rare, sd = units.rare, math.hypot(units.rare.sd, other_sd)
        if groups is None and rare.shape() is None:
            other_sd = math.hypot(other_sd, EFFECTIVE_RAYS.unseen * rare.mean / n)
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
            if rare.nonzero < EFFECTIVE_RAYS.fewest:
                cause = f"Only {rare.nonzero:.0f} of {n:,} rays meet {'failure' if rare is self.failing else 'safety'}"
            else:
                cause = f"About {max(rare.effective, 1):.0f} of {n:,} rays carry the estimate"
            estimate = estimate.flagged(Status.UNRELIABLE, f"{cause}, too few for an error bar. {remedy}")
        by_chance = TOO_COARSE.standard_errors * math.sqrt(self.missed_variance)
        if abs(self.missed) > max(by_chance, n * estimate.sd * TOO_COARSE.share_of_sd):
            cause = f"The search is too coarse: it steps over thin stretches worth about {abs(self.missed) / n:.2g}."
            estimate = estimate.flagged(Status.UNRELIABLE, f"{cause} Lower search_step.")
        return estimate


@dataclass(frozen=True)
class RaySampler(sampling.Averaging):
    """Such a sampler draws independent rays, and reduces each block to a `row`."""

    dim: int
    stream: Stream
    grid: RayGrid

    traced_per_draw = 2 * TRACED
    has_tails = True

    def moments(self, total: Array, n: int) -> tuple[Array, Array]:
        sums = RaySums.of(total)
        return np.clip([sums.failing.mean], 0, 1), np.array([math.hypot(sums.rare.sd, sums.root_sd)])

    def reached(self, total: Array, n: int, target_cov: float) -> bool:
        sums = RaySums.of(total, self.dim if isinstance(self.grid.distribution, Radius) else 0)
        return super().reached(total, n, target_cov) and (sums.enough or not sums.safe.nonzero)


def with_refinement(
    problem: Problem, attempt: Callable[[RayGrid], Steps[Estimate]], grid: RayGrid, fixed: bool
) -> Steps[Estimate]:
    """Unless the step is `fixed`, searches again on a finer grid if thin stretches could hide a bias from the check."""
    estimate = yield from attempt(grid)
    missed, missed_sd = abs(estimate.extras["missed_pf"]), estimate.extras["missed_sd"]
    if not fixed and max(REFINEMENT.missed_sd * missed_sd, REFINEMENT.missed * missed) > estimate.sd:
        finer = replace(grid, step=grid.step / REFINEMENT.finer)
        if refined := (yield from sampling.again(problem, attempt(finer), estimate, "the search on a finer grid")):
            grid, estimate = finer, refined
    return estimate.adding(ray_step=grid.step)
