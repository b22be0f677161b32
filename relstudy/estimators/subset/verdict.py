"""What a run of levels says about one limit: the estimate, and the checks that decide its status."""

import math
from dataclasses import replace

import numpy as np

from relstudy.estimate import Estimate, Status
from relstudy.estimators.mc import binomial
from relstudy.estimators.subset.error import Spread, concentration, effective_count, mode_probabilities, share, spreads
from relstudy.estimators.subset.levels import SMALLEST, Descent, Level
from relstudy.problem import Mask, Problem

_FEWEST_ANCESTORS = 2.0
_LEAST_ACCEPTANCE = 0.05
_FEWEST_WEIGHTED = 10.0

_UNFINISHED = {
    "levels": "The {count} levels ended at a probability of {probability:.2g}, short of failure. Raise levels.",
    "smallest": f"The levels passed a probability of {SMALLEST:g} without reaching failure. Check that the model can "
    "fail; to go further, give levels.",
    "plateau": "All samples of level {count} gave the same value, at a probability of {probability:.2g}. Check that "
    "the model can fail; if it can, raise samples or give it a result that keeps changing towards failure.",
}


def estimates(problem: Problem, descent: Descent) -> list[Estimate]:
    """One for each of the problem's limits, from the levels down to the first that reaches it."""
    errors = spreads(descent.levels)
    return [_estimate(problem, descent, errors, limit) for limit in problem.limits]


def _estimate(problem: Problem, descent: Descent, errors: list[Spread], limit: float) -> Estimate:
    levels = descent.down_to(limit)
    last, error = levels[-1], errors[len(levels) - 1]
    failing = last.g <= limit
    doubtful = last.invalid & (problem.model.invalid == "bounds")

    if len(levels) == 1 and last.log_weight is None:
        estimate = binomial(int(np.count_nonzero(failing)), len(failing), int(np.count_nonzero(doubtful)))
    else:
        estimate = _on_log_scale(levels, error, failing)
        if doubtful.any():
            estimate = replace(estimate, low=min(_on_log_scale(levels, error, failing & ~doubtful).low, estimate.pf))
    estimate = _checked(replace(estimate, n_samples=len(levels) * len(failing)), levels, failing)
    if descent.end == "plateau" and estimate.status is Status.NO_FAILURES:
        advice = f"All {len(failing):,} samples were safe by the same margin, so pf is below {estimate.high:.2g}."
        estimate = replace(estimate, message=f"{advice} Raise samples, or give the model a result that keeps changing.")
    elif not last.reaches(limit):
        if estimate.status is Status.NO_FAILURES:  # its advice would be to use subset simulation
            estimate = replace(estimate, message="")
        advice = _UNFINISHED[descent.end].format(count=len(levels), probability=last.probability)
        estimate = estimate.flagged(Status.NOT_CONVERGED, advice)
    return estimate.adding(mode_pf=mode_probabilities(levels)) if problem.model.modes else estimate


def _on_log_scale(levels: list[Level], error: Spread, failing: Mask) -> Estimate:
    level = levels[-1]
    pf, weights = share(level, failing)
    if pf == 0:
        # Failure lies within this level's subset. Under a shift that bounds nothing, since weights are unbounded.
        return Estimate(0.0, 0.0, 0.0, error.interval(level.probability)[1] if level.log_weight is None else 1.0)
    error, pf = error.then(levels, failing, weights), min(pf, 1.0)
    return Estimate(pf, pf * math.sqrt(error.variance), *error.interval(pf))


def _checked(estimate: Estimate, levels: list[Level], failing: Mask) -> Estimate:
    last = levels[-1]
    acceptance = min((level.acceptance for level in levels[1:]), default=math.nan)
    weights = share(last, failing)[1]
    ancestors = effective = math.nan
    if failing.any():
        ancestors = 1 / concentration(last.root[failing], weights)
        effective = effective_count(failing, weights)
    if acceptance < _LEAST_ACCEPTANCE:
        advice = f"The chains hardly move: at one level {acceptance:.1%} of their steps were taken."
        estimate = estimate.flagged(Status.UNRELIABLE, f"{advice} Raise samples, or try another sampler or auto.")
    if len(levels) > 1 and ancestors < _FEWEST_ANCESTORS:
        advice = f"The failing samples descend from few first-level samples, in effect {ancestors:.3g}."
        estimate = estimate.flagged(Status.UNRELIABLE, f"{advice} Raise samples.")
    if weights is not None and effective < max(_FEWEST_WEIGHTED, len(weights) / 10):
        advice = f"The weights are uneven: {len(weights):,} failing samples count as {effective:.1f}."
        estimate = estimate.flagged(Status.UNRELIABLE, f"{advice} Use a smaller shift, or raise samples.")
    return estimate.adding(effective_ancestors=ancestors, least_acceptance=acceptance, effective_failures=effective)
