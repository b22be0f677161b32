"""FORM takes each period for its tangent planes, and the history for their series system.

A plane's normal has a component for each renewal that its period reads, so two periods are correlated through what they
share. The probability of first failure beyond a plane is that of an intersection, with the safe sides of all before it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relstudy.algorithms.first_order import combine, first_order
from relstudy.algorithms.half_spaces import intersection
from relstudy.algorithms.modes.find import find_by_mode
from relstudy.algorithms.periods import results
from relstudy.algorithms.periods.clocks import clocks_of
from relstudy.algorithms.periods.sums import PfCurves, Probabilities
from relstudy.algorithms.periods.view import InPeriod, timeline
from relstudy.algorithms.views import within
from relstudy.errors import Mistake
from relstudy.estimate import Estimate, Status
from relstudy.keys import keyed
from relstudy.plan import Array, Computing, Problem, Steps
from relstudy.problem import Indices
from relstudy.timeline import Timeline

MOST_PLANES = 200
"""The time to combine the planes grows with the cube of their number."""
_MOSTLY_STOOD = 0.5
"""Below this, 1 less the failures has too few digits to be the probability of survival."""
_CAVEAT = "FORM takes each period's limit state for a plane; check it with a sampling method."
_OF_THE_PERIOD = ("design_point", "alpha", "partial_factor", "n_design_points", "mode_design_point")


def declined(problem: Problem) -> Iterator[Mistake]:
    """Yields what keeps the periods from being a series system of planes."""
    time, model, remedy = timeline(problem), problem.model, "Use auto or mc."
    if not problem.dim:
        yield Mistake("needs a random variable to combine the periods of [time]", remedy)
    elif problem.evidence and problem.evidence.dates:
        yield Mistake("takes no evidence beside [time] but survived", f"{remedy} Or give it evidence = false.")
    elif problem.space.discrete:
        yield Mistake("cannot combine the periods of [time] where a variable is discrete", remedy)
    elif model.modes[1:] and model.system != "series":
        yield Mistake("can combine the periods of [time] only for one mode or a series system", remedy)
    elif (planes := time.periods * max(len(model.modes), 1)) > MOST_PLANES:
        cause = f"combines at most {MOST_PLANES} planes, one for each period and mode, and here there are {planes:,}"
        yield Mistake(cause, remedy)


@keyed("BeyondPlanesInTurn", "alphas", "betas", algorithm="period_planes")
@dataclass(frozen=True)
class _BeyondInTurn(Computing):
    """This job gives, for each plane, the probability of lying beyond it and before all earlier ones."""

    alphas: Array
    betas: Array

    def run(self, problem: Problem) -> Any:
        # Only the angles between the normals count, so they need no more components than there are planes.
        alphas, betas, found = np.linalg.qr(self.alphas.T)[1].T, self.betas, []
        for at in range(len(betas)):
            signs = np.array([*[-1] * at, 1])
            found.append(intersection(signs[:, None] * alphas[: at + 1], signs * betas[: at + 1]))
        return np.array(found)


def first_order_curve(problem: Problem, step: float | None) -> Steps[Estimate]:
    time = timeline(problem)
    planes: list[tuple[int, Array, float]] = []
    alone: list[Estimate] = []
    for period in range(time.periods):
        view = InPeriod(period + 1)
        by_mode = yield from within(view, find_by_mode(given := view.of(problem), step))
        parts = [first_order(replace(found, points=found.points[:1]), instead="auto or mc") for found in by_mode]
        alone.append(combine(given, parts, ""))
        if math.isnan(alone[-1].pf) or alone[-1].status is Status.NOT_CONVERGED:
            return Estimate(status=Status.NOT_CONVERGED, message=f"In period {period + 1}: {alone[-1].message}")
        alone[-1] = alone[-1].adding(n_design_points=sum(len(found.points) for found in by_mode))
        # Where the origin fails, further points bound the safe region, and would not add to the failures.
        points = (point for found in by_mode for point in found.points[: 1 if found.origin_fails else None])
        planes += [(period, point.alpha, point.beta) for point in points]
        if len(planes) > 2 * MOST_PLANES:
            finding = f"The periods have more than {2 * MOST_PLANES} design points in all. Use auto or mc."
            return Estimate(status=Status.NOT_CONVERGED, message=finding)
    periods, alphas, betas = map(np.array, zip(*planes, strict=True))
    alphas, past = _in_history(time, periods, alphas), periods < time.survived
    [beyond] = yield [_BeyondInTurn(alphas, betas)]
    if (stood := 1 - beyond[past].sum()) < _MOSTLY_STOOD:
        # To lie beyond the last plane turned round, and before the others, is to lie before them all.
        signs = np.array([*[1] * (past.sum() - 1), -1])
        stood = (yield [_BeyondInTurn(signs[:, None] * alphas[past], signs * betas[past])])[0][-1]
    if not stood > 0:
        finding = f"By FORM's planes, the structure cannot have survived {time.survived} periods. Check the evidence."
        return Estimate(status=Status.NOT_CONVERGED, message=finding)
    first_failures = np.asarray(np.bincount(periods, beyond * ~past / stood, time.periods), float)
    curve = results.by_period(_curves(first_failures), time.survived)
    curve = [
        replace(each, status=own.status, message=own.message).adding(
            **{name: own.extras[name] for name in _OF_THE_PERIOD if name in own.extras}
        )
        for each, own in zip(curve, alone, strict=True)
    ]
    whole = results.whole_curve(problem, curve).flagged(Status.APPROXIMATE, _CAVEAT)
    return whole.adding(evidence_probability=stood) if time.survived else whole


def _in_history(time: Timeline, periods: Indices, alphas: Array) -> Array:
    """Returns the normals with a component for each draw of each latent variable."""
    permanent, columns = alphas.copy(), []
    for rows, draws in clocks_of(time):
        permanent[:, rows] = 0
        columns += [alphas[:, rows] * (draws[periods] == draw)[:, None] for draw in range(draws[-1] + 1)]
    return np.hstack([permanent, *columns])


def _curves(first: Array) -> PfCurves:
    """Each term has about three digits, so their sum could pass 1. It is held below that."""
    pf = np.minimum(np.cumsum(first), 1)
    with np.errstate(all="ignore"):
        hazard = np.minimum(first / (1 - np.concatenate([[0], pf[:-1]])), 1)
    none = np.full(len(pf), np.nan)
    return PfCurves(Probabilities(pf, none, none, none), Probabilities(hazard, none, none, none))
