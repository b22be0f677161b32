"""A cut set is a set of modes that fails the system, and that no longer does if any one of them holds.

A system may have millions, so only the likeliest are listed. Here a set is an integer with a bit for each mode.
"""

import heapq
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from relstudy.gates import Gate

CutSet: TypeAlias = tuple[int, ...]
_Ranked: TypeAlias = list[tuple[float, int]]

LISTED = 256
"""So many candidates are kept at each gate. A system with no more cut sets has all of them weighed."""
WEIGHED = "weighed_cut_sets"
"""An estimate from no samples carries some cut sets' probabilities under this name, until they are named."""


class CutSetList(NamedTuple):
    sets: list[CutSet]
    complete: bool


def likeliest(gate: Gate, rarities: Sequence[float]) -> CutSetList:
    """Lists the cut sets with the least sum of their modes' rarities, such as `−log pf`."""
    shared, complete = bool(repeated(gate)), True

    def joined(one: tuple[float, int], other: tuple[float, int]) -> tuple[float, int]:
        twice = sum(rarities[mode] for mode in _members(both)) if (both := one[1] & other[1]) else 0
        return one[0] + other[0] - twice, one[1] | other[1]

    def best(found: _Ranked) -> _Ranked:
        nonlocal complete
        found = _without_supersets(found) if shared else found
        complete &= len(found) <= LISTED
        return heapq.nsmallest(LISTED, found) if len(found) > LISTED else found

    def of_gate(least: int, inputs: list[_Ranked]) -> _Ranked:
        """`failing[k]` holds the sets that fail k of the inputs so far."""
        failing: list[_Ranked] = [[(0.0, 0)], *([] for _ in range(least))]
        for at, own in enumerate(inputs):
            for k in range(min(least, at + 1), max(least - len(inputs) + at, 0), -1):
                failing[k] = best(failing[k] + [joined(one, other) for one in failing[k - 1] for other in own])
        return failing[least]

    sets = [_members(bits) for _, bits in sorted(gate.fold(lambda mode: [(rarities[mode], 1 << mode)], of_gate))]
    if shared and not complete:  # a part of a set may be among those that were cut off
        sets = list(dict.fromkeys(reduced(gate, each, rarities) for each in sets))
    return CutSetList(sets, complete)


def reduced(gate: Gate, failed: Iterable[int], rarities: Sequence[float]) -> CutSet:
    """Returns a cut set among modes that fail the system, by leaving out the rarest first."""
    kept = set(failed)
    for mode in sorted(kept, key=lambda mode: (-rarities[mode], -mode)):
        kept.remove(mode)
        if not gate.fold(kept.__contains__, lambda least, inputs: sum(inputs) >= least):
            kept.add(mode)
    return tuple(sorted(kept))


@lru_cache(maxsize=16)
def count(gate: Gate) -> float:
    """Returns the number of cut sets. It is NaN if they are too many to list and some mode occurs twice."""
    if repeated(gate):
        sets, complete = likeliest(gate, [1.0] * (max(gate.leaves()) + 1))
        return len(sets) if complete else math.nan

    def ways(least: int, inputs: list[float]) -> float:
        failing = [1.0] + [0.0] * least
        for own in inputs:
            failing[1:] = [before + own * fewer for before, fewer in zip(failing[1:], failing, strict=False)]
        return failing[least]

    return gate.fold(lambda mode: 1.0, ways)


def repeated(gate: Gate) -> set[int]:
    """Returns the modes that occur more than once."""
    leaves = sorted(gate.leaves())
    return {mode for mode, following in pairwise(leaves) if mode == following}


def given(gate: Gate, known: Mapping[int, "bool | int | Gate"]) -> Gate | bool:
    """Returns what is left of a gate if some modes are known to fail or hold, or are replaced by other inputs."""

    def simplified(least: int, inputs: list[bool | int | Gate]) -> bool | int | Gate:
        least -= sum(each is True for each in inputs)
        rest = tuple(each for each in inputs if not isinstance(each, bool))
        return least <= 0 if not 0 < least <= len(rest) else Gate(least, rest) if rest[1:] else rest[0]

    left = gate.fold(lambda mode: known.get(mode, mode), simplified)
    return left if isinstance(left, bool | Gate) else Gate(1, (left,))


def _members(bits: int) -> CutSet:
    return tuple(mode for mode in range(bits.bit_length()) if bits >> mode & 1)


def _without_supersets(found: _Ranked) -> _Ranked:
    """Stops at one more set than can be listed."""
    kept: _Ranked = []
    for rarity, bits in sorted(found, key=lambda pair: (round(pair[0], 9), pair[1].bit_count())):
        if all(other & ~bits for _, other in kept):
            kept.append((rarity, bits))
            if len(kept) > LISTED:
                break
    return kept
