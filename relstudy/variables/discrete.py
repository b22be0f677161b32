"""A discrete distribution is a table of values, each of which owns an interval of the normal score."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from relstudy.errors import Mistake
from relstudy.keys import keyed
from relstudy.problem import Array, Atoms
from relstudy.variables import marginals

# A family's table ends where its values are less likely than `_NEGLIGIBLE`. It may also end at `_MOST_VALUES`, if no
# more probability than `_LEFT_OVER` then lies beyond it.
_NEGLIGIBLE, _MOST_VALUES, _LEFT_OVER = 1e-40, 2**17, 1e-12
SUM_TOLERANCE = 1e-3  # allows for probabilities such as 0.3333


def atoms_of(values: Array, weights: Array) -> Atoms:
    """The values must increase. Those of no weight are left out, and the others' weights are scaled to sum to 1."""
    values, probabilities = values[weights > 0], weights[weights > 0] / weights.sum()
    below, above = np.cumsum(probabilities)[:-1], np.cumsum(probabilities[::-1])[-2::-1]
    return Atoms(values, probabilities, np.array([-np.inf, *marginals.from_tails(below, above), np.inf]))


def atoms_of_family(frozen: Any) -> Atoms | None:
    """Tabulates a discrete family of SciPy about its median. One with too many values gets no table."""
    median, half = float(frozen.median()), 16
    while half < _MOST_VALUES:
        values: Array = np.arange(-half, half + 1, dtype=np.float64) + median
        weights, half = frozen.pmf(values), 2 * half
        if max(weights[0], weights[-1]) < _NEGLIGIBLE and weights.sum() > 1 - 1e-9:
            return atoms_of(values, weights)
    return atoms_of(values, weights) if weights.sum() > 1 - _LEFT_OVER else None


@keyed("Discrete", "values", "probabilities")
@dataclass(frozen=True)
class Discrete(marginals.Marginal):
    values: tuple[float, ...]
    probabilities: tuple[float, ...]

    discrete = True

    @cached_property
    def atoms(self) -> Atoms:
        return atoms_of(np.array(self.values), np.array(self.probabilities))

    def to_x(self, u: Array) -> Array:
        return self.atoms.values[self.atoms.position(u)]

    def to_u(self, x: Array) -> Array:
        """A whole range of `u` gives one value, so this takes its middle, in probability."""
        values, probabilities, _ = self.atoms
        below, above = np.append(0, np.cumsum(probabilities)), np.append(np.cumsum(probabilities[::-1])[::-1], 0)
        first, stop = np.searchsorted(values, x), np.searchsorted(values, x, side="right")
        return marginals.from_tails((below[first] + below[stop]) / 2, (above[first] + above[stop]) / 2)

    def mean(self) -> float:
        return float(self.atoms.values @ self.atoms.probabilities)


def from_table(values: tuple[float, ...], probabilities: tuple[float, ...]) -> Discrete | float:
    """Returns the distribution, or the only possible value. The values may repeat, and stand in any order."""
    if len(values) != len(probabilities):
        cause = f"has {len(probabilities)} numbers for {len(values)} values"
        raise Mistake(cause, "Give one probability for each value.", "probabilities")
    if min(probabilities) < 0:
        raise Mistake(f"must not be negative, got {min(probabilities):g}", "Give 0 or more.", "probabilities")
    if abs((total := math.fsum(probabilities)) - 1) > SUM_TOLERANCE * 1.001:
        remedy = "Give fractions, not percentages." if abs(total - 100) < 1 else "Check them, or add the missing value."
        raise Mistake(f"must sum to 1, got {total:.6g}", remedy, "probabilities")
    table: dict[float, float] = {}
    for value, probability in sorted(zip(values, probabilities, strict=True)):
        if probability:
            table[value] = table.get(value, 0.0) + probability
    return Discrete(tuple(table), tuple(table.values())) if len(table) > 1 else next(iter(table))
