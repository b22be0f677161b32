"""The second-order reliability method: the limit state is taken for the paraboloid `y = β + ½·Σ κᵢ·vᵢ²`.

`pf` is the paraboloid's exact probability (Tvedt, 1990). The asymptotic formulas of Breitung (1984) and of Hohenbichler
and Rackwitz (1988), which break down as `β·κ` nears −1, are stored beside it.
"""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri_exp

from relstudy.errors import Mistake
from relstudy.estimate import Quantity, Status
from relstudy.estimators.design_points import Survey, survey_each
from relstudy.estimators.design_points.curvature import curvatures
from relstudy.estimators.design_points.inquiry import answer
from relstudy.estimators.form import Approximation, Form, combine, first_order, joint_beta
from relstudy.estimators.half_spaces import mean_beyond
from relstudy.plan import Plan
from relstudy.problem import Array, Problem
from relstudy.streams import Stream

_MOST_VARIABLES = 2000


class Sorm(Form):
    """The second-order reliability method."""

    quantities: ClassVar[tuple[Quantity, ...]] = (
        *Form.quantities,
        Quantity("curvature", "principal curvature at the design point, positive where it lowers pf", ("principal",)),
        Quantity("pf_form", "first-order failure probability"),
        Quantity("pf_breitung", "failure probability by Breitung's formula"),
        Quantity("pf_hohenbichler", "failure probability by Hohenbichler and Rackwitz's formula"),
    )

    def check(self, problem: Problem) -> Iterator[Mistake]:
        if problem.dim > _MOST_VARIABLES:
            cause = f"needs {problem.dim**2:,} model calls for the curvatures of {problem.dim:,} variables"
            yield Mistake(cause, f"With more than {_MOST_VARIABLES:,} variables use form, line or subset.")

    def calls(self, problem: Problem) -> float:
        return super().calls(problem) + problem.dim**2 * max(1, len(problem.model.modes))

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        surveys = yield from survey_each(problem, self.gradient_step, thorough=False)
        wanted = [(mode, point) for mode, survey in enumerate(surveys) for point in survey.points]
        inquiries = [curvatures(point, surveys[mode].step) for mode, point in wanted]
        found = iter((yield from answer(problem, inquiries, [mode for mode, _ in wanted])))
        kappas = [[next(found) for _ in survey.points] for survey in surveys]
        caveat = "SORM takes the limit state for a paraboloid; check it with a sampling method."
        estimate = combine(problem, [_second_order(*pair) for pair in zip(surveys, kappas, strict=True)], caveat)
        estimate = estimate.adding(pf_form=combine(problem, [first_order(survey) for survey in surveys], "").pf)
        if len(surveys) == 1 and kappas[0] and (kappa := kappas[0][0]) is not None:
            beta = surveys[0].points[0].beta
            estimate = estimate.adding(
                curvature=kappa,
                pf_breitung=_asymptotic(beta, kappa, abs(beta)),
                pf_hohenbichler=_asymptotic(beta, kappa, mean_beyond(abs(beta))),
            )
        return [estimate]


def _second_order(survey: Survey, kappas: list[Array | None]) -> Approximation:
    """Each design point counts as the half-space that has its paraboloid's probability."""
    if not survey.points or not survey.points[0].converged:
        return first_order(survey)
    # A saddle lies between two design points, whose paraboloids cover it.
    minima = [
        (point, kappa)
        for point, kappa in zip(survey.points, kappas, strict=True)
        if point is survey.points[0] or kappa is None or np.all(1 + point.beta * kappa > -0.05)
    ]
    betas = [point.beta if kappa is None else paraboloid_beta(point.beta, kappa) for point, kappa in minima]
    findings = []
    if any(kappa is None for kappa in kappas):
        cause = "The limit state has a kink or invalid samples at a design point"
        findings.append((Status.UNRELIABLE, f"{cause}, so no curvature corrects it there. Use importance or auto."))
    if not survey.complete:
        findings.append((Status.UNRELIABLE, "There may be further design points. Use importance or auto."))
    if len(betas) > 1:
        findings.append((Status.APPROXIMATE, f"It combines {len(betas)} design points."))
    beta = joint_beta([point for point, _ in minima], betas, not survey.origin_fails)
    return Approximation(survey, beta, tuple(findings))


def paraboloid_beta(beta: float, kappa: Array) -> float:
    """The index of `P(y − ½·Σ κᵢ·vᵢ² ≥ β)`, for standard normal y and v.

    That is `(1/2πi)·∫ exp(t²/2 − β·t)·Π(1 + κᵢ·t)^(−½)·dt/t`, up a vertical line. Through the saddle point the
    integrand is bell-shaped, so the trapezoidal rule converges quickly and keeps its digits in the tail.
    """
    if not kappa.any():
        return beta
    if beta + kappa.sum() / 2 < 0:  # survival is the rarer event
        return -paraboloid_beta(-beta, -kappa)

    def log_integrand(t: NDArray[Any]) -> Any:
        return t * (t / 2 - beta) - np.log(t) - sum(np.log(1 + k * t) for k in kappa) / 2

    farthest = max(beta, 0) + math.sqrt(len(kappa) + 4)
    pole = -1 / kappa.min() if kappa.min() < 0 else math.inf
    candidates = min(farthest + math.sqrt(max(-beta, 0)), pole) * np.linspace(0, 1, 2002)[1:-1]
    saddle = float(candidates[log_integrand(candidates).argmin()])
    # Heights grow as sinh, to resolve a singularity close to the line and still reach the end of the bell.
    width = min(saddle, pole - saddle, 1.0)
    s, ds = np.linspace(0, math.asinh(9 / width), 1000, retstep=True)
    logs = log_integrand(saddle + 1j * width * np.sinh(s))
    integral = np.trapezoid(np.exp(logs - logs[0]).real * width * np.cosh(s), dx=ds) / math.pi
    return float(-ndtri_exp(logs[0].real + math.log(integral)))


def _asymptotic(beta: float, kappa: Array, factor: float) -> float:
    """`Φ(−β)·Π(1 + factor·κᵢ)^(−½)`, for the safe side if the origin fails; NaN where that is no probability."""
    terms = 1 + math.copysign(factor, beta) * kappa
    if (terms <= 0).any():
        return math.nan
    far = float(ndtr(-abs(beta))) * math.exp(min(700, -np.log(terms).sum() / 2))
    return math.nan if far > 1 else far if beta >= 0 else 1 - far
