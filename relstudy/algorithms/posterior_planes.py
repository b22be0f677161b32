"""To first order, `pf` given what held is `P(F and E)/P(E)`, with planes for all limit states (Madsen, 1987).

For `P(E)`, each condition has the plane at its own design point. For `P(F and E)`, each way to fail and the conditions
are linearised where they meet nearest to the origin.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from relstudy.algorithms import Rule
from relstudy.algorithms.design_points import find
from relstudy.algorithms.design_points.geometry import nearest_beyond, norm
from relstudy.algorithms.design_points.local_search import DesignPoint
from relstudy.algorithms.first_order import first_order
from relstudy.algorithms.modes.find import find_by_mode
from relstudy.algorithms.systems.planes import system_beta
from relstudy.algorithms.updating.density import Chart, Density, Part
from relstudy.algorithms.updating.points import observe
from relstudy.algorithms.updating.stand_in import StandIn
from relstudy.algorithms.updating.summary import CHECK_UNITS, EvidenceSummary
from relstudy.algorithms.updating.sums import RatioSampler
from relstudy.errors import Mistake
from relstudy.estimate import Estimate, Status
from relstudy.gates import Gate, as_gate, system_g
from relstudy.plan import Array, Problem, Steps, Stream, relayed
from relstudy.problem import Observed, width

# The planes are renewed until their common point moves by less than this, at most so many times. Steps are halved from
# that round on, where full ones swing to and fro.
_MEETING = Rule(within=1e-3, rounds=30, damped_from=6)
_MOMENT_NUMBERS = 100_000  # in the samples that give the posterior's moments beyond the planes
_CAVEAT = "FORM takes the limit state and the evidence for planes; check it with a sampling method."


class _Sides(NamedTuple):
    """Each row is the half-space `alpha·u ≥ beta`."""

    alphas: Array
    betas: Array

    def probability(self, gate: Gate) -> float:
        return float(ndtr(-system_beta(gate, *self).beta))


def declined(problem: Problem) -> Iterator[Mistake]:
    if problem.evidence and problem.space.discrete:
        remedy = "Use one of: mc, subset, surrogate, auto. Or give it evidence = false, to ignore the evidence."
        yield Mistake("cannot take [evidence] beside discrete variables", remedy)


def first_order_given(problem: Problem, step: float | None) -> Steps[Estimate]:
    origin, conditions = (yield from observe(problem, np.zeros((problem.dim, 1)), False)), []
    for row in range(len(origin.margins)):
        conditions.append((yield from _design_points(problem, row, step)))
    by_mode, estimate = (yield from find_by_mode(problem, step)), Estimate(status=Status.APPROXIMATE)
    names = [f"Mode {mode}: " for mode in problem.model.modes] or [""]
    if any(found.origin_fails and not found.points for found in conditions):
        return estimate.flagged(
            Status.NOT_CONVERGED, f"The evidence never holds, as far as a search can tell. {CHECK_UNITS}"
        )
    for name, found in [*zip(names, by_mode, strict=True), *(("The evidence: ", each) for each in conditions)]:
        for status, message in first_order(found).findings:
            if status is not Status.APPROXIMATE:
                estimate = estimate.flagged(status, name + message)
    rows = [row for row, found in enumerate(conditions) for _ in found.points]
    points = [point for found in conditions for point in found.points]
    held = _Sides(
        -np.reshape([each.alpha for each in points], (-1, problem.dim)), -np.array([each.beta for each in points])
    )
    # A condition that the origin misses is met beyond any of its planes, and another one short of all of them.
    groups = [
        (conditions[row].origin_fails, tuple(np.flatnonzero(np.equal(rows, row)).tolist())) for row in sorted(set(rows))
    ]
    gates = [Gate(1 if any_of else len(own), own) for any_of, own in groups]
    if not (chance := held.probability(Gate(len(gates), tuple(gates))) if gates else 1.0):
        return estimate.flagged(Status.NOT_CONVERGED, "The evidence never holds: its planes exclude each other.")
    estimate = yield from _failure(problem, by_mode, held, rows, gates, chance, estimate)
    return _summary(problem, held, gates, chance).described(estimate)


def _design_points(problem: Problem, row: int, step: float | None) -> Steps[find.DesignPoints]:
    def margins_at(u: Array) -> Steps[Array]:
        rows = (yield from observe(problem, u, False)).margins
        return np.asarray(rows[min(row, len(rows) - 1)])  # a batch in which every call crashed has a single row

    return relayed(find.search_one(problem.dim, step, thorough=False), margins_at)


def _failure(
    problem: Problem,
    by_mode: list[find.DesignPoints],
    held: _Sides,
    rows: list[int],
    gates: list[Gate],
    chance: float,
    estimate: Estimate,
) -> Steps[Estimate]:
    """Each way to fail has its own plane, followed by its own copy of the conditions' planes."""
    ways, size = [], 1 + len(rows)
    for mode, found in enumerate(by_mode):
        for point in found.points[: 1 if found.origin_fails else None]:
            sides = _Sides(np.vstack([point.alpha, held.alphas]), np.r_[point.beta, held.betas])
            alone = problem.model.system == "series" and len(set(rows)) == len(rows) > 0
            met = (yield from _meeting(problem, mode, rows, sides, found.step)) if alone else (sides, point.u, True)
            ways.append((mode, *met))
    if not ways or any(found.origin_fails and not found.points for found in by_mode):
        return estimate.flagged(Status.NOT_CONVERGED, "")
    never = _Sides(np.zeros((1, problem.dim)), np.array([math.inf]))
    every = _Sides(*(np.concatenate(each) for each in zip(*(sides for _, sides, _, _ in ways), never, strict=True)))

    def with_evidence(failure: int | Gate, way: int) -> Gate:
        own = (gate.fold(lambda at: way * size + 1 + at, _gate) for gate in gates)
        return Gate(1 + len(gates), (failure, *own))

    own = [[at for at, way in enumerate(ways) if way[0] == mode] for mode in range(len(by_mode))]
    of_modes = [_gate(1, [with_evidence(at * size, at) for at in each] or [len(ways) * size]) for each in own]
    whole = _gate(1, of_modes)
    if problem.model.system != "series":
        plain = [_gate(1, [at * size for at in each] or [len(ways) * size]) for each in own]
        whole = with_evidence(as_gate(problem.model.system, len(own)).fold(plain.__getitem__, _gate), 0)
    estimate = replace(estimate, pf=min(every.probability(whole) / chance, 1.0))
    if problem.model.modes:
        estimate = estimate.adding(mode_pf=np.minimum([every.probability(each) / chance for each in of_modes], 1))
    if not estimate.pf:
        return estimate.flagged(Status.NO_FAILURES, f"To first order, the evidence rules failure out. {_CAVEAT}")
    if problem.model.system == "series":
        _, sides, u, _ = ways[max(range(len(ways)), key=lambda at: every.probability(with_evidence(at * size, at)))]
        alpha = u / norm(u) * np.sign(sides.betas.max()) if norm(u) > _MEETING.within else sides.alphas[0]
        estimate = estimate.adding(**find.design_values(problem, DesignPoint(u, alpha, -alpha)))
    if not all(settled for *_, settled in ways):
        finding = "The search did not settle where failure meets the evidence, so each has the plane of its own point."
        estimate = estimate.flagged(Status.UNRELIABLE, finding)
    return estimate.adding(n_design_points=len(ways)).flagged(Status.APPROXIMATE, _CAVEAT)


