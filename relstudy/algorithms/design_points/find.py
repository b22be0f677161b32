"""These parts of a plan find all design points that matter, and what else a sampler should know about them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relstudy.algorithms.design_points import curvature, geometry, gradient, local_search, multi_start, search
from relstudy.algorithms.design_points.tuning import MOST_AXES, NEIGHBOURHOOD
from relstudy.estimate import Quantity
from relstudy.plan import Array, Problem, Steps

DESIGN_VALUES = (
    Quantity("design_point", "most likely point of failure, in the variables' units", ("variable",)),
    Quantity("alpha", "sensitivity factor, positive for a load", ("variable",)),
    Quantity("partial_factor", "design value over characteristic value", ("variable",)),
    Quantity("n_design_points", "design points found that matter"),
)


@dataclass(frozen=True)
class DesignPoints:
    """The searches found these design points of one limit state."""

    dim: int
    points: tuple[local_search.DesignPoint, ...]
    """The nearest comes first. One that did not converge still lies on the limit state, with `alpha` along `u`."""
    origin_fails: bool
    step: float  # of the finite differences
    trouble: str = ""  # If there are no points, this says why.
    side_points: tuple[Array, ...] = ()
    """The limit state curves towards the origin at these likely points, away from the design points."""
    complete: bool = True
    """This is false if there were more points than the search follows up, or several that it could not settle on."""
    common: bool = False
    """If true, plain samples often lie on the far side where no design point explains it."""
    curvatures: Array | None = None
    """A thorough search measures these along the tangents of the nearest point, if that is smooth."""
    modes: tuple["DesignPoints", ...] = ()


def find_by_mode(problem: Problem, gradient_step: float | None, thorough: bool) -> Steps[list[DesignPoints]]:
    """Searches each mode of a system by itself, side by side. Any other problem has one limit state."""
    modes = range(max(1, len(problem.model.modes)))
    searches = [_search(problem.dim, gradient_step, thorough) for _ in modes]
    # Samples must reach invalid inputs, which count in their bounds. But the edge of those is no design point.
    return (
        yield from search.run_searches(problem, searches, modes, not thorough and problem.model.invalid == "bounds")
    )


def find_for_sampling(problem: Problem) -> Steps[DesignPoints]:
    """Searches thoroughly, as a sampler needs it. For a system, the limit state is that of the whole."""
    each = yield from find_by_mode(problem, None, thorough=True)
    if not problem.model.modes:
        return each[0]
    parallel = problem.model.system == "parallel"
    if any(mode.origin_fails != parallel for mode in each):
        # The far side is where the modes' far sides meet, so their own design points need not lie on it.
        (whole,) = yield from search.run_searches(problem, [_search(problem.dim, None, thorough=True)])
        return replace(whole, modes=tuple(each))
    points = _relevant([point for mode in each for point in mode.points])
    return DesignPoints(
        problem.dim,
        points,
        parallel,
        max(mode.step for mode in each),
        "" if points else each[0].trouble,
        tuple(side for mode in each for side in mode.side_points),
        all(mode.complete for mode in each),
        any(mode.common for mode in each),
        next((mode.curvatures for mode in each if mode.points and mode.points[0] is points[0]), None),
        tuple(each),
    )


def design_values(problem: Problem, point: local_search.DesignPoint) -> dict[str, Any]:
    """Returns what an engineer reads off a design point, on the physical side of the space."""
    space = problem.space
    x = space.to_x(point.u[:, None])[:, 0]
    factors = np.divide(x, space.characteristic, out=np.full(len(x), np.nan), where=space.characteristic != 0)
    return {"design_point": x, "alpha": space.importance(point.alpha) + 0.0, "partial_factor": factors}


def _search(dim: int, step: float | None, thorough: bool) -> search.Search[DesignPoints]:
    """Unless it is `thorough`, a problem with one design point costs only two gradients' worth of probes."""
    origin, g, step = yield from gradient.begin(dim, step)
    starts = multi_start.MultiStart(dim, step, g, thorough)
    trouble = yield from starts.start(origin, g)
    common = thorough and (yield from starts.far_side_is_common())
    if not common:
        yield from starts.find_others()
    points = _relevant(starts.points)
    smooth = thorough and not common and points and points[0].converged and not points[0].corner
    return DesignPoints(
        dim,
        points,
        starts.origin_fails,
        step,
        "" if points else trouble,
        tuple(
            side for side in starts.side_points if points and geometry.norm(side) <= multi_start.reach(points[0].beta)
        ),
        not starts.exhausted and sum(not point.converged for point in points) < 2,
        common,
        (yield from curvature.axial_curvatures(points[0], NEIGHBOURHOOD, MOST_AXES)) if smooth else None,
    )


def _relevant(points: list[local_search.DesignPoint]) -> tuple[local_search.DesignPoint, ...]:
    points = sorted(points, key=lambda point: abs(point.beta))
    return tuple(point for point in points if abs(point.beta) <= multi_start.reach(points[0].beta))
