"""To second order, the limit state is the paraboloid `y = β + ½·Σ κᵢ·vᵢ²` at each design point.

Its exact probability is Tvedt's (1990) integral. The asymptotic formulas of Breitung (1984) and of Hohenbichler and
Rackwitz (1988) break down as `β·κ` nears −1.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri_exp

from relstudy.algorithms.design_points.find import DesignPoints
from relstudy.algorithms.first_order import Approximation, first_order, joint_beta
from relstudy.estimate import Status
from relstudy.problem import Array

_SADDLE = -0.05  # where 1 + β·κ is below this, a point lies between two design points, whose paraboloids cover it


def second_order(found: DesignPoints, kappas: list[Array | None]) -> Approximation:
    """Each design point counts as the half-space that has its paraboloid's probability."""
    if not found.points or not found.points[0].converged:
        return first_order(found)
    minima = [
        (point, kappa)
        for point, kappa in zip(found.points, kappas, strict=True)
        if point is found.points[0] or kappa is None or np.all(1 + point.beta * kappa > _SADDLE)
    ]
    betas = [point.beta if kappa is None else paraboloid_beta(point.beta, kappa) for point, kappa in minima]
    findings = []
    if any(kappa is None for kappa in kappas):
        cause = "The limit state has a kink or invalid samples at a design point"
        findings.append((Status.UNRELIABLE, f"{cause}, so no curvature corrects it there. Use importance or auto."))
    if not found.complete:
        findings.append((Status.UNRELIABLE, "There may be further design points. Use importance or auto."))
    if len(betas) > 1:
        findings.append((Status.APPROXIMATE, f"It combines {len(betas)} design points."))
    beta = joint_beta([point for point, _ in minima], betas, not found.origin_fails)
    return Approximation(found, beta, tuple(findings), tuple(zip((point for point, _ in minima), betas, strict=True)))


def paraboloid_beta(beta: float, kappa: Array) -> float:
    """Returns the index of `P(y − ½·Σ κᵢ·vᵢ² ≥ β)`, for standard normal y and v.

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


def asymptotic(beta: float, kappa: Array, factor: float) -> float:
    """Returns `Φ(−β)·Π(1 + factor·κᵢ)^(−½)`, of the safe side if the origin fails, or NaN if it breaks down."""
    terms = 1 + math.copysign(factor, beta) * kappa
    if (terms <= 0).any():
        return math.nan
    far = float(ndtr(-abs(beta))) * math.exp(min(700, -np.log(terms).sum() / 2))
    return math.nan if far > 1 else far if beta >= 0 else 1 - far
