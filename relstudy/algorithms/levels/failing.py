"""The failing samples of the last level are those that sensitivities are read from."""

import numpy as np

from relstudy.algorithms.failures import BATCHES, FailingSamples, capacity, with_failures
from relstudy.algorithms.levels.run import SubsetRun
from relstudy.estimate import Estimate
from relstudy.plan import Array, Problem


def with_failing(problem: Problem, run: SubsetRun, found: list[Estimate], shift: Array | None = None) -> list[Estimate]:
    """Samples that descend from one sample of the first level share a batch."""
    if not problem.sensitivities:
        return found
    estimates = []
    for estimate, limit in zip(found, problem.limits, strict=True):
        *before, level = run.down_to(limit)
        safe = not before and shift is None and estimate.pf > 0.5
        kept = np.flatnonzero((level.g > limit) == safe)
        weights = np.full(len(kept), level.probability / len(level.g))
        u = level.u[:, kept]
        if shift is not None and level.log_weight is not None:
            u, weights = u + shift[:, None], weights * np.exp(np.minimum(level.log_weight[kept], 700))
        samples = FailingSamples(u, weights, level.root[kept] % BATCHES, safe)
        samples = samples.thinned(capacity(problem.space), np.random.default_rng(len(kept)))
        estimates.append(with_failures(problem, estimate, samples))
    return estimates
