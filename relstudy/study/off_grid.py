"""A plan may ask for a job or a cell at other values of the parameters. Those are checked when they are asked for."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from relstudy.errors import CellError, Mistake, nearest
from relstudy.plan import CellAt
from relstudy.settings import Parameter, to_value
from relstudy.study import cell_maker, checking, families, methods, resolving
from relstudy.study.cell import Cell, Setup
from relstudy.study.points import Changes, Points, Resolver
from relstudy.study.reading.study_file import plain
from relstudy.study.suitability import check_method, cost_of


class OffGrid:
    def __init__(self, points: Points, tables: resolving.ModelTables, maker: cell_maker.CellMaker) -> None:
        self._points, self._tables, self._maker, self._findings = points, tables, maker, points.findings
        self._moved: dict[tuple[int, Changes], resolving.ResolvedPoint] = {}

    def forget(self) -> None:
        self._moved.clear()

    def resolved_at(self, index: int, changes: Changes = ()) -> resolving.ResolvedPoint:
        if (index, changes) not in self._moved:
            if len(self._moved) >= families.MOST_MEMBERS:
                self._moved.clear()
            if (resolved := self._tables.at(self._points.at(index, changes))) is None:
                raise checking.Reported
            self._moved[index, changes] = resolved
        return self._moved[index, changes]

    def setup_at(self, method: methods.Method, asking: Cell, parameters: Mapping[str, Parameter]) -> Setup:
        """Returns a cell's setup at other values of the parameters. Raises `CellError` for a mistake."""
        findings = self._findings
        findings.clear()
        with findings.under():
            resolved = self.resolved_at(asking.origin.point, self._changes(dict(asking.origin.changes), parameters))
            if method.criterion.check(resolved, findings) and not findings:
                return cell_maker.setup_of(
                    resolved,
                    method.criterion,
                    asking.estimator.curve,
                    asking.origin.thresholds,
                    asking.estimator.evidence,
                )
        raise CellError(f"The study has a mistake at parameters that the method asks for: {next(iter(findings))}")

    def cell_at(self, method: methods.Method, asking: Cell, asked: CellAt) -> tuple[Cell, float]:
        """Builds the cell that a plan asks for, and returns it with its cost. Raises `CellError` for a mistake."""
        findings = self._findings
        findings.clear()
        with findings.under():
            origin = asking.origin._replace(changes=self._changes(dict(asking.origin.changes), asked.parameters))
            resolved = self._tables.at(self._points.at(origin.point, origin.changes))
            if resolved is None or not method.criterion.check(resolved, findings):
                raise checking.Reported
            inherited = {} if asking.estimator.evidence else {"evidence": False}
            make = partial(method.variant, asked.kind, plain(asked.settings) | inherited)
            if (variant := Resolver(asked.kind, make).at(resolved.point)) is None:
                raise checking.Reported
            if len(origin.thresholds) > 1 and not variant.estimator.curve:
                raise Mistake("takes one threshold at a time", "Ask for it from a method that does too.", asked.kind)
            origin = origin._replace(replicate=origin.replicate * variant.estimator.replicated)
            cell = self._maker.cell(resolved, method, variant, origin, asked.stream, asked.modes)
            check_method(cell.estimator, problem := cell.setup.problem(), asked.kind, resolved.point)
            if not findings:
                return cell, cost_of(cell.estimator, problem)
        raise CellError(f"A cell of {asked.kind} that the method asks for has a mistake: {next(iter(findings))}")

    def _changes(self, before: dict[str, Any], given: Mapping[str, Any]) -> Changes:
        for name, raw in plain(given).items():
            with self._findings.under(name):
                if name not in self._points.names:
                    raise Mistake("is not a parameter", nearest(name, self._points.names))
                before[name] = raw if isinstance(raw, str) else to_value(raw, None)
        return tuple(sorted(before.items()))
