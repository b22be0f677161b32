"""Subset simulation: its settings, and the plan that joins the levels, the error estimate and the checks."""

import math
from collections.abc import Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import PlainValidator

from relstudy.errors import Mistake, nearest
from relstudy.estimate import MODE_PF, Estimate, Quantity, Status
from relstudy.estimators.sampling import Random, against_target
from relstudy.estimators.subset.error import share
from relstudy.estimators.subset.levels import descend
from relstudy.estimators.subset.samplers import SamplerName
from relstudy.estimators.subset.scouts import MOST_VARIABLES, scout
from relstudy.estimators.subset.verdict import against_scouts, estimates
from relstudy.plan import Plan, Steps
from relstudy.problem import Array, Problem
from relstudy.seeds import Stream
from relstudy.settings import NUMERIC, Count, Fraction, Numbers, whole

_SAMPLES = 1000
_OPEN_BUDGET = 100_000  # samples per level, where only target_cov is given
_MARGIN = 1.3  # on the samples that a target seems to need, since a run that just misses it is wasted
_LEVEL = ("subset_level",)


class Subset(Random):
    """Subset simulation."""

    samples: Annotated[int, PlainValidator(whole(2, 1e8)), NUMERIC] | None = None
    """Samples per level, 1000 by default; with `target_cov`, the most (then 1e5 by default)."""
    p0: Fraction = 0.1
    """The share of each level's samples that start the next level."""
    levels: Count | None = None
    """The most levels to run, the first included. By default, as many as needed."""
    sampler: SamplerName = "conditional"
    """How a level is filled. `crossover` is biased, and is there to reproduce the paper."""
    shift: dict[str, Numbers] = {}  # noqa: RUF012
    """Moves the sampling density by this many standard deviations in the named variables."""

    curve: ClassVar[bool] = True
    budget: ClassVar[frozenset[str]] = Random.budget | {"levels"}
    quantities: ClassVar[tuple[Quantity, ...]] = (
        Quantity("level_threshold", "response or g that bounds each level's subset", _LEVEL, per_threshold=False),
        Quantity("level_probability", "probability of each level's subset", _LEVEL, per_threshold=False),
        Quantity("level_acceptance", "share of each level's steps that were taken", _LEVEL, per_threshold=False),
        Quantity("least_acceptance", "lowest acceptance rate of the levels used"),
        Quantity("effective_ancestors", "effective number of first-level ancestors of the failing samples"),
        Quantity("effective_failures", "effective number of failing samples, given their weights"),
        Quantity("scout_pf_low", "lower bound of the failure probability from separate samples"),
        MODE_PF,
    )

    def check(self, problem: Problem) -> Iterator[Mistake]:
        try:
            self._shift(problem)
        except Mistake as mistake:
            yield mistake.under("shift")

    def calls(self, problem: Problem) -> float:
        return self._most_samples * min(self.levels or math.inf, math.ceil(math.log(1e-5) / math.log(self.p0)))

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        if self.target_cov is None:
            return (yield from self._run(problem, stream, self._most_samples))
        # Each run only sizes the next, which starts afresh; so the result is that of one plain run.
        left = self._most_samples
        samples = _SAMPLES if left >= 4 * _SAMPLES else left
        while True:
            found = yield from self._run(problem, stream, samples)
            left -= samples
            shortfall = max(_shortfall(estimate, self.target_cov) for estimate in found)
            if shortfall <= 1 or left <= samples:
                return [against_target(estimate, self.target_cov) for estimate in found]
            samples = math.ceil(min(samples * max(_MARGIN * shortfall, 2), left))
            samples = samples if 3 * samples <= left else left

    @property
    def _most_samples(self) -> int:
        return self.samples or (_SAMPLES if self.target_cov is None else _OPEN_BUDGET)

    def _run(self, problem: Problem, stream: Stream, samples: int) -> Steps[list[Estimate]]:
        stream, shift = stream.child(samples), self._shift(problem)
        descent = yield from descend(
            problem, stream, samples, self.p0, most=self.levels, sampler=self.sampler, shift=shift, keep_u=False
        )
        found, levels = estimates(problem, descent), descent.levels
        smallest = min((estimate.pf for estimate in found if estimate.pf > 0), default=1.0)
        # A chain's seed costs no call. The scouts spend those, so that a level never costs more than `samples`.
        spare = sum(int(np.count_nonzero(level.kept)) for level in levels[:-1])
        if self.sampler == "crossover":
            advice = 'Crossover as printed ignores the density, and is biased. Use sampler = "crossover-mh".'
            found = [estimate.flagged(Status.UNRELIABLE, advice) for estimate in found]
        elif spare and smallest < 1 and problem.dim <= MOST_VARIABLES:
            scouts = yield from scout(problem, stream.child("scouts"), spare, smallest)
            found = [against_scouts(problem, each, scouts, at) for each, at in zip(found, problem.limits, strict=True)]
        found[0] = found[0].adding(
            level_threshold=problem.in_model_units(np.array([math.nan, *(level.bound for level in levels[1:])])),
            level_probability=np.array([1.0, *(min(share(level, level.kept)[0], 1.0) for level in levels[:-1])]),
            level_acceptance=np.array([level.acceptance for level in levels]),
        )
        return found

    def _shift(self, problem: Problem) -> Array | None:
        shift = np.zeros(problem.dim)
        for name, value in self.shift.items():
            rows = [at for at, each in enumerate(problem.names) if name in (each, each.partition("[")[0])]
            if not rows:
                raise Mistake("is not a random variable", nearest(name, problem.names), name)
            shift[rows] = value
        return shift if shift.any() else None


def _shortfall(estimate: Estimate, target_cov: float) -> float:
    """How many times more samples the target seems to need."""
    if estimate.pf > 0:
        return (estimate.sd / estimate.pf / target_cov) ** 2
    return 10.0 if estimate.status is Status.NO_FAILURES else 0.0
