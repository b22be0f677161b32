"""These moves fill a level from the samples that were kept at the level before.

A move leaves the standard normal density unchanged, and its candidate is taken if it lies within the subset. So a chain
that starts within the subset stays distributed as the standard normal given the subset.
"""

import math
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from relstudy.algorithms.levels.stepping import mixed
from relstudy.algorithms.levels.tuning import BEST_STEP, CONDITIONAL
from relstudy.problem import Array, Indices, Mask
from relstudy.streams import Stream

SamplerName: TypeAlias = Literal["conditional", "mmh", "crossover", "crossover-mh"]


@dataclass(slots=True)
class Moves:
    """This class proposes the steps of one level's chains."""

    stream: Stream
    sampler: SamplerName
    seeds: Array  # (dim, chains), where the chains start
    roots: Indices  # the first-level ancestor of each seed
    steps: int
    scale: float  # This size of a conditional move adapts, and is handed on to the next level.
    _adaptations: int = 0
    _rng: np.random.Generator = field(init=False)
    _noise: Array = field(init=False)
    _spread: Array = field(init=False)
    _least_spread: float = field(init=False)
    _has_unrelated: bool = field(init=False)

    def __post_init__(self) -> None:
        if self.sampler != "conditional":
            self._rng = self.stream.generator()
        if self.sampler != "mmh":  # one large draw is much faster than one for each step
            self._noise = self.stream.child("noise").normals(self.steps, self.seeds.size).reshape(-1, *self.seeds.shape)
        self._spread = _spread(self.seeds, self.roots)
        self._least_spread = float(self._spread.min())
        self._has_unrelated = len(self.roots) - int(np.bincount(self.roots).max()) > 1

    def propose(self, u: Array, step: int) -> tuple[Array, Mask | None]:
        """Returns candidates for the first `u.shape[1]` chains, and which differ from `u` (None if all do)."""
        if self.sampler == "mmh":
            return metropolis(self._rng, u)
        if self._crosses(step):
            first, second = _unrelated_seeds(self._rng, self.roots)[:, : u.shape[1]]
            return along(self._rng, u, self.seeds[:, first] - self.seeds[:, second])
        sigma = np.minimum(self.scale * self._spread, 1.0) if self._spread.ndim else min(self.scale, 1.0)
        return conditional(u, sigma, self._noise[step, :, : u.shape[1]]), None

    def adapt(self, step: int, acceptance: float) -> None:
        """Steers the conditional moves towards the best share of accepted steps, by ever smaller changes."""
        if self.sampler != "mmh" and not self._crosses(step):
            self._adaptations += 1
            grown = self.scale * math.exp((acceptance - CONDITIONAL.acceptance) / math.sqrt(self._adaptations))
            self.scale = min(grown, 1 / self._least_spread)

    def _crosses(self, step: int) -> bool:
        # Differences of parents span few dimensions, so every other step is a conditional one.
        return self.sampler == "crossover-mh" and step % 2 == 1 and self._has_unrelated


def conditional(u: Array, sigma: Array | float, noise: Array) -> Array:
    """Returns `√(1 − σ²)·u + σ·ξ` (Papaioannou, Betz, Zwirglmaier and Straub, 2015), and overwrites the noise ξ."""
    return mixed(noise, sigma, u, np.sqrt(1 - sigma**2))


def _spread(seeds: Array, roots: Indices) -> Array:
    """Returns the seeds' standard deviation where it is clearly below 1, and otherwise 1, as `(dim, 1)` or a scalar.

    Related seeds lie close together by chance. Steps cut down to such a spread would keep them together.
    """
    families = len(roots) ** 2 / float(np.square(np.bincount(roots)).sum())
    # The lowest of `dim` standard deviations that so many independent families could show by chance.
    clearly = math.exp(-math.sqrt(2 * math.log(2 * len(seeds)) / families))
    squares, means = np.einsum("ij,ij->i", seeds, seeds) / len(roots), np.einsum("ij->i", seeds) / len(roots)
    if np.all(squares - means**2 > 1.001 * clearly**2):  # a quick and rough variance settles most levels
        return np.ones(())
    sd = seeds.std(axis=1, keepdims=True)
    narrow = (sd > 0) & (sd < clearly)
    return np.where(narrow, sd / clearly, 1.0) if narrow.any() else np.ones(())


def metropolis(rng: np.random.Generator, u: Array) -> tuple[Array, Mask]:
    """Each component takes a uniform step within ±1, or not, on its own (Au and Beck, 2001)."""
    candidate = u + rng.uniform(-1, 1, u.shape)
    taken = candidate**2 - u**2 < 2 * rng.standard_exponential(u.shape)
    return np.where(taken, candidate, u), np.any(taken, axis=0)


def along(rng: np.random.Generator, u: Array, difference: Array) -> tuple[Array, Mask]:
    """Takes a Metropolis step `α·(p1 − p2)/2` along the difference of two other parents, which is symmetric.

    Parents lie about `√(2·dim)` apart, so the step is capped at the best size for a standard normal.
    """
    length = np.linalg.norm(difference, axis=0)
    candidate = u + difference * (rng.standard_normal(len(length)) * BEST_STEP / np.maximum(length, 2 * BEST_STEP))
    taken = (candidate**2 - u**2).sum(axis=0) < 2 * rng.standard_exponential(len(length))
    return candidate, taken & (length > 0)


def _unrelated_seeds(rng: np.random.Generator, roots: Indices) -> Indices:
    """Picks two seeds for each chain from outside its family, as `(2, chains)`.

    A relative's position depends on the chain's own, and a step along it would no longer be symmetric.
    """
    order = np.argsort(roots, kind="stable")
    start, own = np.searchsorted(roots[order], roots), np.bincount(roots)[roots]
    others = len(roots) - own
    first = rng.integers(others)
    picks = np.stack([first, (first + rng.integers(1, others)) % others])
    return np.asarray(order[picks + own * (picks >= start)])


def crossover(rng: np.random.Generator, seeds: Array, n: int) -> tuple[Array, Indices]:
    """Returns the paper's `n` children `p + α·(p1 − p2)/2` of distinct pairs, and the parent `p` of each.

    Nothing here looks at the density, so the children are not distributed as the subset is.
    """
    kept = seeds.shape[1]
    # Pair number i joins seed i % kept to the one i // kept + 1 places on, which counts every pair once.
    possible = max(kept * (kept - 1) // 2, 1)
    child = np.arange(n)
    pairs = rng.choice(possible, min(kept, possible), replace=False)
    pair = pairs[child % len(pairs)]
    first, second = pair % kept, (pair + pair // kept + 1) % kept
    parent = np.where(child // len(pairs) % 2, second, first)
    return seeds[:, parent] + rng.standard_normal(n) * (seeds[:, first] - seeds[:, second]) / 2, parent
