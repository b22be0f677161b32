"""The grid is a study expanded into cells. Making a `Grid` checks every point, and raises all mistakes at once."""

from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from relstudy.errors import Mistake, StudyError
from relstudy.models.files import Disk
from relstudy.plan import CellAt
from relstudy.settings import Parameter
from relstudy.study import (
    cell_maker,
    checking,
    failure,
    families,
    goal_checks,
    hints,
    labels,
    layouts,
    methods,
    records,
    resolving,
    risk,
    schema,
    searches,
    sizes,
    target,
    time,
)
from relstudy.study.alike import AlikePoints
from relstudy.study.cell import Cell, Origin, Setup
from relstudy.study.data import with_data
from relstudy.study.fits import Fits
from relstudy.study.goal import Goal
from relstudy.study.method_tables import MethodTables
from relstudy.study.off_grid import OffGrid
from relstudy.study.points import Point, Points
from relstudy.study.slips.review import Review
from relstudy.study.slips.spreads import spreads
from relstudy.study.spare_cells import SpareCells
from relstudy.study.stored_orders import best_identity
from relstudy.study.suitability import check_method, cost_of
from relstudy.system import memory

# Checking stops this many points after the first mistake, so that a huge study is refused in seconds.
_POINTS_AFTER_A_MISTAKE = 5000


