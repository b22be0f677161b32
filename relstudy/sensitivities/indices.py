"""A component's first-order index of failing is the variance of P(failure | x), over that of the indicator itself.

Its range is cut into bins of probability p. If failures in a bin have the probability q, the index is

    S = (Σ q²/p − pf²)/(pf (1 − pf)).

Each q² comes from pairs of samples in different batches, so that their noise adds no bias.
The safe side gives the same index.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri, roots_legendre

from relstudy.algorithms.failures import BATCHES, FailingSamples
from relstudy.problem import Array, Indices
from relstudy.sensitivities.jackknife import variants
from relstudy.variables.truncation import between

# With n effective samples, a bin holds about this/√n of the failures or of the tail beyond it. Narrower ones add noise.
_FINENESS = 3.0
# Bins stop shrinking at a tail with this part of that share. A way to fail that adds little to pf can add much to an
# index, if one variable settles it alone, so they must reach well beyond pf.
_FARTHEST = 0.25
_CROWDED, _SPLITS = 2.0, 8  # A bin with this multiple of that share of the failures is split, up to so many times.


class FirstOrderIndex(NamedTuple):
    variants: Array
    binning: float
    """The bins may lose this share of the index, as where failure begins abruptly within one."""
    influence: Array
    """The index changes at this rate with each sample's weight."""


def first_order_index(scores: Array, samples: FailingSamples, steps: Array | None, exact: bool) -> FirstOrderIndex:
    """A discrete component's bins lie between its `steps`."""
    weights, size = samples.weights, np.abs(samples.weights).sum()
    share = min(_FINENESS * float(np.linalg.norm(weights / size)), 0.5)
    edges, bins = _binned(scores, np.abs(weights) / size, weights.sum(), share) if steps is None else _in(steps, scores)
    used, bins = np.unique(bins, return_inverse=True)
    p = np.maximum(between(edges[used], edges[used + 1]), 1e-300)
    by_batch = np.bincount(bins * BATCHES + samples.batches, weights / size, len(p) * BATCHES).reshape(-1, BATCHES)
    totals = by_batch.sum(axis=0)
    # Entry (a, b) is what the pairs of samples from two batches give for the variance of P(failure | x).
    pairs = by_batch.T @ (by_batch * (size / p)[:, None]) - size * np.outer(totals, totals)
    if exact:
        variance = np.full(BATCHES + 1, pairs.sum())
    else:
        rows = pairs.sum(axis=1) - pairs.diagonal()
        variance = np.r_[rows.sum() / (BATCHES - 1), (rows.sum() - 2 * rows) * BATCHES / (BATCHES - 1) / (BATCHES - 2)]
        variance *= BATCHES
    pf = np.full(BATCHES + 1, totals.sum()) if exact else variants(totals)
    index, whole = variance / (pf * (1 - size * pf)), size * pf[0]
    given = np.clip(by_batch.sum(axis=1) * size / p, 0, 1)[bins]
    influence = (2 * (given - whole) - index[0] * (1 - 2 * whole)) / (whole * (1 - whole))
    return FirstOrderIndex(index, share / 3 * (steps is None), influence)


def _in(edges: Array, scores: Array) -> tuple[Array, Indices]:
    return edges, np.searchsorted(edges[1:-1], scores)


def _binned(scores: Array, shares: Array, pf: float, share: float) -> tuple[Array, Indices]:
    """Returns the edges, and each sample's bin. A bin has `share` of the probability of its own tail."""
    pf = float(np.clip(pf, 1e-290, 0.5))
    reach = np.arcsinh(0.5 / (farthest := _FARTHEST * share * pf))
    lower = ndtri(farthest * np.sinh(np.linspace(0, reach, int(reach / share) + 2)[:-1]))
    edges, bins = _in(np.r_[lower, 0, -lower[::-1]], scores)
    for _ in range(_SPLITS):
        held = np.bincount(bins, shares, len(edges) - 1)
        # No more can fail in a bin than its own probability, so a crowded one has room to be split.
        is_wide = between(edges[:-1], edges[1:]) > _CROWDED * share * pf
        if not len(crowded := np.flatnonzero((held > _CROWDED * share) & is_wide & np.isfinite(np.diff(edges)))):
            break
        inner = np.linspace(edges[crowded], edges[crowded + 1], 5)[1:-1]
        edges, bins = _in(np.sort(np.r_[edges, inner.ravel()]), scores)
    return edges, bins


def index_of_a_plane(beta: float, squares: Array) -> Array:
    """Returns the index of a normal score whose squared correlation with the plane's margin is `squares`.

    The variance is Φ₂(−β, −β; ρ²) − pf², which is the integral of exp(−β²/(1 + sin θ))/2π from 0 to arcsin ρ².
    """
    nodes, weights = roots_legendre(64)
    ends = np.arcsin(np.clip(squares, 0, 1))
    terms = np.exp(beta**2 / 2 - beta**2 / (1 + np.sin(np.outer(ends, (nodes + 1) / 2))))
    whole = np.exp(beta**2 / 2 + log_ndtr(-beta) + log_ndtr(beta))
    return np.asarray(np.minimum(terms @ weights * ends / (4 * np.pi) / whole, 1))
