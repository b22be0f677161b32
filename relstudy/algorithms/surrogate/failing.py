"""Samples of the surrogate stand in for failing samples of the model. Each may lie on the wrong side."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from relstudy.algorithms.failures import FailingSamples, batches_of
from relstudy.algorithms.surrogate.conclusion import Conclude
from relstudy.keys import keyed
from relstudy.plan import Computing
from relstudy.problem import Problem

_BATCHES, _BATCH = 10, 4000  # These samples leave an error of about 1%, which is less than the surrogate's own.
_SURE = 1e-4  # A sample on the other side is kept only if it is at least so likely to belong to this one.


@keyed("SurrogateFailures", "concluding", algorithm="surrogate")
@dataclass(frozen=True)
class DrawFailures(Computing):
    """This job draws from the proposal that gave the conclusion. Its value makes a `FailingSamples`."""

    concluding: Conclude

    def run(self, problem: Problem) -> Any:
        rng, _, _, integrator = self.concluding.adapted(problem)
        draws = [integrator.drawn(rng, _BATCH) for _ in range(_BATCHES)]
        u, weights = np.vstack([u for u, _ in draws]), np.exp(np.concatenate([logs for _, logs in draws])) / _BATCHES
        z = np.concatenate([integrator.surely_safe(u) for u, _ in draws])
        safe = bool(weights @ (z <= 0) > 0.5)
        counted, wrong = (z > 0) == safe, ndtr(-np.abs(z))
        kept, batches = counted | (wrong > _SURE), rng.permutation(batches_of(len(z)))
        return FailingSamples(u[kept].T, (weights * counted)[kept], batches[kept], safe, (weights * wrong)[kept])
