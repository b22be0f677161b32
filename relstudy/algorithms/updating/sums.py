"""One set of weighted samples gives both sides of the ratio, and the posterior's moments.

With `w = L·φ/h`, let A and B be the sums of w over the failing and the safe samples. Then `pf = A/(A + B)`. No sample
is in both, and so the variance of `log(A/B)` is `1/n_A + 1/n_B`, for the effective numbers `n = (Σw)²/Σw²`. That covers
the errors of the numerator and of the denominator, and their correlation.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri_exp, stdtrit

from relstudy.algorithms import sampling
from relstudy.algorithms.cut_sets import patterns
from relstudy.algorithms.intervals import binomial, none_failed
from relstudy.algorithms.updating.density import Density
from relstudy.algorithms.updating.points import Cloud, is_free, misfit, points_at, with_g_where
from relstudy.algorithms.updating.tuning import WORTH
from relstudy.estimate import Z95, Estimate, Status
from relstudy.gates import system_g
from relstudy.keys import keyed
from relstudy.plan import Stream
from relstudy.problem import Array, Problem

_RANGE = 340.0  # below a block's largest log weight, the others are dropped, since their squares would underflow


class Sum(NamedTuple):
    """These are the logarithms of a sum of weights, of the sum of their squares, and of the largest."""

    log: float
    log_squares: float
    log_largest: float

    @property
    def worth(self) -> float:
        return math.exp(min(2 * self.log - self.log_squares, 50)) if self.log > -math.inf else 0.0

    @property
    def largest_share(self) -> float:
        return math.exp(self.log_largest - self.log) if self.log > -math.inf else math.nan

    def is_worth(self, samples: float) -> bool:
        return self.worth >= samples and self.largest_share <= WORTH.largest

    def cov(self, n: int) -> float:
        """Returns the relative error of the mean weight among `n` samples."""
        return math.sqrt(max(1 / self.worth - 1 / n, 0)) if self.worth else math.inf


class RatioTotals(NamedTuple):
    """This is a row of `RatioSampler`, taken apart."""

    whole: Sum
    held: Sum
    """This one leaves the measurements out of the weights."""
    doubtful: Sum
    """These samples fail only because they are invalid."""
    failed: list[Sum]
    safe: list[Sum]
    modes: list[Sum]
    unknown: float
    """So many samples gave the evidence no value."""
    nearest: Array
    """No sample's residual came nearer to 0 than this, from one side. It is 0 if they lay on both."""
    means: Array
    """These are posterior means: of `|u|²` with the misfit, of `u`, of the residuals, of `x − mean` and its square."""


def _sums(log_weights: Array, chosen: Array) -> Array:
    """Returns a `Sum` for each row of the mask."""
    top = log_weights.max(initial=-np.inf)
    weights = np.exp(log_weights - top) * chosen
    found = np.log([weights.sum(axis=1), np.square(weights).sum(axis=1), weights.max(axis=1, initial=0)])
    return np.asarray(found.T + np.array([1, 2, 1]) * top)


