"""This module gives the probability that a system of half-spaces `alpha·u ≥ beta` fails.

A small system is split into disjoint intersections, by taking one mode after another as failed or not (Shannon's
expansion). A large one is integrated over what its modes share.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from relstudy.algorithms.cut_sets import listing
from relstudy.algorithms.half_spaces import intersection
from relstudy.algorithms.systems.shared import integrated
from relstudy.algorithms.systems.tuning import MOST_PATHS, ROUGH_POINTS
from relstudy.gates import Gate, system_g
from relstudy.problem import Array


class SystemIndex(NamedTuple):
    beta: float
    error: float = 0.0
    """This is the relative standard error of the integration, where that is not negligible."""


def system_beta(gate: Gate, alphas: Array, betas: Array) -> SystemIndex:
    """`alphas` is `(modes, dim)`. A mode with an infinite β holds or fails for certain, and so may the system."""
    left = _uncertain(gate, betas)
    if isinstance(left, bool):
        return SystemIndex(-math.inf if left else math.inf)
    governing = float(system_g(left, betas))
    side = 1 if governing > 0 else -1  # the side away from the origin is usually the rarer, and so keeps its digits
    far, alphas, betas = left if side > 0 else left.dual(), side * alphas, side * betas
    if paths := _disjoint(far, betas):
        parts = (intersection(signs[:, None] * alphas[modes], signs * betas[modes]) for modes, signs in paths)
        p, error = sum(parts), 0.0
    else:
        p, error = integrated(far, alphas, betas)
    if p == 0 and abs(governing) > -ndtri(1e-100):  # an underflow, beside which the governing plane is all that counts
        return SystemIndex(governing)
    return SystemIndex(-side * float(ndtri(min(p, 1))), error)


def likely_cut_sets(gate: Gate, alphas: Array, betas: Array) -> tuple[dict[listing.CutSet, float], bool]:
    """Returns the leading cut sets with rough probabilities, the likeliest first, and says whether those are all."""
    sets, complete = listing.likeliest(gate, np.minimum(-log_ndtr(-betas), 1e4).tolist())
    rough = {modes: cut_set_pf(modes, alphas, betas, ROUGH_POINTS) for modes in sets}
    return {modes: rough[modes] for modes in sorted(sets, key=lambda modes: -rough[modes])}, complete


def cut_set_pf(modes: listing.CutSet, alphas: Array, betas: Array, points: int | None = None) -> float:
    planes = [mode for mode in modes if betas[mode] > -math.inf]
    if not planes or betas[planes].max() == math.inf:
        return float(not planes)
    return intersection(alphas[planes], betas[planes], points)


def _uncertain(gate: Gate, betas: Array) -> Gate | bool:
    return listing.given(gate, {int(mode): bool(betas[mode] < 0) for mode in np.flatnonzero(np.isinf(betas))})


def _disjoint(gate: Gate, betas: Array) -> list[tuple[list[int], Array]] | None:
    """Returns the modes of each way to fail, with 1 for those that fail and -1 for those that hold, or None if many."""
    paths = []
    waiting: list[tuple[Gate | bool, dict[int, int]]] = [(gate, {})]
    while waiting:
        left, signs = waiting.pop()
        if isinstance(left, Gate):
            # Staying with one cut set until it is settled keeps the paths few.
            _, mode = left.fold(lambda mode: (betas[mode], mode), lambda least, inputs: sorted(inputs)[least - 1])
            waiting += [(listing.given(left, {mode: sign > 0}), signs | {mode: sign}) for sign in (-1, 1)]
        elif left:
            paths.append((list(signs), np.array([*signs.values()], float)))
            if len(paths) > MOST_PATHS:
                return None
    return paths
