"""A problem may have a fused path, which draws a block of samples and evaluates it in one compiled pass."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Range: TypeAlias = tuple[float, float]
"""A range holds neither of its ends."""
KEEP_ALL = 0.0, 0.0


class Parts(NamedTuple):
    """A block's samples from `bounds[k]` up to `bounds[k + 1]` are normal about `centers[k]`, with the sd `sds[k]`.

    The bounds have a row for each block.
    """

    bounds: NDArray[np.int64]
    centers: NDArray[np.float64]
    sds: NDArray[np.float64]


class Tally(NamedTuple):
    """The function at this `address` adds a tile of samples to a block's row, which has so many `columns`.

    It is `compiled_for_c`. It takes `u`, `g`, the `numbers`, the row, the count of samples and the length of `u`'s
    rows.
    """

    address: int
    numbers: NDArray[np.float64]
    columns: int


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
        """The path serves the blocks of a run that begin at this sample or later."""

    def draw(
        self, seed: bytes, n: int, parts: Parts | None = None, safe: Range = KEEP_ALL, *, evaluate: bool = True
    ) -> FusedBlock:
        """Draws standard normals, or the `parts` of a mixture. Samples whose results are `safe` may be left out."""

    @property
    def is_compiled(self) -> bool:
        """Says whether the kernel evaluates the formulas too, by now. That changes no bit."""

    def tally(
        self, seeds: Sequence[bytes], sizes: Sequence[int], parts: Parts | None, threshold: float, tally: Tally
    ) -> NDArray[np.float64]:
        """Returns a row for each block, up to the first with a NaN. It needs compiled formulas with one result."""
