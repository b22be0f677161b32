"""The survey of one limit state: all design points that matter, and what else a sampler should know."""

from dataclasses import dataclass

from relstudy.estimators.design_points.curvature import bends
from relstudy.estimators.design_points.descent import DesignPoint
from relstudy.estimators.design_points.explorer import LIKELY, MOST_AXES, Explorer, reach
from relstudy.estimators.design_points.geometry import norm
from relstudy.estimators.design_points.gradient import begin
from relstudy.estimators.design_points.inquiry import Inquiry
from relstudy.problem import Array


@dataclass(frozen=True)
class Survey:
    """What the searches found of one limit state. Its far side is the one that the origin is not on."""

    dim: int
    points: tuple[DesignPoint, ...]
    """Nearest first. One that did not converge still lies on the limit state, with `alpha` along `u`."""
    origin_fails: bool
    step: float
    """Of the finite differences."""
    trouble: str = ""
    """Why there are no points."""
    flanks: tuple[Array, ...] = ()
    """Likely points of the limit state where it bends towards the origin, away from the design points."""
    complete: bool = True
    """False if there were more design points than the search follows up, or several that it could not settle on."""
    common: bool = False
    """Whether ordinary samples often lie on the far side where no design point explains it."""
    bends: Array | None = None
    """The curvatures along the tangents of the nearest design point, if a thorough survey found it smooth."""
    modes: tuple["Survey", ...] = ()


def explore(dim: int, step: float | None, thorough: bool) -> Inquiry[Survey]:
    """Unless `thorough`, a problem with one design point costs only two gradients' worth of probes."""
    origin, g, step = yield from begin(dim, step)
    explorer = Explorer(dim, step, g, thorough)
    trouble = yield from explorer.start(origin, g)
    common = thorough and (yield from explorer.far_side_is_common())
    if not common:
        yield from explorer.look_around()
    points = sorted(explorer.points, key=lambda point: abs(point.beta))
    within = reach(points[0].beta) if points else 0
    kept = tuple(point for point in points if abs(point.beta) <= within)
    smooth = thorough and not common and kept and kept[0].converged and not kept[0].corner
    return Survey(
        dim,
        kept,
        explorer.origin_fails,
        step,
        "" if points else trouble,
        tuple(flank for flank in explorer.flanks if norm(flank) <= within),
        not explorer.exhausted and sum(not point.converged for point in kept) < 2,
        common,
        (yield from bends(kept[0], LIKELY, MOST_AXES)) if smooth else None,
    )