@keyed("RatioSampler", "density", "stream", "limits", "modes", "readings", "cost", "measured", algorithm="updating")
@dataclass(frozen=True)
class RatioSampler(sampling.Averaging):
    """Without a density it draws from the prior, and without limits it gives only what the evidence alone says."""

    density: Density | None
    stream: Stream
    limits: int
    modes: int
    readings: int
    cost: float
    measured: bool = True
    """If false, it ignores the measurements."""
    log_scale: float = 0.0
    """The weights of a system's patterns are relative to this typical one."""

    has_tails = True

    @staticmethod
    def of(
        problem: Problem, density: Density | None, stream: Stream, with_g: bool = True, measured: bool = True
    ) -> "RatioSampler":
        assert problem.evidence is not None
        cost = with_g if is_free(problem) else 1 + (density.evaluations if density else 0)
        sizes = len(problem.limits) * with_g, len(problem.model.modes) * with_g, len(problem.evidence.readings)
        return RatioSampler(density, stream, *sizes, float(cost), measured)

    def calls(self) -> float:
        return self.cost

    most_calls = calls

    def drawn(self, problem: Problem, index: int, size: int) -> tuple[Cloud, Array]:
        """Returns the samples of a block, and their `log(φ/h)`."""
        if self.density is None:
            u = self.stream.child(index).normals(problem.dim, size)
            return points_at(problem, u, bool(self.limits)), np.zeros(size)
        points = points_at(problem, u := self.density.draw(problem, self.stream.child(index), size), False)
        if self.limits:
            points = with_g_where(problem, points, np.isfinite(points.observed.log_likelihood))
        return points, -np.square(u).sum(axis=0) / 2 - self.density.log_density(problem, u)

    @np.errstate(all="ignore")
    def block(self, problem: Problem, index: int, size: int) -> Array:
        points, prior = self.drawn(problem, index, size)
        held, residuals = (points.margins > 0).all(axis=0), points.residuals
        lacking = np.isnan(points.margins).any(axis=0) | np.isnan(residuals).any(axis=0)
        unknown = np.count_nonzero(lacking & ~(points.margins <= 0).any(axis=0) & (problem.model.invalid != "safe"))
        sides = [np.fmax.reduce(side * residuals, axis=1, initial=-np.inf) for side in (1, -1)]
        logs = np.where(held, prior - (misfit(points) / 2 if self.measured else 0), -np.inf)
        possible = logs > logs.max() - _RANGE
        points, logs = points.take(possible), logs[possible]
        failed = np.empty((0, len(logs)), bool)
        if self.limits:
            failed = system_g(problem.model.system, points.modes) <= np.array(problem.limits)[:, None]
        doubtful = points.invalid & (problem.model.invalid == "bounds")
        chosen = np.vstack([np.ones(len(logs), bool), doubtful, failed, ~failed, points.modes[: self.modes] <= 0])
        sums = np.insert(_sums(logs, chosen), 1, _sums(prior[held], np.ones((1, 1))), axis=0)
        x = problem.space.to_x(points.u) - problem.space.mean[:, None]
        averaged = np.vstack([np.square(points.u).sum(axis=0) + misfit(points), points.u, points.residuals, x, x * x])
        means = np.nan_to_num(averaged, posinf=1e300, neginf=-1e300) @ np.exp(logs - sums[0, 0])
        row = np.concatenate([sums.ravel(), [unknown], *sides, means])
        noted = patterns.noted(problem, points.modes, failed[0]) if self.limits else None
        return patterns.with_tail(row, noted and noted.times(np.exp(np.minimum(logs[failed[0]] - self.log_scale, 300))))

    @property
    def _count(self) -> int:
        return 3 + 2 * self.limits + self.modes

    @np.errstate(all="ignore")
    def fold(self, total: Array | None, rows: Array) -> Array:
        rows = rows if total is None else np.vstack([total, rows])
        sums, unknown, sides, means = np.split(rows, np.cumsum([3 * self._count, 1, 2 * self.readings]), axis=1)
        added = np.logaddexp.reduce(sums, axis=0)
        added[2::3] = sums[:, 2::3].max(axis=0)
        shares = np.nan_to_num(np.exp(sums[:, 0] - added[0]))
        return np.concatenate([added, unknown.sum(axis=0), sides.max(axis=0), shares @ means])

    def totals(self, total: Array) -> RatioTotals:
        logs, [unknown], sides, means = np.split(total, np.cumsum([3 * self._count, 1, 2 * self.readings]))
        (whole, held, doubtful, *sums), k = (Sum(*row) for row in logs.reshape(-1, 3).tolist()), self.limits
        nearest = np.maximum(-sides.reshape(2, -1).min(axis=0), 0)
        return RatioTotals(whole, held, doubtful, sums[:k], sums[k : 2 * k], sums[2 * k :], unknown, nearest, means)

    def moments(self, total: Array, n: int) -> tuple[Array, Array]:
        totals = self.totals(total)
        found = [_ratio(*pair, n) for pair in zip(totals.failed, totals.safe, strict=True)]
        return np.array([each.pf for each in found]), np.array([each.sd for each in found])

    def reached(self, total: Array, n: int, target_cov: float) -> bool:
        totals = self.totals(total)
        if not self.limits:
            return totals.whole.worth >= target_cov**-2 and totals.whole.is_worth(WORTH.to_stop)
        least = WORTH.to_trust if self.is_counting else WORTH.to_stop
        steady = all(each.is_worth(least) for each in [totals.whole, *totals.failed])
        return steady and super().reached(total, n, target_cov)

    @property
    def is_counting(self) -> bool:
        """If true, every weight is 1 or 0."""
        return self.density is None and not self.readings

    def estimate(self, total: Array, n: int, limit: int, remedy: str) -> Estimate:
        """Returns the estimate of one limit, with the checks of its weights."""
        totals = self.totals(total)
        failed, safe, whole = totals.failed[limit], totals.safe[limit], totals.whole
        if not whole.worth:
            finding = f"The evidence never held in {n:,} samples, so it may be impossible. Check its signs and units."
            return Estimate(low=0.0, high=1.0, n_samples=n).flagged(Status.NOT_CONVERGED, f"{finding} {remedy}")
        if self.is_counting:
            estimate = binomial(round(failed.worth), round(whole.worth), round(totals.doubtful.worth))
            estimate = estimate if estimate.pf else none_failed(estimate.n_samples, estimate.high, remedy)
        else:
            estimate = self._weighted(totals, failed, safe, n, remedy)
        shares = [math.exp(each.log - whole.log) for each in totals.modes]
        known = [self.is_counting or each.worth >= WORTH.for_a_mode for each in totals.modes]
        estimate = replace(estimate, n_samples=n)
        return estimate.adding(mode_pf=np.where(known, shares, np.nan)) if shares else estimate

    def _weighted(self, totals: RatioTotals, failed: Sum, safe: Sum, n: int, remedy: str) -> Estimate:
        estimate, whole = _ratio(failed, safe, n), totals.whole
        if not failed.worth or not safe.worth:
            # No weight from the prior is above 1. Those of a learned density are taken to be at most the largest seen.
            largest = whole.largest_share if self.density else math.exp(min(-whole.log, 700))
            bound = min(n * binomial(0, n).high * largest, 1.0)
            estimate = Estimate(1.0, 0.0, 1 - bound, 1.0, n) if failed.worth else none_failed(n, bound, remedy)
        elif totals.doubtful.worth:
            certain = max(1 - math.exp(totals.doubtful.log - failed.log), 0)
            estimate = replace(estimate, low=estimate.low * certain)
        for name, each in (("samples", whole), ("failing samples", failed)):
            if each.worth and not each.is_worth(WORTH.to_trust):
                finding = f"Weighed by the evidence, the {name} are worth {each.worth:.3g}, and one carries"
                finding += f" {each.largest_share:.0%} of them. That is too uneven for an error bar."
                return estimate.flagged(Status.UNRELIABLE, f"{finding} {remedy}")
        return estimate


def _ratio(failed: Sum, safe: Sum, n: int) -> Estimate:
    if not (failed.worth and safe.worth):
        return Estimate(float(bool(failed.worth)) if failed.worth or safe.worth else math.nan, 0.0, n_samples=n)
    logit, sd = failed.log - safe.log, math.sqrt(1 / failed.worth + 1 / safe.worth)
    # A sum that rests on few weights is uncertain about its own variance too.
    half = sd * max(float(stdtrit(max(min(failed.worth, safe.worth) / 4, 2), 0.975)), Z95)
    pf, low, high, ps = expit([logit, logit - half, logit + half, -logit]).tolist()
    return Estimate(pf, pf * ps * sd, low, high, n, beta=float(ndtri_exp(-logit)) if pf == 1 else math.nan)
