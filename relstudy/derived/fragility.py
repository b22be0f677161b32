"""This module fits the lognormal curve pf = Φ(ln(x/median)/dispersion) to stripes: the estimates at some intensities.

Counts are fitted by the binomial likelihood (Baker, 2015), and other estimates by least squares in β, weighted by their
errors. Either is linear in the stripes' errors, so any covariance of those gives one of the curve. Where the same
records or draws serve every stripe, the errors go together. Two covariances are then tried, and the wider result holds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import chdtri, log_ndtr, ndtr, ndtri, stdtrit, xlogy

from relstudy.derived.bend import Residuals
from relstudy.estimate import Z95, Status
from relstudy.problem import Array, Mask

_ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)
_FLATTEST = 0.02  # slope; a dispersion above 50 is no curve
_MOST_STEPS = 200


class NoCurve(Exception):
    def __init__(self, status: Status, message: str) -> None:
        self.status, self.message = status, message


class Stripes(NamedTuple):
    """The intensities rise. `score` is Φ⁻¹(pf), which may be known where `pf` has lost its digits."""

    x: Array
    pf: Array
    score: Array
    low: Array
    high: Array
    samples: Array

    @property
    def log_x(self) -> Array:
        return np.log(self.x)

    def only(self, kept: Mask) -> "Stripes":
        return Stripes(*(column[kept] for column in self))


class Lognormals(NamedTuple):
    """Each curve is Φ(intercept + slope·ln x)."""

    intercept: Array
    slope: Array

    def scores(self, log_x: Array) -> Array:
        return self.intercept[:, None] + self.slope[:, None] * log_x


@dataclass(frozen=True)
class FragilityFit:
    line: Array
    """It holds the intercept and the slope."""
    covariances: Sequence[Array] = ()
    """There are none if the estimates have no errors."""
    reach: float = Z95
    """An interval reaches this number of standard errors to either side."""
    chi_square: float = math.inf
    freedom: int = 0
    residuals: Residuals | None = None

    def allowing_for_misfit(self, stripes: Stripes) -> "FragilityFit":
        """Scales the errors up to the residuals, and adds that of a line which is everywhere as wrong as at its worst.

        The first alone would still shrink to nothing with more samples, while the true curve stays another.
        """
        inner = stripes.only(np.isfinite(stripes.score))
        design = _design(inner)
        worst = np.nanmax([ndtri(inner.low) - design @ self.line, design @ self.line - ndtri(inner.high)], initial=0)
        of_shape = (worst / Z95) ** 2 * np.linalg.pinv(design.T @ design / max(len(design), 1))
        return replace(self, covariances=[self.chi_square / self.freedom * one + of_shape for one in self.covariances])

    def curves(self) -> Lognormals:
        """Returns the best curve, then curves around its region of confidence, whose extremes give the intervals.

        The slope has the distribution that it would have from a sample of lognormal capacities, and so stays positive.
        The curve turns about the intensity at which its error is independent of the slope's.
        """
        intercept, slope = self.line
        intercepts, slopes = [np.array([intercept])], [np.array([slope])]
        for (of_intercept, shared), (_, of_slope) in self.covariances:
            of_slope = max(of_slope, (1e-7 * slope) ** 2)
            pivot, freedom = -shared / of_slope, max(slope**2 / (2 * of_slope), 1)
            turned = slope * np.sqrt(chdtri(freedom, ndtr(self.reach * np.cos(_ANGLES))) / freedom)
            turned = np.maximum(turned, min(_FLATTEST, slope))
            shift = self.reach * np.sin(_ANGLES) * math.sqrt(max(of_intercept + shared * pivot, 0))
            intercepts.append(intercept + (slope - turned) * pivot + shift)
            slopes.append(turned)
        return Lognormals(np.concatenate(intercepts), np.concatenate(slopes))


def fit_counts(stripes: Stripes, shared_draws: bool) -> FragilityFit:
    line, response = _most_likely(stripes, stripes.samples)
    scores, root = _design(stripes) @ line, np.sqrt(stripes.samples)
    of_stripes = [np.diag(ndtr(scores) * ndtr(-scores)), *[_covariance(scores, 1.0)] * shared_draws]
    of_stripes = [each / np.outer(root, root) for each in of_stripes]
    covariances = [response @ each @ response.T for each in of_stripes]
    residuals = _residuals(stripes, scores, stripes.samples, of_stripes)
    deviance = _deviance(stripes, scores, stripes.samples)
    return FragilityFit(line, covariances, Z95, deviance, len(scores) - 2, residuals)


def fit_records(stripes: Stripes, each: Array) -> FragilityFit:
    """`each` holds the probabilities `(stripes, records)`. However many samples there were, a record counts once.

    One covariance is that of the records themselves. It is noisy if they are few, so the other comes from a model, in
    which each record shifts the logarithm of the capacity by a normal amount.
    """
    count = each.shape[1]
    line, response = _most_likely(stripes, np.ones(len(each)))
    if count < 3:
        raise NoCurve(Status.NOT_CONVERGED, "The scatter between records cannot be told from so few. Add more.")
    scores, seen = _design(stripes) @ line, np.cov(each)
    share = float(np.trace(seen) / (stripes.pf @ (1 - stripes.pf)))

    def excess(correlation: float) -> float:
        return float(np.trace(_covariance(scores, correlation)) / (ndtr(scores) @ ndtr(-scores)) - share)

    modelled = _covariance(scores, scipy.optimize.brentq(excess, 0, 1, xtol=1e-6) if excess(1) > 0 else 1.0)
    binomial = np.maximum(ndtr(scores) * ndtr(-scores), 1e-300)
    worth = 1 / np.clip(np.diag(modelled) / binomial / count + 1 / stripes.samples, 1e-12, 1 / count)
    covariances = [response @ one @ response.T / count for one in (seen, modelled)]
    reach = float(stdtrit(count - 1, 0.975))
    residuals = _residuals(stripes, scores, np.ones(len(each)), [seen / count, modelled / count])
    return FragilityFit(line, covariances, reach, _deviance(stripes, scores, worth), len(scores) - 2, residuals)


def fit_estimates(stripes: Stripes, shared_draws: bool) -> FragilityFit:
    """A stripe at 0 or 1 has only a bound, which the curve is tested against. Estimates without errors weigh alike."""
    inner = stripes.only(np.isfinite(stripes.score))
    if len(inner.x) < 2:
        _check_overlap(stripes)
        raise NoCurve(Status.NOT_CONVERGED, "Fewer than two stripes have a pf between 0 and 1. Add some that do.")
    above, below = ndtri(inner.high) - inner.score, inner.score - ndtri(inner.low)
    sd = np.where(np.isfinite(above + below), (above + below) / 2, np.fmin(above, below)) / Z95
    has_errors = bool(np.all(sd > 0))
    weights = np.where(np.isfinite(sd), sd, 10.0) ** -1.0 if has_errors else np.ones(len(sd))
    response = np.linalg.pinv(_design(inner) * weights[:, None])
    _check_rising(line := response @ (weights * inner.score))
    if not has_errors:
        return FragilityFit(line, freedom=len(inner.x) - 2)
    fitted, chi_square = _design(stripes) @ line, float(np.sum((weights * (_design(inner) @ line - inner.score)) ** 2))
    for at in np.flatnonzero(~np.isfinite(stripes.score)):
        # No failure in n samples has the likelihood exp(−n·pf), and gives the bound 3.69/n.
        expected, bound = (fitted[at], stripes.high[at]) if stripes.pf[at] == 0 else (-fitted[at], 1 - stripes.low[at])
        chi_square += 2 * 3.69 * float(ndtr(expected)) / max(bound, 1e-12) if np.isfinite(bound) else 0.0
    together = response.sum(axis=1)
    covariances = [response @ response.T, *[np.outer(together, together)] * shared_draws]
    scores, of_pulls = _design(inner) @ line, [np.diag(weights**2), *[np.outer(weights, weights)] * shared_draws]
    residuals = Residuals(scores, weights**2, weights**2 * (inner.score - scores), of_pulls, scores)
    return FragilityFit(line, covariances, Z95, chi_square, len(stripes.x) - 2, residuals)


def _residuals(stripes: Stripes, scores: Array, trials: Array, of_stripes: Sequence[Array]) -> Residuals:
    """Returns the residuals of the binomial likelihood. `of_stripes` has covariances of the stripes' `pf`."""
    up, down = _hazards(scores)
    pulls, per_pf = trials * (stripes.pf * up - (1 - stripes.pf) * down), trials * (up + down)
    of_pulls = [np.outer(per_pf, per_pf) * each for each in of_stripes]
    return Residuals(scores, trials * up * down, pulls, of_pulls, scores[np.isfinite(stripes.score)])


