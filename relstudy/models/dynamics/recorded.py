"""Under `[records]`, state equations are driven by the acceleration `ground` in place of a noise."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from relstudy.errors import Mistake, StudyError
from relstudy.formula.codegen import KernelSource, rows
from relstudy.models.dynamics import integrate, kernels, reading, settings, system
from relstudy.models.records.ground import GROUND, Ground
from relstudy.models.records.stepping import Stepping
from relstudy.models.samples import take
from relstudy.models.source import Context, Source, SourceSettings, as_values
from relstudy.models.step_check import too_coarse
from relstudy.models.time_steps import MOST_STEPS
from relstudy.problem import Array, Indices, Outputs, Space, Values
from relstudy.settings import Parameter, Positive
from relstudy.state_space import History
from relstudy.system.kernel_cache import load

_DIVERGED = "the response diverged, or a state formula gave NaN; if the system is stable, lower dt"


class RecordedDynamics(settings.StateEquations):
    duration: Positive | None = None
    """The time over which peaks are taken, from 0; by default, each record's own."""
    dt: Positive | None = None
    """The longest time step. It is shortened until it divides the record's, which is the default."""

    @model_validator(mode="before")
    @classmethod
    def _has_no_noise(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and "noise" in table:
            raise Mistake("cannot drive the states beside [records]", f"Remove it, and write {GROUND} for it.", "noise")
        return table

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        found = self.misfits()
        remedy = "Give a number. Records differ too much for one root mean square."
        found += [Mistake('cannot be "rms"', remedy, f"barriers.{k}") for k, v in self.barriers.items() if v == "rms"]
        if found:
            raise StudyError(found)
        return self


class RecordedDynamicsSettings(SourceSettings):
    dynamics: RecordedDynamics

    default_response = "passage"
    default_threshold = 1.0
    has_doubts = True

    def build(self, context: Context) -> Source:
        table, ground = self.dynamics, context.ground
        assert ground is not None
        formulas = reading.read(table, context, GROUND)
        if not any(formulas.graph.nodes[at].operation == "noise" for at in formulas.graph.behind(formulas.rates)):
            remedy = f'Use the acceleration {GROUND}, as in v = "-omega**2*x - {GROUND}", or remove [records].'
            raise Mistake("are not driven by the record", remedy, "dynamics.states")
        built = RecordedSystem(table, formulas, formulas.parameters(context), context.space, ground)
        if (steps := built.stepping.steps).max() > MOST_STEPS:
            cause = f"gives more than {MOST_STEPS:,} time steps for {ground.names[steps.argmax()]}"
            raise Mistake(cause, "Raise it, or shorten the duration.", "dynamics.dt")
        return built


@dataclass(frozen=True)
class RecordedSystem(system.OfStateEquations):
    """This source implements `state_space.Traceable`."""

    revision: ClassVar[int] = 1
    batch: ClassVar[int] = 2048

    settings: RecordedDynamics
    formulas: reading.StateFormulas
    parameters: Mapping[str, Parameter]  # only those that the formulas read
    space: Space
    ground: Ground
    finer: int = 1
    """Each time step is cut into this many."""

    def __reduce__(self) -> tuple[Any, ...]:
        return RecordedSystem, (self.settings, self.formulas, self.parameters, self.space, self.ground)

    @property
    def shaken_by(self) -> Ground:
        return self.ground

    @property
    def identity(self) -> Any:
        states, definitions = tuple(self.settings.states), self.formulas.definitions
        return ["recorded dynamics", self.revision, self.settings, states, definitions, self.ground.identity]

    @property
    def reads(self) -> frozenset[str]:
        return self.formulas.reads | self.ground.reads

    @cached_property
    def stepping(self) -> Stepping:
        return Stepping.of(self.ground.suite, self.settings.dt, self.settings.duration, self.finer)

    def __call__(self, values: Values, n: int) -> Outputs:
        peaks, records = np.empty((len(self.settings.states), n)), self.ground.positions(values, n)
        for samples in self.stepping.together(records):
            peaks[:, samples] = self._integrate(take(values, samples, n), records[samples])[0]
        outputs = {f"peak_{name}": peak for name, peak in zip(self.settings.states, peaks, strict=True)}
        if barriers := self.settings.barriers:
            outputs["passage"] = np.max([outputs[f"peak_{name}"] / float(at) for name, at in barriers.items()], axis=0)
        errors = dict.fromkeys(np.flatnonzero(np.isnan(peaks[0])).tolist(), _DIVERGED)
        return Outputs(outputs, self.ground.blamed(errors, records))

    def doubt(self) -> str:
        return too_coarse(self, replace(self, finer=2), self.space, self.parameters, "model.dynamics.dt")

    def history(self, variables: Values) -> History:
        [index] = records = self.ground.positions(variables, 1)
        path, names = self._integrate(variables, records, traced=True)[1], tuple(self.settings.states)
        record, parts = self.ground.scaled(index), self.stepping.parts[index]
        states = dict(zip(names, path[:, :, 0].T, strict=True)) | {GROUND: record.resampled(parts, len(path))}
        return History(np.arange(len(path)) * record.dt / parts, states, system.loops(self.formulas, names))

    @cached_property
    def _program(self) -> KernelSource:
        return kernels.record_integrator(self.formulas.graph, self.formulas.rates)

    def _integrate(self, values: Values, records: Indices, traced: bool = False) -> tuple[Array, Array]:
        """Returns the peaks `(states, n)` under records of one step; and if `traced`, the path of the last tile."""
        graph, program, suite, n = self.formulas.graph, self._program, self.ground.suite, len(records)
        values = {**as_values(self.parameters), **values}
        parts, steps = self.stepping.parts[records[0]], self.stepping.steps[records]
        dt, most = suite.steps[records[0]] / parts, int(steps.max())
        timed = np.empty((0, 0))
        if program.timed:
            timed = program.timed_columns(graph, values, np.arange(2 * most + 1) * dt / 2)
        constants = program.constant_rows(graph, values, n)
        starts = rows(graph.evaluate(self.formulas.starts, values), n)
        edges, factors = np.array(suite.starts), np.array(self.ground.factors)[records]
        peaks, kernel = np.empty(starts.shape), load(program.text)
        for at in range(0, n, kernels.TILE):
            tile = slice(at, at + kernels.TILE)
            path = np.empty((1 + most * traced, *starts[:, tile].shape))
            path[0], tile_peaks = starts[:, tile], np.empty(path.shape[1:])
            shaking = suite.values, edges[records[tile]], edges[records[tile] + 1], factors[tile], steps[tile], parts
            kernel(*shaking, constants[:, tile].copy(), timed, dt, 1 if traced else most + 1, path, tile_peaks)
            peaks[:, tile] = tile_peaks
        return integrate.unless_diverged(peaks), path
