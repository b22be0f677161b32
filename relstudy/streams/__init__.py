"""Random streams are named rather than handed out, so the order and the place of the work never change a draw."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relstudy.keys import digest, keyed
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
