"""The largest of n independent periods has the distribution Fⁿ, for any n above 0."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from relstudy.errors import Mistake
from relstudy.keys import keyed
from relstudy.problem import Array, Atoms
from relstudy.variables.discrete import atoms_of
from relstudy.variables.marginals import Gumbel, Marginal

_FAR = 30.0  # Beyond this score log Φ(u) is about to underflow, and equals -Φ(-u).


def raised(u: Array, power: Any) -> Array:
    """Returns the score v with Φ(v) = Φ(u)^power. It works with logarithms, since Φ(u) rounds to 1 near u = 8."""
    v: Array = ndtri_exp(log_ndtr(u) * power)
    if (far := u > _FAR).any():
        v = np.where(far, -ndtri_exp(log_ndtr(-u) + np.log(power)), v)
    return v


@keyed("Maximum", "period", "count")
@dataclass(frozen=True)
class Maximum(Marginal):
    period: Marginal
    count: Any
    """It may also be an array that broadcasts against the scores."""

    @property
    def discrete(self) -> bool:
        return self.period.discrete

    @cached_property
    def atoms(self) -> Atoms | None:
        if not (atoms := self.period.atoms):
            return None
        edges = raised(atoms.edges, self.count)
        return atoms_of(atoms.values, np.where(edges[1:] > 0, -np.diff(ndtr(-edges)), np.diff(ndtr(edges))))

    def to_x(self, u: Array) -> Array:
        return self.period.to_x(raised(u, 1 / self.count))

    def to_u(self, x: Array) -> Array:
        return raised(self.period.to_u(x), self.count)

    def mean(self) -> float:
        return float(self.atoms.values @ self.atoms.probabilities) if self.atoms else super().mean()


def count_of(given: Mapping[str, float]) -> float:
    """Returns the number of periods among a component's keys."""
    if (count := given.get("maximum_of", 1.0)) <= 0:
        raise Mistake(f"must be positive, got {count:g}", "Give the number of periods.", "maximum_of")
    return count


def maximum(period: Marginal, count: float) -> Marginal:
    if isinstance(period, Gumbel) and period.scale > 0:
        return Gumbel(period.mode + period.scale * float(np.log(count)), period.scale)
    return period if count == 1 else Maximum(period, count)
