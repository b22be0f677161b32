"""A vector as a whole has at least the index of any weighted sum of its normal scores.

Where the limit state is a plane, the sum that moves most at failure tells all that the vector does.
"""

import numpy as np

from relstudy.algorithms.failures import FailingSamples
from relstudy.problem import Array
from relstudy.sensitivities import jackknife
from relstudy.sensitivities.blocks import LinearBlock, block_of
from relstudy.variables import JointSpace

_RIDGE = 1e-3  # on the correlations of a vector's scores, so that noise does not pick their weights


def is_jointly_normal(space: JointSpace) -> bool:
    """Says whether each component is a function of one normal score, and those are linear in `u`."""
    blocks = (isinstance(block_of(block), LinearBlock) for block in space.dependence.blocks)
    return all(blocks) and not any(variable.law for variable in space.variables.values())


def leading_score(space: JointSpace, rows: slice, scores: Array, samples: FailingSamples) -> Array:
    """Returns that sum as a standard normal. Each batch takes the weights from the others, which keeps it unbiased."""
    shifts = jackknife.variants(scores @ jackknife.by_batch(samples))[:, 1:] / np.abs(samples.weights).sum()
    if (loadings := _loadings(space, rows)) is None:
        weights = shifts / np.linalg.norm(shifts, axis=0)
    else:
        weights = np.linalg.solve(loadings @ loadings.T + _RIDGE * np.eye(len(loadings)), shifts)
        weights /= np.linalg.norm(loadings.T @ weights, axis=0)
    return np.asarray(np.nan_to_num(np.einsum("in,in->n", weights[:, samples.batches], scores)))


def explained_share(space: JointSpace, rows: slice, correlations: Array) -> float:
    """Returns the share of a normal margin's variance that scores with these correlations to it explain together."""
    loadings = _loadings(space, rows)
    parts = correlations if loadings is None else np.linalg.lstsq(loadings, correlations, rcond=1e-6)[0]
    return float(parts @ parts)


def _loadings(space: JointSpace, rows: slice) -> Array | None:
    """Returns the unit vectors that give these rows' scores from `u`, or None if they are rows of `u` itself."""
    parts = []
    for block, own, places in space.dependence.parts:
        own, places = np.arange(len(space.names))[own], np.arange(space.dim)[places]
        if (inside := (rows.start <= own) & (own < rows.stop)).any():
            parts.append((block and block_of(block), inside, own[inside] - rows.start, places))
    if not any(block for block, *_ in parts):
        return None
    loadings = np.zeros((rows.stop - rows.start, space.dim))
    for linear, inside, own, places in parts:
        if isinstance(linear, LinearBlock):
            loadings[np.ix_(own, places)] = linear.loadings[inside]
        else:
            loadings[own, places[inside]] = 1
    return np.asarray(loadings / np.maximum(np.linalg.norm(loadings, axis=1, keepdims=True), 1e-300))
