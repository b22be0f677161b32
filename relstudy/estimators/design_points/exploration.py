"""The search for all design points that matter.

After a search from the origin, probes are spread around it. One that lies beyond the limit state, but beyond no
tangent plane found so far, is a lead: the next search starts where its ray meets the limit state.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from relstudy.estimators.design_points.descent import FLAT, SAME, DesignPoint, descent
from relstudy.estimators.design_points.geometry import fixed_normals, norm, slanted, spread, tangents
from relstudy.estimators.design_points.gradient import begin
from relstudy.estimators.design_points.inquiry import Inquiry, value_at
from relstudy.problem import Array, Mask

ROUGH = "Gradients led to no design point: g may jump or be flat there. If it has few digits, raise gradient_step."
INVALID = "The model is invalid at the variables' medians, where the search starts."

_MATTERS = 14.0  # β² this much above the least means under a thousandth of its probability
_MOST_POINTS = 16
_MOST_AXES = 250
_ORDINARY = 16  # samples of the variables' own distribution
_LIKELY = 1.5  # a distance from the design point at which many failures lie
_BLIND_RADII = (2.0, 4.0, 6.0, 9.0, 14.0)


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
    """False if there were more design points than the search follows up."""
    common: bool = False
    """Whether ordinary samples often lie on the far side where no design point explains it."""
    bends: Array | None = None
    """The curvatures along the tangents of the nearest design point, if a thorough survey found it smooth."""
    modes: tuple["Survey", ...] = ()


def reach(beta: float) -> float:
    """The distance from the origin out to which the limit state matters, if it comes as near as `beta`."""
    return math.sqrt(beta**2 + _MATTERS)


def explore(dim: int, step: float | None, thorough: bool) -> Inquiry[Survey]:
    """Unless `thorough`, a problem with one design point costs only two gradients' worth of probes."""
    origin, g, step = yield from begin(dim, step)
    explorer = _Explorer(dim, step, not g > 0, thorough)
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
        len(points) < _MOST_POINTS,
        common,
        (yield from bends(kept[0], _LIKELY, _MOST_AXES)) if smooth else None,
    )


def bends(point: DesignPoint, span: float, most: int | None = None) -> Inquiry[Array | None]:
    """Second differences along the tangents, positive where the limit state bends into failure; None if invalid."""
    moves = span * tangents(point.alpha, most)
    if not moves.size:
        return np.empty(0)
    g = yield point.u[:, None] + np.hstack([np.zeros((len(moves), 1)), moves, -moves])
    if not np.isfinite(g).all():
        return None
    return np.divide((g[1:] - g[0]).reshape(2, -1).sum(axis=0), span**2 * norm(point.gradient))


