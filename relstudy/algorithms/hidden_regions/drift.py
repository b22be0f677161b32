"""Chains drift from the failing scouts to the likeliest parts of their regions.

Most end early, because they arrive in a known region, or come to rest too far out to matter.
"""

import numpy as np
from scipy.special import ndtri

from relstudy.algorithms.hidden_regions.chains import Chains
from relstudy.algorithms.hidden_regions.domain import Domain
from relstudy.algorithms.hidden_regions.tuning import DRIFT, NEAR
from relstudy.plan import Steps
from relstudy.problem import Array


def near_squares(dim: int, least: float) -> float:
    """Returns the largest squared distance of a typical failure, in a region whose probability is `least`."""
    return float(ndtri(max(least, 1e-300)) ** 2 + NEAR.per_variable * dim)


def drift(domain: Domain, rng: np.random.Generator, u: Array, least: float) -> Steps[list[Array]]:
    """Returns where the chains end whose regions are new, and may hold the probability `least`."""
    chains = Chains.at(u)
    # Each chain's least squared distance: by now, by the end of the last stretch, and by the end of the one before.
    squares = np.tile(np.square(u).sum(axis=0), (3, 1))
    ends: list[Array] = []
    for stretch in range(1, DRIFT.most_stretches + 1):
        squares = squares[[0, 0, 1]]
        for number in range(DRIFT.stretch):
            yield from chains.step(domain, rng, number)
            new = ~domain.is_known(chains.u)
            chains, squares = chains.take(new), squares[:, new]
            squares[0] = np.minimum(squares[0], np.square(chains.u).sum(axis=0))
        going = yield from domain.suspects(chains.u)
        near = squares[0] <= near_squares(domain.dim, least)
        resting = going & ~near & (squares[0] > DRIFT.progress * squares[2]) & (stretch > 1)
        # A chain hardly moves along a thin band, so where it rests says nothing about the band's nearest point.
        thin = resting.copy()
        thin[resting] = ~(yield from domain.fails(NEAR.behind_a_band * chains.u[:, resting]))
        arrived = thin | (going & near & (stretch >= DRIFT.fewest_stretches))
        ends += list(chains.u.T[arrived])
        going &= ~(resting | arrived)
        chains, squares = chains.take(going), squares[:, going]
        if not going.any():
            break
    return ends
