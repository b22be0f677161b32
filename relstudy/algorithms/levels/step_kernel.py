"""These kernels do the arithmetic of `stepping` in one pass each. They round as NumPy does."""

import numpy as np

from relstudy.problem import Array, Mask
from relstudy.system.compiled import compiled


@compiled
def mix(noise: Array, new: float, u: Array, old: float) -> None:
    for i in range(len(u)):
        for chain in range(u.shape[1]):
            noise[i, chain] = noise[i, chain] * new + old * u[i, chain]


@compiled
def choose(chosen: Mask, these: Array, others: Array) -> None:
    """It mixes the numbers' bits, since a choice would become a conditional store, which is slow on some processors."""
    kept, replacing = these.view(np.int64), others.view(np.int64)
    for i in range(len(kept)):
        for chain in range(len(chosen)):
            kept[i, chain] ^= (kept[i, chain] ^ replacing[i, chain]) & (np.int64(chosen[chain]) - 1)
