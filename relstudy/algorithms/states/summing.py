"""FORM and SORM analyse each kind of state that matters, and sum the results by the states' probabilities."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import wraps
from typing import TypeVar

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri_exp

from relstudy.algorithms.cut_sets.listing import WEIGHED, CutSet
from relstudy.algorithms.design_points.geometry import FARTHEST
from relstudy.algorithms.states.failing import with_planes_by_kind
from relstudy.algorithms.states.severity import Kind, Severity
from relstudy.algorithms.states.survey import StateSurvey, survey
from relstudy.algorithms.states.tuning import ANALYSED
from relstudy.algorithms.states.variables import DiscreteVariables, passed_over
from relstudy.estimate import MODE_PF, Estimate, Status
from relstudy.plan import Estimator, Plan, Problem, Steps, Stream

E = TypeVar("E", bound=Estimator)
_SUMMED = (MODE_PF.name, "pf_form", "pf_breitung", "pf_hohenbichler")


def summed_over_states(plan: Callable[[E, Problem, Stream], Plan]) -> Callable[[E, Problem, Stream], Plan]:
    """Decorates the plan of a method that draws no samples."""

    @wraps(plan)
    def summing(estimator: E, problem: Problem, stream: Stream) -> Plan:
        variables = DiscreteVariables.of(problem.space)
        results = yield from (
            summed(estimator, problem, stream, variables) if variables else plan(estimator, problem, stream)
        )
        if moving := problem.space.moving:
            cause = f"The probabilities of {problem.names[min(moving)]} change with other variables"
            finding = f"{cause}, and gradients do not see that. Use auto."
            results = [result.flagged(Status.UNRELIABLE, finding) for result in results]
        if not (steps := len(passed_over(problem.space, variables))):
            return results
        finding = (
            f"{steps:,} discrete variables are too many or too correlated to sum over, and gradients do not see them."
        )
        return [result.flagged(Status.UNRELIABLE, f"{finding} Use auto or subset.") for result in results]

    def summed(estimator: E, problem: Problem, stream: Stream, variables: DiscreteVariables) -> Plan:

        def analysis(given: Problem) -> Steps[Estimate]:
            [result] = yield from plan(estimator, given, stream)  # type: ignore[misc]
            assert isinstance(result, Estimate)
            return result

        severity = Severity(problem, variables, analysis)
        surveyed = yield from survey(severity, Stream.named("states"), None, math.inf)
        weights = surveyed.weights_by_kind
        for _ in range(ANALYSED.most):
            parts = weights * ndtr(-severity.betas())
            unanalysed = parts * [kind.pilot is None for kind in severity.kinds]
            if unanalysed.sum() <= ANALYSED.interpolated * parts.sum():
                break
            yield from severity.analyse(severity.kinds[int(unanalysed.argmax())])
        return [_summed(surveyed)]

    return summing


def _summed(surveyed: StateSurvey) -> Estimate:
    """The design values are those of the governing state."""
    severity, found = surveyed.severity, surveyed.found
    kinds, weights = severity.kinds, surveyed.weights_by_kind
    # A state with no design point stays as it is at the medians.
    lost = np.array([kind.pilot is not None and math.isnan(kind.beta) for kind in kinds])
    betas = np.where(lost, [FARTHEST if kind.at_medians > 0 else -FARTHEST for kind in kinds], severity.betas())
    each = ndtr(-betas) * (betas < FARTHEST)
    parts, analysed = weights * each, np.array([kind.pilot is not None for kind in kinds])
    # Such a state may fail all the same, and so may one whose pf of 0 is in doubt.
    unknown = lost | [kind.beta == FARTHEST and _is_doubted(kind) for kind in kinds]
    leading = np.where(analysed, parts, -1).argmax() if parts.any() else unknown.argmax()
    governing = kinds[int(leading)].pilot or Estimate()
    if not parts.any():
        none_fails = Estimate(0.0, status=Status.APPROXIMATE, message="No state was seen to fail.")
        return governing if unknown.any() else none_fails
    log_pf = min(float(logsumexp(log_ndtr(-betas), b=weights)), 0.0)
    estimate = replace(governing, pf=min(float(parts.sum()), 1.0), beta=float(-ndtri_exp(log_pf)))
    estimate = replace(estimate, message=f"{surveyed.governing(each[found.kinds])} {governing.message}".strip())
    estimate = estimate.flagged(Status.APPROXIMATE, "").adding(
        **_sums(surveyed, governing, parts.sum() / parts[analysed].sum())
    )
    estimate = with_planes_by_kind(surveyed, estimate, betas)
    if (share := parts[~analysed].sum() / parts.sum()) > ANALYSED.interpolated:
        estimate = estimate.flagged(Status.APPROXIMATE, f"States that give {share:.0%} of pf were interpolated.")
    ranked = sorted(zip(kinds, np.where(unknown, weights, parts), strict=True), key=lambda pair: -pair[1])
    others = [
        kind for kind, stake in ranked if kind.pilot is not governing and stake > ANALYSED.interpolated * estimate.pf
    ]
    if findings := list(_findings(surveyed, others)):
        return estimate.flagged(*min(findings, key=lambda each: each[0] is Status.APPROXIMATE))
    return estimate


def _is_doubted(kind: Kind) -> bool:
    return kind.pilot is not None and kind.pilot.status not in (Status.OK, Status.APPROXIMATE)


def _findings(surveyed: StateSurvey, kinds: list[Kind]) -> Iterator[tuple[Status, str]]:
    """Yields what the analyses of these kinds of state leave in doubt."""
    for kind in kinds:
        if kind.pilot and math.isnan(kind.beta) and math.isfinite(kind.at_medians):
            state, side = surveyed.described(kind.state), "safe" if kind.at_medians > 0 else "failed"
            yield Status.APPROXIMATE, f"With {state} there is no design point, so that counts as {side}."
        elif kind.pilot and _is_doubted(kind):
            yield kind.pilot.status, f"With {surveyed.described(kind.state)}: {kind.pilot.message}"


def _sums(surveyed: StateSurvey, governing: Estimate, scale: float) -> dict[str, object]:
    """Sums the other probabilities over the analysed states, and scales them to allow for the interpolated ones."""
    kinds, weights = surveyed.severity.kinds, surveyed.weights_by_kind
    pilots = [(weight, kind.pilot) for weight, kind in zip(weights, kinds, strict=True) if kind.pilot and weight]
    weighed: dict[CutSet, float] = defaultdict(float)
    for weight, pilot in pilots:
        for modes, pf in pilot.extras.get(WEIGHED, {}).items():
            weighed[modes] += scale * weight * pf
    return ({WEIGHED: weighed} if weighed else {}) | {
        name: scale
        * sum(weight * np.where(np.isnan(own := pilot.extras.get(name, pilot.pf)), 0, own) for weight, pilot in pilots)
        for name in _SUMMED
        if name in governing.extras
    }