def _hazards(z: Array) -> list[Array]:
    """Returns φ(z)/Φ(z) and φ(z)/Φ(−z)."""
    return [np.exp(-(z**2) / 2 - log_ndtr(side * z)) / math.sqrt(2 * math.pi) for side in (1, -1)]


def _design(stripes: Stripes) -> Array:
    return np.column_stack([np.ones(len(stripes.x)), stripes.log_x])


def _most_likely(stripes: Stripes, trials: Array) -> tuple[Array, Array]:
    """Returns the line, and its derivatives `(2, stripes)` by each `pf`. The likelihood is concave in the line."""
    _check_overlap(stripes)
    design, failed, survived = _design(stripes), trials * stripes.pf, trials * (1 - stripes.pf)

    def likelihood(line: Array) -> float:
        return float(failed @ log_ndtr(design @ line) + survived @ log_ndtr(-design @ line))

    line = np.array([ndtri(failed.sum() / trials.sum()), 0.0])
    for _ in range(_MOST_STEPS):
        z = design @ line
        up, down = _hazards(z)
        curvature = failed * up * (up + z) + survived * down * (down - z)
        step = np.linalg.lstsq((design.T * curvature) @ design, design.T @ (failed * up - survived * down))[0]
        while likelihood(line + step) < likelihood(line) and abs(step).max() > 1e-12:
            step /= 2
        if abs(design @ step).max() < 1e-8:
            break
        line = line + step
    else:
        raise NoCurve(Status.NOT_CONVERGED, "The fit did not converge. Add stripes with a pf between 0 and 1.")
    _check_rising(line)
    information = (design.T * (trials * up * down)) @ design
    return line, np.linalg.pinv(information) @ (design.T * (trials * (up + down)))


