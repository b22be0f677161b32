"""The formulas are read and their modes searched. That gives design points, and a scale for each mode."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from relstudy.algorithms.design_points import find, search
from relstudy.algorithms.design_points.geometry import FARTHEST, fixed_normals, norm
from relstudy.algorithms.design_points.local_search import DesignPoint
from relstudy.algorithms.modes import reading
from relstudy.algorithms.modes.searches import Searched, parts_at, search_modes
from relstudy.algorithms.modes.tuning import CONSTANT, CORNER, FAR, INSIDE, NEAREST_IN_A_GATE, STRAIGHTENED
from relstudy.algorithms.modes.view import InternalMode, ModesApart, ModesBalanced
from relstudy.estimate import Estimate, Status
from relstudy.gates import Gate
from relstudy.plan import Steps, affordable, evaluate
from relstudy.problem import Array, Problem


class Unsettled(NamedTuple):
    """A design point may say little about this branch."""

    mode: InternalMode
    owner: int
    typical: float  # the median of its value
    described: bool
    """If true, it has been split into modes that design points do describe."""


class BranchFailures(NamedTuple):
    """A run of its own found these failures of one branch, and this probability."""

    u: Array
    pf: float
    low: float  # the lower end of its interval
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
    unsettled: tuple[Unsettled, ...] = ()
    failures: tuple[BranchFailures, ...] = ()
    corners: tuple[DesignPoint, ...] | None = None
    """A system that is a formula fails around these points, and not at its modes' own."""

    @property
    def centers(self) -> list[Array]:
        points = [point for _, point in self.points] if self.corners is None else self.corners
        return [point.u for point in points if point.beta < FARTHEST]

    def guide(self, problem: Problem) -> ModesBalanced | None:
        """Returns the view for a method that follows the values of `g`.

        The arguments of a response share its units, so it keeps its own values unless a branch matters.
        """
        if self.balanced is None or len(problem.limits) > 1:
            return None
        branches = any(mode.pins for mode in self.balanced.modes)
        return self.balanced if branches or not problem.model.has_response else None

    @property
    def doubt(self) -> str:
        finding = f"The formulas have {self.left_out:,} more rare branches than can be searched."
        return f"{finding} Use mc, or write fewer comparisons." if self.left_out else ""

    def judged(self, estimate: Estimate) -> Estimate:
        return estimate.flagged(Status.UNRELIABLE, self.doubt) if self.doubt else estimate

    def by_owner(self, problem: Problem) -> list[list[DesignPoint]]:
        return [[p for at, p in self.points if at == owner] for owner in range(max(len(problem.model.modes), 1))]


def internal_modes(
    problem: Problem, limit: float = 0.0, step: float | None = None, *, named: bool = False
) -> Steps[InternalModes]:
    """`step` is that of the finite differences, if given. With `named`, a system's modes count without switches."""
    if (read := (yield from reading.read(problem, limit))) is None:
        if not named:
            return InternalModes()
        read = yield from reading.named_modes(problem)
    found, relevant = (yield from search_modes(problem, read.view, step)), []
    for owner in sorted(set(read.owners)):
        every = [(at, point) for at, own in found.items() if read.owners[at] == owner for point in own.points]
        near = set(map(id, find.relevant([point for _, point in every])))
        relevant += [(at, point) for at, point in every if id(point) in near]
    # Every row stays, so that the scale leads somewhere everywhere. A branch that was found not to matter is dropped.
    dropped = {at for at in found if read.view.modes[at].pins} - {at for at, _ in relevant}
    balanced = yield from _balanced(problem, read, found, [at for at in range(read.followed) if at not in dropped])
    unsettled = (
        Unsettled(read.view.modes[at], read.owners[at], float(read.typical[at]), read.many_ways.get(at, False))
        for at in read.conditions
        if read.typical[at] > 0 and (at in read.many_ways or at not in found or not found[at].settled)
    )
    points = yield from _on_the_limit_state(problem, limit, [(read.owners[at], point) for at, point in relevant])
    return InternalModes(tuple(points), balanced, read.left_out, tuple(unsettled))


