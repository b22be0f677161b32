"""The local search for a design point: minimise `|u|²/2` subject to `g(u) = 0`.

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

from relstudy.estimators.design_points.geometry import fixed_normals, nearest_beyond, norm
from relstudy.estimators.design_points.gradient import NOISY_STEP, gradient
from relstudy.estimators.design_points.inquiry import Inquiry, value_at
from relstudy.problem import Array

FLAT = "g does not change near the points tried. If the model prints few digits, raise gradient_step."
STALLED = "The search stalled: g may jump, be noisy or never reach 0. If it is noisy, raise gradient_step."
ENDLESS = "The search did not settle: g may never reach 0."

SAME = 0.4
"""Design points closer than this are one."""

_MOST_STEPS = 60
_MOST_CUTS = 40
_SHORTEST = 1e-3  # of a full step
_FRESH = 0.02  # how near to a corner its planes must have been taken


@dataclass(frozen=True)
class DesignPoint:
    """Where a search ended."""

    u: Array
    alpha: Array
    """The unit normal of the limit state, which points into failure."""
    gradient: Array
    trouble: str = ""
    """Why the search did not converge, and what to do."""
    corner: bool = False
    """Whether the limit state has a kink here."""

    @property
    def beta(self) -> float:
        """The distance of the tangent plane; negative if the origin fails."""
        return float(self.alpha @ self.u)

    @property
    def converged(self) -> bool:
        return not self.trouble


@dataclass(frozen=True)
class _Plane:
    """The linearisation of `g` at `u`."""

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
        """How far along `alpha` the limit state lies."""
        return self.g / self.slope

    @property
    def beta(self) -> float:
        return float(self.alpha @ self.u) + self.gap

    def along(self, vector: Array) -> Array:
        """The part of a vector that lies in the plane."""
        return vector - float(self.alpha @ vector) * self.alpha

    def settled(self, gap: float, turn: float) -> bool:
        """Whether `u` is within `gap` of the limit state, and within `turn` of its normal through the origin."""
        return abs(self.gap) <= gap and norm(self.along(self.u)) <= turn

    def point(self, trouble: str = "") -> DesignPoint:
        return DesignPoint(self.u if trouble else self.u + self.gap * self.alpha, self.alpha, self.gradient, trouble)


def descent(u: Array, g: float, step: float, known: Sequence[DesignPoint] = ()) -> Inquiry[DesignPoint]:
    """Searches from `u`, where the limit state is `g`. On heading for a `known` point it returns that one."""
    plane = yield from _linearise(u, g, step)
    if plane is None:
        return DesignPoint(u, np.zeros(len(u)), np.zeros(len(u)), FLAT)
    # A long step stands for a noisy model. β is off by only the square of `turn`, and `gap` is closed by one last step.
    gap, turn = max(1e-4, 0.1 * step), min(max(2e-4, 5 * step), 0.03)
    pairs: deque[tuple[Array, Array]] = deque(maxlen=12)
    zigzags = 0
    for _ in range(_MOST_STEPS):
        if plane.settled(gap, turn):
            return plane.point()
        move = plane.gap * plane.alpha - plane.along(_inverse_hessian(pairs, plane.along(plane.u)))
        for point in known:
            apart = norm(plane.u + move - point.u)
            if apart < SAME or (apart < 0.25 * abs(point.beta) and abs(plane.beta) >= abs(point.beta)):
                return point
        reached, fraction = yield from _line_search(plane, move, step)
        if reached is None and pairs:
            pairs.clear()
            continue
        if reached is None:
            return (yield from _after_stall(plane, step))
        if fraction < 0.1 and float(reached.alpha @ plane.alpha) < 0.99:
            zigzags += 1
            if zigzags == 2 and (corner := (yield from _corner([plane, reached], step))):
                return corner
        _learn(pairs, plane, reached)
        plane = reached
    return plane.point("" if _near_enough(plane) else ENDLESS)


def _linearise(u: Array, g: float, step: float) -> Inquiry[_Plane | None]:
    if not math.isfinite(g):
        return None
    plane = _Plane(u, g, (yield from gradient(u, g, step)))
    return plane if plane.slope > 1e-12 * abs(g) else None


def _line_search(plane: _Plane, move: Array, step: float) -> Inquiry[tuple[_Plane | None, float]]:
    """Backs off from the full move until the merit falls, at a point that is valid and has a gradient."""
    u = plane.u
    # A nearly flat g asks for a leap to inputs that no model was written for.
    move = move * min(1, max(5, 2 * norm(u)) / norm(move))
    penalty = 2 * max(norm(u), norm(u + move)) / plane.slope
    merit = float(u @ u) / 2 + penalty * abs(plane.g)
    fraction = 1.0
    while fraction >= _SHORTEST:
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
        fraction *= 0.5 if fraction > 0.2 else 0.25
    return None, 0.0


def _learn(pairs: deque[tuple[Array, Array]], old: _Plane, new: _Plane) -> None:
    """Notes how the normal turned. Unit normals make this independent of how `g` is scaled or written."""
    moved = new.along(new.u - old.u)
    length = float(moved @ moved)
    if norm(moved) > 0.5 * norm(new.u - old.u):
        change = moved - float(new.alpha @ new.u) * new.along(new.alpha - old.alpha)
        # The floor keeps the estimate positive definite near a saddle.
        pairs.append((moved, change + max(0, 0.1 - float(moved @ change) / length) * moved))


def _inverse_hessian(pairs: deque[tuple[Array, Array]], vector: Array) -> Array:
    """The two-loop recursion of limited-memory BFGS."""
    parts = []
    for moved, change in reversed(pairs):
        parts.append(float(moved @ vector / (moved @ change)))
        vector = vector - parts[-1] * change
    for moved, change in pairs:
        vector = vector + (parts.pop() - float(change @ vector / (moved @ change))) * moved
    return vector


def _near_enough(plane: _Plane) -> bool:
    """For a noisy model, which allows no better: β is then within about half a percent."""
    return plane.settled(0.01, 0.1 * max(1, norm(plane.u)))


def _after_stall(plane: _Plane, step: float) -> Inquiry[DesignPoint]:
    if plane.settled(1e-3, 0.01) or (step >= NOISY_STEP and _near_enough(plane)):
        return plane.point()
    corner = yield from _corner([plane], step)
    return corner or plane.point("" if _near_enough(plane) else STALLED)


def _corner(planes: list[_Plane], step: float) -> Inquiry[DesignPoint | None]:
    """Kelley's cutting planes: go to the nearest point beyond all planes, and add the plane found there."""
    side = math.copysign(1, planes[-1].beta)
    fresh = max(_FRESH, 3 * step)
    limit = 2 * norm(planes[-1].u) + 5
    for cut in range(_MOST_CUTS):
        found = nearest_beyond(side * np.array([p.alpha for p in planes]), side * np.array([p.beta for p in planes]))
        if found is None or not 0 < norm(found[0]) < limit:
            return None
        u = found[0]
        touching = [plane for plane, touches in zip(planes, found[1], strict=True) if touches]
        g = yield from value_at(u)
        if abs(g) <= max(1e-4, 0.01 * step) * min(plane.slope for plane in touching):
            stale = max(touching, key=lambda plane: norm(plane.u - u))
            if norm(stale.u - u) <= 2 * fresh:
                alpha = side * u / norm(u)
                kinked = min(float(plane.alpha @ alpha) for plane in touching) < 0.995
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
        planes = [*(plane for plane in planes if float(plane.alpha @ new.alpha) < 0.9999), new]
    return None
