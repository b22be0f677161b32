"""With a method that learns, one surrogate of each case spans the bounds, and the design is sought on that.

The first calls are spread over all designs. Each further round goes where the surrogate then puts the answer, until
that stays in place. The learner finishes and audits the surrogate there, and a last short step brings β to the target.
The interval comes from the surrogate's bounds on β, as `stars` takes it from the errors of estimates.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from relstudy import sensitivities
from relstudy.algorithms.surrogate.emulator import Slice
from relstudy.algorithms.surrogate.learning import Learned
from relstudy.algorithms.surrogate.probability import Integral
from relstudy.algorithms.surrogate.steering import SteeredLearner
from relstudy.algorithms.surrogate.verdict import estimates_of
from relstudy.design import answer, one_parameter, several, stars
from relstudy.design.answer import Answer
from relstudy.design.lockstep import in_lockstep
from relstudy.design.objectives import Excesses, LeastMisfit, Objective, Optimum
from relstudy.design.readings import BetaReading, doubts_of, weakest
from relstudy.design.trials import Searching, Trials
from relstudy.design.tuning import FAR, ON_A_SURROGATE, REGION, STAR
from relstudy.errors import OutOfCalls
from relstudy.estimate import Z95, Estimate, Status
from relstudy.gates import Gate
from relstudy.keys import digest
from relstudy.plan import Array, Steps, T


def suits(trials: Trials) -> bool:
    """A surrogate learns where the system fails, and needs the same discrete states at every design."""
    model = trials.problem().model
    if (
        not all(trials.estimator_of(case).learns(trials.problem(case)) for case in range(len(trials.cells)))
        or not trials.problem().dim
        or (trials.goal.each_mode and model.system == "parallel")
    ):
        return False
    if trials.conditions or trials.problem().evidence or not trials.share_a_space:
        return False
    size = len(trials.names)
    for case in range(len(trials.cells)):
        spaces = [trials.setup(x, case).space for x in (trials.guess, np.zeros(size), np.ones(size))]
        states = ((each.latent_names, [atoms.probabilities for atoms in each.discrete.values()]) for each in spaces)
        if len({digest(*each) for each in states}) > 1:
            return False
    return True


@dataclass(frozen=True)
class _OnTarget(Objective):
    """This is the design at which the least β is on target, or nearest to it."""

    def rated(self, x: Array, excess: Array) -> Optimum:
        return Optimum(x, 0, float(excess.min() ** 2))

    def best(self, indices: Excesses, start: Array, lower: Array, upper: Array) -> Optimum:
        least = Excesses(
            lambda x: indices.excess(x).min(keepdims=True), lambda x: indices.slopes(x)[[indices.excess(x).argmin()]]
        )
        return LeastMisfit(np.ones(1)).best(least, start, lower, upper)


class _Case:
    """An unknown that moves only a threshold needs no input of the processes, since a slice has its own limit."""

    def __init__(self, trials: Trials, case: int) -> None:
        self._trials, self._case = trials, case

        def models(axis: int) -> set[tuple[bytes, bytes]]:
            setups = (trials.setup(x, case) for x in trials.along(axis))
            return {(each.values_key, each.source_key) for each in setups}

        self._inputs = np.array([len(models(axis)) > 1 for axis in range(len(trials.names))])
        method: Any = trials.estimator_of(case)
        settings = method.parallel, method.target_cov, method.max_evals
        self.learner = SteeredLearner(trials.problem(case), trials.stream.child(case), *settings, self._parameters)
        self.learner.in_series = trials.goal.each_mode and isinstance(trials.problem(case).model.system, Gate)

    def _parameters(self, at: Sequence[float]) -> dict[str, float]:
        x = self._trials.guess.copy()
        x[self._inputs] = (np.array(at) + 2) / 4
        return self._trials.parameters(x)

    def slice(self, x: Array) -> Slice:
        return Slice(tuple((4 * x[self._inputs] - 2).tolist()), self._trials.setup(x, self._case).limits[0])


class SurrogateSearch:
    def __init__(self, trials: Trials) -> None:
        self._trials, self._cases = trials, [_Case(trials, case) for case in range(len(trials.cells))]
        self._is_a_root = len(trials.names) == 1 and not (trials.goal.calibrates or trials.goal.cost)
        line = np.linspace(0, 1, ON_A_SURROGATE.survey)[:, None]
        self._designs = [trials.guess, *line] if len(trials.names) == 1 else several.spread(trials)
        self._objective = _OnTarget() if self._is_a_root else several.objective_of(trials, self._designs)
        self._slopes: Array | None = None
        self.systems: list[Estimate] = []
        """Each case has this result, once the search has ended."""

    def run(self) -> Searching[Answer]:
        begun = yield from self._each([case.learner.begin([*map(case.slice, self._designs)]) for case in self._cases])
        if not all(begun):
            raise OutOfCalls
        found = yield from self._settle((yield from self._explore((yield from self._start()))))
        for _ in range(ON_A_SURROGATE.second_looks):
            if found.found or not all(each.status in (Status.OK, Status.NO_FAILURES) for each in self.systems):
                break
            # The calls have gathered at one design, so they do not yet show that no other crosses the target.
            for design in {x.tobytes(): x for x in self._designs if abs(x - found.x).max() > STAR.longest}.values():
                yield from self._each([case.learner.explore(case.slice(design)) for case in self._cases])
            if abs((start := (yield from self._start())) - found.x).max() < 1 / ON_A_SURROGATE.survey / 2:
                break
            found = yield from self._settle((yield from self._explore(start)))
        if (case := self._cases[0]).learner.in_series:
            [learned] = yield from self._each([case.learner.as_a_system(case.slice(found.x))])
            self.systems = estimates_of(case.learner, [learned])
        return found

    def _settle(self, x: Array) -> Searching[Answer]:
        for _ in range(ON_A_SURROGATE.audits):
            self.systems = []  # those of an earlier turn belong to another design
            learned = yield from self._each([case.learner.learn([case.slice(x)]) for case in self._cases])
            finished = all(each.finished for [each] in learned)
            model, near = yield from self._quadratics(x, ON_A_SURROGATE.precise_samples)
            best = model.best(self._objective, REGION.inner, x)
            if finished and (abs(model.excess(best.x) - model.excess(x))[near] > ON_A_SURROGATE.audit_holds).any():
                x = (yield from self._descend(best.x))[0].x
                continue
            steps = [
                case.learner.moved(each, case.slice(best.x)) for case, [each] in zip(self._cases, learned, strict=True)
            ]
            moved = yield from self._each(steps)
            self.systems = yield from self._each([self._result(at, best.x, each) for at, each in enumerate(moved)])
            if not (finished and any(each.status is Status.TARGET_MISSED for each in self.systems)):
                break
            x = best.x
        if not self.systems:
            finding = f"The search did not settle, and ended at {self._trials.described(x)}. Narrow the bounds."
            self.systems = [Estimate()] * len(self._cases)
            return Answer.none(x, (), finding)
        return (yield from self._answer(model, best))

    def _result(self, case: int, x: Array, learned: Learned) -> Steps[Estimate]:
        learner, method = self._cases[case].learner, self._trials.estimator_of(case)
        learner.problem = sensitivities.asking(self._trials.setup(x, case).problem(), method)
        [estimate] = estimates_of(learner, (yield from learner.with_samples([learned])))
        return sensitivities.completed(learner.problem, method, estimate)

    def _each(self, steps: Sequence[Steps[T]]) -> Searching[list[T]]:
        """Runs each case's steps, side by side."""

        def run(rounds: dict[int, Any]) -> Searching[dict[int, Any]]:
            found = iter((yield from self._trials.run([(case, job) for case, jobs in rounds.items() for job in jobs])))
            return {case: [next(found) for _ in jobs] for case, jobs in rounds.items()}

        return in_lockstep(steps, run)

    def _read(self, groups: Sequence[Sequence[Array]], samples: int) -> Searching[list[list[BetaReading]]]:
        """Returns each index's readings at all designs, of which each group shares its samples."""
        trials = self._trials
        modes = [index.mode for index in trials.indices if index.case == 0]
        steps = [
            case.learner.around([([*map(case.slice, group)], mode) for mode in modes for group in groups], samples)
            for case in self._cases
        ]
        readings = []
        for target, found in zip(trials.targets, (yield from self._each(steps)), strict=True):
            for at in range(0, len(found), len(groups)):
                readings.append([_reading(each, target) for group in found[at : at + len(groups)] for each in group])
        return readings

    def _survey(self) -> Searching[list[Sequence[BetaReading]]]:
        """Returns the readings of each of the designs that span the bounds."""
        return list(zip(*(yield from self._read([[x] for x in self._designs], ON_A_SURROGATE.samples)), strict=True))

    def _start(self) -> Searching[Array]:
        excess = np.array([[each.excess for each in readings] for readings in (yield from self._survey())])
        if self._is_a_root:
            roots = one_parameter.roots_of(np.ravel(self._designs[1:]), excess[1:].min(axis=1))
            if len(roots):
                return np.asarray(roots[[abs(roots - self._trials.guess).argmin()]])
        return min(map(self._objective.rated, self._designs, excess), key=lambda each: each.rank).x

    def _explore(self, x: Array) -> Searching[Array]:
        for turn in range(ON_A_SURROGATE.rounds):
            best, error = yield from self._descend(x)
            if turn >= ON_A_SURROGATE.surveys and error <= ON_A_SURROGATE.known:
                return best.x
            yield from self._each([case.learner.explore(case.slice(best.x)) for case in self._cases])
            if any(case.learner.spent for case in self._cases):
                return best.x
            lost = best.shortfall or (self._is_a_root and best.merit > error**2)
            x = (yield from self._start()) if turn < ON_A_SURROGATE.surveys and lost else best.x
        return x

    def _descend(self, x: Array) -> Searching[tuple[Optimum, float]]:
        """Follows the surrogate to its optimum. Returns that, and the largest error of a β that decides it."""
        for _ in range(ON_A_SURROGATE.moves):
            model, near = yield from self._quadratics(x, ON_A_SURROGATE.samples)
            best = model.best(self._objective, REGION.outer, x)
            if np.all(abs(best.x - x) <= REGION.inner * model.steps):
                break
            x = best.x
        return best, float(model.sd(model.centre)[near].max())

    def _quadratics(self, x: Array, samples: int) -> Searching[tuple[stars.Quadratics, list[int]]]:
        """The surrogate's error may change by its whole size from the centre to an arm, which bounds a slope's."""
        steps = np.full(len(x), STAR.longest / 2)
        if self._slopes is not None:
            steps = np.clip(ON_A_SURROGATE.step / (self._slopes + 1e-300), STAR.shortest, STAR.longest)
        star = stars.star_at(x, steps)
        readings = yield from self._read([list(x + steps * star)], samples)
        near, terms = stars.deciding(self._trials, [own[0] for own in readings]), stars.terms_of(star)
        coefficients = np.linalg.solve(terms, np.transpose([[each.excess for each in own] for own in readings])).T
        errors = [
            (at, max(each.high - each.excess, each.excess - each.low) / Z95 * axis)
            for at in near
            for each, axis in zip(readings[at], np.eye(len(star))[: 1 + len(x)], strict=False)
        ]
        model = stars.Quadratics(x, steps, coefficients, errors)
        self._slopes = abs(model.slopes(x)[near]).max(axis=0)
        return model, near

    def _answer(self, model: stars.Quadratics, best: Optimum) -> Searching[Answer]:
        trials, x = self._trials, best.x
        readings = [
            BetaReading.of(each, target, True) for each, target in zip(self.systems, trials.targets, strict=True)
        ]
        doubts = doubts_of(readings)
        if len(readings) < len(trials.indices):
            readings = [own[0] for own in (yield from self._read([[x]], ON_A_SURROGATE.precise_samples))]
        least = weakest(readings, REGION.near)
        if not trials.goal.calibrates and (best.shortfall or self._is_a_root) and least.side:
            none = (answer.everywhere if least.side > 0 else answer.nowhere)(trials, x, readings)
            return replace(none, doubts=(*doubts, *none.doubts) if doubts else none.doubts)
        found = stars.with_interval(model, self._objective, best, model.best(self._objective, REGION.outer, x))
        found = replace(found, readings=readings, doubts=doubts)
        if not self._is_a_root:
            return several.cautioned(trials, found, model.slopes(x), model.slope_sd(x))
        assert found.interval
        found = replace(
            found,
            merit_interval=None,
            doubts=doubts + tuple(answer.too_close(trials, end) for [end] in found.interval if end in (0, 1)),
        )
        rising = model.slopes(x)[model.excess(x).argmin(), 0] > 0
        for design, others in zip(self._designs, (yield from self._survey()), strict=True):
            if (side := weakest(others, REGION.near).side) * (design[0] - x[0]) * (1 if rising else -1) < 0:
                return replace(found, cautions=(answer.more_than_once(trials, design, met=side > 0),))
        return found


def _reading(found: Integral, target: float) -> BetaReading:
    """Its bounds hold the surrogate's error and that of the integration, and are finite."""
    below = math.hypot(found.pf - found.low, Z95 * found.se)
    above = math.hypot(max(found.high - found.pf, Z95 * found.misclassified), Z95 * found.se)
    ends = np.clip(
        [found.pf, found.pf - below, found.pf + above], ndtr(-target - 2 * FAR), ndtr(2 * FAR - max(target, 2))
    )
    pf, low, high = ends.tolist()
    return BetaReading.of(Estimate(pf, math.nan, low, high), target, True)
