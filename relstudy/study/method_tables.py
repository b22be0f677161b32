"""This module reads all tables under `[methods]`, and gives each method its criterion of failure."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from relstudy.errors import Mistake
from relstudy.study import checking, failure, methods, observed, resolving, schema
from relstudy.study.points import Points


class MethodTables:
    def __init__(self, raw: Any, header: schema.Header, points: Points, model: resolving.ModelTables) -> None:
        self._header, self._points, self._tables, self._findings = header, points, model, points.findings
        self.methods: list[methods.Method] = []
        self.stranded: list[methods.Method] = []
        """These methods' settings can be checked, though their criterion of failure cannot."""
        self.criteria: list[failure.Criterion] = []
        with self._findings.under("methods"):
            self._read_methods(checking.as_table(raw or {"auto": {}}, "[methods.mc] with samples = 1e6"))

    def _read_methods(self, table: Mapping[str, Any]) -> None:
        plain = [
            raw
            for label, raw in table.items()
            if not (isinstance(raw, Mapping) and resolving.part(raw, schema.Failure.model_fields))
            and not observed.is_observing(label, raw)
        ]
        shared = self._criterion({}) if plain else None
        for label, raw in table.items():
            with self._findings.under(f"methods.{label}"):
                if any(method.label.casefold() == label.casefold() for method in self.methods):
                    raise Mistake("differs from another label only in case", "Rename it.")
                has_records, survived = bool(self._tables.records), self._tables.evidence.tells_of_survival
                method = methods.Method(label, raw, self._header, self._points, has_records, survived)
                own = (
                    {method.key: checking.validated(schema.Failure, method.overrides, None)} if method.overrides else {}
                )
                if observed.is_observing(label, raw):
                    criterion = self._criterion(own, partial(observed.ObservedCriterion, key=method.key, raw=raw))
                else:
                    criterion = self._criterion(own) if own else shared
                if criterion:
                    method.criterion = criterion
                (self.methods if criterion else self.stranded).append(method)

    def _criterion(
        self, own: Mapping[str, schema.Failure], make: Callable[..., failure.Criterion] = failure.Criterion
    ) -> failure.Criterion | None:
        model = self._tables
        with self._findings.under():
            if model.failure is not None:
                tables = {"model": model.failure, **own}
                self.criteria.append(make(tables, model.define, model.source_class, self._points.at(0)))
                return self.criteria[-1]
        return None

    def check_size(self) -> None:
        per_point = sum(method.cells_per_point * method.estimates_per_cell for method in self.methods)
        per_point *= self._tables.time.periods if self._tables.time else 1
        per_point += sum(method.combinations for method in self.stranded)
        if (size := self._points.count * max(per_point, 1)) > schema.MOST_CELLS:
            raise Mistake(
                f"has {size:,} cells ({per_point:,} at each point), above the limit of {schema.MOST_CELLS:,}",
                "Shorten the sweep, the settings' lists or the replicates, or split it.",
                "the study",
            )
