"""A new generator costs as much as 2000 normals, so each thread has one that it seeds again for every small draw.

The state is exactly that of `np.random.SFC64(seed)`, which stirs the pool of a `SeedSequence` into three words.
"""

import threading
from collections.abc import Sequence
from itertools import permutations, product
from typing import Any

import numpy as np

_LOW = 2**32 - 1
_FACTORS = [0x8B51F9DD * 0x58F38DED**step & _LOW for step in range(7)]  # those of `SeedSequence.generate_state`
_STEPS = [(at % 4, _FACTORS[at], _FACTORS[at + 1]) for at in range(6)]
_DISCARDED = 12  # words, as SFC64 does to mix its state
_POOL = 4  # words of a `SeedSequence`, which has these constants too
_HASH_START, _HASH_FACTOR, _MIX_LEFT, _MIX_RIGHT = 0x43B0D7E5, 0x931E8875, 0xCA01F9DD, 0x4973F715
_WORD = np.dtype("<u4")


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.generator = np.random.Generator(np.random.SFC64(0))


_OWN = _PerThread()


def borrowed(seed: bytes) -> np.random.Generator:
    """Returns a generator at the start of this seed's numbers. It serves only until the thread's next call."""
    # NumPy reads a whole number as its words, without the leading zeros.
    whole_words = len(seed) == 32 and seed[-1]
    pool = np.random.SeedSequence(np.frombuffer(seed, _WORD) if whole_words else int.from_bytes(seed, "little")).pool
    generator = borrowed_at(_stirred(pool.tolist()))
    generator.bit_generator.random_raw(_DISCARDED)
    return generator


def borrowed_at(state: Sequence[int]) -> np.random.Generator:
    """Does what `borrowed` does, given one of `states`."""
    generator = _OWN.generator
    generator.bit_generator.state = {
        "bit_generator": "SFC64",
        "state": {"state": state},
        "has_uint32": 0,
        "uinteger": 0,
    }
    return generator


def states(seeds: Sequence[bytes]) -> list[list[int]]:
    """Returns the states in which `borrowed` leaves its generator, for many seeds of 32 bytes, computed as arrays."""
    words = np.frombuffer(b"".join(seeds), _WORD).reshape(len(seeds), -1).T
    a, b, c, _ = _stirred([each.astype(np.uint64) for each in _pool(words)])
    for count in range(1, _DISCARDED + 1):
        a, b, c = b ^ b >> 11, c + (c << 3), (c << 24 | c >> 40) + a + b + count
    found: list[list[int]] = np.array([a, b, c, np.full_like(a, _DISCARDED + 1)]).T.tolist()
    for at in np.flatnonzero(words[-1] == 0).tolist():  # these are shorter numbers to NumPy
        found[at] = borrowed(seeds[at]).bit_generator.state["state"]["state"].tolist()
    return found


def _pool(words: Any) -> list[Any]:
    """Mixes each column of words as `SeedSequence` does."""
    factor = _HASH_START

    def hashed(word: Any) -> Any:
        nonlocal factor
        word = (word ^ factor) * (factor := factor * _HASH_FACTOR & _LOW)
        return word ^ word >> 16

    pool = [*map(hashed, words[:_POOL]), *words[_POOL:]]
    for source, target in [*permutations(range(_POOL), 2), *product(range(_POOL, len(words)), range(_POOL))]:
        mixed = _MIX_LEFT * pool[target] - _MIX_RIGHT * hashed(pool[source])
        pool[target] = mixed ^ mixed >> 16
    return pool[:_POOL]


def _stirred(pool: Sequence[Any]) -> tuple[Any, Any, Any, int]:
    """The pool holds numbers, or arrays of 64 bits."""
    a, b, c, d, e, f = [(x := (pool[at] ^ mask) * factor & _LOW) ^ x >> 16 for at, mask, factor in _STEPS]
    return a | b << 32, c | d << 32, e | f << 32, 1
