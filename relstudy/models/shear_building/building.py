"""The building serves as a source of outputs.

A storey's shear is that of an elastic, perfectly plastic spring `k` that yields at `k·yield_drift`, a linear spring `r`
and a dashpot `c = 2ξ·√(m·(k + r))`, all acting on its drift. The building starts at rest.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np

from relstudy.models.shear_building.ground import GroundMotion
from relstudy.models.shear_building.validity import FAULTS, PROPERTIES, faults
from relstudy.models.source import Source
from relstudy.problem import Array, Indices, Outputs, Shapes, Values
from relstudy.state_space import History
from relstudy.streams import Stream

INPUTS = (*PROPERTIES, "psi")
_BLOCK_WORK = 2e7  # storeys × steps × samples
_PROBES, _MOST_CHANGE = 64, 0.02  # ground motions, and how far halving dt may move their mean peaks
NO_TRACE = np.empty((0, 2, 0))


@dataclass(frozen=True)
class Storeys(Source):
    """This is the building without its ground motion."""

    storeys: int
    parameters: Values  # the inputs that are not variables
    at_mean: Values  # the storeys' properties at the mean

    @property
    def outputs(self) -> Shapes:
        return {"drift": self.storeys, "roof": None}

    def properties(self, values: Values, n: int) -> Array:
        """Returns the storeys' `PROPERTIES` as `(5, storeys, n)`."""
        properties = np.empty((len(PROPERTIES), self.storeys, n))
        for row, name in enumerate(PROPERTIES):
            properties[row] = values[name]
        return properties

    def period(self, dt: float) -> float:
        """Returns the longest elastic period at the mean, or NaN if that building is invalid at this time step."""
        properties = self.properties(self.at_mean, 1)
        if faults(properties, dt)[0]:
            return np.nan
        mass, stiffness, hardening = properties[:3, :, 0]
        # The longest period is 2π times the largest singular value of √M·L/√K, where L sums drifts to displacements.
        flexibility = np.tril(np.sqrt(np.outer(mass, 1 / (stiffness + hardening))))
        return 2 * np.pi * float(np.linalg.norm(flexibility, 2))

    def shaken(
        self, values: Values, steps: Indices, tiles: Iterable[Array], envelope: Array, dt: float, trace: Array
    ) -> tuple[Array, dict[int, str]]:
        """Returns the peaks and the errors under a ground motion, which is given as `kernel.shake` takes it."""
        from relstudy.models.shear_building import kernel

        properties = self.properties(values, n := len(steps))
        peaks, (stack, apart) = np.empty((self.storeys + 1, n)), kernel.workspace(self.storeys)
        for index, ground in enumerate(tiles):
            first = index * kernel.TILE
            kernel.shake(properties, ground, envelope, steps[first:], dt, first, stack, apart, peaks, trace)
        found = kernel.faults(properties, dt)
        invalid = np.flatnonzero(found)
        peaks[:, invalid] = np.nan
        return peaks, {int(at): FAULTS[found[at]] for at in invalid}

    def traced(self, dt: float, ground: Array, trace: Array) -> History:
        states = {"ground_acceleration": ground, "roof": trace[:, 0].sum(axis=1)}
        loops = tuple((f"drift[{i}]", f"shear[{i}]") for i in range(self.storeys))
        for i, (drift, shear) in enumerate(loops):
            states[drift], states[shear] = trace[:, :, i].T
        return History(np.arange(len(trace), dtype=np.float64) * dt, states, loops)


@dataclass(frozen=True)
class ShearBuilding(Storeys):
    """This source implements `state_space.Traceable`."""

    revision: ClassVar[int] = 1
    reads: ClassVar[frozenset[str]] = frozenset(INPUTS)

    harmonics: int
    steps: int
    dt: float
    ground_motion: GroundMotion

    @property
    def identity(self) -> Any:
        return "shear_building", self.revision, self.steps, self.dt, self.ground_motion

    @property
    def batch(self) -> int:
        return 32 * min(max(round(_BLOCK_WORK / (32 * self.storeys * self.steps)), 1), 32)

    def __call__(self, values: Values, n: int) -> Outputs:
        peaks, errors = self._peaks(values, n, NO_TRACE)
        return Outputs({"drift": peaks[:-1], "roof": peaks[-1]}, errors)

    def facts(self) -> tuple[dict[str, Any], dict[str, list[Any]]]:
        return {"fundamental_period": self.period(self.dt)}, {}

    def doubt(self) -> str:
        return self._too_coarse

    @cached_property
    def _too_coarse(self) -> str:
        """Returns a warning if halving dt moves the mean peaks.

        A stable step may still be too coarse, and a small error in a peak is a large one in its tail.
        """
        values = {**self.at_mean, "psi": Stream.named("shear_building").normals(2 * self.harmonics, _PROBES)}
        halved = replace(self, steps=2 * self.steps, dt=self.dt / 2)
        coarse, fine = (each._peaks(values, _PROBES, NO_TRACE)[0].mean(axis=1) for each in (self, halved))
        if (change := float(np.max(abs(coarse - fine) / np.where(fine > 0, fine, np.inf)))) > _MOST_CHANGE:
            return f"Halving dt changes the building's mean peaks by up to {change:.1%}. Lower model.shear_building.dt."
        return ""

    def history(self, variables: Values) -> History:
        values = {**self.parameters, **variables}
        trace = np.zeros((self.steps + 1, 2, self.storeys))
        if self._peaks(values, 1, trace[1:])[1]:
            trace[:] = np.nan
        times = np.arange(self.steps + 1, dtype=np.float64) * self.dt
        (harmonics,) = self.ground_motion.harmonics(values["psi"], self.dt, len(times), 1)
        ground = self.ground_motion.envelope(times) * np.resize(harmonics, len(times))
        return self.traced(self.dt, ground, trace)

    def _peaks(self, values: Values, n: int, trace: Array) -> tuple[Array, dict[int, str]]:
        from relstudy.models.shear_building.kernel import TILE

        psi = values["psi"]
        psi = psi if psi.shape[1] == n else np.repeat(psi, n, axis=1)
        tiles = self.ground_motion.harmonics(psi, self.dt, self.steps, TILE)
        envelope = _envelope(self.ground_motion, self.dt, self.steps)
        return self.shaken(values, np.full(n, self.steps), tiles, envelope, self.dt, trace)


@lru_cache(maxsize=8)
def _envelope(motion: GroundMotion, dt: float, steps: int) -> Array:
    return motion.envelope(np.arange(steps, dtype=np.float64) * dt)
