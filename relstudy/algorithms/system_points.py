"""A system fails where all modes of a cut set do, which may be far from each mode's own design point.

The modes' planes say which cut sets matter, and each of those is searched for its corner. Where very many matter, no
few corners hold the probability, and the centres of the planes' failures stand in for them.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from relstudy.algorithms import Rule
from relstudy.algorithms.cut_sets import listing
from relstudy.algorithms.design_points import find, search
from relstudy.algorithms.design_points.geometry import FARTHEST, nearest_beyond, norm
from relstudy.algorithms.design_points.local_search import DesignPoint
from relstudy.algorithms.modes.corner import corner_from
from relstudy.algorithms.modes.tuning import CORNER
from relstudy.algorithms.modes.view import ModesBalanced
from relstudy.algorithms.systems.planes import likely_cut_sets, system_beta
from relstudy.algorithms.systems.shared import failure_centres
from relstudy.algorithms.views import within
from relstudy.gates import Gate, as_gate, system_g
from relstudy.plan import Steps, evaluate
from relstudy.problem import Array, Mask, Problem

# At most so many corners are searched. If the other cut sets may add more than this share of the likeliest, centres
# stand in for all but a few. A corner with less than the `negligible` share gets no samples.
_CORNERS = Rule(most=24, rest=0.05, beside_centres=3, negligible=1e-4)
# A centre is moved along its ray, by a factor in this range, to where the model's g is what the planes give for it.
_RAY = np.geomspace(0.5, 2, 9)


class SystemPoints(NamedTuple):
    points: tuple[DesignPoint, ...] = ()
    """The likeliest corner comes first."""
    probabilities: tuple[float, ...] = ()


class _ModePlanes(NamedTuple):
    """A mode may have several design points, so the gate is one of planes."""

    gate: Gate
    points: list[DesignPoint]
    owners: list[int]
    alphas: Array
    betas: Array


class LeadingSets(NamedTuple):
    planes: _ModePlanes
    rough: dict[listing.CutSet, float]
    """These cut sets of planes are worth a search, and have these probabilities."""
    modes: list[list[int]]
    """These modes must fail at the corner of each."""
    many: bool
    """If true, the cut sets that were left out matter too."""


def leading_cut_sets(problem: Problem, by_mode: Sequence[find.Known]) -> Steps[LeadingSets | None]:
    """Returns None if the system fails at the origin, or its modes have no planes."""
    origin = yield from evaluate(problem, np.zeros((problem.dim, 1)), searching=True)
    gate = as_gate(problem.model.system, len(by_mode))
    assert origin.modes is not None
    failing = origin.modes[:, 0] <= 0
    if origin.g[0] <= 0 or not (planes := _planes(gate, by_mode, failing)):
        return None
    likely, complete = likely_cut_sets(planes.gate, planes.alphas, planes.betas)
    rough = list(likely.values())
    many = not complete or sum(rough[_CORNERS.most :]) > _CORNERS.rest * rough[0]
    # No cut set is likelier than its least likely mode, however wrong the planes are where they meet.
    sets = [each for each in likely if ndtr(-planes.betas[list(each)].max()) > _CORNERS.negligible * rough[0]]
    sets = sets[: _CORNERS.beside_centres if many else _CORNERS.most]
    rarities = (~failing).tolist()
    rows = [
        list(listing.reduced(gate, {*np.flatnonzero(failing).tolist(), *(planes.owners[at] for at in each)}, rarities))
        for each in sets
    ]
    return LeadingSets(planes, {each: likely[each] for each in sets}, rows, many)


def corners_of(problem: Problem, leading: LeadingSets) -> Steps[list[list[tuple[DesignPoint, float]]]]:
    """Returns each cut set's corners with their probabilities. It has none if its modes never failed together."""
    step = CORNER.step_of_a_source if problem.model.source else CORNER.step
    sets = zip(leading.rough.items(), leading.modes, strict=True)
    searches = [_corners(leading.planes, members, len(modes), rough, step) for (members, rough), modes in sets]
    return (yield from search.run_searches(problem, searches, leading.modes, shun_invalid=True))


def system_points(
    problem: Problem,
    view: ModesBalanced,
    by_mode: Sequence[find.Known],
) -> Steps[SystemPoints]:
    """Finds none if the system fails at the origin. `view` has the modes on one scale, and `by_mode` their points."""
    if not (leading := (yield from leading_cut_sets(problem, by_mode))):
        return SystemPoints()
    straight, planes, many = replace(view, curves=()), leading.planes, leading.many
    found = yield from within(straight, corners_of(straight.of(problem), leading))
    corners = _distinct([corner for each in found for corner in each])
    centres = (yield from within(view, _centres(view.of(problem), planes))) if many else []
    every = [*corners, *centres]
    kept = [each for each in every if each[1] >= _CORNERS.negligible * max(p for _, p in every) or each is every[0]]
    return SystemPoints(*zip(*kept, strict=True))


