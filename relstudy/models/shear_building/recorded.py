"""Under `[records]`, the building is shaken by those in place of its own ground motion."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from pydantic import model_validator

from relstudy.errors import Mistake
from relstudy.models.records.ground import Ground
from relstudy.models.records.stepping import Stepping
from relstudy.models.samples import take
from relstudy.models.shear_building import building, settings
from relstudy.models.shear_building.validity import PROPERTIES
from relstudy.models.source import Context, Source, SourceSettings
from relstudy.models.step_check import too_coarse
from relstudy.problem import Array, Indices, Outputs, Space, Values
from relstudy.settings import Positive, Settings
from relstudy.state_space import History


class RecordedBuildingTable(Settings):
    duration: Positive | None = None
    """The time over which peaks are taken, in seconds; by default, each record's own."""
    dt: Positive = 0.005
    """The longest time step, in seconds. It is shortened until it divides the record's."""

    @model_validator(mode="before")
    @classmethod
    def _has_no_motion(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and "ground_motion" in table:
            raise Mistake("has no meaning beside [records]", "Remove one of them.", "ground_motion")
        return table


class RecordedBuildingSettings(SourceSettings):
    shear_building: RecordedBuildingTable

    quantities = settings.ShearBuildingSettings.quantities

    def build(self, context: Context) -> Source:
        table, ground = self.shear_building, context.ground
        assert ground is not None
        storeys = settings.count_storeys(context.shapes, PROPERTIES)
        parameters, at_mean = settings.inputs_of(context, PROPERTIES)
        dt = Stepping.of(ground.suite, table.dt, table.duration).dt
        settings.count_steps(table.duration or ground.longest, dt.min())
        built = RecordedBuilding(storeys, parameters, at_mean, table, context.space, ground)
        settings.check_stable(built.properties(at_mean, 1), dt.max())
        return built


@dataclass(frozen=True)
class RecordedBuilding(building.Storeys):
    """This source implements `state_space.Traceable`."""

    revision: ClassVar[int] = 1
    batch: ClassVar[int] = 1024

    table: RecordedBuildingTable
    space: Space
    ground: Ground
    finer: int = 1
    """Each time step is cut into this many."""

    @property
    def shaken_by(self) -> Ground:
        return self.ground

    @property
    def identity(self) -> Any:
        return "recorded building", self.revision, building.ShearBuilding.revision, self.table, self.ground.identity

    @property
    def reads(self) -> frozenset[str]:
        return self.ground.reads.union(PROPERTIES)

    def __call__(self, values: Values, n: int) -> Outputs:
        errors: dict[int, str] = {}
        peaks, records = np.empty((self.storeys + 1, n)), self.ground.positions(values, n)
        for samples in self._stepping.together(records):
            peaks[:, samples], own = self._under(records[samples], take(values, samples, n), building.NO_TRACE)
            errors |= {int(samples[at]): text for at, text in own.items()}
        return Outputs({"drift": peaks[:-1], "roof": peaks[-1]}, self.ground.blamed(errors, records))

    def facts(self) -> tuple[dict[str, Any], dict[str, list[Any]]]:
        return {"fundamental_period": self.period(0.0)}, {}

    def doubt(self) -> str:
        return too_coarse(self, replace(self, finer=2), self.space, {}, "model.shear_building.dt")

    def history(self, variables: Values) -> History:
        [index] = records = self.ground.positions(variables, 1)
        trace = np.zeros((self._stepping.steps[index] + 1, 2, self.storeys))
        if self._under(records, variables, trace[1:])[1]:
            trace[:] = np.nan
        return self.traced(self._stepping.dt[index], self._resampled(index, len(trace)), trace)

    @cached_property
    def _stepping(self) -> Stepping:
        return Stepping.of(self.ground.suite, self.table.dt, self.table.duration, self.finer)

    def _resampled(self, index: int, points: int) -> Array:
        return self.ground.scaled(index).resampled(self._stepping.parts[index], points)

    def _under(self, records: Indices, values: Values, trace: Array) -> tuple[Array, dict[int, str]]:
        """The records have one time step, and the shorter ones come first."""
        from relstudy.models.shear_building.kernel import TILE

        steps = self._stepping.steps[records]

        def tiles() -> Iterator[Array]:
            for at in range(0, len(records), TILE):
                own, points = records[at : at + TILE], steps[at : at + TILE][-1]
                if at == 0 or not np.array_equal(own, records[at - TILE : at]):
                    different, places = np.unique(own, return_inverse=True)
                    tile = np.array([self._resampled(index, points) for index in different])[places]
                yield tile

        dt = self._stepping.dt[records[0]]
        return self.shaken({**self.parameters, **values}, steps, tiles(), np.ones(steps[-1]), dt, trace)
