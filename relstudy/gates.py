"""A system fails by a tree of gates over its modes. `or` needs one of its inputs to fail, and `and` needs all.

The `g` of a gate that needs k failures is the k-th smallest `g` of its inputs, which is at most 0 just where it fails.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from relstudy.keys import keyed

T = TypeVar("T")


@keyed("Gate", "least", "inputs")
@dataclass(frozen=True)
class Gate:
    """A gate fails where at least `least` of its inputs do. An input is a mode, by its position, or another gate."""

    least: int
    inputs: tuple["int | Gate", ...]

    def fold(self, of_mode: Callable[[int], T], of_gate: Callable[[int, list[T]], T]) -> T:
        """Computes a value for each mode, and from those one for each gate, given its `least`."""
        values = [each.fold(of_mode, of_gate) if isinstance(each, Gate) else of_mode(each) for each in self.inputs]
        return of_gate(self.least, values)

    def leaves(self) -> Iterator[int]:
        """Yields each mode as often as it is an input."""
        for each in self.inputs:
            yield from each.leaves() if isinstance(each, Gate) else [each]

    def dual(self) -> "Gate":
        """Returns the gate that says, of the modes that survive, whether the system does."""
        inputs = tuple(each.dual() if isinstance(each, Gate) else each for each in self.inputs)
        return Gate(len(inputs) + 1 - self.least, inputs)


System: TypeAlias = Literal["series", "parallel"] | Gate


def as_gate(system: System, modes: int) -> Gate:
    if isinstance(system, Gate):
        return system
    return Gate(1 if system == "series" else modes, tuple(range(modes)))


def system_g(system: System, modes: NDArray[np.float64]) -> NDArray[np.float64]:
    """Returns the system's `g` from its modes', which lie along the first axis. It is NaN where any mode is."""
    if not isinstance(system, Gate):
        return np.asarray(modes.min(axis=0) if system == "series" else modes.max(axis=0))
    return np.where(np.isnan(modes).any(axis=0), np.nan, system.fold(modes.__getitem__, kth_smallest))


def kth_smallest(k: int, values: list[NDArray[np.float64]]) -> NDArray[np.float64]:
    if k in (1, len(values)):
        return np.asarray((np.minimum if k == 1 else np.maximum).reduce(values))
    return np.sort(np.stack(values, axis=-1))[..., k - 1]
