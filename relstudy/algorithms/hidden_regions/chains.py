"""These Markov chains keep the standard normal density, given that they may not leave the failure domain."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from relstudy.algorithms.hidden_regions.domain import Domain
from relstudy.algorithms.hidden_regions.tuning import STEPS
from relstudy.plan import Steps
from relstudy.problem import Array, Indices, Mask


@dataclass
class Chains:
    u: Array
    angles: Array
    """Each chain has an angle for its free turns, and one for its turns about an axis."""

    @classmethod
    def at(cls, u: Array) -> Self:
        return cls(u, np.full((2, u.shape[1]), STEPS.first_angle))

    def take(self, which: Mask | Indices) -> "Chains":
        return Chains(self.u[:, which], self.angles[:, which])

    def step(self, domain: Domain, rng: np.random.Generator, number: int, axis: Array | None = None) -> Steps[None]:
        """Makes one of three moves, in turn.

        Redrawing some variables frees those that failure does not depend on. A free turn towards a fresh sample is the
        move of conditional sampling. A turn that keeps the component along a region's `axis` can be much wider.
        """
        fresh, move = rng.standard_normal(self.u.shape), number % 3
        about_axis = int(move == 2 and axis is not None)
        if move == 0:
            tried = np.where(rng.random(fresh.shape) < STEPS.redraw_share, fresh, self.u)
        else:
            angle = self.angles[about_axis]
            tried = np.cos(angle) * self.u + np.sin(angle) * fresh
            if axis is not None and about_axis:
                tried += np.outer(axis, axis @ (self.u - tried))
        taken = (tried != self.u).any(axis=0)
        taken[taken] = yield from domain.fails(tried[:, taken])
        self.u = np.where(taken, tried, self.u)
        if move:
            self.angles[about_axis] = np.minimum(angle * np.exp(STEPS.gain * (taken - STEPS.acceptance)), math.pi / 2)
