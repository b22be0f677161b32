"""A guide tells cheaply about how far β lies above the target, along one parameter. It only leads the method's own
estimates to the right place, so a poor guide costs calls but cannot change the answer.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from relstudy.algorithms.design_points import gradient, search
from relstudy.algorithms.half_spaces import intersection, union
from relstudy.algorithms.systems.planes import system_beta
from relstudy.design.lockstep import in_lockstep
from relstudy.design.trials import Effort, Searching, Trials
from relstudy.design.tuning import EXACT, FAR, GUIDED, PLANES, ROUGH, SURVEY
from relstudy.gates import Gate, System, system_g
from relstudy.problem import Array


class Guide(ABC):
    within: float
    """Its root is wanted to this much of β."""

    def __init__(self, trials: Trials) -> None:
        self.trials = trials
        self.known: dict[float, float] = {}

    @abstractmethod
    def _measure(self, places: Sequence[float]) -> Searching[Sequence[float]]: ...

    def measure(self, places: Sequence[float]) -> Searching[list[float]]:
        new = [x for x in dict.fromkeys(places) if x not in self.known]
        self.known |= zip(new, (yield from self._measure(new)), strict=True)
        return [self.known[x] for x in places]

    def survey(self) -> Searching[Any]:
        """Measures the whole range."""
        return self.measure(np.linspace(0, 1, SURVEY.points).tolist())

    @property
    def curve(self) -> tuple[Array, Array]:
        x, excess = np.transpose(sorted(self.known.items()))
        return x, excess


class ByCells(Guide):
    """This guide runs FORM, or the method itself for a rough estimate."""

    def __init__(self, trials: Trials, effort: Effort) -> None:
        super().__init__(trials)
        self._effort = effort
        self.within = EXACT.within if not trials.sampled else GUIDED.within if effort == "form" else ROUGH.within

    def _measure(self, places: Sequence[float]) -> Searching[Sequence[float]]:
        found = yield from self.trials.read([np.array([x]) for x in places], self._effort)
        return [min(each.excess for each in readings) for readings in found]


class ByPlanes(Guide):
    """This guide is inverse FORM (Der Kiureghian, Zhang and Li, 1994), with each design starting from its neighbours.

    It keeps a point `u = β_target·α` for each mode, and measures the distance of the tangent plane there. Where the
    point lies on the limit state, with `α` along its normal, that distance is FORM's β and equals the target.
    """

    def __init__(self, trials: Trials) -> None:
        super().__init__(trials)
        problem = trials.problem()
        self._dim, self._target = problem.dim, trials.targets[0]
        self._system: System = "series" if trials.goal.each_mode else problem.model.system
        self._modes = max(len(problem.model.modes), 1)
        self._normals: dict[float, Array] = {}
        self._steps: list[float] = []
        self.within = GUIDED.within

    @staticmethod
    def suits(trials: Trials) -> bool:
        problem = trials.problem()
        calls = PLANES.gradients * (problem.dim + 1) * max(len(problem.model.modes), 1)
        affordable = (
            problem.dim <= PLANES.variables and not problem.model.is_dynamic and 2 * calls <= trials.meters[0].most
        )
        plain = not (problem.time or problem.evidence or trials.goal.over_records)
        return problem.dim > 0 and plain and (affordable or not trials.sampled)

    @property
    def tolerance(self) -> float:
        """FORM's β on this model is exact within so much."""
        return float(max(EXACT.within, EXACT.per_step * max(self._steps)))

    def survey(self) -> Searching[Any]:
        trials = self.trials
        step = getattr(trials.estimator, "gradient_step", None)
        begun = yield from self._together([(0.5, mode, gradient.begin(self._dim, step)) for mode in range(self._modes)])
        self._steps = [step for _, _, step in begun]
        self.within = GUIDED.within if trials.sampled else GUIDED.share * self.tolerance
        gradients = trials.estimator.calls(trials.problem()) / (self._dim + 1) / self._modes
        cheap = trials.sampled and gradients >= SURVEY.cheap_from_gradients
        places = np.linspace(0, 1, SURVEY.cheap_points if cheap else SURVEY.points)
        for distance in np.unique(abs(places - 0.5)):
            yield from self.measure(places[abs(places - 0.5) == distance].tolist())
        yield from self._probe(np.setdiff1d(np.linspace(0, 1, (len(places) - 1) * (SURVEY.probes + 1) + 1), places))

    def _probe(self, places: Array) -> Searching[None]:
        """Between neighbours on the same side, one call at their point shows a place that may lie on the other."""
        x, excess = self.curve
        gaps = np.searchsorted(x, places)
        sides = {
            float(at): excess[gap] >= 0
            for at, gap in zip(places, gaps, strict=True)
            if excess[gap - 1] * excess[gap] > 0
        }
        found = yield from self.trials.margins([(np.array([at]), 0, self._target * self._start(at).T) for at in sides])
        yield from self.measure(
            [at for at, g in zip(sides, found, strict=True) if (system_g(self._system, g.diagonal()) > 0) != sides[at]]
        )

    def _start(self, x: float) -> Array:
        """Returns each mode's normal, between those of the neighbours."""
        if not self._normals:
            return np.zeros((self._modes, self._dim))
        places = sorted(self._normals)
        shares = [np.interp(x, places, row) for row in np.eye(len(places))]
        return _unit(np.tensordot(shares, [self._normals[at] for at in places], 1))

    def _measure(self, places: Sequence[float]) -> Searching[Sequence[float]]:
        starts = [(x, mode, normal) for x in places for mode, normal in enumerate(self._start(x))]
        planes = yield from self._together(
            [(x, mode, self._plane(normal, self._steps[mode])) for x, mode, normal in starts]
        )
        found = []
        for at, x in enumerate(places):
            excesses, normals = map(np.array, zip(*planes[at * self._modes : (at + 1) * self._modes], strict=True))
            self._normals[x] = normals
            found.append(self._joint(excesses, normals))
        return found

    def _joint(self, excesses: Array, normals: Array) -> float:
        governing = float(system_g(self._system, excesses))
        sloping = normals.any(axis=1) & (abs(excesses) < 2 * FAR)
        if self.trials.goal.each_mode or sloping.sum() < 2 or abs(governing) >= FAR:
            return governing
        if isinstance(self._system, Gate):
            betas = np.where(sloping, excesses + self._target, np.copysign(np.inf, excesses))
            return float(np.clip(system_beta(self._system, normals, betas).beta - self._target, -2 * FAR, 2 * FAR))
        pf = (union if self._system == "series" else intersection)(normals[sloping], excesses[sloping] + self._target)
        return float(np.clip(-ndtri(pf) - self._target, -2 * FAR, 2 * FAR))

    def _plane(self, normal: Array, step: float) -> search.Search[tuple[float, Array]]:
        """Returns by how much the tangent plane lies beyond the target, and its normal."""
        last_turn, damping = np.inf, 0.0
        for _ in range(PLANES.turns):
            g = yield from search.value_at(u := self._target * normal)
            slopes = (yield from gradient.gradient(u, g, step)) if np.isfinite(g) else np.zeros(self._dim)
            if not 0 < (size := float(np.linalg.norm(slopes))) < np.inf:
                return FAR if g > 0 else -FAR, normal
            turned = -slopes / size
            excess, turn = float(turned @ u + g / size - self._target), abs(self._target) * float(1 - turned @ normal)
            if turn <= max(PLANES.share * abs(excess), self.within / 2):
                break
            # Where the limit state bends away from the origin, full turns swing to and fro.
            damping, last_turn = 2 * damping + 1 if turn > last_turn / 2 else damping, turn
            normal = _unit(turned + damping * normal)
        return excess, _unit(turned + damping * normal)

    def _together(self, searches: Sequence[tuple[float, int, search.Search[Any]]]) -> Searching[list[Any]]:
        """Runs searches side by side, each at its design and on its mode. Equal points are evaluated once."""

        def evaluate(points: dict[int, Array]) -> Searching[dict[int, Any]]:
            places = {at: (searches[at][0], u.tobytes()) for at, u in points.items()}
            distinct = {place: (np.array([place[0]]), 0, points[at]) for at, place in places.items()}
            found = dict(zip(distinct, (yield from self.trials.margins([*distinct.values()])), strict=True))
            return {at: found[place][searches[at][1]] for at, place in places.items()}

        return in_lockstep([steps for _, _, steps in searches], evaluate)


def _unit(vectors: Array) -> Array:
    sizes = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(sizes > 0, sizes, 1))
