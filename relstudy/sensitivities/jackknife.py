"""The jackknife computes a statistic again without each batch of samples, and reads its error from the scatter.

An array of variants has a last axis with the statistic of all samples first, and then that without each batch.
"""

import numpy as np
from scipy.special import stdtrit

from relstudy.algorithms.failures import BATCHES, FailingSamples
from relstudy.problem import Array

_SKEWED = 1.06  # Student's t takes no account of skewed terms, and by itself holds in only 94% of short runs.


def by_batch(samples: FailingSamples) -> Array:
    """Returns a column for each batch, with the weights of its samples and 0 for the others."""
    return np.asarray(samples.weights[:, None] * (samples.batches[:, None] == np.arange(BATCHES)))


def variants(sums: Array) -> Array:
    """Turns sums by batch, along the last axis, into the variants of their total."""
    total = sums.sum(axis=-1, keepdims=True)
    return np.concatenate([total, (total - sums) * (BATCHES / (BATCHES - 1))], axis=-1)


@np.errstate(all="ignore")
def half_width(values: Array) -> Array:
    """Returns that of the 95% interval. Where a few batches carry the scatter, Student's t has fewer degrees."""
    squares = (values[..., 1:] - values[..., 1:].mean(axis=-1, keepdims=True)) ** 2
    total = squares.sum(axis=-1)
    unevenness = ((squares / total[..., None]) ** 2).sum(axis=-1) - 1 / BATCHES
    freedom = np.clip(np.nan_to_num(2 / unevenness, nan=BATCHES), 2, BATCHES - 1)
    return np.asarray(_SKEWED * stdtrit(freedom, 0.975) * np.sqrt(total * (BATCHES - 1) / BATCHES))
