"""A pattern says which modes fail in a failing sample. Weighted patterns give each cut set its share of `pf`.

Equal patterns are merged. If too many remain, the light ones are resampled as in Fearnhead and Clifford (2003), which
keeps every share unbiased. So a block's patterns fit into a tail of its row, whatever the size of the system.
"""

import zlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from relstudy.algorithms import Rule
from relstudy.estimate import Estimate
from relstudy.gates import Gate
from relstudy.problem import Array, Indices, Mask, Problem

PATTERNS = "failure_patterns"
"""An estimate carries its `FailurePatterns` under this name, until its cut sets are named."""

# A block's row has room for so many patterns, and a whole run for more.
_ROOM = Rule(block=256, run=8192)
_BITS = 2.0 ** np.arange(48)  # a float holds so many exactly


class FailurePatterns(NamedTuple):
    failed: Mask  # (modes, patterns)
    weights: Array
    squares: Array
    """Each pattern has the sum of its samples' squared weights, which is about its variance."""

    def times(self, factors: Array | float) -> "FailurePatterns":
        return FailurePatterns(self.failed, self.weights * factors, self.squares * factors**2)

    def in_groups(self, groups: Indices) -> "FailurePatterns":
        """Allows for samples that are far from independent within a group, such as a Markov chain or a ray."""
        return self._replace(squares=self.weights * np.bincount(groups, self.weights)[groups])

    def worth(self, total: float) -> "FailurePatterns":
        return self.times(total / self.weights.sum() if self.weights.any() else 0.0)

    def merged(self, room: int) -> "FailurePatterns":
        order = np.flatnonzero(self.weights > 0)
        words = _packed(self.failed[:, order])
        by_words = np.lexsort(words)
        order, starts = order[by_words], np.flatnonzero(np.diff(words[:, by_words], prepend=-1).any(axis=0))
        weights, squares = (np.add.reduceat(each[order], starts) for each in (self.weights, self.squares))
        found = FailurePatterns(self.failed[:, order[starts]], weights, squares)
        return found._resampled(room) if len(starts) > room else found

    def _resampled(self, room: int) -> "FailurePatterns":
        """A pattern lighter than some level is kept with a chance of its weight over that, and then weighs as much."""
        rising = np.sort(self.weights)
        levels = np.cumsum(rising)[::-1][:room] / (room - np.arange(room))
        level = levels[np.argmax(rising[::-1][:room] <= levels)]
        chances = np.minimum(self.weights / level, 1)
        offset = zlib.crc32(self.weights.tobytes()) / 2**32
        kept = np.flatnonzero(np.diff(np.floor(offset + np.cumsum(chances)), prepend=0))[:room]
        weights, chances = np.maximum(self.weights[kept], level), chances[kept]
        return FailurePatterns(self.failed[:, kept], weights, self.squares[kept] / chances + weights**2 * (1 - chances))

    def as_tail(self) -> Array:
        """It ends with the number of modes, the size of its table, and −∞ as a mark."""
        modes = len(self.failed)
        room = min(2 ** min(modes, 30), _ROOM.block)
        failed, weights, squares = self.merged(room)
        table = np.pad(np.vstack([weights, squares, _packed(failed)]), [(0, 0), (0, room - len(weights))])
        return np.append(table, [modes, table.size, -np.inf])


def noted(problem: Problem, modes: Array | None, failing: Mask) -> FailurePatterns | None:
    """Returns the patterns of the failing samples, if the system is a formula."""
    if modes is None or not isinstance(problem.model.system, Gate):
        return None
    return FailurePatterns(modes[:, failing] <= 0, *np.ones((2, np.count_nonzero(failing))))


def with_tail(row: Array, patterns: FailurePatterns | None) -> Array:
    return row if patterns is None else np.concatenate([row, patterns.as_tail()])


def without_tails(rows: Array, before: FailurePatterns | None) -> tuple[Array, FailurePatterns | None]:
    """Returns the rows' own columns, and all patterns so far."""
    if rows[0, -1] != -np.inf:
        return rows, before
    modes, start = int(rows[0, -3]), -3 - int(rows[0, -2])
    table = np.hstack([*rows[:, start:-3].reshape(len(rows), 2 + -(-modes // len(_BITS)), -1)])
    table = table[:, table[0] > 0]
    bits = table[2:, None].astype(np.int64) & _BITS.astype(np.int64)[:, None] > 0
    own = FailurePatterns(np.concatenate([*bits])[:modes], table[0], table[1])
    return rows[:, :start], joined([own] if before is None else [before, own])


def joined(parts: Iterable[FailurePatterns]) -> FailurePatterns:
    return FailurePatterns(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))).merged(_ROOM.run)


def pooled(whole: Estimate, parts: Sequence[Estimate], shares: Iterable[float]) -> Estimate:
    """Gives an estimate the patterns of those that it sums by these shares."""
    own = [
        each.extras[PATTERNS].worth(share * each.pf / whole.pf)
        for each, share in zip(parts, shares, strict=True)
        if PATTERNS in each.extras and share * each.pf > 0
    ]
    return whole.adding(**{PATTERNS: joined(own)}) if own else whole


def _packed(failed: Mask) -> Array:
    groups = (failed[at : at + len(_BITS)] for at in range(0, len(failed), len(_BITS)))
    return np.array([_BITS[: len(group)] @ group for group in groups])
