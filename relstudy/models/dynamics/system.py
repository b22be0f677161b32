"""The dynamic model at one point of a study is a source of peaks, which also offers its equations and histories."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from relstudy.errors import CellError, Mistake
from relstudy.keys import digest
from relstudy.models.dynamics import integrate, reading, split
from relstudy.models.dynamics.settings import Dynamics, StateEquations
from relstudy.models.source import Source, as_values
from relstudy.problem import Array, Outputs, Shapes, Space, Values, width
from relstudy.settings import Parameter
from relstudy.state_space import Equations, History
from relstudy.streams import Stream

_DIVERGED = "the wave diverged, or a state formula gave NaN; if the system is stable, lower dt"
_RMS_WAVES = 8192  # which gives a lightly damped oscillator's root mean square to about 0.3%
_CHECK_WAVES = 128
_STEP_TOLERANCE = 0.05
_NUMBERS = 2**19  # in the largest array of a batch

_known_rms: dict[bytes, Array] = {}
"""The process keeps these, since every task brings a new copy of its source, which would run the waves again."""


class OfStateEquations(Source):
    """This is what state equations offer under noise and under records alike."""

    settings: StateEquations
    formulas: reading.StateFormulas

    @property
    def inlined(self) -> frozenset[str]:
        return frozenset(self.formulas.definitions)

    @property
    def outputs(self) -> Shapes:
        return self.settings.outputs

    @property
    def withheld(self) -> Mapping[str, Mistake]:
        return self.settings.withheld


@dataclass(frozen=True)
class System(OfStateEquations):
    """This source implements `state_space.StateSpace` and `state_space.Traceable`."""

    revision: ClassVar[int] = 1

    settings: Dynamics
    formulas: reading.StateFormulas
    parameters: Mapping[str, Parameter]  # only those that the formulas read
    space: Space

    def __reduce__(self) -> tuple[Any, ...]:
        return System, (self.settings, self.formulas, self.parameters, self.space)  # without the cached kernels

    @property
    def identity(self) -> Any:
        return ["dynamics", self.revision, self.settings, self.states, self.formulas.definitions]

    @property
    def reads(self) -> frozenset[str]:
        return self.formulas.reads | ({self.settings.noise.amplitudes} if self.settings.noise else set())

    @property
    def batch(self) -> int:
        return int(np.clip(_NUMBERS // max(width(self.space), 1) // 128 * 128, 128, 2048))

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.settings.states)

    @property
    def times(self) -> Array:
        return np.linspace(0, self.settings.duration, self.settings.steps + 1)

    @property
    def intensity(self) -> float:
        noise = self.settings.noise
        return noise.variance / (2 * noise.max_frequency) if noise else 0.0

    def __call__(self, values: Values, n: int) -> Outputs:
        peaks, _ = self.simulate(values, n, self.settings.steps)
        outputs = {f"peak_{name}": peak for name, peak in zip(self.states, peaks, strict=True)}
        if self.settings.barriers:
            outputs["passage"] = self._passage(peaks)
        return Outputs(outputs, dict.fromkeys(np.flatnonzero(np.isnan(peaks[0])).tolist(), _DIVERGED))

    def simulate(self, variables: Values, n: int, every: int) -> tuple[Array, Array]:
        return self._integrator({**self._values, **variables}, n, every)

    def barriers(self) -> Array:
        given = [self.settings.barriers.get(name, np.nan) for name in self.states]
        return np.array([self._rms[i] if barrier == "rms" else barrier for i, barrier in enumerate(given)])

    def facts(self) -> tuple[dict[str, Any], dict[str, list[Any]]]:
        wanted = [self.settings.barriers.get(name) == "rms" for name in self.states]
        if not any(wanted):
            return {}, {}
        return {"rms_barrier": np.where(wanted, self._rms, np.nan)}, {"state": list(self.states)}

    def doubt(self) -> str:
        """Halves the time step on some waves. It compares their large peaks as a whole, which chaos leaves alone."""
        values = {**self._values, **next(self._trial_waves(_CHECK_WAVES, _CHECK_WAVES))}
        steps = self.settings.steps
        finer = integrate.Integrator(self.settings, self.formulas, self._values, 2 * steps)
        both = np.array([self._passage(run(values, _CHECK_WAVES, steps)[0]) for run in (self._integrator, finer)])
        both = np.sort(both[:, np.isfinite(both).all(axis=0)])
        if not both.size:
            return ""
        coarse, fine = both[:, both.shape[1] // 2 :].mean(axis=1)
        if abs(coarse - fine) <= _STEP_TOLERANCE * fine:
            return ""
        return f"Halving dt changes the larger peaks from {coarse:.3g} to {fine:.3g}. Lower model.dynamics.dt."

    def why_not_additive(self) -> Mistake | None:
        if not self._split.not_additive or not self.settings.noise:
            return None
        state, noise = self.states[self._split.not_additive[0]], self.settings.noise.name
        return Mistake(
            f"the noise {noise} enters model.dynamics.states.{state} nonlinearly, or with a factor that reads a state",
            f"pam needs it as FACTOR*{noise}, with a factor of time, parameters and variables. Use subset or mc.",
        )

    def equations(self, variables: Values, n: int) -> Equations:
        half_times = np.linspace(0, self.settings.duration, 2 * self.settings.steps + 1)
        return split.BatchEquations(self._split, {**self._values, **variables}, n, half_times)

    def history(self, variables: Values) -> History:
        _, path = self.simulate(variables, 1, 1)
        return History(
            self.times, dict(zip(self.states, path[:, :, 0].T, strict=True)), loops(self.formulas, self.states)
        )

    def _passage(self, peaks: Array) -> Array:
        """Returns the largest peak over its barrier; or, if no state has a barrier, the largest peak."""
        ratios = peaks / self.barriers()[:, None] if self.settings.barriers else peaks
        return np.asarray(np.fmax.reduce(ratios, axis=0))

    def _trial_waves(self, count: int, size: int) -> Iterator[Values]:
        """Yields waves that ignore the study's seed, so that all methods and replicates get the same barriers."""
        for index in range(count // size):
            yield self.space.values(Stream.named("trial waves", index).normals(self.space.dim, size))

    @cached_property
    def _values(self) -> Values:
        return as_values(self.parameters)

    @cached_property
    def _integrator(self) -> integrate.Integrator:
        return integrate.Integrator(self.settings, self.formulas, self._values, self.settings.steps)

    @cached_property
    def _split(self) -> split.Split:
        return split.Split(self.formulas.graph, self.formulas.rates)

    @cached_property
    def _rms(self) -> Array:
        if (key := digest(self.identity, dict(self.parameters), self.space.identity)) not in _known_rms:
            _known_rms[key] = self._measure_rms()
        return _known_rms[key]

    def _measure_rms(self) -> Array:
        numbers = (self.settings.steps + 1) * len(self.states)
        size = 128 if numbers * 128 <= 16 * _NUMBERS else 8
        squares, count = np.zeros(len(self.states)), 0
        for variables in self._trial_waves(_RMS_WAVES, size):
            peaks, path = self.simulate(variables, size, 1)
            valid = ~np.isnan(peaks[0])
            squares += np.einsum("tiw,tiw->iw", path[1:], path[1:])[:, valid].sum(axis=1)
            count += int(valid.sum())
        if not count:
            raise CellError(f'No wave gave a value for the "rms" barriers: {_DIVERGED}.')
        for name, square in zip(self.states, squares, strict=True):
            if not square and self.settings.barriers.get(name) == "rms":
                raise CellError(f'The state {name} stays at 0, so its barrier cannot be "rms". Give it a number.')
        return np.asarray(np.sqrt(squares / (count * self.settings.steps)))


def loops(formulas: reading.StateFormulas, names: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
    """Pairs each displacement with the internal states that its velocity drives, or else with that velocity."""
    graph, rates = formulas.graph, formulas.rates
    velocities = {i: graph.nodes[rate].leaf for i, rate in enumerate(rates) if graph.nodes[rate].operation == "state"}
    internal = [i for i in range(len(rates)) if i not in velocities and i not in velocities.values()]
    return tuple(
        (names[position], names[other])
        for position, velocity in velocities.items()
        for other in [i for i in internal if velocity in graph.states_read(rates[i])] or [velocity]
    )
