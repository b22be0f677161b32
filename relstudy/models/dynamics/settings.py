"""These settings are the table `[model.dynamics]`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from relstudy.errors import Mistake, StudyError, nearest
from relstudy.models.time_steps import MOST_STEPS, steps_in
from relstudy.problem import Shapes
from relstudy.settings import NUMERIC, NotNegative, Positive, Settings, or_word, positive
from relstudy.variables import MAX_VARIABLES


def _as_text(raw: Any) -> str:
    if isinstance(raw, str):
        return raw
    if isinstance(raw, bool) or not isinstance(raw, int | float) or not abs(raw) < 1e308:
        raise Mistake(f"must be a formula or a finite number, got {raw!r:.60}", 'Write a formula in quotes, like "v".')
    return repr(float(raw))


Text = Annotated[str, BeforeValidator(_as_text), NUMERIC]
Barrier = Annotated[float | Literal["rms"], or_word("rms", positive), NUMERIC]


class Noise(Settings):
    """Normal noise whose variance is spread evenly from 0 to `max_frequency`."""

    name: str = "w"
    """What the state formulas call it."""
    variance: NotNegative
    """The mean square of the noise."""
    max_frequency: Positive
    """In cycles per unit of time: Hz, if time is in seconds."""

    @property
    def amplitudes(self) -> str:
        """The vector of standard normals behind the noise has this name."""
        return f"{self.name}_amplitude"


class StateEquations(Settings):
    """These keys are the same under noise and under records."""

    states: dict[str, Text]
    """Each state's time derivative: a formula of the states, the time `t`, the noise, parameters and variables."""
    initial: dict[str, Text] = {}  # noqa: RUF012  (pydantic copies defaults)
    """States that do not start at 0: a number, or a formula of parameters and variables."""
    barriers: dict[str, Barrier] = {}  # noqa: RUF012
    """Two-sided limits on states: a number, or "rms" for the state's root mean square over time and many waves."""

    @property
    def outputs(self) -> Shapes:
        return dict.fromkeys([*(f"peak_{name}" for name in self.states), *(["passage"] if self.barriers else [])])

    @property
    def withheld(self) -> dict[str, Mistake]:
        first = next(iter(self.states))
        remedy = f"Give a state one, such as {first} = 0.3; or write g or response with peak_{first}."
        missing = Mistake("is missing, and the response passage needs barriers", remedy, "dynamics.barriers")
        return {} if self.barriers else {"passage": missing}

    def misfits(self) -> list[Mistake]:
        found = [
            Mistake("is not a state", nearest(name, self.states), f"{table}.{name}")
            for table in ("initial", "barriers")
            for name in getattr(self, table)
            if name not in self.states
        ]
        if not self.states:
            found.append(Mistake("is empty", 'Give each state its time derivative, such as x = "v".', "states"))
        return found


class Dynamics(StateEquations):
    """State equations under noise."""

    duration: Positive
    """The time over which peaks are taken, from 0."""
    dt: Positive
    """The time step. It is shortened a little if it does not divide the duration."""
    noise: Noise | None = None
    """The random excitation."""

    @property
    def steps(self) -> int:
        return steps_in(self.duration, self.dt)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        found = self.misfits()
        if self.dt > self.duration:
            found.append(Mistake(f"must not exceed the duration, got {self.dt:g}", "Lower it.", "dt"))
        elif self.duration / self.dt > MOST_STEPS:
            cause = f"gives more than {MOST_STEPS:,} time steps, got {self.dt:g}"
            found.append(Mistake(cause, "Raise it, or shorten the duration.", "dt"))
        if self.noise:
            frequency = self.noise.max_frequency
            if self.dt * frequency > 0.5 + 1e-12:
                cause = f"is too coarse for the noise's max_frequency, got {self.dt:g} for {frequency:g}"
                remedy = f"It must be at most {0.5 / frequency:.3g}, half a period; {0.1 / frequency:.3g} is accurate."
                found.append(Mistake(cause, remedy, "dt"))
            elif 4 * self.duration * frequency > MAX_VARIABLES:
                cause = f"needs more than {MAX_VARIABLES:,} random amplitudes over this duration, got {frequency:g}"
                found.append(Mistake(cause, "Lower it, or shorten the duration.", "noise.max_frequency"))
        if found:
            raise StudyError(found)
        return self
