"""Each internal mode gets a search of its own, among the variables that it reads. That adds to the design points."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from relstudy.algorithms.design_points import find, search
from relstudy.algorithms.design_points.geometry import fixed_normals, norm
from relstudy.algorithms.design_points.local_search import DesignPoint
from relstudy.algorithms.modes import reading
from relstudy.algorithms.modes.corner import corners
from relstudy.algorithms.modes.tuning import CORNER, FAR, ON_THE_LIMIT_STATE, SEARCHES, STRAIGHTENED
from relstudy.algorithms.modes.view import InternalMode, ModesApart, ModesBalanced
from relstudy.algorithms.views import within
from relstudy.estimate import Estimate, Status
from relstudy.plan import Steps, T, evaluate
from relstudy.problem import Array, Indices, Problem

_FARTHEST = 37.0  # Beyond this distance, probabilities underflow.


class BranchFailures(NamedTuple):
    """A run of its own found these failures of one branch, and this probability."""

    u: Array
    pf: float
    described: bool
    """If true, design points describe the branch."""


@dataclass(frozen=True)
class InternalModes:
    """This is what the formulas and the searches showed. By default they showed nothing."""

    points: tuple[tuple[int, DesignPoint], ...] = ()
    """Each design point belongs to this one of a system's named modes, or to 0."""
    balanced: ModesBalanced | None = None
    left_out: int = 0
    """So many rare branches were not followed."""
    unsettled: tuple[tuple[InternalMode, int, float, bool], ...] = ()
    """Design points may not describe these branches. Each comes with its named mode and its typical value, and says
    whether it has been split into modes that they do describe."""
    failures: tuple[BranchFailures, ...] = ()

    @property
    def centers(self) -> list[Array]:
        return [point.u for _, point in self.points if point.beta < _FARTHEST]

    def guide(self, problem: Problem) -> ModesBalanced | None:
        """Returns the view for a method that follows the values of `g`.

        The arguments of a response share its units, so it keeps its own values unless a branch matters.
        """
        if self.balanced is None or len(problem.limits) > 1:
            return None
        return (
            None if problem.model.has_response and not any(mode.pins for mode in self.balanced.modes) else self.balanced
        )

    @property
    def doubt(self) -> str:
        finding = f"The formulas have {self.left_out:,} more rare branches than can be searched."
        return f"{finding} Use mc, or write fewer comparisons." if self.left_out else ""

    def judged(self, estimate: Estimate) -> Estimate:
        return estimate.flagged(Status.UNRELIABLE, self.doubt) if self.doubt else estimate

    def by_owner(self, problem: Problem) -> list[list[DesignPoint]]:
        return [[p for at, p in self.points if at == owner] for owner in range(max(len(problem.model.modes), 1))]


def internal_modes(problem: Problem, limit: float = 0.0, step: float | None = None) -> Steps[InternalModes]:
    """`step` is that of the finite differences, if the user has given one."""
    if (read := (yield from reading.read(problem, limit))) is None:
        return InternalModes()
    view, scales, kept = read.view, read.scatter.copy(), np.ones(len(read.scatter), bool)
    points: list[tuple[int, DesignPoint]] = []
    found: dict[int, list[DesignPoint]] = {}
    if (variables := (yield from _variables_read(problem, view))) is not None:
        found, at_origin = yield from within(view, _search_all(view.of(problem), view, variables, step))
        for at, own in found.items():
            scales[at] = at_origin[at] / max(own[0].beta, 1) if own else min(scales[at], at_origin[at] / FAR)
            kept[at] = not view.modes[at].pins
        for owner in set(read.owners):
            every = [(at, point) for at, own in found.items() if read.owners[at] == owner for point in own]
            relevant = set(map(id, find.relevant([point for _, point in every])))
            kept[[at for at, point in every if id(point) in relevant]] = True
            points += [(owner, point) for _, point in every if id(point) in relevant]
        points = yield from _on_the_limit_state(problem, limit, points)
    chosen = np.flatnonzero(kept[: read.followed]).tolist()
    modes, owners = tuple(view.modes[at] for at in chosen), tuple(read.owners[at] for at in chosen)
    balanced = ModesBalanced(view.opened, modes, limit, owners, tuple(scales[chosen].tolist()), ())
    nearest = {place: found[at][0].u for place, at in enumerate(chosen) if found.get(at)}
    balanced = yield from _straightened(problem, balanced, nearest)
    doubted = (
        at
        for at in read.conditions
        if at in read.many_ways or not (at in found and all(p.converged for p in found[at]))
    )
    unsettled = tuple(
        (view.modes[at], read.owners[at], float(read.typical[at]), read.many_ways.get(at, False))
        for at in doubted
        if read.typical[at] > 0
    )
    return InternalModes(tuple(points), balanced, read.left_out, unsettled)


def find_by_mode(problem: Problem, step: float | None) -> Steps[list[find.DesignPoints]]:
    """Searches as `form` needs it: quickly, and each of a system's named modes by itself."""
    known = (yield from internal_modes(problem, step=step)).by_owner(problem)
    searches = list(map(find.with_depth, (yield from find.find_by_mode(problem, step, False, known))))
    return (yield from search.run_searches(problem, searches, range(len(searches)), shun_invalid=True))


