"""A review looks at a study that has no mistakes, and adds its slips to the findings."""

from collections.abc import Iterable, Mapping
from typing import Any

from relstudy.study.failure import Criterion
from relstudy.study.points import Points
from relstudy.study.resolving import ModelTables
from relstudy.study.slips import angles, conditions, evidence, periods, probes, signs, summaries, tables


class Review:
    def __init__(
        self, study: Mapping[str, Any], points: Points, model: ModelTables, criteria: Iterable[Criterion]
    ) -> None:
        self.probes = probes.Probes(points, model)
        self.unsettled: list[Criterion] = []
        """Only a call of the source can tell whether these criteria fail at the mean."""
        slips, criteria = [], list(criteria)
        for criterion in (each for each in criteria if not each.formulas.observed):
            own = list(conditions.conditions(criterion, model.define, self.probes))
            # A first guess may well fail at the mean. The search says so if every design does.
            slips += (own := own or ([] if points.unknowns else list(signs.formulas_fail(criterion, self.probes))))
            if model.source_class and not own and not points.unknowns:
                self.unsettled.append(criterion)
        slips += angles.angles(study, model.define, self.probes)
        slips += tables.misplaced(study, points.names, points.used | points.variables)
        slips += () if model.time else evidence.out_of_reach(self.probes)
        slips += periods.drawn_once(next(iter(self.probes)).resolved, criteria) if model.time else ()
        slips += summaries.summaries(points.columns)
        for slip in slips:
            points.findings.add(slip)