@dataclass
class _Explorer:
    dim: int
    step: float
    origin_fails: bool
    thorough: bool
    points: list[DesignPoint] = field(default_factory=list)
    flanks: list[Array] = field(default_factory=list)
    leads: list[Array] = field(default_factory=list)

    @property
    def side(self) -> int:
        return -1 if self.origin_fails else 1

    @property
    def nearest(self) -> float:
        return min((abs(point.beta) for point in self.points), default=math.inf)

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
        axes = np.eye(self.dim, min(self.dim, _MOST_AXES))
        around = spread(self.dim, min(8 * self.dim, 64))
        everywhere = around if self.dim <= 2 else np.hstack([axes, -axes, around])
        for radius in _BLIND_RADII:
            yield from self._follow_leads()
            if self.points:
                break
            yield from self._probe(radius * everywhere)
        yield from self._follow_leads()
        if not self.points:
            return
        radius = 1.25 * reach(self.nearest)
        # Probes just short of the tangent plane show a limit state that bends, and a saddle taken for a minimum.
        first = min(self.points, key=lambda point: abs(point.beta))
        sideways = math.sqrt(radius**2 - (0.6 * first.beta) ** 2) * tangents(first.alpha, _MOST_AXES)
        probes = [0.6 * first.u[:, None] + sideways, 0.6 * first.u[:, None] - sideways]
        probes.append(-radius * self.side * first.alpha[:, None])
        if self.thorough:
            probes += [radius * everywhere, (self.nearest + 1) * around]
        yield from self._probe(np.hstack(probes))
        yield from self._follow_leads()
        while self.thorough and len(self.points) < _MOST_POINTS and (yield from self._try_opposite()):
            pass

    def _try_opposite(self) -> Inquiry[bool]:
        """No probe hits a thin mode, or one among many variables; but it governs `g` opposite the known ones."""
        known = self.side * np.array([point.alpha for point in self.points])
        away = 0.3 * slanted(self.dim) - known.sum(axis=0)
        directions = np.column_stack([away / norm(away), spread(self.dim, 32)])
        closeness = (known @ directions).max(axis=0)
        if closeness.min() > math.cos(_LIKELY / max(self.nearest, 1)):
            return False
        start = max(0.5, 0.8 * self.nearest) * directions[:, closeness.argmin()]
        point = yield from descent(start, (yield from value_at(start)), self.step, self.points)
        return self._keep(point) and abs(point.beta) <= reach(self.nearest)

    def _probe(self, probes: Array) -> Inquiry[None]:
        """Adds the leads among the probes: the nearest first, and of those the deepest."""
        probes = probes[:, ~self._explained(probes)]
        if not probes.size:
            return
        g = yield probes
        depth = np.where(np.isfinite(g), np.abs(g), 0)
        order = np.lexsort((-depth, np.linalg.norm(probes, axis=0).round(6)))
        self.leads += [probes[:, at] for at in order if self._beyond(g[at])]

    def _explained(self, probes: Array) -> Mask:
        """Which probes lie beyond a tangent plane."""
        explained = np.zeros(probes.shape[1], bool)
        for point in self.points:
            explained |= self.side * (point.alpha @ probes - point.beta) >= 0
        return explained

    def _follow_leads(self) -> Inquiry[None]:
        patience = 6 if self.thorough else 2
        while self.leads and patience and len(self.points) < _MOST_POINTS:
            lead = self.leads.pop(0)
            if self._explained(lead[:, None])[0] or (yield from self._follow(lead)):
                continue
            patience -= 1
            self.leads = [other for other in self.leads if other @ lead < 0.85 * norm(other) * norm(lead)]
        self.leads = []

    def _follow(self, lead: Array) -> Inquiry[bool]:
        """Whether the lead gave a new design point."""
        near, g, far = yield from self._bracket(lead)
        point = yield from descent(near, g, self.step, self.points)
        if self._keep(point):
            return True
        if point.converged and self._on_near_face(point):
            if norm(far - point.u) > 1:
                self.flanks.append(far)
            return False
        if norm(far) > 1.25 * reach(self.nearest) - 0.5:
            return False
        u = yield from self._creep(far)
        alpha = self.side * u / norm(u)
        return self._add(DesignPoint(u, alpha, -alpha, ROUGH), apart=1.0)

    def _bracket(self, lead: Array) -> Inquiry[tuple[Array, float, Array]]:
        """Bisects the lead's ray. Returns a point just short of the limit state, `g` there, and one just beyond."""
        near, far, g_near = np.zeros(self.dim), lead, None
        while norm(far - near) > 0.25:
            middle = (near + far) / 2
            g = yield from value_at(middle)
            if self._beyond(g):
                far = middle
            else:
                near, g_near = middle, g
        return near, (yield from value_at(near)) if g_near is None else g_near, far

    def _creep(self, u: Array) -> Inquiry[Array]:
        """Moves a point of the far side towards the origin by random trials, which need only the sign of `g`."""
        stride, count = 1.0, 12
        for attempt in range(60 if self.thorough else 20):
            trials = u[:, None] + stride / math.sqrt(self.dim) * fixed_normals(f"creep {attempt}", self.dim, count)
            radii = norm(u) * (1 - min(0.5, stride / norm(u)) * np.geomspace(0.5, 0.02, count))
            trials *= radii / np.linalg.norm(trials, axis=0)
            beyond = self._beyond((yield trials))
            u, stride = (trials[:, beyond.argmax()], min(2, 1.3 * stride)) if beyond.any() else (u, 0.6 * stride)
            if stride < 0.03 or norm(u) < 0.01:
                break
        return u

    def _beyond(self, g: Array | float) -> Mask:
        return np.asarray(g > 0 if self.origin_fails else g <= 0)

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