def _straightened(problem: Problem, balanced: ModesBalanced, nearest: dict[int, Array]) -> Steps[ModesBalanced]:
    """Measures the modes on the way to their design points, so that equal values are about equally likely in all."""
    if len(balanced.modes) < 2 or not nearest:
        return balanced
    apart, way = ModesApart(balanced.opened, balanced.modes, balanced.limit), np.array(STRAIGHTENED.at)
    u = np.hstack([np.outer(point, 1 - way[1:-1]) for point in nearest.values()])
    parts = (yield from within(apart, evaluate(apart.of(problem), u, searching=True))).modes
    assert parts is not None
    curves, measured = [], apart.values(parts).reshape(len(apart.modes), len(nearest), -1)
    for number, (at, point) in enumerate(nearest.items()):
        distances = way * max(norm(point), 1)
        values = np.array([0, *measured[at, number] / balanced.scales[at], distances[-1]])
        if (np.diff(values) > 0).all() and np.abs(values - distances).max() > STRAIGHTENED.departure:
            curves.append((at, values, distances))
    return replace(balanced, curves=tuple(curves))


def _variables_read(problem: Problem, view: ModesApart) -> Steps[list[Indices] | None]:
    """Returns the variables that change each mode at either of two points, or None if searches would cost too much."""
    dim, most = problem.dim, SEARCHES.variables_of_a_source if problem.model.source else SEARCHES.variables
    if len(view.modes) > SEARCHES.most_modes or dim > most:
        return None
    if dim < SEARCHES.sparse_from:
        return [np.arange(dim)] * len(view.modes)
    reads = np.zeros((len(view.modes), dim), bool)
    for base in fixed_normals("dependence", dim, 1).T * np.array([[1], [-1]]):
        steps = evaluate(view.of(problem), base[:, None] + np.eye(dim, dim + 1), searching=True)
        parts = (yield from within(view, steps)).modes
        assert parts is not None
        changed = (parts[:, :-1] != parts[:, -1:]) | ~np.isfinite(parts[:, -1:])
        reads |= np.logical_or.reduceat(changed, view.starts[:-1])
    return [np.flatnonzero(row) for row in reads] if reads.sum() <= SEARCHES.all_variables else None


def _search_all(
    apart: Problem, view: ModesApart, variables: list[Indices], step: float | None
) -> Steps[tuple[dict[int, list[DesignPoint]], Array]]:
    """Returns the design points of the modes that vary and are safe at the origin, and each mode's value there."""
    parts = (yield from evaluate(apart, np.zeros((apart.dim, 1)), searching=True)).modes
    assert parts is not None
    at_origin = view.values(parts)[:, 0]
    searched = [at for at, own in enumerate(variables) if len(own) and at_origin[at] > 0]
    corner_step = step or (CORNER.step_of_a_source if apart.model.source else CORNER.step)
    searches = [
        _among(variables[at], apart.dim, step, corner_step * (len(view.modes[at].weights) > 1)) for at in searched
    ]
    rows = [slice(*view.starts[at : at + 2]) for at in searched]
    found = yield from search.run_searches(apart, searches, rows, shun_invalid=True)
    return dict(zip(searched, found, strict=True)), at_origin


def _among(variables: Indices, dim: int, step: float | None, corner_step: float) -> search.Search[list[DesignPoint]]:
    """Searches one mode, with all other variables at their medians. Only one of several parts has a `corner_step`."""

    def spread(part: Array) -> Array:
        whole = np.zeros((dim, *part.shape[1:]))
        whole[variables] = part
        return whole

    def relayed(steps: search.Search[T], reply: Callable[[Array], Array]) -> search.Search[T]:
        try:
            points = next(steps)
            while True:
                points = steps.send(reply((yield spread(points))))
        except StopIteration as end:
            return cast(T, end.value)

    points = (yield from relayed(corners(len(variables), corner_step), np.asarray)) if corner_step else None
    if points is None:
        steps = find.search_one(len(variables), step, thorough=False, verify=True)
        points = list((yield from relayed(steps, partial(np.max, axis=0))).points)
    spread_out = (replace(p, u=spread(p.u), alpha=spread(p.alpha), gradient=spread(p.gradient)) for p in points)
    return sorted(spread_out, key=lambda point: point.beta)


def _on_the_limit_state(
    problem: Problem, limit: float, points: list[tuple[int, DesignPoint]]
) -> Steps[list[tuple[int, DesignPoint]]]:
    """Drops repeated points and those where another mode has already failed. Marks those where `g` is not smooth."""
    if not points:
        return []
    inside = ON_THE_LIMIT_STATE.inside * np.array([point.u for _, point in points]).T
    batch = yield from evaluate(problem, inside, searching=True)
    g = (batch.g[None] if batch.modes is None else batch.modes) - limit
    kept: list[tuple[int, DesignPoint]] = []
    for at, (owner, point) in enumerate(points):
        expected = (1 - ON_THE_LIMIT_STATE.inside) * point.beta * norm(point.gradient)
        smooth = abs(g[owner, at] - expected) <= ON_THE_LIMIT_STATE.smooth * expected
        new = all(norm(point.u - other.u) >= CORNER.same for own, other in kept if own == owner)
        kept += [(owner, replace(point, corner=point.corner or not smooth))] if new and g[owner, at] > 0 else []
    return kept
