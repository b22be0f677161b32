"""A search for a design steers the learner: it moves the slice between rounds, and reads the surrogate around it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from relstudy.algorithms.surrogate.calls import BudgetSpent
from relstudy.algorithms.surrogate.crashes import CrashRegion
from relstudy.algorithms.surrogate.emulator import Observations, Slice
from relstudy.algorithms.surrogate.integration import Normals
from relstudy.algorithms.surrogate.learning import Learned, Learner
from relstudy.algorithms.surrogate.probability import Integral, SliceIntegrator
from relstudy.algorithms.surrogate.refinement import Fit
from relstudy.algorithms.surrogate.tuning import FIRST
from relstudy.keys import keyed
from relstudy.plan import Computing, Problem, Steps, Stream


@keyed("Around", "seen", "fit", "slices", "mode", "samples", "stream", algorithm="surrogate")
@dataclass(frozen=True)
class _Around(Computing):
    """This job integrates slices on the same samples, which suit the first, so that their differences are smooth."""

    seen: Observations
    fit: Fit
    slices: tuple[Slice, ...]
    mode: int | None
    samples: int
    stream: Stream

    def run(self, problem: Problem) -> Any:
        rng, emulator = self.stream.generator(), self.fit.emulator(problem, self.seen)
        crashes = CrashRegion(problem.space, emulator, self.seen)
        each = [SliceIntegrator(emulator, crashes, problem.model.invalid, where, self.mode) for where in self.slices]
        each[0].adapt(rng, Normals.standard(problem.dim))
        u, log_weights = each[0].drawn(rng, self.samples)
        return [integrator.over(u, np.exp(log_weights)) for integrator in each]


class SteeredLearner(Learner):
    """`begin` comes first. `explore`, `around` and `learn` may then follow in any order."""

    spent = False
    """If true, the budget has cut a round short."""

    def begin(self, slices: Sequence[Slice]) -> Steps[bool]:
        """Spreads the first design over the slices. Says whether enough of its calls were valid for a surrogate."""
        self._aim_at(slices)
        with suppress(BudgetSpent):
            yield from self._first_design()
        if len(self.log.valid) < FIRST.fewest_valid:
            return False
        self._aim_at(slices[:1])
        yield from self._refine()
        return True

    def explore(self, where: Slice) -> Steps[None]:
        """Makes one round of calls for a slice, and fits the surrogate to them."""
        self._aim_at([where])
        refined = yield from self._refine()
        try:
            if len(refined.u):
                yield from self.log.call(refined.u, refined.at, refined.purposes)
        except BudgetSpent:
            self.spent = True
        yield from self._refine()

    def around(self, asked: Sequence[tuple[Sequence[Slice], int | None]], samples: int) -> Steps[list[list[Integral]]]:
        """Integrates groups of neighbouring slices, each for the system or for one mode. It calls no model."""
        assert self._fit is not None
        seen, stream = self.seen, self.stream.child("around", len(self.log))
        jobs = [_Around(seen, self._fit, tuple(slices), mode, samples, stream) for slices, mode in asked]
        found = yield [self._placed(self._home, job) for job in jobs]
        return [[Integral(*each) for each in group] for group in found]

    def as_a_system(self, where: Slice) -> Steps[Learned]:
        """Goes on from the calls that were made `in_series`, whose predictions were not of the system's `g`."""
        self.in_series, before = False, len(self.predicted)
        [learned] = yield from self.learn([where])
        self.predicted[:before] = [np.nan] * before
        return learned

    def moved(self, learned: Learned, where: Slice) -> Steps[Learned]:
        """Concludes at a slice so near to the one just `learned` that its audit holds there too."""
        self._slices = (where,)
        [conclusion] = yield from self._conclusions()
        assert learned.conclusion is not None
        return learned._replace(conclusion=conclusion._replace(audited=learned.conclusion.audited))
