"""A proposal is the density h that importance sampling draws from, in place of the standard normal φ."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from relstudy.fused import Parts
from relstudy.problem import Array, Mask
from relstudy.streams import Stream


class Proposal(ABC):
    """A subclass is a frozen, `keyed` dataclass, since it travels in jobs."""

    @abstractmethod
    def draw(self, stream: Stream, n: int) -> Array:
        """Returns `(dim, n)` independent samples, in any order."""

    @abstractmethod
    def log_weights(self, u: Array) -> tuple[Array, Mask | None]:
        """Returns `log(φ/h)` as a new array, and the strays: samples that only a defensive part is likely to draw."""

    @property
    def log_scale(self) -> float:
        """Sums are kept relative to this typical log weight of a counted sample, so that they do not underflow."""
        return 0.0

    @property
    def largest_weight(self) -> float:
        """No `φ/h` is larger than this."""
        return math.inf


class RoundParts(Proposal):
    """The fused path can draw and weigh a mixture of round normal densities."""

    @abstractmethod
    def parts(self, streams: Sequence[Stream], sizes: Sequence[int]) -> Parts:
        """Shares each block's samples among the parts."""

    @property
    @abstractmethod
    def terms(self) -> Array:
        """Each part has a row, as `weights_kernel` takes it."""
