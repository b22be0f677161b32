"""Under `[records]`, the building is shaken by those in place of its own ground motion."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from pydantic import model_validator

from relstudy.errors import Mistake
from relstudy.models.records.accelerogram import Accelerogram
from relstudy.models.records.ground import Ground, parts_of_a_step, step_count
from relstudy.models.shear_building import building, settings
from relstudy.models.shear_building.validity import PROPERTIES
from relstudy.models.source import Context, Source, SourceSettings
from relstudy.models.step_check import too_coarse
from relstudy.problem import Array, Outputs, Space, Values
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
        dt = max(own / parts_of_a_step(own, table.dt) for own in ground.suite.steps)
        settings.count_steps(table.duration or ground.longest, dt)
        built = RecordedBuilding(storeys, parameters, at_mean, table, context.space, ground)
        settings.check_stable(built.properties(at_mean, 1), dt)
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
        return self.ground.each_record(self._under, {**self.parameters, **values}, n)

    def facts(self) -> tuple[dict[str, Any], dict[str, list[Any]]]:
        return {"fundamental_period": self.period(0.0)}, {}

    def doubt(self) -> str:
        return too_coarse(self, replace(self, finer=2), self.space, {}, "model.shear_building.dt")

    def history(self, variables: Values) -> History:
        record = self.ground.scaled(self.ground.positions(variables, 1)[0])
        dt, ground = self._resampled(record)
        trace = np.zeros((len(ground), 2, self.storeys))
        if self._under(record, {**self.parameters, **variables}, 1, trace[1:]).errors:
            trace[:] = np.nan
        return self.traced(dt, ground, trace)

    def _resampled(self, record: Accelerogram) -> tuple[float, Array]:
        parts = self.finer * parts_of_a_step(record.dt, self.table.dt)
        dt = record.dt / parts
        return dt, record.resampled(parts, 1 + step_count(self.table.duration or record.duration, dt))

    def _under(self, record: Accelerogram, values: Values, n: int, trace: Array = building.NO_TRACE) -> Outputs:
        """The record is the envelope of a ground motion that is 1 at all times."""
        from relstudy.models.shear_building.kernel import TILE

        dt, ground = self._resampled(record)
        tiles = (np.ones((min(TILE, n - at), 1)) for at in range(0, n, TILE))
        peaks, errors = self.shaken(values, n, tiles, ground[:-1], dt, trace)
        return Outputs({"drift": peaks[:-1], "roof": peaks[-1]}, errors)
