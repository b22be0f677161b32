"""The first-order reliability method: `pf = Φ(−β)`, with β the distance from the origin to the design point.

A system's modes are each replaced by their tangent plane, and `pf` is that of the union or intersection of those.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from relstudy.estimate import MODE_PF, Estimate, Quantity, Status
from relstudy.estimators.design_points import DesignPoint, Survey, survey_each
from relstudy.estimators.half_spaces import intersection, union
from relstudy.plan import Estimator, Plan
from relstudy.problem import Array, Problem
from relstudy.settings import Positive
from relstudy.streams import Stream

DESIGN = (
    Quantity("design_point", "most likely point of failure, in the variables' units", ("variable",)),
    Quantity("alpha", "sensitivity factor, positive for a load", ("variable",)),
    Quantity("partial_factor", "design value over characteristic value", ("variable",)),
    Quantity("n_design_points", "design points found that matter"),
)
MODE_DESIGN_POINT = Quantity("mode_design_point", "design point of each mode", ("mode", "variable"))


def design_values(problem: Problem, point: DesignPoint) -> dict[str, Any]:
    """What an engineer reads off a design point."""
    space = problem.space
    x = space.to_x(point.u[:, None])[:, 0]
    factors = np.divide(x, space.characteristic, out=np.full(len(x), np.nan), where=space.characteristic != 0)
    return {"design_point": x, "alpha": space.importance(point.alpha) + 0.0, "partial_factor": factors}


@dataclass(frozen=True)
class Approximation:
    """One limit state's index, and what casts doubt on it. The index is NaN if the survey found no point."""

    survey: Survey
    beta: float
    findings: tuple[tuple[Status, str], ...]


def first_order(survey: Survey) -> Approximation:
    if not survey.points:
        advice = "Check that the model can both fail and survive, or use subset or auto."
        finding = f"No design point was found. {survey.trouble} {advice}"
        return Approximation(survey, math.nan, ((Status.NOT_CONVERGED, finding),))
    nearest = survey.points[0]
    findings = []
    if not nearest.converged:
        findings.append(
            (Status.NOT_CONVERGED, f"{nearest.trouble} This is the nearest point found on the limit state.")
        )
    if len(survey.points) > 1:
        together = ndtr(-joint_beta(survey.points, [point.beta for point in survey.points], not survey.origin_fails))
        count = f"There are at least {len(survey.points)} design points"
        findings.append(
            (Status.APPROXIMATE, f"{count}. FORM uses the nearest; together they give pf = {together:.3g}.")
        )
    elif survey.flanks:
        findings.append((Status.APPROXIMATE, "The limit state bends towards the origin, which FORM leaves out."))
    return Approximation(survey, nearest.beta, tuple(findings))


def joint_beta(points: Sequence[DesignPoint], betas: Sequence[float], series: bool) -> float:
    """The index of failing beyond any (`series`) or all of the planes with the points' normals and these indices."""
    if len(points) == 1:
        return betas[0]
    alphas, distances = np.array([point.alpha for point in points]), np.array(betas)
    of_failure, of_survival = (union, intersection) if series else (intersection, union)
    pf = of_failure(alphas, distances)
    beta = float(-ndtri(pf) if pf < 0.5 else ndtri(of_survival(-alphas, -distances)))
    if math.isinf(beta) and (beta > 0) == series:  # a union underflowed, and its nearest plane is all that counts
        return min(betas) if series else max(betas)
    return beta


def combine(problem: Problem, parts: Sequence[Approximation], caveat: str) -> Estimate:
    """The estimate of one limit state, or of a system from its modes. Design values are the governing mode's."""
    modes, series = problem.model.modes, problem.model.system == "series"
    found = [part for part in parts if part.survey.points]
    # A mode with no design point stays as it is at the origin, and may settle the whole system that way.
    settled = any(part.survey.origin_fails == series for part in parts if not part.survey.points)
    estimate = Estimate(status=Status.APPROXIMATE).adding(n_design_points=sum(len(p.survey.points) for p in parts))
    if found and not settled:
        beta = joint_beta([part.survey.points[0] for part in found], [part.beta for part in found], series)
        governing = (min if series else max)(found, key=lambda part: part.beta)
        extras = {**estimate.extras, **design_values(problem, governing.survey.points[0])}
        estimate = Estimate(float(ndtr(-beta)), status=Status.APPROXIMATE, beta=beta, extras=extras)
    for at, part in enumerate(parts):
        for status, message in part.findings:
            estimate = estimate.flagged(status, f"Mode {modes[at]}: {message}" if modes else message)
    if modes:
        estimate = estimate.adding(
            mode_pf=ndtr([-part.beta for part in parts]),
            mode_design_point=np.array([_design_point(problem, part.survey) for part in parts]),
        )
    return estimate if math.isnan(estimate.pf) else estimate.flagged(Status.APPROXIMATE, caveat)


def _design_point(problem: Problem, survey: Survey) -> Array:
    return design_values(problem, survey.points[0])["design_point"] if survey.points else np.full(problem.dim, np.nan)


class Form(Estimator):
    """The first-order reliability method."""

    replicated: ClassVar[bool] = False
    quantities: ClassVar[tuple[Quantity, ...]] = (*DESIGN, MODE_PF, MODE_DESIGN_POINT)

    gradient_step: Positive | None = None
    """The step of the finite differences, in standard deviations. By default it is fitted to the model's digits."""

    def calls(self, problem: Problem) -> float:
        return 8 + 8 * (problem.dim + 1) * max(1, len(problem.model.modes))

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        surveys = yield from survey_each(problem, self.gradient_step, thorough=False)
        caveat = "FORM takes the limit state for a plane; check it with a sampling method."
        return [combine(problem, [first_order(survey) for survey in surveys], caveat)]
