"""The learner is the loop of the method: a first design, and then rounds of calls that a job chooses, until it is done.

No choice depends on the budget, which only cuts the last round short. So a larger budget makes the same calls first.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from relstudy.algorithms.surrogate import designs
from relstudy.algorithms.surrogate.calls import CallLog
from relstudy.algorithms.surrogate.conclusion import Conclude, Conclusion
from relstudy.algorithms.surrogate.emulator import Observations, Slice
from relstudy.algorithms.surrogate.probability import Integral
from relstudy.algorithms.surrogate.refinement import FIRST_DESIGN, Fit, Refine, Refined, SliceState
from relstudy.algorithms.surrogate.tuning import FIRST, LIMITS
from relstudy.plan import Job, JobAt, Problem, Steps, Stream


class Learned(NamedTuple):
    """This is what is known of one slice."""

    conclusion: Conclusion | None
    """It is None if too few calls were valid for a surrogate."""
    finished: bool
    """If false, the budget ended first."""
    calls_wanted: int
    """The next round would have made so many calls."""
    history: list[tuple[int, Integral]]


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
    rounds: int = field(default=0, init=False)
    _fit: Fit | None = field(default=None, init=False)

    @property
    def seen(self) -> Observations:
        return self.log.seen(as_named=True)

    def _placed(self, at: Sequence[float], job: Job) -> Job:
        return JobAt(self.parameters_at(tuple(map(float, at))), job) if self.parameters_at else job

    def _call(self, u: np.ndarray, at: np.ndarray, purposes: Sequence[int]) -> Steps[int]:
        """Returns how many of the calls the budget left undone."""
        count = min(len(u), min(self.max_evals, LIMITS.calls) - len(self.log))
        if count:
            yield from self.log.call(u[:count], at[:count], purposes[:count])
            self.rounds += -(-count // self.parallel)
        return len(u) - count

    def _begin(self, slices: Sequence[Slice]) -> Steps[int]:
        """Makes the first design. While nearly all of it crashes, narrower ones follow."""
        places = np.array(sorted({each.at for each in slices}))
        self.log, self._home = CallLog(self.problem, places.shape[1], self._placed), slices[0].at
        rng, dim, width = self.stream.child("first").generator(), self.problem.dim, 1.0
        size, undone = designs.first_size(dim + places.shape[1], self.parallel), 0
        while len(self.log.valid) < FIRST.fewest_valid and not undone:
            u = width * designs.first_design(rng, dim, size + bool(len(self.log)))[-size:]
            at = places[rng.permutation(np.linspace(0, len(places) - 1, size).round().astype(int))]
            undone, width = (yield from self._call(u, at, [FIRST_DESIGN] * size)), FIRST.inner
        if len(self.log.valid) >= FIRST.fewest_valid:
            yield from self.log.open_switches(self._home)
            self._fit = Fit([], float(np.median([each.limit for each in slices])))
        return undone

    def learn(self, slices: Sequence[Slice]) -> Steps[list[Learned]]:
        undone = 0 if hasattr(self, "log") else (yield from self._begin(slices))
        if self._fit is None:
            return [Learned(None, False, max(undone, 1), [])] * len(slices)
        states: list[SliceState | None] = [None] * len(slices)
        histories: list[dict[int, Integral]] = [{} for _ in slices]
        while True:
            seen = self.log.seen()
            if len(self._fit.thetas) != seen.rows.shape[1]:
                self._fit = Fit([], self._fit.limit, self._fit.calls)
            stream = self.stream.child(len(self.log))
            job = Refine(
                seen,
                tuple(self.log.purposes),
                tuple(slices),
                self._fit,
                tuple(states),
                self.parallel,
                self.target_cov,
                stream,
            )
            refined = Refined.read((yield [self._placed(self._home, job)])[0])
            self._fit, states = refined.fit, refined.states
            self.predicted += refined.predicted.tolist()
            for index in refined.integrated:
                histories[index][len(self.log)] = Integral(*states[index].integral)  # type: ignore[union-attr]
            before = len(self.log)
            undone = undone or (yield from self._call(refined.u, refined.at, refined.purposes))
            if len(self.log) > before:
                continue
            jobs = [
                Conclude(seen, *each, self.target_cov, stream.child("last"))
                for each in ((where, self._fit, state) for where, state in zip(slices, states, strict=True))
            ]
            found = [Conclusion.read(each) for each in (yield [self._placed(self._home, job) for job in jobs])]
            # A quick integration may have been lucky. Such a slice must then settle again, which takes further calls.
            missed = [each.integral.cov > self.target_cov for each in found]
            if undone or not any(missed):
                return [
                    Learned(each, not undone, undone, [*history.items()])
                    for each, history in zip(found, histories, strict=True)
                ]
            states = [
                state._replace(settled_at=None) if state and miss else state
                for state, miss in zip(states, missed, strict=True)
            ]
