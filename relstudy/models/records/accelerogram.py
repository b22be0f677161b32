"""An accelerogram is one component of a recorded ground motion."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from relstudy.problem import Array

Unit: TypeAlias = Literal["g", "m/s2", "cm/s2"]
UNITS: dict[Unit, float] = {"g": 9.80665, "m/s2": 1.0, "cm/s2": 0.01}
DAMPING = 0.05


@dataclass(frozen=True, eq=False)
class Accelerogram:
    acceleration: Array
    """It is in m/s², at the times 0, `dt`, 2·`dt` and so on, and linear between those."""
    dt: float

    @property
    def pga(self) -> float:
        return float(np.abs(self.acceleration).max())

    @property
    def duration(self) -> float:
        return self.dt * (len(self.acceleration) - 1)

    def sa(self, period: float, damping: float = DAMPING) -> float:
        """Returns the pseudo-spectral acceleration ω²·max|x| of a linear oscillator that starts at rest.

        With the pole s = ω(−ζ + i√(1 − ζ²)), the displacement is x = −Im(q)/Im(s), where dq/dt = s·q + a. That has an
        exact step for a linear a (Nigam and Jennings, 1969). The peak is taken at the record's own times.
        """
        from scipy.signal import lfilter

        if not period:
            return self.pga
        omega = 2 * np.pi / period
        pole = omega * complex(-damping, np.sqrt(1 - damping**2))
        growth = np.expm1(pole * self.dt)
        of_end = (growth / (pole * self.dt) - 1) / pole
        pushes = (growth / pole - of_end) * self.acceleration[:-1] + of_end * self.acceleration[1:]
        return float(omega**2 * np.abs(lfilter([1], [1, -1 - growth], pushes).imag).max() / pole.imag)

    def resampled(self, parts: int, points: int) -> Array:
        """Returns `points` values at the step `dt/parts`. After its last value the ground comes to rest."""
        own, found = self.acceleration[: points // parts + 2], np.zeros(points + 3 * parts)
        rises = np.append(own[1:], 0.0) - own
        for part in range(parts):
            found[part::parts][: len(own)] = own + part / parts * rises
        return found[:points]
