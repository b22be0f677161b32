"""The distribution of the place along a ray."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv, ndtr, ndtri

from relstudy.keys import keyed
from relstudy.problem import Array


class Law(ABC):
    @property
    @abstractmethod
    def middle(self) -> float:
        """A place with much of the probability on either side."""

    @abstractmethod
    def range(self, tail: float) -> tuple[float, float]:
        """The places that leave out the probability `tail` at each end."""

    @abstractmethod
    def density(self, t: Array) -> Array: ...

    @abstractmethod
    def below(self, t: Array) -> Array: ...

    @abstractmethod
    def above(self, t: Array) -> Array: ...

    def between(self, begin: Array, end: Array) -> Array:
        """The probability of each stretch, from the nearer tail so that small ones keep their digits."""
        mass = np.empty(len(begin))
        upper = begin > self.middle
        mass[upper] = self.above(begin[upper]) - self.above(end[upper])
        mass[~upper] = self.below(end[~upper]) - self.below(begin[~upper])
        return np.maximum(mass, 0)


@keyed("Radius", "dim", algorithm="rays")
@dataclass(frozen=True)
class Radius(Law):
    """The length of a standard normal vector: its square is χ² with `dim` degrees of freedom."""

    dim: int

    @property
    def middle(self) -> float:
        return math.sqrt(self.dim)

    def range(self, tail: float) -> tuple[float, float]:
        return math.sqrt(2 * gammaincinv(self.dim / 2, tail)), math.sqrt(2 * gammainccinv(self.dim / 2, tail))

    def density(self, t: Array) -> Array:
        constant = (self.dim / 2 - 1) * math.log(2) + math.lgamma(self.dim / 2)
        return np.asarray(np.exp((self.dim - 1) * np.log(np.maximum(t, 1e-300)) - t * t / 2 - constant))

    def below(self, t: Array) -> Array:
        return np.asarray(gammainc(self.dim / 2, t * t / 2))

    def above(self, t: Array) -> Array:
        return np.asarray(gammaincc(self.dim / 2, t * t / 2))


@keyed("Normal", algorithm="rays")
@dataclass(frozen=True)
class Normal(Law):
    """One standard normal coordinate."""

    @property
    def middle(self) -> float:
        return 0.0

    def range(self, tail: float) -> tuple[float, float]:
        return float(ndtri(tail)), -float(ndtri(tail))

    def density(self, t: Array) -> Array:
        return np.asarray(np.exp(-t * t / 2) / math.sqrt(2 * math.pi))

    def below(self, t: Array) -> Array:
        return np.asarray(ndtr(t))

    def above(self, t: Array) -> Array:
        return np.asarray(ndtr(-t))
