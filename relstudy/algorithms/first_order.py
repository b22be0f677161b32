"""To first order, `pf = Φ(−β)`, where β is the distance from the origin to the design point.

A system's modes are each replaced by their tangent plane, and `pf` is that of the system of those planes.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from relstudy.algorithms.cut_sets import listing
from relstudy.algorithms.design_points import find, local_search
from relstudy.algorithms.half_spaces import intersection, union
from relstudy.algorithms.systems import planes
from relstudy.algorithms.systems.tuning import NOTABLE_ERROR
from relstudy.estimate import MODE_PF, Estimate, Quantity, Status
from relstudy.gates import Gate
from relstudy.plan import Array, Problem, WithSensitivities
from relstudy.settings import Positive

_NAMED = 3  # of the other design points, in a message
_WEIGHED = 16  # of a system's cut sets, after a rough ranking


class AtDesignPoints(WithSensitivities):
    """FORM and SORM share this setting and these quantities."""

    replicated = False
    quantities: ClassVar[tuple[Quantity, ...]] = (
        *find.DESIGN_VALUES,
        MODE_PF,
        Quantity("mode_design_point", "design point of each mode", ("mode", "variable")),
    )

    gradient_step: Positive | None = None
    """The step of the finite differences, in standard deviations. By default it is fitted to the model's digits."""

    def calls(self, problem: Problem) -> float:
        return 8 + 8 * (problem.dim + 1) * max(1, len(problem.model.modes))  # about eight gradients for each mode


@dataclass(frozen=True)
class Approximation:
    """This holds one limit state's index, and what casts doubt on it. The index is NaN if no point was found."""

    design: find.DesignPoints
    beta: float
    findings: tuple[tuple[Status, str], ...]
    planes: tuple[tuple[local_search.DesignPoint, float], ...] = ()
    """Where the index joins several design points, each has its own here."""


def first_order(found: find.DesignPoints, instead: str = "subset or auto") -> Approximation:
    """If no design point was found, the message suggests these methods `instead`."""
    if found.constant:
        return Approximation(found, -math.inf if found.origin_fails else math.inf, ())
    if not found.points:
        advice = f"Check that the model can both fail and survive, or use {instead}."
        finding = f"No design point was found. {found.trouble} {advice}"
        return Approximation(found, math.nan, ((Status.NOT_CONVERGED, finding),))
    nearest = found.points[0]
    findings = []
    if not nearest.converged:
        findings.append(
            (Status.NOT_CONVERGED, f"{nearest.trouble} This is the nearest point found on the limit state.")
        )
    if len(found.points) > 1:
        together = ndtr(-joint_beta(found.points, [point.beta for point in found.points], not found.origin_fails))
        count = f"There are at least {len(found.points)} design points"
        findings.append(
            (Status.APPROXIMATE, f"{count}. FORM uses the nearest; together they give pf = {together:.3g}.")
        )
    elif found.side_points:
        findings.append((Status.APPROXIMATE, "The limit state bends towards the origin, which FORM leaves out."))
    return Approximation(found, nearest.beta, tuple(findings))


