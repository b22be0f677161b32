"""A stand-in takes the place of a problem's model and evidence with something that costs no call."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from relstudy.plan import Blocks, Job, Steps, T, answered
from relstudy.problem import Array, Batch, Meter, Observed, Problem

_BATCH = 5000


class StandIn(Problem):
    """Its evidence has the problem's conditions, and these `readings`. Steps take it to have so many `calls` left."""

    def __init__(
        self,
        problem: Problem,
        observed: Callable[[Array], Observed],
        readings: tuple[str, ...] = (),
        calls: int = 0,
    ) -> None:
        assert problem.evidence is not None
        model: Any = SimpleNamespace(modes=(), system="series", batch=_BATCH, invalid=problem.model.invalid)
        evidence: Any = SimpleNamespace(needs_model=False, has_holds=problem.evidence.has_holds, readings=readings)
        super().__init__(problem.space, model, meter=Meter(most=calls), evidence=evidence)
        self._observed = observed
        self.g: Callable[[Array], Array] | None = None

    def observe(self, u: Array, with_g: bool = True) -> tuple[Batch | None, Observed]:
        return Batch(self.g(u)) if with_g and self.g else None, self._observed(u)

    def finished(self, steps: Steps[T]) -> T:
        """Runs steps that were made for the stand-in, here and now."""
        return answered(steps, lambda jobs: list(map(self._result, jobs)))

    def _result(self, job: Job | Blocks) -> Any:
        if isinstance(job, Blocks):
            return np.array([job.sampler.block(self, at, job.samples(at, at + 1)) for at in job.indices])
        return job.run(self)
