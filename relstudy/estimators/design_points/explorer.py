"""The search from several starts.

After a search from the origin, probes are spread around it. One that lies beyond the limit state, but beyond no
tangent plane found so far, is a lead: the next search starts where its ray meets the limit state.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from relstudy.estimators.design_points.descent import FLAT, SAME, DesignPoint, descent
from relstudy.estimators.design_points.geometry import fixed_normals, norm, slanted, spread, tangents
from relstudy.estimators.design_points.inquiry import Inquiry, value_at
from relstudy.estimators.design_points.signs import beyond, bracket, creep
from relstudy.problem import Array, Mask

ROUGH = "Gradients led to no design point: g may jump or be flat there. If it has few digits, raise gradient_step."
INVALID = "The model is invalid at the variables' medians, where the search starts."

LIKELY = 1.5
"""A distance from a design point at which many failures lie."""
MOST_AXES = 250

_MATTERS = 14.0  # β² this much above the least means under a thousandth of its probability
_MOST_POINTS = 16
_MOST_ROUGH = 4  # points without a gradient, each of which costs a whole search's budget
_ORDINARY = 16  # samples of the variables' own distribution
_BLIND_RADII = (2.0, 4.0, 6.0, 9.0, 14.0)


def reach(beta: float) -> float:
    """The distance from the origin out to which the limit state matters, if it comes as near as `beta`."""
    return math.sqrt(beta**2 + _MATTERS)


@dataclass
class Explorer:
    """Gathers the design points of one limit state."""

    dim: int
    step: float
    at_origin: float
    thorough: bool
    points: list[DesignPoint] = field(default_factory=list)
    flanks: list[Array] = field(default_factory=list)
    leads: list[Array] = field(default_factory=list)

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
        """Whether the budget is spent. A thorough one covers a mode on either side of each variable, up to about 40."""
        most = max(_MOST_POINTS, min(2 * self.dim + 1, 3000 // self.dim)) if self.thorough else _MOST_POINTS
        rough = sum(not point.converged for point in self.points)
        return len(self.points) >= most or rough >= (_MOST_ROUGH if self.thorough else _MOST_ROUGH // 2)

    def start(self, origin: Array, g: float) -> Inquiry[str]:
        """Searches from the origin, or from beside it if that is a stationary point. Returns any trouble."""
        if not math.isfinite(g):
            return INVALID
        point = yield from descent(origin, g, self.step)
        if not point.converged and norm(point.u) < SAME:
            beside = slanted(self.dim)
            point = yield from descent(beside, (yield from value_at(beside)), self.step)
        if not self._keep(point) and norm(point.u) > 0:
            # It may have stalled just short of a jump into failure, or have passed a nearer part of the limit state.
            yield from self._probe(np.outer(point.u, [0.5, 0.9, 1.1, 1.5]))
        return point.trouble or FLAT

    def far_side_is_common(self) -> Inquiry[bool]:
        before = len(self.leads)
        yield from self._probe(fixed_normals("ordinary", self.dim, _ORDINARY))
        return len(self.leads) - before >= _ORDINARY / 4

    def look_around(self) -> Inquiry[None]:
        axes = np.eye(self.dim, min(self.dim, MOST_AXES) if self.dim > 2 else 0)
        axes = np.hstack([axes, -axes])
        around = spread(self.dim, min(8 * self.dim, 64))
        yield from self._follow_leads()
        for radius in _BLIND_RADII:
            if not self.points or (self.thorough and radius < self.nearest - 3):
                yield from self._probe(radius * np.hstack([axes, around]))
                yield from self._follow_leads()
        # Probes suit the distance of the nearest point, so a much nearer one calls for new ones.
        probed = math.inf
        while self.nearest < probed - 1 and not self.exhausted:
            probed = self.nearest
            tried, g = yield from self._probe(self._probes(axes, around))
            yield from self._follow_leads()
            if self.thorough and self.dim > 2 and self.nearest > 0.5:
                yield from self._follow_hints(tried, g)
        while self.thorough and self.points and not self.exhausted and (yield from self._try_opposite()):
            pass

    def _probes(self, axes: Array, around: Array) -> Array:
        first = min(self.points, key=lambda point: abs(point.beta))
        radius = 1.25 * reach(first.beta)
        # Probes just short of the tangent plane show a limit state that bends, and a saddle taken for a minimum.
        sideways = math.sqrt(radius**2 - (0.6 * first.beta) ** 2) * tangents(first.alpha, MOST_AXES)
        probes = [0.6 * first.u[:, None] + sideways, 0.6 * first.u[:, None] - sideways]
        probes.append(-radius * self.side * first.alpha[:, None])
        if self.thorough:
            # Among many variables a probe must be long, to go far enough in any one direction.
            long = max(radius, min(2.5, self.nearest / 1.5) * math.sqrt(self.dim))
            probes += [radius * axes, long * around, (self.nearest + 1) * around]
        return np.hstack(probes)

    def _try_opposite(self) -> Inquiry[bool]:
        """No probe hits a thin mode, or one among many variables; but it governs `g` opposite the known ones."""
        known = self.side * np.array([point.alpha for point in self.points])
        away = 0.3 * slanted(self.dim) - known.sum(axis=0)
        directions = np.column_stack([away / norm(away), spread(self.dim, 32)])
        closeness = (known @ directions).max(axis=0)
        if closeness.min() > math.cos(LIKELY / max(self.nearest, 1)):
            return False
        start = max(0.5, 0.8 * self.nearest) * directions[:, closeness.argmin()]
        return (yield from self._try(start, (yield from value_at(start))))

    def _follow_hints(self, probes: Array, g: Array) -> Inquiry[None]:
        """Searches from the probes that came nearer to the far side than the known tangent planes account for."""
        with np.errstate(all="ignore"):
            left = g / self.at_origin  # of the way to the limit state
        left[~(left > 0)] = np.inf
        patience = 3
        while patience and len(left) and not self.exhausted:
            expected = 1 - np.max([point.alpha @ probes / point.beta for point in self.points], axis=0)
            surprise = np.minimum(expected, 1) - left
            if surprise[at := int(surprise.argmax())] < 0.2:
                return
            left[probes[:, at] @ probes > 0.7 * norm(probes[:, at]) * np.linalg.norm(probes, axis=0)] = np.inf
            patience -= not (yield from self._try(probes[:, at], float(g[at])))

    def _try(self, start: Array, g: float) -> Inquiry[bool]:
        """Whether a search from there gave a new design point that matters."""
        point = yield from descent(start, g, self.step, self.points)
        new = self._keep(point) if point.converged else (yield from self._salvage(point))
        return new and abs(self.points[-1].beta) <= reach(self.nearest)

    def _probe(self, probes: Array) -> Inquiry[tuple[Array, Array]]:
        """Adds the leads among the probes, the nearest and deepest first. Returns those tried, and `g` there."""
        probes = probes[:, ~self._explained(probes)]
        g = (yield probes) if probes.size else np.empty(0)
        depth = np.where(np.isfinite(g), np.abs(g), 0)
        order = np.lexsort((-depth, np.linalg.norm(probes, axis=0).round(6)))
        self.leads += [probes[:, at] for at in order if beyond(g[at], self.origin_fails)]
        return probes, g

    def _explained(self, probes: Array) -> Mask:
        """Which probes lie beyond a tangent plane."""
        explained = np.zeros(probes.shape[1], bool)
        for point in self.points:
            explained |= self.side * (point.alpha @ probes - point.beta) >= 0
        return explained

    def _follow_leads(self) -> Inquiry[None]:
        patience = 6 if self.thorough else 2
        while self.leads and patience and not self.exhausted:
            lead = self.leads.pop(0)
            if self._explained(lead[:, None])[0] or (yield from self._follow(lead)):
                continue
            patience -= 1
            self.leads = [other for other in self.leads if other @ lead < 0.85 * norm(other) * norm(lead)]
        self.leads = []

    def _follow(self, lead: Array) -> Inquiry[bool]:
        """Whether the lead gave a new design point."""
        near, g, far = yield from bracket(lead, self.origin_fails)
        point = yield from descent(near, g, self.step, self.points)
        if self._keep(point):
            return True
        if point.converged and self._on_near_face(point):
            if norm(far - point.u) > 1:
                self.flanks.append(far)
            return False
        return (yield from self._salvage(point, far))

    def _salvage(self, end: DesignPoint, far: Array | None = None) -> Inquiry[bool]:
        """Goes on without gradients from where a search gave up, or else from `far`. Whether that gave a new point."""
        if norm(end.u) > 0 and (far is None or norm(end.u) + 0.25 < norm(far)):
            ahead = end.u * (1 + 0.25 / norm(end.u))
            far = ahead if beyond((yield from value_at(ahead)), self.origin_fails) else far
        if far is None or norm(far) > 1.25 * reach(self.nearest) - 0.5:
            return False
        u = yield from creep(far, self.origin_fails, 60 if self.thorough else 20)
        alpha = self.side * u / norm(u)
        return self._add(DesignPoint(u, alpha, -alpha, ROUGH), apart=1.0)

    def _on_near_face(self, point: DesignPoint) -> bool:
        """False where the ray from the origin leaves the far side again, as at the back of a band."""
        return self.side * point.beta >= -1e-9

    def _keep(self, point: DesignPoint) -> bool:
        return point.converged and self._on_near_face(point) and self._add(point, SAME)

    def _add(self, point: DesignPoint, apart: float) -> bool:
        new = all(norm(point.u - known.u) >= apart for known in self.points)
        if new:
            self.points.append(point)
        return new
