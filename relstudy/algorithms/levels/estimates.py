"""A run of levels gives an estimate for each limit, and the checks that decide its status."""

import math
from dataclasses import replace

import numpy as np

from relstudy.algorithms.cut_sets import patterns
from relstudy.algorithms.intervals import binomial
from relstudy.algorithms.levels.run import Level, SubsetRun
from relstudy.algorithms.levels.tuning import SMALLEST, TRUST
from relstudy.algorithms.levels.variance import (
    LogVariance,
    concentration,
    effective_count,
    level_variances,
    mode_probabilities,
    share,
)
from relstudy.estimate import Estimate, Quantity, Status
from relstudy.problem import Mask, Problem

CHAIN_CHECKS = (
    Quantity("least_acceptance", "lowest acceptance rate of the levels used"),
    Quantity("effective_ancestors", "effective number of first-level ancestors of the failing samples"),
    Quantity("effective_failures", "effective number of failing samples, given their weights"),
)

_UNFINISHED = {
    "levels": "The {count} levels ended at a probability of {probability:.2g}, short of failure. Raise levels.",
    "calls": "The {count} levels ended at a probability of {probability:.2g}. Fewer samples would reach farther.",
    "smallest": f"The levels passed a probability of {SMALLEST:g} without reaching failure. Check that the model can "
    "fail; to go further, give levels.",
    "plateau": "All samples of level {count} gave the same value, at a probability of {probability:.2g}. Check that "
    "the model can fail; if it can, raise samples or give it a result that keeps changing towards failure.",
}


def estimates(problem: Problem, run: SubsetRun) -> list[Estimate]:
    """Each of the problem's limits gets its estimate from the levels down to the first that reaches it."""
    errors = level_variances(run.levels)
    return [_estimate(problem, run, errors, limit) for limit in problem.limits]


def _estimate(problem: Problem, run: SubsetRun, errors: list[LogVariance], limit: float) -> Estimate:
    levels = run.down_to(limit)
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
    if run.end == "plateau" and estimate.status is Status.NO_FAILURES:
        advice = f"All {len(failing):,} samples were safe by the same margin, so pf is below {estimate.high:.2g}."
        estimate = replace(estimate, message=f"{advice} Raise samples, or give the model a result that keeps changing.")
    elif not last.reaches(limit):
        if estimate.status is Status.NO_FAILURES:  # its advice would be to use subset simulation
            estimate = replace(estimate, message="")
        advice = _UNFINISHED[run.end].format(count=len(levels), probability=last.probability)
        estimate = estimate.flagged(Status.NOT_CONVERGED, advice)
    if noted := patterns.noted(problem, last.modes, failing):
        weights = share(last, failing)[1]
        noted = noted.times(1 if weights is None else weights).in_groups(last.parent[failing])
        estimate = estimate.adding(**{patterns.PATTERNS: noted})
    return estimate.adding(mode_pf=mode_probabilities(levels)) if problem.model.modes else estimate


def _on_log_scale(levels: list[Level], error: LogVariance, failing: Mask) -> Estimate:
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
    if acceptance < TRUST.acceptance:
        advice = f"The chains hardly move: at one level {acceptance:.1%} of their steps were taken."
        estimate = estimate.flagged(Status.UNRELIABLE, f"{advice} Raise samples, or try another sampler or auto.")
    if len(levels) > 1 and ancestors < TRUST.ancestors:
        advice = f"The failing samples descend from few first-level samples, in effect {ancestors:.3g}."
        estimate = estimate.flagged(Status.UNRELIABLE, f"{advice} Raise samples.")
    if weights is not None and effective < max(TRUST.weighted, len(weights) * TRUST.weighted_share):
        advice = f"The weights are uneven: {len(weights):,} failing samples count as {effective:.1f}."
        estimate = estimate.flagged(Status.UNRELIABLE, f"{advice} Use a smaller shift, or raise samples.")
    return estimate.adding(effective_ancestors=ancestors, least_acceptance=acceptance, effective_failures=effective)
