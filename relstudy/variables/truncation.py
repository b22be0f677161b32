"""Truncation keeps the part of a distribution between two bounds."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from relstudy.errors import Mistake
from relstudy.keys import keyed
from relstudy.problem import Array, Atoms
from relstudy.variables.discrete import Discrete, atoms_of
from relstudy.variables.marginals import Marginal, from_tails, inside, tails

_TINY = 1e-100  # Below this probability between the bounds, the map works with logarithms.
_FARTHEST = 50.0  # in standard deviations; a bound beyond this is taken for a slip in units


@keyed("Truncated", "whole", "lower", "upper", "start", "stop")
@dataclass(frozen=True)
class Truncated(Marginal):
    """This distribution truncates the standard normal behind `whole` to `[start, stop]`, the images of the bounds."""

    whole: Marginal
    lower: float
    upper: float
    start: float
    stop: float

    @property
    def discrete(self) -> bool:
        return self.whole.discrete

    @cached_property
    def atoms(self) -> Atoms | None:
        if not self.whole.atoms:
            return None
        values, probabilities, _ = self.whole.atoms
        kept = (self.lower <= values) & (values <= self.upper)
        return atoms_of(values[kept], probabilities[kept]) if kept.any() else None

    def to_x(self, u: Array) -> Array:
        if self.atoms:
            return self.atoms.values[self.atoms.position(u)]
        if (mass := self.mass()) > _TINY:
            v = score_of_whole(u, self.start, self.stop, mass)
        else:
            side, near, far = self._log_tails()
            v = -side * ndtri_exp(np.logaddexp(near + log_ndtr(-side * u), far + log_ndtr(side * u)))
        x = self.whole.to_x(v)
        return np.clip(x, self.lower, self.upper) if self.discrete else inside(x, self.lower, self.upper)

    def to_u(self, x: Array) -> Array:
        v = self.whole.to_u(x)
        if (mass := self.mass()) > _TINY:
            return score_of_part(v, self.start, self.stop, mass)
        side, near, far = self._log_tails()
        beyond, share = log_ndtr(-side * v) - near, -np.expm1(far - near)
        return side * from_tails(-np.expm1(beyond) / share, (np.exp(beyond) - np.exp(far - near)) / share)

    def mass(self) -> float:
        return float(between(self.start, self.stop))

    def _log_tails(self) -> tuple[int, float, float]:
        """Returns the side that the bounds lie on, and the log probabilities beyond the nearer and the farther one."""
        side, near, far = (1, self.start, self.stop) if self.start > 0 else (-1, -self.stop, -self.start)
        return side, float(log_ndtr(-near)), float(log_ndtr(-far))


def truncated(whole: Marginal, lower: float, upper: float) -> Marginal:
    ends = np.array(just_outside(lower, upper, whole.discrete, is_listed=isinstance(whole, Discrete)))
    with np.errstate(all="ignore"):
        start, stop = np.where(np.isinf(ends), ends, whole.to_u(ends)).tolist()
    if not (start < stop and max(start, -stop) < _FARTHEST):
        raise Mistake(
            f"has no probability between the bounds {lower:g} and {upper:g}",
            "Check their units. The moments are those before truncation.",
        )
    return Truncated(whole, lower, upper, start, stop)


def just_outside(lower: Any, upper: Any, is_discrete: bool, is_listed: bool) -> tuple[Any, Any]:
    """Moves the bounds of a discrete variable off its values, since those that lie on a bound belong to the range."""
    if is_listed:
        return np.nextafter(lower, -np.inf), np.nextafter(upper, np.inf)
    return (np.ceil(lower) - 0.5, np.floor(upper) + 0.5) if is_discrete else (lower, upper)


def score_of_whole(u: Array, start: Any, stop: Any, mass: Any) -> Array:
    """Returns the score in the whole distribution of what has the score `u` in its part from `start` to `stop`."""
    below, above = tails(u)
    return from_tails(ndtr(start) + mass * below, ndtr(-stop) + mass * above)


def score_of_part(v: Array, start: Any, stop: Any, mass: Any) -> Array:
    """Inverts `score_of_whole`."""
    return from_tails(between(start, v) / mass, between(v, stop) / mass)


def between(a: Array | float, b: Array | float) -> Array:
    """Returns Φ(b) - Φ(a), taken in the tail where it does not cancel."""
    return np.where(a > -b, ndtr(-a) - ndtr(-b), ndtr(b) - ndtr(a))
