"""A local search finds one design point, by minimising `|u|²/2` subject to `g(u) = 0`.

Each step is that of Hasofer, Lind, Rackwitz and Fiessler, with its part along the limit state scaled by a BFGS
estimate of the curvature, and shortened until it lowers the merit `|u|²/2 + c·|g|` (Zhang and Der Kiureghian, 1995).
Where the steps stall on a kink, cutting planes take over.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from relstudy.algorithms.design_points.geometry import fixed_normals, nearest_beyond, norm
from relstudy.algorithms.design_points.gradient import gradient
from relstudy.algorithms.design_points.search import Search, value_at
from relstudy.algorithms.design_points.tuning import (
    AFTER_A_STALL,
    BFGS,
    CONVERGED,
    CUTTING_PLANES,
    DIFFERENCES,
    LINE_SEARCH,
    SAME_POINT,
    ZIGZAG,
)
from relstudy.problem import Array

FLAT = "g does not change near the points tried. If the model prints few digits, raise gradient_step."
STALLED = "The search stalled: g may jump, be noisy or never reach 0. If it is noisy, raise gradient_step."
ENDLESS = "The search did not settle: g may never reach 0."


@dataclass(frozen=True)
class DesignPoint:
    """A search ended at `u`, which is a design point if it converged."""

    u: Array
    alpha: Array  # This unit normal of the limit state points into failure.
    gradient: Array
    trouble: str = ""  # If the search did not converge, this says why, and what to do.
    corner: bool = False  # If true, the limit state has a kink here.

    @property
    def beta(self) -> float:
        """β is the distance of the tangent plane, and is negative if the origin fails."""
        return float(self.alpha @ self.u)

    @property
    def converged(self) -> bool:
        return not self.trouble


@dataclass(frozen=True)
class _Plane:
    """A plane is the linearisation of `g` at `u`."""

    u: Array
    g: float
    gradient: Array

    @cached_property
    def slope(self) -> float:
        return norm(self.gradient)

    @cached_property
    def alpha(self) -> Array:
        return self.gradient / -self.slope

    @property
    def gap(self) -> float:
        """The limit state lies this far along `alpha`."""
        return self.g / self.slope

    @property
    def beta(self) -> float:
        return float(self.alpha @ self.u) + self.gap

    def along(self, vector: Array) -> Array:
        """Returns the part of a vector that lies in the plane."""
        return vector - float(self.alpha @ vector) * self.alpha

    def settled(self, gap: float, turn: float) -> bool:
        """Says whether `u` is within `gap` of the limit state, and within `turn` of its normal through the origin."""
        return abs(self.gap) <= gap and norm(self.along(self.u)) <= turn

    def point(self, trouble: str = "") -> DesignPoint:
        return DesignPoint(self.u if trouble else self.u + self.gap * self.alpha, self.alpha, self.gradient, trouble)


def local_search(u: Array, g: float, step: float, known: Sequence[DesignPoint] = ()) -> Search[DesignPoint]:
    """Searches from `u`, where the limit state is `g`. On heading for a `known` point it returns that one."""
    plane = yield from _linearise(u, g, step)
    if plane is None:
        return DesignPoint(u, np.zeros(len(u)), np.zeros(len(u)), FLAT)
    gap = max(CONVERGED.gap, CONVERGED.gap_per_step * step)
    turn = min(max(CONVERGED.turn, CONVERGED.turn_per_step * step), CONVERGED.most_turn)
    pairs: deque[tuple[Array, Array]] = deque(maxlen=BFGS.memory)
    zigzags = 0
    for _ in range(CONVERGED.most_iterations):
        if plane.settled(gap, turn):
            return plane.point()
        move = plane.gap * plane.alpha - plane.along(_inverse_hessian(pairs, plane.along(plane.u)))
        for point in known:
            apart, beta = norm(plane.u + move - point.u), abs(point.beta)
            if apart < max(SAME_POINT.distance, SAME_POINT.share_of_beta * beta * (abs(plane.beta) >= beta)):
                return point
        reached, fraction = yield from _line_search(plane, move, step)
        if reached is None and pairs:
            pairs.clear()
            continue
        if reached is None:
            return (yield from _after_stall(plane, step))
        if fraction < ZIGZAG.short and float(reached.alpha @ plane.alpha) < ZIGZAG.cosine:
            zigzags += 1
            if zigzags == ZIGZAG.count and (corner := (yield from _corner([plane, reached], step))):
                return corner
        _learn(pairs, plane, reached)
        plane = reached
    return plane.point("" if _near_enough(plane) else ENDLESS)


def _linearise(u: Array, g: float, step: float) -> Search[_Plane | None]:
    if not math.isfinite(g):
        return None
    plane = _Plane(u, g, (yield from gradient(u, g, step)))
    return plane if plane.slope > 1e-12 * abs(g) else None


def _line_search(plane: _Plane, move: Array, step: float) -> Search[tuple[_Plane | None, float]]:
    """Backs off from the full move until the merit falls, at a point that is valid and has a gradient."""
    u = plane.u
    move = move * min(1, max(LINE_SEARCH.longest, LINE_SEARCH.longest_per_radius * norm(u)) / norm(move))
    penalty = LINE_SEARCH.penalty * max(norm(u), norm(u + move)) / plane.slope
    merit = float(u @ u) / 2 + penalty * abs(plane.g)
    fraction = 1.0
    while fraction >= LINE_SEARCH.shortest:
        trial = u + fraction * move
        g = yield from value_at(trial)
        back = g / plane.slope
        if float(trial @ trial) / 2 + penalty * abs(g) >= merit and abs(plane.gap) < abs(back) < fraction * norm(move):
            # A good move along a curved limit state leaves it: step back onto it before judging (Maratos' effect).
            trial = trial + back * plane.alpha
            g = yield from value_at(trial)
        lower = float(trial @ trial) / 2 + penalty * abs(g) < merit
        if lower and (reached := (yield from _linearise(trial, g, step))):
            return reached, fraction
        fraction *= 0.5 if fraction > LINE_SEARCH.short else 0.25
    return None, 0.0


def _learn(pairs: deque[tuple[Array, Array]], old: _Plane, new: _Plane) -> None:
    """Notes how the normal turned. Unit normals make this independent of how `g` is scaled or written."""
    moved = new.along(new.u - old.u)
    length = float(moved @ moved)
    if norm(moved) > BFGS.least_along * norm(new.u - old.u):
        change = moved - float(new.alpha @ new.u) * new.along(new.alpha - old.alpha)
        pairs.append((moved, change + max(0, BFGS.floor - float(moved @ change) / length) * moved))


def _inverse_hessian(pairs: deque[tuple[Array, Array]], vector: Array) -> Array:
    """Applies the two-loop recursion of limited-memory BFGS."""
    parts = []
    for moved, change in reversed(pairs):
        parts.append(float(moved @ vector / (moved @ change)))
        vector = vector - parts[-1] * change
    for moved, change in pairs:
        vector = vector + (parts.pop() - float(change @ vector / (moved @ change))) * moved
    return vector


def _near_enough(plane: _Plane) -> bool:
    return plane.settled(AFTER_A_STALL.noisy_gap, AFTER_A_STALL.noisy_turn_per_radius * max(1, norm(plane.u)))


def _after_stall(plane: _Plane, step: float) -> Search[DesignPoint]:
    if plane.settled(AFTER_A_STALL.gap, AFTER_A_STALL.turn) or (step >= DIFFERENCES.noisy and _near_enough(plane)):
        return plane.point()
    corner = yield from _corner([plane], step)
    return corner or plane.point("" if _near_enough(plane) else STALLED)


def _corner(planes: list[_Plane], step: float) -> Search[DesignPoint | None]:
    """Kelley's cutting planes go to the nearest point beyond all planes, and add the plane found there."""
    side = math.copysign(1, planes[-1].beta)
    fresh = max(CUTTING_PLANES.near, CUTTING_PLANES.near_per_step * step)
    limit = 2 * norm(planes[-1].u) + CUTTING_PLANES.reach
    for cut in range(CUTTING_PLANES.most):
        found = nearest_beyond(side * np.array([p.alpha for p in planes]), side * np.array([p.beta for p in planes]))
        if found is None or not 0 < norm(found[0]) < limit:
            return None
        u = found[0]
        touching = [plane for plane, touches in zip(planes, found[1], strict=True) if touches]
        g = yield from value_at(u)
        if abs(g) <= max(CONVERGED.gap, CUTTING_PLANES.gap_per_step * step) * min(plane.slope for plane in touching):
            stale = max(touching, key=lambda plane: norm(plane.u - u))
            if norm(stale.u - u) <= 2 * fresh:
                alpha = side * u / norm(u)
                kinked = min(float(plane.alpha @ alpha) for plane in touching) < CUTTING_PLANES.kink_cosine
                return replace(touching[0].point(), u=u, alpha=alpha, corner=kinked)
            # A plane from afar may cut off too much: take it again, on its own side of the kink.
            planes = [plane for plane in planes if plane is not stale]
            aside = fresh * (stale.u - u) / norm(stale.u - u)
        else:
            # Differences across a kink mix two planes, and like members of a system tie exactly.
            aside = fixed_normals(f"cut {cut}", len(u), 1)[:, 0]
            aside *= fresh / 4 / norm(aside)
        new = yield from _linearise(u + aside, (yield from value_at(u + aside)), step)
        if new is None:
            return None
        planes = [*(plane for plane in planes if float(plane.alpha @ new.alpha) < CUTTING_PLANES.same_cosine), new]
    return None
