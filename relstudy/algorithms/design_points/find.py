"""These parts of a plan find all design points that matter, and what else a sampler should know about them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relstudy.algorithms.design_points import (
    curvature,
    geometry,
    gradient,
    local_search,
    multi_start,
    search,
    sign_search,
)
from relstudy.algorithms.design_points.tuning import JUST_BEYOND, MOST_AXES, NEIGHBOURHOOD, THIN_BAND
from relstudy.errors import OutOfCalls
from relstudy.estimate import Quantity
from relstudy.plan import Array, Problem, Steps

Known = Sequence[local_search.DesignPoint]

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
    doubt: str = ""
    """If the formulas show failures that the points do not describe, this says so."""
    depth: float | None = None
    """If failure is a thin band, it ends this far beyond the nearest point."""
    probabilities: tuple[float, ...] = ()
    """The corners of a system's cut sets have these, since their distances say little."""
    constant: bool = False
    """If true, this mode of a system has no design point because nothing random changes it."""


def find_by_mode(
    problem: Problem, gradient_step: float | None, thorough: bool, known: Sequence[Known] = ()
) -> Steps[list[DesignPoints]]:
    """Searches each mode of a system by itself, side by side. Any other problem has one limit state.

    Each may have `known` points, so that only others are looked for.
    """
    modes = range(max(1, len(problem.model.modes)))
    searches = [search_one(problem.dim, gradient_step, thorough, known[mode] if known else ()) for mode in modes]
    # Samples must reach invalid inputs, which count in their bounds. But the edge of those is no design point.
    return (
        yield from search.run_searches(problem, searches, modes, not thorough and problem.model.invalid == "bounds")
    )


def find_for_sampling(problem: Problem, known: Sequence[Known] = ()) -> Steps[DesignPoints]:
    """Searches thoroughly, as a sampler needs it. For a system, the limit state is that of the whole."""
    each = yield from find_by_mode(problem, None, True, known)
    if not problem.model.modes:
        return each[0]
    parallel = problem.model.system == "parallel"
    if any(mode.origin_fails != parallel for mode in each):
        # The far side is where the modes' far sides meet, so their own design points need not lie on it.
        (whole,) = yield from search.run_searches(problem, [search_one(problem.dim, None, thorough=True)])
        return replace(whole, modes=tuple(each))
    points = relevant([point for mode in each for point in mode.points])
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


def with_depth(found: DesignPoints) -> search.Search[DesignPoints]:
    """Looks whether failure ends again just beyond the nearest point, and if so bisects for where."""
    if not found.points or found.origin_fails:
        return found
    point = found.points[0]
    failing, safe = 0.0, THIN_BAND.reach / max(point.beta, THIN_BAND.reach)
    if not (yield from search.value_at(point.u + safe * point.alpha)) > 0:
        return found
    for _ in range(THIN_BAND.halvings):
        g = yield from search.value_at(point.u + (middle := (failing + safe) / 2) * point.alpha)
        failing, safe = (failing, middle) if g > 0 else (middle, safe)
    return replace(found, depth=(failing + safe) / 2)


def design_values(problem: Problem, point: local_search.DesignPoint) -> dict[str, Any]:
    """Returns what an engineer reads off a design point, on the physical side of the space."""
    space = problem.space
    x = space.to_x(point.u[:, None])[:, 0]
    factors = np.divide(x, space.characteristic, out=np.full(len(x), np.nan), where=space.characteristic != 0)
    factors[list(space.discrete)] = np.nan
    return {"design_point": x, "alpha": space.importance(point.alpha, point.u) + 0.0, "partial_factor": factors}


def search_one(
    dim: int, step: float | None, thorough: bool, known: Known = (), verify: bool = False
) -> search.Search[DesignPoints]:
    """Unless it is `thorough`, a problem with one design point costs only two gradients' worth of probes.

    With `known` points, or with `verify`, a further call makes sure that each new one has the far side just beyond it.
    """
    origin, g, step = yield from gradient.begin(dim, step)
    known = known if g > 0 else ()
    starts = multi_start.MultiStart(dim, step, g, thorough, len(known), list(known))
    trouble = yield from starts.start(origin, g)
    try:
        common = thorough and (yield from starts.far_side_is_common())
        if not common:
            yield from starts.find_others()
    except OutOfCalls:
        if not starts.points:
            raise
        return DesignPoints(dim, relevant(starts.points), starts.origin_fails, step)
    known, new = starts.points[: len(known)], starts.points[len(known) :]
    points = relevant(
        [*known, *((yield from _verified(new, starts.origin_fails)) if new and (known or verify) else new)]
    )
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


def _verified(points: Known, origin_fails: bool) -> search.Search[Known]:
    """In a `max` of large and small units, a search may settle where only the large argument is near 0."""
    g = yield np.array([point.u * (1 + JUST_BEYOND / max(geometry.norm(point.u), 1)) for point in points]).T
    real = sign_search.beyond(g, origin_fails)
    return [point for point, is_real in zip(points, real, strict=True) if is_real or not point.converged]


def relevant(points: list[local_search.DesignPoint]) -> tuple[local_search.DesignPoint, ...]:
    points = sorted(points, key=lambda point: abs(point.beta))
    return tuple(point for point in points if abs(point.beta) <= multi_start.reach(points[0].beta))
