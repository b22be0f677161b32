"""The learner is the loop of the method: a first design, and then rounds of calls that a job chooses, until it is done.

No choice depends on the budget, which only cuts the last round short. So a larger budget makes the same calls first.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from relstudy.algorithms.failures import FailingSamples
from relstudy.algorithms.surrogate import designs
from relstudy.algorithms.surrogate.calls import BudgetSpent, CallLog, Purpose
from relstudy.algorithms.surrogate.conclusion import Conclude, Conclusion
from relstudy.algorithms.surrogate.emulator import Observations, Slice
from relstudy.algorithms.surrogate.failing import DrawFailures
from relstudy.algorithms.surrogate.integration import Normals
from relstudy.algorithms.surrogate.probability import Integral
from relstudy.algorithms.surrogate.pursuit import Stray, beyond, pursued
from relstudy.algorithms.surrogate.refinement import Fit, Refine, Refined, SliceState, audited_slices
from relstudy.algorithms.surrogate.tuning import AUDIT, FIRST, FOUND, SETTLED, STRAY
from relstudy.plan import Array, Job, JobAt, Problem, Steps, Stream, relayed


class Learned(NamedTuple):
    """This is what is known of one slice."""

    conclusion: Conclusion | None
    """It is None if too few calls were valid for a surrogate."""
    finished: bool
    """If false, the budget ended first."""
    calls_wanted: int
    """The next round would have made so many calls."""
    history: list[tuple[int, Integral]]
    samples: FailingSamples | None = None


@dataclass
class Learner:
    """`parameters_at` turns scaled parameters, which should range over about -2 to 2, into the study's own.

    `learn` may run again with other slices. It keeps all calls, and `max_evals` covers them all.
    """

    problem: Problem
    stream: Stream
    parallel: int
    target_cov: float
    max_evals: int
    parameters_at: Callable[[Sequence[float]], Mapping[str, float]] | None = None
    predicted: list[float] = field(default_factory=list, init=False)
    """Each call's limit state was predicted to be this, before the call was made."""
    gave_up: bool = field(default=False, init=False)
    """If true, there were more stray failures than could be pursued."""
    in_series: bool = field(default=False, init=False)
    """If true, it learns where any mode fails, and not where the system does."""
    _fit: Fit | None = field(default=None, init=False)
    _pursuits: list[tuple[Array, bool]] = field(default_factory=list, init=False)
    """Each has the failure at which it ended, and whether that was near enough to matter."""
    _followed: set[int] = field(default_factory=set, init=False)
    """These calls have been pursued, or were made in a pursuit."""

    @property
    def seen(self) -> Observations:
        return self.log.seen(self.in_series)

    @property
    def fit(self) -> Fit:
        assert self._fit is not None
        return self._fit

    @property
    def proposals(self) -> list[Normals]:
        """Each slice was last integrated on one of these densities."""
        return [Normals(*state.proposal) for state in self._states if state]

    @property
    def usual_calls(self) -> int:
        return designs.usual_calls(self.problem.dim, len(self._home))

    def _aim_at(self, slices: Sequence[Slice]) -> None:
        self._slices = tuple(slices)
        self._states: list[SliceState | None] = [None] * len(slices)
        self._histories: list[dict[int, Integral]] = [{} for _ in slices]

    def learn(self, slices: Sequence[Slice]) -> Steps[list[Learned]]:
        self._aim_at(slices)
        try:
            if not hasattr(self, "log"):
                yield from self._first_design()
            while True:
                yield from self._converge()
                found, undone = (yield from self._conclusions()), 0
                # A quick integration may have been lucky. Such a slice must settle again, which takes further calls.
                most = SETTLED.precisely * self.target_cov
                if not (missed := [at for at, each in enumerate(found) if each.integral.cov > most]):
                    break
                self._unsettle(missed)
        except BudgetSpent as spent:
            undone = spent.undone
            if len(self.log.valid) < FIRST.fewest_valid:
                return [Learned(None, False, undone, [])] * len(slices)
            yield from self._refine()
            found = yield from self._conclusions()
        pairs = zip(found, self._histories, strict=True)
        return [Learned(each, not undone, undone, [*history.items()]) for each, history in pairs]

    def _placed(self, at: Sequence[float], job: Job) -> Job:
        return JobAt(self.parameters_at(tuple(map(float, at))), job) if self.parameters_at else job

    def _first_design(self) -> Steps[None]:
        """While nearly all of it crashes, narrower ones follow."""
        places = np.array(sorted({each.at for each in self._slices}))
        self.log = CallLog(self.problem, self.parallel, self.max_evals, places.shape[1], self._placed)
        self._home = self._slices[0].at
        rng, dim = self.stream.child("first").generator(), self.problem.dim
        size = designs.first_size(dim + places.shape[1], self.parallel)
        while len(self.log.valid) < FIRST.fewest_valid:
            u = rng.standard_normal((size, dim)) if len(self.log) else designs.first_design(rng, dim, size)
            at = places[rng.permutation(np.linspace(0, len(places) - 1, size).round().astype(int))]
            yield from self.log.call(u, at, Purpose.FIRST_DESIGN)

    def _refine(self) -> Steps[Refined]:
        yield from self.log.read_logic(self._home)
        seen, fit = self.seen, self._fit or Fit([], float(np.median([each.limit for each in self._slices])))
        if len(fit.thetas) != seen.parts.shape[1]:
            fit = Fit([], fit.limit, fit.calls)
        settings = self.parallel, self.target_cov, self.stream.child(len(self.log))
        job = Refine(seen, tuple(self.log.purposes), self._slices, fit, tuple(self._states), *settings)
        refined = Refined.read((yield [self._placed(self._home, job)])[0])
        self._fit, self._states = refined.fit, refined.states
        self.predicted += refined.predicted.tolist()
        for index in refined.integrated:
            self._histories[index][len(self.log)] = self._state(index).found
        return refined

    def _state(self, index: int) -> SliceState:
        state = self._states[index]
        assert state is not None
        return state

    def _unsettle(self, indices: Sequence[int]) -> None:
        for index in indices:
            self._states[index] = self._state(index)._replace(settled_at=None)

    def _converge(self) -> Steps[None]:
        """Refines until the slices have settled and are audited, and every stray failure is explained."""
        untested: list[tuple[Array, Slice]] = []
        refined = yield from self._refine()
        while True:
            if len(refined.u):
                yield from self.log.call(refined.u, refined.at, refined.purposes)
            elif untested:
                refined, passed = yield from self._test_region(*untested[-1])
                del untested[len(untested) - passed :]
                continue
            elif stray := self._next_stray(refined):
                untested += yield from self._pursue(*stray)
            else:
                return
            refined = yield from self._refine()

    def _next_stray(self, refined: Refined) -> Stray | None:
        ends = np.reshape([end for end, _ in self._pursuits], (-1, self.problem.dim))
        seen, last = self.seen, [near for _, near in self._pursuits[-FOUND.in_vain :]]
        explained = beyond(seen.u, ends)
        # The first call lies at the origin.
        margins = np.array([seen.g[0] - self._slices[each.slice_number].limit for each in refined.strays])
        left = [
            each
            for each, margin in zip(refined.strays, margins, strict=True)
            if each.call not in self._followed
            and not explained[each.call]
            and not self.predicted[each.call] - seen.g[each.call] < STRAY.foreseen * margin
        ]
        if not left or last == [False] * FOUND.in_vain:
            return None
        self.gave_up = len(self._pursuits) >= FOUND.most
        return None if self.gave_up else left[0]

    def _pursue(self, index: int, call: int, known: Array) -> Steps[list[tuple[Array, Slice]]]:
        """Returns the region that was found, if it may matter."""
        where, state, seen, before = self._slices[index], self._state(index), self.seen, len(self.log)
        beta, rng = min(-ndtri(state.found.pf), AUDIT.most_beta), self.stream.child("pursuit", before).generator()

        def margins_at(u: Array) -> Steps[Array]:
            yield from self.log.call(u, where.at, Purpose.PURSUIT)
            return self.seen.g[-len(u) :] - where.limit

        end = yield from relayed(pursued(rng, seen.u[call], seen.g[call] - where.limit, beta, known), margins_at)
        self._followed |= {call, *range(before, len(self.log))}
        self._pursuits.append((end, near := bool(np.linalg.norm(end) <= beta + FOUND.near)))
        return [(end, where)] * near

    def _test_region(self, failure: Array, where: Slice) -> Steps[tuple[Refined, bool]]:
        """Says whether the surrogate predicts the calls of a round around this failure."""
        u = FOUND.centre * failure + self.stream.child("region", len(self.log)).normals(FOUND.calls, len(failure))
        yield from self.log.call(u, where.at, Purpose.NEAR_LIMIT)
        refined = yield from self._refine()
        wrong = (refined.predicted <= where.limit) != (self.seen.g[-len(u) :] <= where.limit)
        return refined, not (wrong & (np.abs(refined.residuals) > FOUND.surprise)).any()

    def with_samples(self, learned: list[Learned], first: int = 0) -> Steps[list[Learned]]:
        """Adds samples of the surrogate, if sensitivities are asked for. These slices begin at the `first` of all."""
        if not (self.problem.sensitivities and learned[0].conclusion):
            return learned
        jobs = self._concluding()[first : first + len(learned)]
        found = yield [self._placed(self._home, DrawFailures(job)) for job in jobs]
        return [each._replace(samples=FailingSamples(*own)) for each, own in zip(learned, found, strict=True)]

    def _concluding(self) -> list[Conclude]:
        assert self._fit is not None
        seen, stream = self.seen, self.stream.child("last", len(self.log))
        pairs = zip(self._slices, self._states, strict=True)
        return [Conclude(seen, where, self._fit, state, self.target_cov, stream) for where, state in pairs]

    def _conclusions(self) -> Steps[list[Conclusion]]:
        jobs = self._concluding()
        found = [Conclusion.read(each) for each in (yield [self._placed(self._home, job) for job in jobs])]
        audited = min(found[index].audited for index in audited_slices(self._slices))  # the ends stand for all
        return [each._replace(audited=audited) for each in found]
