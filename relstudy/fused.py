"""A problem may have a fused path, which draws a block of samples and evaluates it in one compiled pass."""

from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Range: TypeAlias = tuple[float, float]
"""A range holds neither of its ends."""
KEEP_ALL = 0.0, 0.0


class Parts(NamedTuple):
    """The samples from `bounds[k]` up to `bounds[k + 1]` are normal about `centers[k]`, with the sd `sds[k]`."""

    bounds: NDArray[np.int64]
    centers: NDArray[np.float64]
    sds: NDArray[np.float64]


class FusedBlock(NamedTuple):
    u: NDArray[np.float64]
    results: NDArray[np.float64] | None
    """It has a row for `g`, the response or each mode. The plain path fills in what is NaN, or all if it is None."""


class Fused(Protocol):
    """The path serves exactly this space and this model, and so no view of them."""

    @property
    def space(self) -> object: ...

    @property
    def model(self) -> object: ...

    @property
    def start(self) -> float:
        """It serves the blocks that have at least so many samples before them."""

    def draw(
        self, seed: bytes, n: int, parts: Parts | None = None, safe: Range = KEEP_ALL, *, evaluate: bool = True
    ) -> FusedBlock:
        """Draws standard normals, or the `parts` of a mixture. Samples whose results are `safe` may be left out."""
