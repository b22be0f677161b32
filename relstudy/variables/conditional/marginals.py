"""These distributions have parameters that differ from sample to sample, where the fixed ones rely on a table.

All of their fields broadcast against the scores.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from relstudy.problem import Array, Mask
from relstudy.variables.marginals import NARROW_GAMMA, Marginal, NarrowGamma, from_tails, inside
from relstudy.variables.truncation import between, just_outside, score_of_part, score_of_whole

_MOST_STEPS = 300  # from SciPy's quantile of a count to the right one
_SAFE_TAIL = 1e-12  # Some of SciPy's counts form 1 - p.


@dataclass(frozen=True)
class Scaled(Marginal):
    unit: Marginal
    factor: Any

    def to_x(self, u: Array) -> Array:
        return np.asarray(self.factor * self.unit.to_x(u))

    def to_u(self, x: Array) -> Array:
        return self.unit.to_u(x / self.factor)


@dataclass(frozen=True)
class Either(Marginal):
    is_first: Mask
    first: Marginal
    second: Marginal

    def to_x(self, u: Array) -> Array:
        return np.where(self.is_first, self.first.to_x(u), self.second.to_x(u))

    def to_u(self, x: Array) -> Array:
        return np.where(self.is_first, self.first.to_u(x), self.second.to_u(x))


@dataclass(frozen=True)
class OfScipy(Marginal):
    family: Any
    params: dict[str, Any]

    @property
    def discrete(self) -> bool:
        return hasattr(self.family, "pmf")

    def to_x(self, u: Array) -> Array:
        if self.discrete:
            return self._count(u)
        return inside(self._by_side("ppf", "isf", u, ndtr(-np.abs(u))), *self.family.support(**self.params))

    def to_u(self, x: Array) -> Array:
        """A whole range of `u` gives one value of a count, so this takes its middle, in probability."""
        atom = self.family.pmf(x, **self.params) / 2 if self.discrete else 0.0
        return from_tails(self.family.cdf(x, **self.params) - atom, self.family.sf(x, **self.params) + atom)

    def _count(self, u: Array) -> Array:
        """Returns the least count whose distribution function reaches Φ(u)."""
        tail = np.maximum(ndtr(-np.abs(u)), 1e-300)
        count = self._by_side("ppf", "isf", u, np.maximum(tail, _SAFE_TAIL))
        walking = np.isfinite(count) & (tail < _SAFE_TAIL)
        for _ in range(_MOST_STEPS):
            if not walking.any():
                break
            beyond = self._by_side("cdf", "sf", u, count - (u < 0), walking)
            walking &= beyond > tail
            count += np.sign(u) * walking
        return count

    def _by_side(self, lower: str, upper: str, u: Array, argument: Array, among: Mask | bool = True) -> Array:
        """Calls one of the family's functions where `u` is negative, and another elsewhere."""
        result = np.full(u.shape, np.nan)
        with warnings.catch_warnings(action="ignore"):
            for name, side in ((lower, (u < 0) & among), (upper, (u >= 0) & among)):
                params = {key: np.broadcast_to(value, u.shape)[side] for key, value in self.params.items()}
                result[side] = getattr(self.family, name)(argument[side], **params)
        return result


def gamma(shape: Any, scale: Any) -> Marginal:
    from scipy import stats

    exact = OfScipy(stats.gamma, {"a": shape, "scale": scale})
    return Either(shape < NARROW_GAMMA, exact, NarrowGamma(shape * scale, shape**-0.5))


@dataclass(frozen=True)
class Listed(Marginal):
    """The values, which increase, and their probabilities lie along a first axis of their own."""

    values: Array
    probabilities: Array

    discrete = True

    def to_x(self, u: Array) -> Array:
        below, above = np.cumsum(self.probabilities, axis=0), np.cumsum(self.probabilities[::-1], axis=0)[::-1]
        position = (u > from_tails(below[:-1], above[1:])).sum(axis=0)
        values = np.broadcast_to(self.values, (len(below), *u.shape))
        return np.asarray(np.take_along_axis(values, position[None], axis=0)[0])

    def to_u(self, x: Array) -> Array:
        side = np.sign(x - self.values)
        return from_tails(*((self.probabilities * (1 + sign * side) / 2).sum(axis=0) for sign in (1, -1)))

    def range_within(self, lower: Any, upper: Any) -> tuple[Array, Array]:
        """Returns the least and the greatest value that it can take between these bounds."""
        kept = (self.probabilities > 0) & (lower <= self.values) & (self.values <= upper)
        return np.where(kept, self.values, np.inf).min(axis=0), np.where(kept, self.values, -np.inf).max(axis=0)


@dataclass(frozen=True)
class Bounded(Marginal):
    """This truncates the standard normal behind `whole` to `[start, stop]`, the images of the bounds.

    Far in a tail, rounding can carry a value past a bound. It is then put back on `lower` or `upper`, so for a discrete
    variable those are values that it can take.
    """

    whole: Marginal
    lower: Any
    upper: Any
    start: Array
    stop: Array

    @staticmethod
    def of(whole: Marginal, lower: Any, upper: Any) -> "Bounded":
        ends = just_outside(np.atleast_2d(lower), np.atleast_2d(upper), whole.discrete, isinstance(whole, Listed))
        start, stop = (np.where(np.isfinite(end), whole.to_u(end), end) for end in ends)
        if isinstance(whole, Listed):
            lower, upper = whole.range_within(lower, upper)
        elif whole.discrete:
            lower, upper = np.ceil(lower), np.floor(upper)
        return Bounded(whole, lower, upper, start, stop)

    @property
    def mass(self) -> Array:
        return between(self.start, self.stop)

    def to_x(self, u: Array) -> Array:
        x = self.whole.to_x(score_of_whole(u, self.start, self.stop, self.mass))
        return np.clip(x, self.lower, self.upper) if self.whole.discrete else inside(x, self.lower, self.upper)

    def to_u(self, x: Array) -> Array:
        return score_of_part(self.whole.to_u(x), self.start, self.stop, self.mass)
