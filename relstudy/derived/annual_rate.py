"""The yearly rate of failure is λ = ∫ F·|dH| over all intensities, for the fragility F and the hazard H.

By parts that is ∫ H·dF, the mean of H at the lognormal capacity, which needs no derivative of the hazard.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from relstudy.derived.bend import Residuals
from relstudy.derived.fragility import FragilityFit, Lognormals, Stripes
from relstudy.estimate import Result, Status
from relstudy.problem import Array
from relstudy.study.hazard import Hazard

_SCORES = np.linspace(-20, 8, 1401)  # of the capacity; a steep hazard moves the weight far below the median
_SHARES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_MOSTLY = 0.5
# A misfit widens the intervals if its chance is below `_SUSPECT`. It is flagged if that is below `_PROVEN`, and it also
# matters: enough samples prove the least departure from a lognormal curve.
_SUSPECT, _PROVEN = 0.05, 0.01
_MATTERS_IN_RATE, _MATTERS_IN_PF = 1.1, 0.05
_WIDEST = 1e6  # ratio of the ends of the rate's interval


@dataclass(frozen=True)
class Assessment:
    """The first curve is the best, and the extremes of the others' values are the ends of their intervals."""

    curves: Lognormals
    medians: Array
    rates: Array
    verdict: Result


def rates(curves: Lognormals, hazard: Hazard) -> Array:
    return np.asarray(hazard.rate((_SCORES - curves.intercept[:, None]) / curves.slope[:, None]) @ _SHARES)


def share_below(line: Array, hazard: Hazard, log_x: Array) -> Array:
    """Returns the share of the rate that comes from intensities below each of these."""
    parts = hazard.rate((_SCORES - line[0]) / line[1]) * _SHARES
    scores = line[0] + line[1] * log_x
    below = np.interp(scores, _SCORES, np.cumsum(parts) - parts / 2) - ndtr(scores) * hazard.rate(log_x)
    return np.asarray(np.clip(below / parts.sum(), 0, 1))


def assess(fit: FragilityFit, stripes: Stripes, hazard: Hazard) -> Assessment:
    chance = float(chdtrc(fit.freedom, fit.chi_square)) if fit.freedom > 0 else 1.0
    suspect = chance < _SUSPECT
    curves = (fit.allowing_for_misfit(stripes) if suspect and fit.covariances else fit).curves()
    found, verdict = rates(curves, hazard), Result()
    if suspect:
        ratio = _by_the_stripes(fit.line, stripes, hazard) / found[0]
        found[1:] *= np.where(found[1:] > found[0], max(ratio, 1), min(ratio, 1))
        if chance < _PROVEN:
            verdict = _misfit(fit.line, stripes, ratio)
    medians = np.exp(-curves.intercept / curves.slope)
    if fit.residuals:
        of_median, of_rate = _when_bent(fit, fit.residuals, hazard)
        medians, found = np.append(medians, medians[0] * of_median), np.append(found, found[0] * of_rate)
    if not found.max() <= _WIDEST * found.min():
        verdict = verdict.flagged(
            Status.UNRELIABLE, "The stripes hardly fix the rate. Add records, samples or stripes."
        )
    return Assessment(curves, medians, found, _extrapolation(verdict, fit.line, stripes, hazard))


def _when_bent(fit: FragilityFit, residuals: Residuals, hazard: Hazard) -> list[Array]:
    """Returns the ends of the intervals of the median and of the rate, as multiples of the lognormal curve's."""
    intercept, slope = fit.line
    at_capacity = hazard.rate((_SCORES - intercept) / slope)
    of_rate = residuals.terms(_SCORES) @ (-np.gradient(at_capacity, _SCORES) * _SHARES) / (at_capacity @ _SHARES)
    of_median = -residuals.terms(np.zeros(1))[:, 0] / slope
    return [np.exp(list(residuals.shifts(gradient, fit.reach))) for gradient in (of_median, of_rate)]


def _by_the_stripes(line: Array, stripes: Stripes, hazard: Hazard) -> float:
    """Returns the rate of a curve that is bent to pass through the estimates, and within the bounds of the others."""
    fitted = line[0] + line[1] * stripes.log_x
    allowed = np.fmin(np.fmax(fitted, ndtri(stripes.low)), ndtri(stripes.high))
    gaps = np.where(np.isfinite(stripes.score), stripes.score, allowed).clip(-38, 38) - fitted
    log_x = np.union1d((_SCORES - line[0]) / line[1], stripes.log_x)
    curve = ndtr(line[0] + line[1] * log_x + np.interp(log_x, stripes.log_x, gaps))
    return float(hazard.rate((log_x[1:] + log_x[:-1]) / 2) @ np.diff(curve))


def _misfit(line: Array, stripes: Stripes, ratio: float) -> Result:
    fitted = ndtr(line[0] + line[1] * stripes.log_x)
    at = int(abs(fitted - stripes.pf).argmax())
    found = []
    if abs(fitted[at] - stripes.pf[at]) > _MATTERS_IN_PF:
        found.append(f"at {stripes.x[at]:g} it gives {fitted[at]:.2g} for a pf of {stripes.pf[at]:.2g}")
    if not 1 / _MATTERS_IN_RATE <= ratio <= _MATTERS_IN_RATE:
        found.append(f"a curve through the stripes gives {ratio:.3g} times the rate")
    if not found:
        return Result()
    remedy = "Keep to the stripes from which the risk comes."
    return Result(Status.UNRELIABLE, f"A lognormal curve fits badly: {', and '.join(found)}. {remedy}")


def _extrapolation(verdict: Result, line: Array, stripes: Stripes, hazard: Hazard) -> Result:
    below, up_to = share_below(line, hazard, stripes.log_x[[0, -1]])
    if not below + 1 - up_to <= _MOSTLY:
        side, end, word = ("below", 0, "lower") if below > 1 - up_to else ("above", -1, "higher")
        finding = f"{_percent(below + 1 - up_to)} of the rate comes from beyond the stripes"
        verdict = verdict.flagged(
            Status.UNRELIABLE, f"{finding}, most from {side} {stripes.x[end]:g}. Add {word} ones."
        )
    if not hazard.tabulated:
        return verdict
    below, up_to = share_below(line, hazard, hazard.log_intensity[[0, -1]])
    finding = f"{_percent(beyond := below + 1 - up_to)} of the rate comes from beyond the hazard's table"
    if beyond <= _MOSTLY:
        return verdict.flagged(Status.OK, f"{finding}, which goes on as a power law.")
    return verdict.flagged(Status.UNRELIABLE, f"{finding}. Extend it, and check that it is in the sweep's unit.")


def _percent(share: float) -> str:
    return f"{share:.{0 if share >= 0.1 or math.isnan(share) else 1}%}"
