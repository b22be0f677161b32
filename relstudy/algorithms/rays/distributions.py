"""The place along a ray has a known distribution, which gives the probability of any stretch of the ray."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv, ndtr, ndtri

from relstudy.keys import keyed
from relstudy.problem import Array


class RayDistribution(ABC):
    @property
    @abstractmethod
    def middle(self) -> float:
        """This place has much of the probability on either side."""

    @abstractmethod
    def range(self, tail: float) -> tuple[float, float]:
        """Returns the places that leave out the probability `tail` at each end."""

    @abstractmethod
    def pdf(self, t: Array) -> Array: ...

    @abstractmethod
    def cdf(self, t: Array) -> Array: ...

    @abstractmethod
    def sf(self, t: Array) -> Array: ...

    @abstractmethod
    def place(self, tail: Array, upper: bool) -> Array:
        """Returns the place that has this probability below it, or above it."""

    def within(self, begin: Array, mass: Array) -> Array:
        """Returns the place that lies this much probability beyond `begin`."""
        upper = begin > self.middle
        tail = np.clip(np.where(upper, self.sf(begin) - mass, self.cdf(begin) + mass), 1e-300, 1 - 1e-16)
        tail[:, upper], tail[:, ~upper] = self.place(tail[:, upper], True), self.place(tail[:, ~upper], False)
        return np.asarray(tail)

    def between(self, begin: Array, end: Array) -> Array:
        """Returns the probability of each stretch, from the nearer tail so that small ones keep their digits."""
        mass = np.empty(len(begin))
        upper = begin > self.middle
        mass[upper] = self.sf(begin[upper]) - self.sf(end[upper])
        mass[~upper] = self.cdf(end[~upper]) - self.cdf(begin[~upper])
        return np.maximum(mass, 0)


@keyed("Radius", "dim", algorithm="rays")
@dataclass(frozen=True)
class Radius(RayDistribution):
    """The radius is the length of a standard normal vector, whose square is χ² with `dim` degrees of freedom."""

    dim: int

    @property
    def middle(self) -> float:
        return math.sqrt(self.dim)

    def range(self, tail: float) -> tuple[float, float]:
        return math.sqrt(2 * gammaincinv(self.dim / 2, tail)), math.sqrt(2 * gammainccinv(self.dim / 2, tail))

    def pdf(self, t: Array) -> Array:
        constant = (self.dim / 2 - 1) * math.log(2) + math.lgamma(self.dim / 2)
        return np.asarray(np.exp((self.dim - 1) * np.log(np.maximum(t, 1e-300)) - t * t / 2 - constant))

    def cdf(self, t: Array) -> Array:
        return np.asarray(gammainc(self.dim / 2, t * t / 2))

    def sf(self, t: Array) -> Array:
        return np.asarray(gammaincc(self.dim / 2, t * t / 2))

    def place(self, tail: Array, upper: bool) -> Array:
        return np.asarray(np.sqrt(2 * (gammainccinv if upper else gammaincinv)(self.dim / 2, tail)))


@keyed("Normal", algorithm="rays")
@dataclass(frozen=True)
class NormalCoordinate(RayDistribution):
    """The place along a line is one standard normal coordinate."""

    @property
    def middle(self) -> float:
        return 0.0

    def range(self, tail: float) -> tuple[float, float]:
        return float(ndtri(tail)), -float(ndtri(tail))

    def pdf(self, t: Array) -> Array:
        return np.asarray(np.exp(-t * t / 2) / math.sqrt(2 * math.pi))

    def cdf(self, t: Array) -> Array:
        return np.asarray(ndtr(t))

    def sf(self, t: Array) -> Array:
        return np.asarray(ndtr(-t))

    def place(self, tail: Array, upper: bool) -> Array:
        return np.asarray(-ndtri(tail) if upper else ndtri(tail))
