"""The search sees a failure domain, and what the method under check has already accounted for."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from relstudy.algorithms.hidden_regions.tuning import REACHED_LOG_WEIGHT
from relstudy.plan import Steps
from relstudy.problem import Array, Mask


def reached_from(center: Array, u: Array) -> Mask:
    """Says which points lie in the half-space that a unit normal about the centre samples well."""
    return np.asarray(center @ u >= center @ center - REACHED_LOG_WEIGHT)


@dataclass(frozen=True)
class Domain(ABC):
    """Points fail where `g` is at most `limit`. Those that are reached from the `known` centres are accounted for."""

    dim: int
    limit: float
    known: tuple[Array, ...]

    @abstractmethod
    def g(self, u: Array) -> Steps[Array]: ...

    @abstractmethod
    def has_sampled(self, states: Array) -> bool:
        """Says whether the method has done justice to the region that these are typical failures of."""

    def suspects(self, u: Array) -> Steps[Mask]:
        """Says which failures are still worth following. Unlike typical ones, they may lie far out."""
        yield from ()
        return np.ones(u.shape[1], bool)

    def fails(self, u: Array) -> Steps[Mask]:
        return (yield from self.g(u)) <= self.limit

    def is_known(self, u: Array) -> Mask:
        known = np.zeros(u.shape[1], bool)
        for center in self.known:
            known |= reached_from(center, u)
        return known

    def knowing(self, *centers: Array) -> Self:
        return replace(self, known=(*self.known, *centers))