class Grid:
    """Cells are numbered by point, then method, settings, replicate and threshold."""

    @np.errstate(all="ignore")
    def __init__(self, tables: Mapping[str, Any], folder: Path, file: str = "", disk: Disk | None = None) -> None:
        self._findings = findings = checking.Findings()
        self.goal: Goal | None = None
        said = resolving.part(tables, labels.TABLES)
        tables = {key: table for key, table in tables.items() if key not in said}
        with findings.under():
            self.goal = Goal.of(tables)
        tables = records.with_record(time.with_period(tables, findings), findings)
        if findings:  # going on would only report the names that these tables define as unknown
            raise StudyError(findings, file)
        tables = with_data(tables, folder, findings)
        self.points = points = Points(tables, folder, findings, self.goal.unknowns if self.goal else {})
        self.target = target.TargetBeta(tables.get(target.KEY), points)
        self.header = schema.Header()
        with findings.under():
            apart = [*schema.TABLES, *[target.KEY] * self.target.varies]
            top = {key: value for key, value in tables.items() if key not in apart}
            self.header = checking.validated(schema.Header, top, points.fixed, [*schema.TABLES, *labels.TABLES])
        self._tables = resolving.ModelTables(tables, folder, points, disk or Disk())
        source, self.entries_at = self._tables.source_class, self._tables.entries_at
        self._maker = cell_maker.CellMaker(
            self.header, tables, bool(source and (source.quantities or source.has_doubts))
        )
        self.records, self.risk = self._tables.records, risk.read_risk(tables, folder, points)
        listed = MethodTables(tables.get("methods"), self.header, points, self._tables)
        self.methods, self._stranded, self._criteria = listed.methods, listed.stranded, listed.criteria
        if self.risk and self.methods and not any(method.estimator_class.has_pf for method in self.methods):
            findings.add(Mistake("needs a method that gives a failure probability", "Add [methods.auto].", risk.KEY))
        self._starts = [0, *accumulate(method.cells_per_point for method in self.methods)]
        self._last: resolving.ResolvedPoint | None = None
        self.alike: dict[str, AlikePoints] = {}
        """The methods with these labels have cells that may run in bulk."""
        self._spare = SpareCells()
        self._families = families.Families(points)
        self._searches = self.goal and searches.Searches(self.goal, self.target, points, self._maker)
        self._off_grid = OffGrid(points, self._tables, self._maker)
        self.resolved_at = self._off_grid.resolved_at
        self._sharing: set[int] = set()
        self.keys: list[bytes] = []
        self.with_earlier_keys: list[int] = []
        """These cells have an `earlier_key`."""
        self.calls: list[float] = []
        """Each cell costs about this many model calls."""
        self.open_ended: set[str] = set()
        """For the methods with these labels, `calls` holds only a ceiling."""
        self.fits = Fits()
        self._kept = sizes.KeptSamples()
        with findings.under():
            if points.count > schema.MOST_CELLS and points.incomplete:
                raise checking.Reported
            listed.check_size()
            self._layouts = layouts.Layouts(
                points, self.methods, source, self.goal, self.target, self._tables.time, bool(self._tables.evidence)
            )
            self.fields = self._layouts.fields
            self._expand()
            if self.goal:
                goal_checks.check(self.goal, self.target, points, self._tables, self.methods)
            self.layouts = self._layouts.finished()
        sound = not findings
        self.labels = labels.StudyLabels(said, findings)
        if sound:
            self.labels.check(tables, self._off_grid.resolved_at(0), self._criteria)
        used = points.used.union(*(criterion.formulas.reads for criterion in self._criteria))
        if mistakes := [*hints.traced(findings, points, used), *self._kept.mistakes(points.count)]:
            raise StudyError(mistakes, file)
        self.review = Review(tables, points, self._tables, self._criteria)
        self.warnings = findings.warnings
        """Each of the study's slips has a line here, which starts with "warning"."""

    @memory.growing()
    def _expand(self) -> None:
        findings, patience, first = self._findings, _POINTS_AFTER_A_MISTAKE, None
        for method in [*self.methods, *self._stranded]:
            method.expand()
        for point in map(self.points.at, range(self.points.count)):
            if first and not findings and self._add_alike(point, first):
                continue
            resolved = self._check(point)
            if findings and (patience := patience - 1) == 0:
                break
            if resolved and not findings and not point.index and not self._stranded:
                self._find_alike(first := resolved)
        if findings:
            raise checking.Reported

    def _check(self, point: Point) -> resolving.ResolvedPoint | None:
        findings, resolved = self._findings, self._tables.at(point)
        self.target.note(point)
        if resolved and not (self._last and self._last.variables is resolved.variables):
            for name, variable in resolved.variables.items():
                fitted = self.fits.note(name, variable, point.where) if variable.data else ()
                for slip in [*spreads(variable), *fitted]:
                    findings.add(slip, f"variables.{name}", point.where)
        self._last = resolved
        for slip in self.fields.note(resolved) if resolved else ():
            findings.add(slip, "", point.where)
        variants = {method: method.variants_at(point) for method in [*self.methods, *self._stranded]}
        fitting = [criterion for criterion in self._criteria if self._fits(criterion, resolved)]
        for method in self.methods:
            if resolved and method.criterion in fitting:
                with findings.under():
                    self._add(resolved, method, variants[method])
        return resolved

    def _find_alike(self, first: resolving.ResolvedPoint) -> None:
        for method, start in zip(self.methods, self._starts, strict=False):
            keys = self.keys[start : start + method.cells_per_point]
            if alike := AlikePoints.of(first, self._tables, method, keys, self.header):
                self.alike[method.label] = alike

    def _add_alike(self, point: Point, first: resolving.ResolvedPoint) -> bool:
        """Adds a point's cells without resolving it, if it is alike for every method."""
        keys = list(filter(None, [alike.note(point) for alike in self.alike.values()]))
        if not keys or len(keys) < len(self.methods):
            return False
        self.target.note(point)
        for method, own in zip(self.methods, keys, strict=True):
            self._layouts.note(method, point, first.shapes, method.variants_at(point))
            self.keys += own
        self.calls += self.calls[: self._starts[-1]]
        self._tables.forget_space()
        return True

    def _fits(self, criterion: failure.Criterion, resolved: resolving.ResolvedPoint | None) -> bool:
        if self.points.incomplete:
            return False
        if resolved is None and not self._tables.source_class:
            criterion.check_names({*self._tables.names, *self._tables.define}, self._findings)
        return resolved is not None and criterion.check(resolved, self._findings)

    def _add(
        self, resolved: resolving.ResolvedPoint, method: methods.Method, variants: list[methods.Variant | None]
    ) -> None:
        curve, thresholds = method.estimator_class.curve, range(method.estimates_per_cell)
        setup = partial(cell_maker.setup_of, resolved, method.criterion, curve, thresholds)
        estimators = [variant.estimator for variant in variants if variant]
        problems = {given: setup(given).problem() for given in {True, *(each.evidence for each in estimators)}}
        for estimator in estimators:
            problem = problems[estimator.evidence]
            check_method(estimator, problem, method.key, resolved.point)
            self._kept.note(method, estimator, problem)
            if estimator.open_ended:
                self.open_ended.add(method.label)
        self._layouts.note(method, resolved.point, resolved.shapes, variants)
        if not self._findings:
            costs, count = [cost_of(each, problems[each.evidence]) for each in estimators], method.cells_per_point
            if self.goal:
                costs = [self.goal.cost_of(estimator, cost) for estimator, cost in zip(estimators, costs, strict=True)]
            for local in range(count):
                cell = self._cell(resolved, method, local)
                if shares := bool(cell.family and cell.family.own):
                    self._sharing.add(len(self.keys))
                self.with_earlier_keys += [len(self.keys)] * bool(cell.earlier_key and not self.goal)
                self._spare.offer(len(self.keys), cell, resolved)
                self.keys.append(cell.key)
                self.calls.append(0 if shares else costs[local * len(costs) // count])

    def shares_calls(self, number: int) -> bool:
        """Says whether a cell's calls are those of the first cell of its family, so that it costs none of its own."""
        return number in self._sharing

    def shares_draws(self, label: str, point: int) -> bool:
        """Says whether a method draws the same samples at this point as at the first."""
        first = self._starts[[method.label for method in self.methods].index(label)]
        return self.cell(first).stream == self.cell(first + point * self._starts[-1]).stream

    def _cell(self, resolved: resolving.ResolvedPoint, method: methods.Method, local: int) -> Cell:
        cell = self._lone_cell(resolved, method, local)
        if self._searches:
            return self._searches.joined(
                cell,
                method,
                local,
                self._off_grid.resolved_at,
                lambda at: self._lone_cell(at, method, local),
            )
        if not cell.estimator.shared_across:
            return cell
        try:
            return self._families.joined(
                cell, local, lambda index: self._lone_cell(self._off_grid.resolved_at(index), method, local)
            )
        except Mistake as mistake:
            raise (mistake.under(method.key) if mistake.key == "across" else mistake) from None

    def _lone_cell(self, resolved: resolving.ResolvedPoint, method: methods.Method, local: int) -> Cell:
        served = method.estimates_per_cell
        local, first = divmod(local, method.thresholds // served)
        combination, replicate = divmod(local, method.replicates or 1)
        variant = method.variants[combination].at(resolved.point)
        if variant is None:
            raise checking.Reported
        origin = Origin(resolved.point.index, (), range(first, first + served), replicate)
        return self._maker.cell(resolved, method, variant, origin)

    def __len__(self) -> int:
        return len(self.keys)

    def _locate(self, number: int) -> tuple[int, methods.Method, int]:
        index, offset = divmod(number, self._starts[-1])
        position = bisect_right(self._starts, offset) - 1
        return index, self.methods[position], offset - self._starts[position]

    def place(self, number: int) -> tuple[str, int]:
        """Returns a cell's method, and its position among that method's cells."""
        index, method, local = self._locate(number)
        return method.label, index * method.cells_per_point + local

    def cell(self, number: int) -> Cell:
        """Builds a cell again, since a large grid's cells would not fit in memory. That is quickest in their order."""
        cell = self._spare.pop(number, None) or self._rebuilt(number)
        if cell.key == self.keys[number]:
            return cell
        # A key tells -0.0 from 0.0, but a point shares the space of an equal point before it. So the order can matter.
        self._tables.forget_space()
        for index in range(cell.origin.point + 1):
            self._last = self._tables.at(self.points.at(index))
        return self._rebuilt(number)

    def _rebuilt(self, number: int) -> Cell:
        index, method, local = self._locate(number)
        if not self._last or self._last.point.index != index:
            self._last = self._tables.at(self.points.at(index))
        assert self._last is not None
        return self._cell(self._last, method, local)

    def adopt_stored_orders(self, progress: Callable[[Cell], float]) -> None:
        """Takes the keys under which a journal with unordered definitions holds the most of some cells.

        `progress` gives 1 for a cell that is finished there, and less for one that is not.
        """
        count = self.points.count
        points = [self._off_grid.resolved_at(index) for index in sorted({0, count // 2, count - 1})]
        before = [criterion.identity for criterion in self._criteria]

        def score(criterion: failure.Criterion, own: list[methods.Method], identity: bytes) -> float:
            self._identify(criterion, identity)
            return sum(progress(self._cell(replace(at, setups={}), method, 0)) for at in points for method in own)

        for criterion in self._criteria:
            own = [method for method in self.methods if method.criterion is criterion]
            best = best_identity(criterion.formulas, partial(score, criterion, own), len(points) * len(own))
            self._identify(criterion, best)
        if before != [criterion.identity for criterion in self._criteria]:
            self._last = None
            self._spare.clear()
            self.keys = [self._rebuilt(number).key for number in range(len(self))]

    def _identify(self, criterion: failure.Criterion, identity: bytes) -> None:
        criterion.identity = identity
        self._families.forget()
        if self._searches:
            self._searches.forget()
        self._off_grid.forget()

    def method_of(self, cell: Cell) -> methods.Method:
        return next(method for method in self.methods if method.label == cell.label)

    def setup_at(self, asking: Cell, parameters: Mapping[str, Parameter]) -> Setup:
        return self._off_grid.setup_at(self.method_of(asking), asking, parameters)

    def cell_at(self, asking: Cell, asked: CellAt) -> tuple[Cell, float]:
        return self._off_grid.cell_at(self.method_of(asking), asking, asked)
