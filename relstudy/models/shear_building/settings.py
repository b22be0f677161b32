"""This module reads `[model.shear_building]`, and checks it against the study's variables."""

import numpy as np

from relstudy.errors import Mistake
from relstudy.estimate import Quantity
from relstudy.models.shear_building import ground, validity
from relstudy.models.shear_building.building import INPUTS, ShearBuilding
from relstudy.models.source import Context, Source, SourceSettings
from relstudy.models.time_steps import MOST_STEPS, steps_in
from relstudy.problem import Array, Shapes, Values
from relstudy.settings import Parameter, Positive, Settings

_KEY = "shear_building"
_DT = f"{_KEY}.dt"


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
        table, shapes = self.shear_building, context.shapes
        storeys, harmonics = count_storeys(shapes, INPUTS), _harmonics(shapes)
        parameters, at_mean = inputs_of(context, INPUTS)
        steps = count_steps(table.duration, table.dt)
        building = ShearBuilding(storeys, parameters, at_mean, harmonics, steps, table.dt, table.ground_motion)
        check_stable(building.properties(at_mean, 1), table.dt)
        _check_resolved(table, harmonics)
        return building


def inputs_of(context: Context, names: tuple[str, ...]) -> tuple[Values, Values]:
    """Returns those of the inputs that are parameters, and the storeys' properties at the mean."""
    space = context.space
    parameters = {name: _column(name, context.parameters[name]) for name in names if name in context.parameters}
    values = {**parameters, **space.values(space.to_u(space.mean[:, None]))}
    return parameters, {name: np.array(values[name]) for name in validity.PROPERTIES}


def _column(name: str, value: Parameter) -> Array:
    if isinstance(value, str):
        raise Mistake(f"{name} is the text {value!r}", "Give it a number, or one for each storey.", _KEY)
    return np.reshape(value, (-1, 1))


def count_storeys(shapes: Shapes, inputs: tuple[str, ...]) -> int:
    if missing := [name for name in inputs if name not in shapes]:
        raise Mistake(
            f"needs {', '.join(missing)}",
            "Define each under [variables] or [parameters]"
            + (": psi as a vector, and the others per storey." if "psi" in inputs else ", per storey."),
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


def count_steps(duration: float, dt: float) -> int:
    if (steps := duration / dt) < 1:
        raise Mistake(f"is longer than the duration, {duration:g} s", "Lower it.", _DT)
    if steps > MOST_STEPS:
        raise Mistake(f"gives {steps:.3g} steps, more than {MOST_STEPS:,}", "Raise it, or shorten duration.", _DT)
    return steps_in(duration, dt)


def _check_resolved(table: BuildingTable, harmonics: int) -> None:
    highest = table.ground_motion.first_frequency + (harmonics - 1) * table.ground_motion.frequency_step
    if 2 * highest * table.dt >= 1:
        raise Mistake(f"cannot follow a ground motion of {highest:g} Hz", f"Use about {0.05 / highest:.1g} s.", _DT)


def check_stable(properties: Array, dt: float) -> None:
    limit = dt
    while limit > 1e-12 and validity.faults(properties, limit)[0] == validity.UNSTABLE:
        limit *= 0.98
    if limit < dt:
        raise Mistake(
            f"{dt:g} s is unstable for the building at the mean, whose limit is about {limit:.2g} s",
            f"Use about {limit / 5:.1g} s.",
            _DT,
        )
