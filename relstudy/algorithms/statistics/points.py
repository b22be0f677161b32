"""Scrambled Sobol' points fill the latent space more evenly than random ones, and each is still exactly normal.

Sample i is point i // R of the sequence i % R, so any run of samples can be drawn by itself. Each of the R sequences
has its own nested scrambling (Owen, 1995), which a hash does for all digits at once (Laine and Karras, 2011).
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from relstudy.algorithms.statistics.tuning import EVEN_VARIABLES, SEQUENCES
from relstudy.plan import Array, Stream

Words = NDArray[np.uint32]

_MIRRORED = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little")
_MIXERS = np.array([0x3D20ADEA, 0x05526C56, 0x53A22864], np.uint32)  # even, so a bit changes only those above it


def normals(stream: Stream, dim: int, start: int, size: int, sequences: int = SEQUENCES) -> Array:
    """Returns the samples `(dim, size)` from `start` on, which is a multiple of `sequences`.

    A greater `dim` or `size` leaves the numbers of a smaller one as they were.
    """
    if not dim:
        return np.empty((0, size))
    even = min(dim, EVEN_VARIABLES)
    index = np.arange(start // sequences, -(-(start + size) // sequences), dtype=np.uint32)
    digits = np.zeros((even, len(index)), np.uint32)
    for bit in range(int(index[-1]).bit_length()):
        digits ^= _direction(even, bit)[:, None] * (index >> bit & 1)
    # The first digit is the lowest bit here, where sums and products pass each digit's effect on to the later ones.
    shift, factor = stream.generator().integers(2**32, size=(even, 2, 1, sequences), dtype=np.uint32).swapaxes(0, 1)
    digits = (digits ^ digits * _MIXERS[0])[:, :, None] + shift
    digits *= factor | 1
    for mixer in _MIXERS[1:]:
        digits ^= digits * mixer
    u: Array = ndtri((_mirrored(digits).reshape(even, len(index) * sequences)[:, :size] + 0.5) * 2.0**-32)
    if dim == even:
        return u
    firsts = range(even, dim, even)
    rest = (stream.child(start, first).generator().standard_normal((size, even)).T for first in firsts)
    return np.vstack([u, *rest])[:dim]


@lru_cache(maxsize=256)
def _direction(dim: int, bit: int) -> Words:
    """Returns the point 2^bit with its digits mirrored. In SciPy's Gray code, that is the last of 2^(bit + 1)."""
    from scipy.stats import qmc  # which takes half a second

    point = qmc.Sobol(dim, scramble=False).fast_forward(2 ** (bit + 1) - 1).random(1)[0]
    return _mirrored((point * 2**32).astype(np.uint32))


def _mirrored(words: Words) -> Words:
    return _MIRRORED.take(words.byteswap().view(np.uint8)).view(np.uint32)
