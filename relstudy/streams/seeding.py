"""A new generator costs as much as 2000 normals, so each thread has one that it seeds again for every small draw.

The state is exactly that of `np.random.SFC64(seed)`, which stirs the pool of a `SeedSequence` into three words.
"""

import threading

import numpy as np

_LOW = 2**32 - 1
_FACTORS = [0x8B51F9DD * 0x58F38DED**step & _LOW for step in range(7)]  # those of `SeedSequence.generate_state`
_STEPS = [(at % 4, _FACTORS[at], _FACTORS[at + 1]) for at in range(6)]
_DISCARDED = 12  # words, as SFC64 does to mix its state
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
    words, generator = pool.tolist(), _OWN.generator
    a, b, c, d, e, f = [(x := (words[at] ^ mask) * factor & _LOW) ^ x >> 16 for at, mask, factor in _STEPS]
    state = {"state": (a | b << 32, c | d << 32, e | f << 32, 1)}
    bits = generator.bit_generator
    bits.state = {"bit_generator": "SFC64", "state": state, "has_uint32": 0, "uinteger": 0}
    bits.random_raw(_DISCARDED)
    return generator
