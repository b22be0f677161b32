"""This module reads `[model.shear_building]`, and checks it against the study's variables."""

import math

import numpy as np

from relstudy.errors import Mistake
from relstudy.estimate import Quantity
from relstudy.models.shear_building import ground, validity
from relstudy.models.shear_building.building import INPUTS, ShearBuilding
from relstudy.models.source import Context, Source, SourceSettings
from relstudy.problem import Array, Shapes
from relstudy.settings import Parameter, Positive, Settings

_KEY = "shear_building"
_DT = f"{_KEY}.dt"
_MOST_STEPS = 1_000_000


class BuildingTable(Settings):
    """A shear building with bilinear storeys under a random ground motion."""

    duration: Positive = 20.0
    """How long the ground shakes, in seconds."""
    dt: Positive = 0.005
    """The time step, in seconds."""
    ground_motion: ground.GroundMotion = ground.GroundMotion()
    """The constants of the ground motion."""


class ShearBuildingSettings(SourceSettings):
    shear_building: BuildingTable
    """Reads mass, stiffness, hardening, yield_drift, damping and psi. Gives the peaks drift[i] and roof."""

    quantities = (
        Quantity("fundamental_period", "longest elastic period of the building at the mean, in s", per_threshold=False),
    )

    def build(self, context: Context) -> Source:
        table, shapes, space = self.shear_building, context.shapes, context.space
        storeys, harmonics = _storeys(shapes), _harmonics(shapes)
        parameters = {name: _column(name, context.parameters[name]) for name in INPUTS if name in context.parameters}
        values = {**parameters, **space.values(space.to_u(space.mean[:, None]))}
        at_mean = {name: np.array(values[name]) for name in validity.PROPERTIES}
        building = ShearBuilding(storeys, harmonics, _steps(table), table.dt, table.ground_motion, parameters, at_mean)
        _check_stable(building.properties(at_mean, 1), table.dt)
        _check_resolved(table, harmonics)
        return building


def _column(name: str, value: Parameter) -> Array:
    if isinstance(value, str):
        raise Mistake(f"{name} is the text {value!r}", "Give it a number, or one for each storey.", _KEY)
    return np.reshape(value, (-1, 1))


def _storeys(shapes: Shapes) -> int:
    if missing := [name for name in INPUTS if name not in shapes]:
        raise Mistake(
            f"needs {', '.join(missing)}",
            "Define each under [variables] or [parameters]: psi as a vector, and the others per storey.",
            _KEY,
        )
    sizes = {name: size for name in validity.PROPERTIES if (size := shapes[name]) is not None}
    if len(set(sizes.values())) > 1:
        counts = ", ".join(f"{name} has {size}" for name, size in sizes.items())
        raise Mistake(f"the storeys do not match: {counts}", "Give each one value per storey, or one for all.", _KEY)
    return max(sizes.values(), default=1)


def _harmonics(shapes: Shapes) -> int:
    size = shapes["psi"] or 1
    if size % 2:
        raise Mistake(
            f"psi needs a cosine and a sine amplitude for each frequency, but has size {size}",
            "Give it an even size, such as size = 200.",
            _KEY,
        )
    return size // 2


def _steps(table: BuildingTable) -> int:
    if (steps := table.duration / table.dt) < 1:
        raise Mistake(f"is longer than the duration, {table.duration:g} s", "Lower it.", _DT)
    if steps > _MOST_STEPS:
        raise Mistake(f"gives {steps:.3g} steps, more than {_MOST_STEPS:,}", "Raise it, or shorten duration.", _DT)
    return math.ceil(round(steps, 6))


def _check_resolved(table: BuildingTable, harmonics: int) -> None:
    highest = table.ground_motion.first_frequency + (harmonics - 1) * table.ground_motion.frequency_step
    if 2 * highest * table.dt >= 1:
        raise Mistake(f"cannot follow a ground motion of {highest:g} Hz", f"Use about {0.05 / highest:.1g} s.", _DT)


def _check_stable(properties: Array, dt: float) -> None:
    limit = dt
    while limit > 1e-12 and validity.faults(properties, limit)[0] == validity.UNSTABLE:
        limit *= 0.98
    if limit < dt:
        raise Mistake(
            f"{dt:g} s is unstable for the building at the mean, whose limit is about {limit:.2g} s",
            f"Use about {limit / 5:.1g} s.",
            _DT,
        )
