"""Each internal mode gets a search of its own, among the variables that it reads."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relstudy.algorithms.design_points import find, search
from relstudy.algorithms.design_points.geometry import fixed_normals
from relstudy.algorithms.design_points.local_search import DesignPoint
from relstudy.algorithms.modes.corner import corners
from relstudy.algorithms.modes.tuning import CORNER, SEARCHES
from relstudy.algorithms.modes.view import ModesApart
from relstudy.algorithms.views import within
from relstudy.plan import Steps, evaluate, relayed
from relstudy.problem import Array, Indices, Problem


class Searched(NamedTuple):
    points: list[DesignPoint]  # the nearest first
    settled: bool
    """If false, the steps did not settle on a branch, so it may fail where these points do not show it."""
    at_origin: float


def search_modes(problem: Problem, view: ModesApart, step: float | None) -> Steps[dict[int, Searched]]:
    """Searches the modes that vary and are safe at the origin, unless that would cost too much."""
    apart = view.of(problem)
    if (variables := (yield from _variables_read(problem, view))) is None:
        return {}
    at_origin = view.values((yield from parts_at(problem, view, np.zeros((apart.dim, 1)))))[:, 0]
    searched = [at for at, own in enumerate(variables) if len(own) and at_origin[at] > 0]
    corner_step = step or (CORNER.step_of_a_source if problem.model.source else CORNER.step)
    steps = [corner_step if len(view.modes[at].weights) > 1 else None for at in searched]
    searches = [_among(variables[at], apart.dim, step, own) for at, own in zip(searched, steps, strict=True)]
    parts = [slice(*view.starts[at : at + 2]) for at in searched]
    found = yield from within(view, search.run_searches(apart, searches, parts, shun_invalid=True))
    return {at: Searched(*each, float(at_origin[at])) for at, each in zip(searched, found, strict=True)}


def too_many_for_gradients(problem: Problem) -> bool:
    return bool(problem.dim > (SEARCHES.variables_of_a_source if problem.model.source else SEARCHES.variables))


def parts_at(problem: Problem, view: ModesApart, u: Array) -> Steps[Array]:
    parts = (yield from within(view, evaluate(view.of(problem), u, searching=True))).modes
    assert parts is not None
    return parts


def _variables_read(problem: Problem, view: ModesApart) -> Steps[list[Indices] | None]:
    """Returns the variables that change each mode at either of two points, or None if searches would cost too much."""
    dim = problem.dim
    if len(view.modes) > SEARCHES.most_modes or too_many_for_gradients(problem):
        return None
    if dim < SEARCHES.sparse_from:
        return [np.arange(dim)] * len(view.modes)
    reads = np.zeros((len(view.modes), dim), bool)
    for base in fixed_normals("dependence", dim, 1).T * np.array([[1], [-1]]):
        parts = yield from parts_at(problem, view, base[:, None] + np.eye(dim, dim + 1))
        changed = (parts[:, :-1] != parts[:, -1:]) | ~np.isfinite(parts[:, -1:])
        reads |= np.logical_or.reduceat(changed, view.starts[:-1])
    return [np.flatnonzero(row) for row in reads] if reads.sum() <= SEARCHES.all_variables else None


def _among(
    variables: Indices, dim: int, step: float | None, corner_step: float | None
) -> search.Search[tuple[list[DesignPoint], bool]]:
    """Searches one mode, with all other variables at their medians. Only one of several parts has a `corner_step`."""

    def spread(part: Array) -> Array:
        whole = np.zeros((dim, *part.shape[1:]))
        whole[variables] = part
        return whole

    def parts(u: Array) -> search.Search[Array]:
        return (yield spread(u))

    def largest_part(u: Array) -> search.Search[Array]:
        return np.asarray((yield spread(u)).max(axis=0))

    points = (yield from relayed(corners(len(variables), corner_step), parts)) if corner_step else None
    settled = points is not None
    if points is None:
        steps = find.search_one(len(variables), step, thorough=False, verify=True)
        points = list((yield from relayed(steps, largest_part)).points)
    spread_out = (replace(p, u=spread(p.u), alpha=spread(p.alpha), gradient=spread(p.gradient)) for p in points)
    return sorted(spread_out, key=lambda point: point.beta), settled
