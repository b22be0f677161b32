"""Local searches from several starts gather the design points of one limit state.

After a search from the origin, probes are spread around it. A probe on the far side that lies beyond no tangent plane
found so far is unexplained. The next search starts where its ray meets the limit state.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from relstudy.algorithms.design_points import search, sign_search, tuning
from relstudy.algorithms.design_points.geometry import fixed_normals, norm, slanted, spread, tangents
from relstudy.algorithms.design_points.local_search import FLAT, DesignPoint, local_search
from relstudy.algorithms.design_points.tuning import (
    BRACKET,
    COMMON_FAR_SIDE,
    MOST_POINTS,
    NEAR_MISSES,
    OPPOSITE,
    PROBES,
    RANDOM_DESCENT,
    SAME_POINT,
    SPHERES,
    STARTS,
)
from relstudy.problem import Array, Mask

ROUGH = "Gradients led to no design point: g may jump or be flat there. If it has few digits, raise gradient_step."
INVALID = "The model is invalid at the variables' medians, where the search starts."


def reach(beta: float) -> float:
    """Returns the distance from the origin out to which the limit state matters, if it comes as near as `beta`."""
    return math.sqrt(beta**2 + tuning.RELEVANT_EXCESS)


@dataclass
class MultiStart:
    dim: int
    step: float
    at_origin: float
    thorough: bool
    known: int = 0  # So many of the points were given, and do not count towards the most.
    points: list[DesignPoint] = field(default_factory=list)
    side_points: list[Array] = field(default_factory=list)
    unexplained: list[Array] = field(default_factory=list)

    @property
    def origin_fails(self) -> bool:
        return not self.at_origin > 0

    @property
    def side(self) -> int:
        return -1 if self.origin_fails else 1

    @property
    def nearest(self) -> float:
        return min((abs(point.beta) for point in self.points), default=math.inf)

    @property
    def exhausted(self) -> bool:
        """The search has found as many points as it may follow up."""
        most = max(MOST_POINTS.quick, min(2 * self.dim + 1, MOST_POINTS.numbers // self.dim) * self.thorough)
        most_rough = MOST_POINTS.rough_if_thorough if self.thorough else MOST_POINTS.rough
        own = self.points[self.known :]
        return bool(len(own) >= most or sum(not point.converged for point in own) >= most_rough)

    def start(self, origin: Array, g: float) -> search.Search[str]:
        """Searches from the origin, or from beside it if that is a stationary point. Returns any trouble."""
        if not math.isfinite(g):
            return INVALID
        point = yield from local_search(origin, g, self.step)
        if not point.converged and norm(point.u) < SAME_POINT.distance:
            beside = slanted(self.dim)
            point = yield from local_search(beside, (yield from search.value_at(beside)), self.step)
        for at, given in enumerate(self.points):
            if point.converged and not point.corner and norm(point.u - given.u) < SAME_POINT.distance:
                self.points[at] = point  # its gradient is that of g itself
                return FLAT
        if not self._keep(point) and norm(point.u) > 0:
            yield from self._probe(np.outer(point.u, tuning.ALONG_A_STALLED_RAY))
        return point.trouble or FLAT

    def far_side_is_common(self) -> search.Search[bool]:
        before = len(self.unexplained)
        yield from self._probe(fixed_normals("ordinary", self.dim, COMMON_FAR_SIDE.samples))
        return bool(len(self.unexplained) - before >= COMMON_FAR_SIDE.unexplained)

    def find_others(self) -> search.Search[None]:
        axes = np.eye(self.dim, min(self.dim, tuning.MOST_AXES) if self.dim > 2 else 0)
        axes = np.hstack([axes, -axes])
        around = spread(self.dim, min(SPHERES.directions_per_variable * self.dim, SPHERES.most_directions))
        yield from self._search_unexplained()
        for radius in SPHERES.radii:
            if not self.points or (self.thorough and radius < self.nearest - SPHERES.well_inside):
                yield from self._probe(radius * np.hstack([axes, around]))
                yield from self._search_unexplained()
        if self.points and not self.exhausted:
            tried, g = yield from self._probe(self._probes(axes, around))
            yield from self._search_unexplained()
            if self.thorough and self.dim > 2 and self.nearest > NEAR_MISSES.least_beta:
                yield from self._search_near_misses(tried, g)
        while self.thorough and self.points and not self.exhausted and (yield from self._search_opposite()):
            pass

    def _probes(self, axes: Array, around: Array) -> Array:
        first = min(self.points, key=lambda point: abs(point.beta))
        radius, foot = PROBES.reach * reach(first.beta), PROBES.sideways_at * first.u[:, None]
        sideways = math.sqrt(radius**2 - (PROBES.sideways_at * first.beta) ** 2) * tangents(
            first.alpha, tuning.MOST_AXES
        )
        probes = [foot + sideways, foot - sideways, -radius * self.side * first.alpha[:, None]]
        if self.thorough:
            long = min(PROBES.per_variable, self.nearest / PROBES.beta_over_per_variable) * math.sqrt(self.dim)
            probes += [radius * axes, max(radius, long) * around, (self.nearest + PROBES.beyond_nearest) * around]
        return np.hstack(probes)

    def _search_opposite(self) -> search.Search[bool]:
        """Searches from the direction that is farthest from the known points, unless it is near one of them."""
        known = self.side * np.array([point.alpha for point in self.points])
        away = OPPOSITE.slant * slanted(self.dim) - known.sum(axis=0)
        directions = np.column_stack([away / norm(away), spread(self.dim, OPPOSITE.directions)])
        closeness = (known @ directions).max(axis=0)
        if closeness.min() > math.cos(tuning.NEIGHBOURHOOD / max(self.nearest, 1)):
            return False
        start = max(OPPOSITE.least_radius, OPPOSITE.start_at * self.nearest) * directions[:, closeness.argmin()]
        return (yield from self._search_from(start, (yield from search.value_at(start))))

    def _search_near_misses(self, probes: Array, g: Array) -> search.Search[None]:
        """Searches from the probes that came nearer to the far side than the known tangent planes account for."""
        with np.errstate(all="ignore"):
            left = g / self.at_origin  # of the way to the limit state
        left[~(left > 0)] = np.inf
        patience, lengths = NEAR_MISSES.patience, np.linalg.norm(probes, axis=0)
        while patience and len(left) and not self.exhausted:
            expected = 1 - np.max([point.alpha @ probes / point.beta for point in self.points], axis=0)
            surprise = np.minimum(expected, 1) - left
            if surprise[at := int(surprise.argmax())] < NEAR_MISSES.surprise:
                return
            left[probes[:, at] @ probes > NEAR_MISSES.same_cosine * norm(probes[:, at]) * lengths] = np.inf
            patience -= not (yield from self._search_from(probes[:, at], float(g[at])))

    def _search_from(self, start: Array, g: float) -> search.Search[bool]:
        """Says whether a search from there gave a new design point that matters."""
        point = yield from local_search(start, g, self.step, self.points)
        new = self._keep(point) if point.converged else (yield from self._without_gradients(point))
        return new and abs(self.points[-1].beta) <= reach(self.nearest)

    def _probe(self, probes: Array) -> search.Search[tuple[Array, Array]]:
        """Notes the unexplained probes, the nearest and deepest first. Returns those tried, and `g` there."""
        probes = probes[:, ~self._explained(probes)]
        g = (yield probes) if probes.size else np.empty(0)
        depth = np.where(np.isfinite(g), np.abs(g), 0)
        order = np.lexsort((-depth, np.linalg.norm(probes, axis=0).round(6)))
        self.unexplained += [probes[:, at] for at in order if sign_search.beyond(g[at], self.origin_fails)]
        return probes, g

    def _explained(self, probes: Array) -> Mask:
        """Says which probes lie beyond a tangent plane."""
        explained = np.zeros(probes.shape[1], bool)
        for point in self.points:
            explained |= self.side * (point.alpha @ probes - point.beta) >= 0
        return explained

    def _search_unexplained(self) -> search.Search[None]:
        patience = STARTS.patience_if_thorough if self.thorough else STARTS.patience
        while self.unexplained and patience and not self.exhausted:
            probe = self.unexplained.pop(0)
            if self._explained(probe[:, None])[0] or (yield from self._search_along(probe)):
                continue
            patience -= 1
            self.unexplained = [
                other for other in self.unexplained if other @ probe < STARTS.same_cosine * norm(other) * norm(probe)
            ]
        self.unexplained = []

    def _search_along(self, probe: Array) -> search.Search[bool]:
        """Says whether a search from where the probe's ray meets the limit state gave a new design point."""
        near, g, far = yield from sign_search.bracket(probe, self.origin_fails)
        point = yield from local_search(near, g, self.step, self.points)
        if self._keep(point):
            return True
        if point.converged and self._on_near_face(point):
            if norm(far - point.u) > STARTS.side_point_distance:
                self.side_points.append(far)
            return False
        return (yield from self._without_gradients(point, far))

    def _without_gradients(self, end: DesignPoint, far: Array | None = None) -> search.Search[bool]:
        """Goes on from where a search gave up, or else from `far`. Says whether that gave a new point."""
        if norm(end.u) > 0 and (far is None or norm(end.u) + BRACKET.width < norm(far)):
            ahead = end.u * (1 + BRACKET.width / norm(end.u))
            far = ahead if sign_search.beyond((yield from search.value_at(ahead)), self.origin_fails) else far
        if far is None or norm(far) > PROBES.reach * reach(self.nearest) - BRACKET.within_probes:
            return False
        rounds = RANDOM_DESCENT.rounds_if_thorough if self.thorough else RANDOM_DESCENT.rounds
        u = yield from sign_search.random_descent(far, self.origin_fails, rounds)
        alpha = self.side * u / norm(u)
        return self._add(DesignPoint(u, alpha, -alpha, ROUGH), SAME_POINT.without_gradients)

    def _on_near_face(self, point: DesignPoint) -> bool:
        """This is false where the ray from the origin leaves the far side again, as at the back of a band."""
        return self.side * point.beta >= -1e-9

    def _keep(self, point: DesignPoint) -> bool:
        return point.converged and self._on_near_face(point) and self._add(point, SAME_POINT.distance)

    def _add(self, point: DesignPoint, apart: float) -> bool:
        if new := all(norm(point.u - known.u) >= apart for known in self.points):
            self.points.append(point)
        return new