def _gate(least: int, inputs: list[Any]) -> Any:
    return Gate(least, tuple(inputs))


def _meeting(
    problem: Problem, mode: int, rows: list[int], sides: _Sides, step: float
) -> Steps[tuple[_Sides, Array, bool]]:
    """Returns the planes of a mode and of the conditions at their common point, that point, and whether it settled."""
    u, first = sides.alphas[0] * sides.betas[0], sides
    for round_ in range(_MEETING.rounds):
        if sides.betas.max() <= 0 or (nearest := nearest_beyond(*sides)) is None:
            return sides, u, True
        if round_ and norm(nearest[0] - u) < _MEETING.within + step:
            return sides, nearest[0], True
        u = nearest[0] if round_ < _MEETING.damped_from else (u + nearest[0]) / 2
        around = yield from observe(problem, np.column_stack([u, u[:, None] + step * np.eye(len(u))]), True)
        if around.invalid.any():
            break
        values = np.vstack([problem.limits[0] - around.modes[mode], around.margins[rows]])
        slopes = (values[:, 1:] - values[:, :1]) / step
        sizes = np.linalg.norm(slopes, axis=1)
        sloping = (sizes > 0) & np.isfinite(sizes)
        alphas = np.where(sloping[:, None], slopes / sizes[:, None], sides.alphas)
        sides = _Sides(alphas, np.where(sloping, alphas @ u - values[:, 0] / sizes, sides.betas))
    return first, u, False


def _summary(problem: Problem, held: _Sides, gates: list[Gate], chance: float) -> EvidenceSummary:
    """The posterior's moments come from fixed samples around the point of the planes that is nearest to the origin."""

    def observed(u: Array) -> Observed:
        short = held.betas[:, None] - held.alphas @ u
        return Observed(np.array([-system_g(gate, short) for gate in gates]).reshape(-1, u.shape[1]), u[:0])

    centres = [alpha * beta for alpha, beta in zip(*held, strict=True) if beta > 0]
    centres += [nearest[0]] if centres and (nearest := nearest_beyond(*held)) else []
    ones, shown = np.ones((problem.dim, 1)), StandIn(problem, observed)
    parts = [Part(Chart(ones, each[:, None] / norm(each)), np.array([norm(each)]), np.eye(1)) for each in centres]
    density = Density((Part.prior(ones), *parts), np.full(len(parts) + 1, 1 / (len(parts) + 1)))
    sampler = RatioSampler.of(shown, density, Stream.named("planes"), with_g=False)
    n = max(_MOMENT_NUMBERS // width(problem.space), 4000)
    summary = EvidenceSummary.of(shown, sampler, sampler.block(shown, 0, n), n, (chance, math.nan, math.nan))
    return replace(
        summary, extras={name: value for name, value in summary.extras.items() if not name.endswith(("_low", "_high"))}
    )
