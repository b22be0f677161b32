"""A hazard curve gives the yearly rate at which each intensity is exceeded."""

from dataclasses import dataclass

import numpy as np

from relstudy.errors import Mistake
from relstudy.problem import Array

_LEAST = 1e-300  # stands for a rate of 0
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Hazard:
    """It is straight between its knots on logarithmic axes, and goes on beyond them as a power law."""

    log_intensity: Array
    log_rate: Array
    tabulated: bool

    def rate(self, log_intensity: Array) -> Array:
        x, y = self.log_intensity, self.log_rate
        below = (y[1] - y[0]) / (x[1] - x[0]) * np.minimum(log_intensity - x[0], 0)
        above = (y[-1] - y[-2]) / (x[-1] - x[-2]) * np.maximum(log_intensity - x[-1], 0)
        return np.asarray(np.exp(np.minimum(np.interp(log_intensity, x, y) + below + above, -np.log(_LEAST))))


def from_rows(intensity: Array, rate: Array) -> Hazard:
    """Rows with an intensity or a rate of 0 have no place on logarithmic axes, and are left out."""
    if len(intensity) != len(rate):
        raise Mistake(f"has {len(intensity)} intensities, but {len(rate)} rates", "Give one rate for each.")
    for name, values in (("intensity", intensity), ("rate", rate)):
        if values.min() < 0:
            raise Mistake(f"must not be negative, got {values.min():g}", "Give the values, not their logarithms.", name)
    if len(rate) < 2:
        raise Mistake("has only one row", 'Add more, or write a formula with a slope, such as "1e-4*im^-2.5".')
    order = np.argsort(intensity)
    intensity, rate = intensity[order], rate[order]
    if not (steps := np.diff(intensity)).all():
        raise Mistake(f"has {intensity[steps.argmin()]:g} twice", "Give each once.", "intensity")
    _check_falling(intensity, rate, "rate")
    kept = (intensity > 0) & (rate > 0)
    if kept.sum() < 2:
        raise Mistake("has fewer than two rows with a positive intensity and rate", "Add more.")
    return Hazard(np.log(intensity[kept]), np.log(rate[kept]), tabulated=True)


def from_formula(intensity: Array, rate: Array, stripes: Array) -> Hazard:
    """The formula has been evaluated far beyond the stripes. Out there it counts as long as it gives numbers."""
    among = np.flatnonzero((intensity >= stripes.min()) & (intensity <= stripes.max()))
    if len(wrong := among[~(np.isfinite(rate[among]) & (rate[among] >= 0))]):
        raise Mistake(f"is {rate[wrong[0]]:g} at the intensity {intensity[wrong[0]]:.4g}", "A rate is 0 or more.")
    _check_falling(intensity[among], rate[among], "")
    broken = np.flatnonzero(~np.isfinite(rate))
    kept = slice(broken[broken < among[0]].max(initial=-1) + 1, broken[broken > among[0]].min(initial=len(rate)))
    return Hazard(np.log(intensity[kept]), np.log(np.maximum(rate[kept], _LEAST)), tabulated=False)


def _check_falling(intensity: Array, rate: Array, key: str) -> None:
    remedy = "Give the yearly rate of exceeding each intensity, not a return period, a density or a distribution."
    if len(rising := np.flatnonzero(np.diff(rate) > _ROUNDING * rate[:-1])):
        raise Mistake(f"rises beyond the intensity {intensity[rising[0]]:.4g}", remedy, key)
    if not rate[-1] < rate[0]:
        raise Mistake("does not fall as the intensity grows", remedy, key)
