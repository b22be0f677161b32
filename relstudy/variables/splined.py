"""Splines speed up the commonest distributions of loads and of soils. They change only the last six digits or so."""

from dataclasses import dataclass

import numpy as np

from relstudy.problem import Array
from relstudy.variables.marginals import Gumbel, LogGumbel, Lognormal, Marginal
from relstudy.variables.spline import spline_of

_STANDARD = Gumbel(0.0, 1.0)


@dataclass(frozen=True)
class SplinedGumbel(Gumbel):
    def to_x(self, u: Array) -> Array:
        x = spline_of(_STANDARD.to_x)(u if self.scale > 0 else -u)
        x *= self.scale
        x += self.mode
        return x


@dataclass(frozen=True)
class SplinedLognormal(Lognormal):
    def to_x(self, u: Array) -> Array:
        x = spline_of(np.exp)(u * self.log_sd)
        x *= np.exp(self.log_median)
        return x


def splined(marginal: Marginal | float) -> Marginal | float:
    match marginal:
        case Gumbel(mode, scale):
            return SplinedGumbel(mode, scale)
        case LogGumbel(Gumbel(mode, scale)):
            return LogGumbel(SplinedGumbel(mode, scale))
        case Lognormal(log_median, log_sd):
            return SplinedLognormal(log_median, log_sd)
    return marginal