def _check_overlap(stripes: Stripes) -> None:
    failing, surviving = stripes.x[stripes.score > -np.inf], stripes.x[stripes.score < np.inf]
    if not len(failing):
        raise NoCurve(Status.NO_FAILURES, f"Nothing failed up to {stripes.x[-1]:g}. Add higher intensities.")
    if not len(surviving):
        raise NoCurve(Status.NOT_CONVERGED, f"Everything failed from {stripes.x[0]:g} on. Add lower intensities.")
    if surviving.max() <= failing.min():
        cause = f"nothing fails below {failing.min():g}, and nothing survives above {surviving.max():g}"
        remedy = "Add stripes near there, or more records or samples."
        raise NoCurve(Status.NOT_CONVERGED, f"The outcomes separate perfectly: {cause}. No curve fits best. {remedy}")
    if failing.max() <= surviving.min():
        _check_rising(np.zeros(2))


def _check_rising(line: Array) -> None:
    if not line[1] > _FLATTEST:
        remedy = "Check that the model reads it, and that a higher value is more severe."
        raise NoCurve(Status.NOT_CONVERGED, f"pf does not rise with the intensity. {remedy}")


def _covariance(scores: Array, correlation: float) -> Array:
    """Returns Φ₂(a, b; correlation) − Φ(a)·Φ(b) for each pair of scores, by Plackett's integral."""
    a, b = scores[:, None], scores[None, :]
    if correlation == 1:
        return np.asarray(ndtr(np.minimum(a, b)) * ndtr(-np.maximum(a, b)))
    end = math.asin(correlation)
    angles = ((_NODES + 1) * end / 2)[:, None, None]
    density = np.exp(-(a**2 + b**2 - 2 * a * b * np.sin(angles)) / (2 * np.cos(angles) ** 2))
    return np.tensordot(_WEIGHTS, density, 1) * end / (4 * np.pi)


def _deviance(stripes: Stripes, scores: Array, trials: Array) -> float:
    p, q = stripes.pf, 1 - stripes.pf
    return float(2 * trials @ (xlogy(p, p) + xlogy(q, q) - p * log_ndtr(scores) - q * log_ndtr(-scores)))