def joint_beta(points: Sequence[local_search.DesignPoint], betas: Sequence[float], series: bool) -> float:
    """Returns the index of failing beyond any (`series`) or all planes with the points' normals and these indices."""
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
    """Returns the estimate of one limit state, or of a system. Design values are those of the governing mode."""
    modes, series = problem.model.modes, problem.model.system == "series"
    found = [part for part in parts if part.design.points]
    # A mode with no design point stays as it is at the origin, and may settle the whole system that way.
    settled = any(part.design.origin_fails == series for part in parts if not part.design.points)
    estimate = Estimate(status=Status.APPROXIMATE).adding(n_design_points=sum(len(p.design.points) for p in parts))
    if isinstance(problem.model.system, Gate):
        estimate = _of_gates(problem, problem.model.system, parts, estimate)
    elif found and not settled:
        beta = joint_beta([part.design.points[0] for part in found], [part.beta for part in found], series)
        governing = (min if series else max)(found, key=lambda part: part.beta)
        extras = {**estimate.extras, **find.design_values(problem, governing.design.points[0])}
        estimate = Estimate(float(ndtr(-beta)), status=Status.APPROXIMATE, beta=beta, extras=extras)
        if not series and beta == math.inf:
            finding = "The modes' planes give pf = 0, but curved modes may still fail together. Use auto."
            estimate = estimate.flagged(Status.UNRELIABLE, finding)
    for at, part in enumerate(parts):
        for status, message in (*part.findings, *_beside_the_nearest(problem, part.design)):
            estimate = estimate.flagged(status, f"Mode {modes[at]}: {message}" if modes else message)
    if modes:
        estimate = estimate.adding(
            mode_pf=ndtr([-part.beta for part in parts]),
            mode_design_point=np.array([_design_point(problem, part.design) for part in parts]),
        )
    return estimate if math.isnan(estimate.pf) else estimate.flagged(Status.APPROXIMATE, caveat)


def _of_gates(problem: Problem, gate: Gate, parts: Sequence[Approximation], estimate: Estimate) -> Estimate:
    """The least likely mode of the likeliest cut set governs. One without a design point stays as at the origin."""
    alphas, betas = planes_of(problem, parts)
    beta, error = planes.system_beta(gate, alphas, betas)
    if math.isinf(beta):
        finding = f"With its modes as planes the system {'never' if beta > 0 else 'always'} fails. Use auto."
        return estimate.flagged(Status.NOT_CONVERGED, finding)
    likely = list(planes.likely_cut_sets(gate, alphas, betas)[0])[:_WEIGHED]
    weighed = {modes: planes.cut_set_pf(modes, alphas, betas) for modes in likely}
    estimate = replace(estimate, pf=float(ndtr(-beta)), beta=beta).adding(**{listing.WEIGHED: weighed})
    if points := parts[max(max(weighed, key=weighed.__getitem__), key=betas.__getitem__)].design.points:
        estimate = estimate.adding(**find.design_values(problem, points[0]))
    finding = f"The integration over so many planes has an error of up to {error:.0%}."
    return estimate.flagged(Status.APPROXIMATE, finding) if error > NOTABLE_ERROR else estimate


def planes_of(problem: Problem, parts: Sequence[Approximation]) -> tuple[Array, Array]:
    """Returns each mode's normal and index, which is infinite without a design point."""
    alphas = [part.design.points[0].alpha if part.design.points else np.zeros(problem.dim) for part in parts]
    betas = [part.beta if part.design.points else (-1) ** part.design.origin_fails * math.inf for part in parts]
    return np.array(alphas), np.array(betas)


def _beside_the_nearest(problem: Problem, found: find.DesignPoints) -> Iterator[tuple[Status, str]]:
    """Yields what the design values do not show: the other points, each by its weightiest variable, and a thin band."""
    others = []
    for point in found.points[1 : 1 + _NAMED]:
        values = find.design_values(problem, point)
        row = int(np.abs(values["alpha"]).argmax())
        others.append(f"β = {point.beta:.3g} at {problem.names[row]} = {values['design_point'][row]:.4g}")
    if others:
        yield Status.APPROXIMATE, f"The next {'have' if others[1:] else 'has'} {', and '.join(others)}."
    if found.depth is not None:
        between = ndtr(-found.points[0].beta) - ndtr(-found.points[0].beta - found.depth)
        finding = f"Failure is a thin band, which ends {found.depth:.2g} standard deviations beyond the design point"
        yield Status.APPROXIMATE, f"{finding}, so pf is too high. Between the two planes it is {between:.3g}."


def _design_point(problem: Problem, found: find.DesignPoints) -> Array:
    if not found.points:
        return np.full(len(problem.names), np.nan)
    return problem.space.to_x(found.points[0].u[:, None])[:, 0]
