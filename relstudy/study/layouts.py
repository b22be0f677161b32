"""This module lays out the dimensions and coordinates of each method's results, whose names must all differ."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from relstudy import sensitivities
from relstudy.algorithms.design_points.find import DESIGN_VALUES
from relstudy.algorithms.periods.results import IN_PERIOD
from relstudy.algorithms.updating import summary
from relstudy.errors import Mistake
from relstudy.estimate import CUT_SETS, MODE_PF, Quantity
from relstudy.models.source import SourceSettings
from relstudy.problem import Array, Shapes
from relstudy.store.layout import COMMON, KEPT, OVER_REPLICATES, PROBABILITY, SERVICE_LIFE, Coordinate, Layout, squeezed
from relstudy.study.field_notes import FieldNotes
from relstudy.study.goal import Goal
from relstudy.study.methods import Method, Variant, dim_name
from relstudy.study.points import CASE, Point, Points
from relstudy.study.target import KEY, TargetBeta
from relstudy.study.time import TimeTable
from relstudy.timeline import PERIOD

_MOST_DIMS = 30  # NumPy's arrays have at most 64 axes, and some of its functions take only 32


class Layouts:
    def __init__(
        self,
        points: Points,
        methods: Sequence[Method],
        source: type[SourceSettings] | None,
        goal: Goal | None,
        target: TargetBeta,
        time: TimeTable | None,
        has_evidence: bool,
    ) -> None:
        self._time, self._has_evidence = time, has_evidence
        self._points, self._methods, self._goal, self._target = points, methods, goal, target
        self.fields = FieldNotes(points)
        self._facts = source.quantities if source else ()
        self._settings: dict[str, dict[str, Array]] = {method.label: {} for method in methods}
        self._thresholds: dict[str, list[Any]] = {method.label: [] for method in methods}
        self._keys = {dim: f"sweep.{dim}" for dim in points.dims if dim != CASE or not points.columns}
        self._keys.update({name: f"cases.{name}" for name in points.columns})
        for name, key in self._keys.items():
            if re.search(r"^\.|^__|[/\\\x00-\x1f]|^\s*$", name) or len(name.encode()) > 200:
                points.findings.add(Mistake("is a name that cannot be stored", "Rename it, without / or \\.", key))
        for method in methods:
            self._check_names(method)
        if target.varies and KEY in self._keys and target.raw.strip() != KEY:
            cause = f"would be stored as {KEY!r}, like the study's own target"
            points.findings.add(Mistake(cause, "Rename it.", self._keys[KEY]))

    def _quantities(self, method: Method) -> tuple[Quantity, ...]:
        searched = (*self._goal.quantities, *DESIGN_VALUES, MODE_PF) if self._goal else ()
        asked = sensitivities.QUANTITIES if method.asks_for_sensitivities else ()
        own = (each for each in method.estimator_class.quantities if each.name not in self._left_out(method))
        of_system = CUT_SETS if method.criterion.formulas.system_formula and method.estimator_class.has_pf else ()
        updated = summary.QUANTITIES if self._has_evidence and method.estimator_class.has_pf else ()
        added = *updated, *(IN_PERIOD if self._time else ()), *of_system
        return tuple(dict.fromkeys([*searched, *own, *asked, *added, *self._facts, *KEPT]))

    def _left_out(self, method: Method) -> frozenset[str]:
        """The quantities that a method gained later are read together, so all of them yield to a user's name."""
        cls = method.estimator_class
        names = {name for each in cls.quantities if each.name in cls.added_later for name in (each.name, *each.dims)}
        return frozenset() if names.isdisjoint(self._keys) else cls.added_later

    def _taken(self, method: Method) -> dict[str, str]:
        of_pf = [*PROBABILITY, *OVER_REPLICATES] if method.estimator_class.has_pf else []
        taken = dict.fromkeys([*COMMON, *of_pf], "a result variable") | self.fields.taken
        for quantity in self._quantities(method):
            if "mode" not in quantity.dims or method.criterion.formulas.modes:
                taken[quantity.name] = f"a result variable of {method.kind}"
                taken.update(dict.fromkeys(quantity.dims, f"a dimension of the results of {method.kind}"))
        if self._time:
            taken |= dict.fromkeys(SERVICE_LIFE, "a result variable of [time]")
        if method.replicates:
            taken["replicate"] = "the dimension of the replicates"
        if (thresholds := method.criterion.thresholds) and thresholds.labels:
            taken.update(threshold="the dimension of the thresholds", threshold_value="the thresholds' values")
        return taken

    def _check_names(self, method: Method) -> None:
        if (dims := len(self._points.dims) + len(method.dims)) > _MOST_DIMS:
            cause = f"has {dims} dimensions, above the limit of {_MOST_DIMS}"
            self._points.findings.add(Mistake(cause, "Move single values to [parameters].", "the study"))
        taken = self._taken(method)
        own = {dim_name(place): ".".join([method.key, *place]) for place in method.axes}
        for name, key in [*own.items(), *self._keys.items()]:
            if name in taken:
                cause = f"would be stored as {name!r}, which is the name of {taken[name]}"
                self._points.findings.add(Mistake(cause, f"Rename it, such as to {name}_1.", key))
            taken[name] = f"the dimension from {key}"

    def note(self, method: Method, point: Point, shapes: Shapes, variants: Sequence[Variant | None]) -> None:
        """Takes down the values that formulas give at a point. Call it for each point in order."""
        findings = self._points.findings
        for place in method.axes:
            if len(place) == 2 and shapes.get(place[-1]) is not None:
                remedy = f'A list makes a dimension. Name one component, such as "{place[-1]}[0]".'
                findings.add(Mistake("is a list for a whole vector", remedy), ".".join([method.key, *place]))
        noted = self._settings[method.label]
        for combination, variant in enumerate(variants):
            # What follows the unknowns has only a first guess here.
            fixed = point.points.moving.isdisjoint(method.variants[combination].varies_with)
            for name, value in variant.formulas.items() if variant and fixed else ():
                if name not in noted:
                    noted[name] = np.full((self._points.count, len(variants)), np.nan)
                    if name in self._keys and not method.copies(name):
                        cause = f"would be stored as {name!r}, like the formula of that setting in {method.key}"
                        findings.add(Mistake(cause, "Rename it.", self._keys[name]))
                noted[name][point.index, combination] = value
        if (thresholds := method.criterion.thresholds) and not thresholds.labelled_by_value:
            values = thresholds.resolver.at(point)
            if point.points.moving.isdisjoint(thresholds.resolver.varies_with):
                self._thresholds[method.label].append(values)

    def finished(self) -> dict[str, Layout]:
        return {method.label: self._layout(method) for method in self._methods}

    def _layout(self, method: Method) -> Layout:
        points, criterion = self._points, method.criterion
        dims = {**points.dims, **method.dims}
        coordinates = {name: Coordinate((CASE,), column) for name, column in points.columns.items() if name != CASE}
        coordinates |= self.fields.coordinates()
        for name, values in self._settings[method.label].items():
            if name not in self._keys:
                coordinates[name] = squeezed(values, dims, f"value of the setting {name.removesuffix('_value')}")
        if method.replicates:
            dims["replicate"] = list(range(method.replicates))
        over = {"threshold": labels} if (labels := criterion.thresholds and criterion.thresholds.labels) else {}
        dims.update(over)
        name = "threshold_value" if over else "threshold"
        if (thresholds := self._thresholds[method.label]) and name not in self._keys:
            coordinates[name] = squeezed(np.array(thresholds), {**points.dims, **over}, "threshold of the response")
        formulas = criterion.formulas
        extreme, results = "min" if formulas.system == "series" else "max", ", ".join(formulas.results)
        attrs = {
            "kind": method.kind,
            formulas.word: f"{extreme}({results})" if len(formulas.results) > 1 else results,
            "point_dims": list(points.dims),
            "setting_dims": list(method.dims),
        }
        if formulas.system_formula:
            named = "; ".join(f"{mode}: {text}" for mode, text in zip(formulas.modes, formulas.results, strict=True))
            attrs |= {"g": named, "system": " ".join(formulas.system.split())}
        if self._time:
            dims[PERIOD], attrs["time"] = list(range(1, self._time.periods + 1)), self._time.target
        if fields := self.fields.placed:
            attrs["fields"] = fields
        if "across" in method.estimator_class.model_fields and not self._goal:
            attrs["shared_dims"] = [*method.shared_across(points), *over]
        if self._target.differs:
            attrs["varying_target"] = KEY
            if KEY not in self._keys:
                coordinates[KEY] = squeezed(np.array(self._target.values), points.dims, "target reliability index")
        goal, shared = self._goal, {}
        if goal:
            attrs |= {"goal": goal.table} | ({"cost": goal.cost} if goal.cost else {})
            shared = {each.name: CASE for each in goal.quantities if goal.calibrates and CASE in points.dims}
        curve, has_pf = method.curve and bool(over), method.estimator_class.has_pf
        return Layout(
            dims,
            coordinates,
            curve,
            bool(method.replicates),
            has_pf,
            self._quantities(method),
            attrs,
            shared,
            self._left_out(method),
        )
