"""Weighted failing samples give the sensitivities, and the scatter between their batches gives the intervals."""

import numpy as np
from scipy.special import ndtri

from relstudy.algorithms.failures import BATCHES, FailingSamples
from relstudy.estimate import Z95
from relstudy.problem import Array
from relstudy.sensitivities import jackknife, vectors
from relstudy.sensitivities.derivatives import terms_at
from relstudy.sensitivities.indices import first_order_index
from relstudy.sensitivities.measures import Measures, normal_density
from relstudy.sensitivities.ranks import ranks_of

# A surrogate's limit state that is off by one sd moves 1/0.8 times the misclassified probability across it.
_WRONG_SIDE = Z95 / 0.8


def measure_derivatives(measures: Measures, samples: FailingSamples, other_cov: float) -> None:
    """∂β/∂θ = −(∂pf/∂θ)/φ(β). `other_cov` is a relative error that the batches do not show."""
    terms, by_batch = measures.usable(terms_at(measures.space, samples.u), samples.weights), jackknife.by_batch(samples)
    beta, side = -ndtri(jackknife.variants(by_batch.sum(axis=0))), 1 if samples.safe else -1
    found = side * jackknife.variants(terms @ by_batch) / normal_density(beta)
    value, half = found[..., 0], jackknife.half_width(found)
    if samples.doubts is not None:
        influence = np.abs(terms - side * beta[0] * value[..., None]) / normal_density(beta[0])
        half = np.hypot(half, _WRONG_SIDE * influence @ samples.doubts)
    half = np.hypot(half, Z95 * other_cov * value)
    measures.derivatives = np.stack([value, value - half, value + half], axis=-1)


def measure_indices(measures: Measures, samples: FailingSamples, other_cov: float = 0.0, exact: bool = False) -> None:
    space = measures.space
    ranks = ranks_of(space, samples.u, samples.weights)
    measures.reasons += ranks.reasons.items()
    found, slack = np.empty((len(space.names), BATCHES + 1)), np.zeros((len(space.names), 2))
    for row, scores in enumerate(ranks.scores):
        index = first_order_index(np.nan_to_num(scores), samples, ranks.steps.get(row), exact)
        found[row], size = index.variants, max(index.variants[0], 0)
        wrong = 0 if samples.doubts is None else _WRONG_SIDE * np.abs(index.influence) @ samples.doubts
        slack[row] = np.hypot(wrong, size * np.hypot(ranks.errors[row], 2 * Z95 * other_cov)), size * index.binning
    found[list(ranks.reasons)] = np.nan
    found[[row for block in space.fields for row, sd in zip(block.rows, block.sd, strict=True) if not sd]] = 0
    measures.indices = _with_intervals(measures, found, slack, samples.weights.sum())
    is_normal = bool(measures.vectors) and vectors.is_jointly_normal(space)
    for at, rows in enumerate(measures.vectors.values()):
        measures.wholes[at] = least = measures.indices[rows, 0].max()
        if is_normal and rows.start not in ranks.steps:
            leading = vectors.leading_score(space, rows, ranks.scores[rows], samples)
            measures.wholes[at] = np.clip(first_order_index(leading, samples, None, exact).variants[0], least, 1)


def _with_intervals(measures: Measures, variants: Array, slack: Array, pf: float) -> Array:
    """Each component has further `slack` to both sides, and some above only.

    The noise grows with an index. So the interval is even on the scale of the logarithm of the index plus pf/(1 − pf).
    """
    counts = measures.with_sums(np.ones((len(variants), 1)))
    variants, (both, above) = measures.with_sums(variants), measures.with_sums(slack).T
    value = np.maximum(variants[:, 0], 0)
    size = value + pf / (1 - pf) * counts[:, 0]
    spread = np.minimum(jackknife.half_width(variants) / size, 50)
    down, up = (np.hypot(size * np.expm1(side * spread), both) for side in (-1, 1))
    return np.asarray(np.clip(np.transpose([value, variants[:, 0] - down, value + up + above]), 0, counts))