def corners_for_sampling(
    problem: Problem, view: ModesBalanced, known: Sequence[find.Known]
) -> Steps[find.DesignPoints]:
    """Searches each mode thoroughly, and then the cut sets. If that gives no corner, it searches the whole."""
    each = yield from find.find_by_mode(problem, None, True, known)
    points, probabilities = yield from system_points(problem, view, [mode.points for mode in each])
    if not points:
        steps = search.run_searches(view.of(problem), [find.search_one(problem.dim, None, thorough=True)])
        return replace((yield from within(view, steps))[0], modes=tuple(each))
    alone = [mode for mode in each if any(own is point for own in mode.points for point in points)]
    return find.DesignPoints(
        problem.dim,
        points,
        origin_fails=False,
        step=max(mode.step for mode in each),
        side_points=tuple(side for mode in alone for side in mode.side_points),
        complete=all(mode.complete and not mode.common for mode in each),
        common=any(mode.common for mode in alone),
        curvatures=next((mode.curvatures for mode in alone if mode.points[0] is points[0]), None),
        modes=tuple(each),
        probabilities=probabilities,
    )


def _planes(gate: Gate, by_mode: Sequence[find.Known], failing: Mask) -> _ModePlanes | None:
    """A mode without a design point stays as it is at the origin."""
    owned = [(mode, point) for mode, own in enumerate(by_mode) for point in own if abs(point.beta) < FARTHEST]
    inputs: dict[int, bool | int | Gate] = {}
    for mode, fails in enumerate(failing):
        own = tuple(at for at, (owner, _) in enumerate(owned) if owner == mode)
        inputs[mode] = Gate(len(own) if fails else 1, own) if own else bool(fails)
    if isinstance(of_planes := listing.given(gate, inputs), bool):
        return None
    owners, points = [mode for mode, _ in owned], [point for _, point in owned]
    return _ModePlanes(
        of_planes, points, owners, np.array([p.alpha for p in points]), np.array([p.beta for p in points])
    )


def _corners(
    planes: _ModePlanes, members: listing.CutSet, modes: int, rough: float, step: float
) -> search.Search[list[tuple[DesignPoint, float]]]:
    """Starts where the planes meet, and corrects their probability by how much farther out the real corner lies.

    A mode that fails there well short of its plane bends towards the origin, and may do so opposite its axis too.
    """
    if len(members) == modes == 1:
        return [(planes.points[members[0]], rough)]
    alphas, betas = planes.alphas[list(members)], planes.betas[list(members)]
    meeting = nearest_beyond(alphas, betas)
    if meeting is None or not 0 < norm(meeting[0]) < FARTHEST or not rough:
        start, rough = planes.points[members[int(betas.argmax())]].u, 0.0
    else:
        start = meeting[0]
    settled, point = yield from corner_from(start, step, [])
    if point is None:
        guess = DesignPoint(start, start / norm(start), -start / norm(start), "The search did not settle.", corner=True)
        return [(guess, rough)] if rough and not settled else []
    points = [point]
    for alpha in alphas[betas - alphas @ point.u > CORNER.same]:
        _, other = yield from corner_from(2 * (alpha @ point.u) * alpha - point.u, step, points)
        points += [other] if other else []
    return [
        (each, rough * np.exp(log_ndtr(-each.beta) - log_ndtr(-norm(start))) if rough else ndtr(-each.beta))
        for each in points
    ]


def _distinct(corners: list[tuple[DesignPoint, float]]) -> list[tuple[DesignPoint, float]]:
    kept: list[tuple[DesignPoint, float]] = []
    for point, probability in sorted(corners, key=lambda pair: -pair[1]):
        if all(norm(point.u - other.u) >= CORNER.same for other, _ in kept):
            kept.append((point, float(probability)))
    return kept


def _centres(scaled: Problem, planes: _ModePlanes) -> Steps[list[tuple[DesignPoint, float]]]:
    centres, shares = failure_centres(planes.gate, planes.alphas, planes.betas)
    if not len(centres):
        return []
    expected = system_g(planes.gate, planes.betas[:, None] - planes.alphas @ centres.T)
    batch = yield from evaluate(scaled, np.hstack([np.outer(centre, _RAY) for centre in centres]), searching=True)
    pf, found = ndtr(-system_beta(planes.gate, planes.alphas, planes.betas).beta), []
    for centre, share, wanted, g in zip(centres, shares, expected, batch.g.reshape(len(centres), -1), strict=True):
        falling = np.isfinite(g).all() and (np.diff(g) < 0).all()
        u = centre * (np.interp(-wanted, -g, _RAY) if falling else 1)
        found.append((DesignPoint(u, u / norm(u), -u / norm(u), corner=True), float(share * pf)))
    return found