def find_by_mode(
    problem: Problem, step: float | None, modes: InternalModes | None = None
) -> Steps[list[find.DesignPoints]]:
    """Searches as `form` needs it: quickly, and each of a system's named modes by itself."""
    known = (modes or (yield from internal_modes(problem, step=step))).by_owner(problem)
    by_mode = yield from find.find_by_mode(problem, step, False, known)
    if isinstance(problem.model.system, Gate) and not all(found.points for found in by_mode):
        by_mode = (yield from affordable(problem, _with_constants(problem, by_mode), "the searches")) or by_mode
    if problem.model.is_a_sum and not problem.space.is_conditional:
        return by_mode
    searches = list(map(find.with_depth, by_mode))
    steps = search.run_searches(problem, searches, range(len(searches)), shun_invalid=True)
    return (yield from affordable(problem, steps, "the search for a thin band")) or by_mode


def _with_constants(problem: Problem, by_mode: list[find.DesignPoints]) -> Steps[list[find.DesignPoints]]:
    u = CONSTANT.sd * fixed_normals("constant", problem.dim, CONSTANT.samples)
    batch = yield from evaluate(problem, u, searching=True)
    assert batch.modes is not None
    valid = batch.modes if batch.invalid is None else batch.modes[:, ~batch.invalid]
    alike = (valid == valid[:, :1]).all(axis=1) & (valid.shape[1] > 1)
    return [replace(found, constant=bool(own) and not found.points) for found, own in zip(by_mode, alike, strict=True)]


def _balanced(
    problem: Problem, read: reading.Reading, found: dict[int, Searched], kept: list[int]
) -> Steps[ModesBalanced]:
    """A mode's scale puts the origin β away from failure. Without a search, its scatter has to do."""
    scales = read.scatter.tolist()
    # Among modes that must fail together, one that nearly fails at the origin must not get a steeper slope.
    least = NEAREST_IN_A_GATE if isinstance(problem.model.system, Gate) else 1
    for at, (points, _, at_origin) in found.items():
        scales[at] = at_origin / max(points[0].beta, least) if points else min(scales[at], at_origin / FAR)
    modes, owners = tuple(read.view.modes[at] for at in kept), tuple(read.owners[at] for at in kept)
    balanced = ModesBalanced(read.view.opened, modes, read.view.limit, owners, tuple(scales[at] for at in kept), ())
    nearest = {place: found[at].points[0].u for place, at in enumerate(kept) if at in found and found[at].points}
    nearest = {place: u for place, u in nearest.items() if least == 1 or norm(u) >= 1}
    return (yield from _straightened(problem, balanced, nearest)) if len(kept) > 1 and nearest else balanced


def _straightened(problem: Problem, balanced: ModesBalanced, nearest: dict[int, Array]) -> Steps[ModesBalanced]:
    """Measures the modes on the way to their design points, so that equal values are about equally likely in all."""
    apart, way = ModesApart(balanced.opened, balanced.modes, balanced.limit), np.array(STRAIGHTENED.at)
    u = np.hstack([np.outer(point, 1 - way[1:-1]) for point in nearest.values()])
    parts = yield from parts_at(problem, apart, u)
    curves, measured = [], apart.values(parts).reshape(len(apart.modes), len(nearest), -1)
    for number, (at, point) in enumerate(nearest.items()):
        distances = way * max(norm(point), 1)
        values = np.array([0, *measured[at, number] / balanced.scales[at], distances[-1]])
        if (np.diff(values) > 0).all() and np.abs(values - distances).max() > STRAIGHTENED.departure:
            curves.append((at, values, distances))
    return replace(balanced, curves=tuple(curves))


def _on_the_limit_state(
    problem: Problem, limit: float, points: list[tuple[int, DesignPoint]]
) -> Steps[list[tuple[int, DesignPoint]]]:
    """Drops repeated points, and those where another mode has already failed."""
    if not points:
        return []
    inside = INSIDE * np.array([point.u for _, point in points]).T
    batch = yield from evaluate(problem, inside, searching=True)
    g = (batch.g[None] if batch.modes is None else batch.modes) - limit
    kept: list[tuple[int, DesignPoint]] = []
    for at, (owner, point) in enumerate(points):
        new = all(norm(point.u - other.u) >= CORNER.same for own, other in kept if own == owner)
        kept += [(owner, point)] if new and g[owner, at] > 0 else []
    return kept
