"""Random streams are named rather than handed out, so the order and the place of the work never change a draw."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relstudy.keys import HOLE, KeyTemplate, digest, keyed
from relstudy.streams import seeding

_WORTH_COMPILING = 16_384  # numbers in one draw; a study of smaller draws never pays for importing numba


@keyed("Stream", "seed")
@dataclass(frozen=True, slots=True)
class Stream:
    """A stream is a source of random numbers that always starts at the same place. Each draw needs a `child`."""

    seed: bytes

    @classmethod
    def named(cls, *names: Any) -> "Stream":
        return cls(digest(*names))

    def child(self, *names: Any) -> "Stream":
        return Stream(digest(self.seed, *names))

    def normals(self, dim: int, n: int) -> NDArray[np.float64]:
        """Returns standard normals of shape `(dim, n)`, by the fastest route."""
        if dim * n < _WORTH_COMPILING:
            return seeding.borrowed(self.seed).standard_normal((dim, n))
        from relstudy.streams import ziggurat

        out = np.empty(dim * n)
        ziggurat.fill(np.frombuffer(self.seed, "<u8"), ziggurat.EDGES, out)
        return out.reshape(dim, n)

    def generator(self) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(int.from_bytes(self.seed, "little")))


def normals_of_children(
    seeds: Sequence[bytes], dim: int, sizes: Sequence[int], together: int
) -> Iterator[list[NDArray[np.float64]]]:
    """Gives `Stream(seed).child(k).normals(dim, sizes[k])` for many seeds, of which so many come `together`.

    Each list has an array `(seeds, dim, size)` for each k.
    """
    children = [seed for index in range(len(sizes)) for seed in map(KeyTemplate(HOLE, index), seeds)]
    states = seeding.states(children)
    for first in range(0, len(seeds), together):
        blocks = [np.empty((min(together, len(seeds) - first), dim, size)) for size in sizes]
        for index, block in enumerate(blocks):
            for at, out in enumerate(block, index * len(seeds) + first):
                if out.size < _WORTH_COMPILING:
                    seeding.borrowed_at(states[at]).standard_normal(out=out)
                else:
                    out[:] = Stream(children[at]).normals(*out.shape)
        yield blocks
