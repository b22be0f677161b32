"""Resolving a point builds its variables and its model's source, which all methods share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from relstudy.errors import Mistake, StudyError
from relstudy.formula import Formula, in_order, parse
from relstudy.keys import digest
from relstudy.models import SOURCES, source_class
from relstudy.models.evidence import Statements
from relstudy.models.files import Disk
from relstudy.models.source import Context, Source, SourceSettings
from relstudy.problem import Shapes
from relstudy.study import cell, checking, schema, time
from relstudy.study.entries import read_entry
from relstudy.study.evidence import EvidenceTable
from relstudy.study.points import Point, Points, Resolver
from relstudy.study.records import RecordSet
from relstudy.timeline import Timeline
from relstudy.variables import CorrelationSettings, JointSpace, VariableSettings, build_space
from relstudy.variables.entry import VariableEntry

_COMMON = [*schema.Failure.model_fields, *schema.ModelKeys.model_fields, *schema.Definitions.model_fields]


@dataclass(slots=True)
class ResolvedPoint:
    """This is what a point makes of `[variables]`, `[correlation]` and `[model]`."""

    point: Point
    variables: Mapping[str, VariableSettings]
    space: JointSpace
    shapes: Shapes
    source: Source | None
    source_key: bytes
    keys: schema.ModelKeys
    setups: dict[object, cell.Setup] = field(default_factory=dict)
    """The point's cells share the setups that have been made so far."""
    evidence: Statements | None = None
    time: Timeline | None = None


def part(table: Mapping[str, Any], keys: Any) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key in keys}


class ModelTables:
    """These are the tables `[variables]`, `[correlation]` and `[model]`, read once and resolved at any point."""

    def __init__(self, tables: Mapping[str, Any], folder: Path, points: Points, disk: Disk) -> None:
        self._folder, self._points, self._disk = folder, points, disk
        self._findings = findings = points.findings
        self._memo: dict[Any, Any] = {}
        self._last_space: tuple[list[Any], dict[str, VariableSettings], JointSpace] | None = None
        self._variables: dict[str, Resolver[VariableEntry]] = {}
        self._correlation = _resolver("correlation", CorrelationSettings, tables.get("correlation", {}))
        self._source: Resolver[SourceSettings] | None = None
        self.source_class: type[SourceSettings] | None = None
        self.define: dict[str, Formula] = {}
        self.failure: schema.Failure | None = None
        """It is None if `[model]` has a mistake that would make more appear."""
        self._sound = False
        self.records = RecordSet(tables["records"], folder, points) if "records" in tables else None
        model: Mapping[str, Any] = {}
        with findings.under("variables"):
            self._read_variables(
                checking.as_table(tables.get("variables", {}), 'R = { dist = "normal", mean = 10, sd = 1 }')
            )
        with findings.under("model"):
            model = checking.as_table(tables.get("model", {}), '[model] with g = "R - S" below it')
            self._read_model(model)
        self._keys = _resolver("model", schema.ModelKeys, part(model, schema.ModelKeys.model_fields))
        self.time: time.TimeTable | None = None
        with findings.under(time.TABLE):
            self.time = time.read_time(tables, points.fixed)
        # Without its periods, all that has a date would seem to be a mistake too.
        self._sound &= self.time is not None or time.TABLE not in tables
        self.evidence = EvidenceTable(tables.get("evidence", {}), points, self.define)

    def _read_variables(self, table: Mapping[str, Any]) -> None:
        for name, raw in table.items():
            with self._findings.under(f"variables.{name}"):
                self._variables[name] = Resolver(f"variables.{name}", partial(read_entry, raw))
                self._points.claim(name, "variables")
                self._points.variables.add(name)
        self._sound = True

    def _read_model(self, table: Mapping[str, Any]) -> None:
        before = len(self._findings)
        rest = {key: value for key, value in table.items() if key not in _COMMON}
        sources = [key for key in SOURCES if key in table]
        if len(sources) > 1:
            raise Mistake(f"has two sources of outputs, {sources[0]} and {sources[1]}", "Keep one.")
        if sources:
            self.source_class = source_class(sources[0], bool(self.records))
            self._source = _resolver("model", self.source_class, rest)
        with self._findings.under("model"):
            checking.validated(schema.ModelKeys, {} if sources else rest, None, [*_COMMON, *SOURCES])
        misspelt = len(self._findings) > before and "g" not in table and "response" not in table
        before = len(self._findings)
        for name, text in checking.validated(schema.Definitions, part(table, ["define"]), None).define.items():
            with self._findings.under(f"model.define.{name}"):
                self._points.claim(name, "model.define")
                if name in self._variables:
                    raise Mistake("is defined in [variables] too", "Rename one of them.")
                self.define[name] = parse(text)
        with self._findings.under("model.define"):
            in_order({name: set(formula.names) for name, formula in self.define.items()})
        sound = len(self._findings) == before and not misspelt
        failure = checking.validated(schema.Failure, part(table, schema.Failure.model_fields), None)
        self.failure = failure if sound else None

    @property
    def names(self) -> set[str]:
        """These name all variables and parameters, even those with mistakes."""
        return {*self._variables, *self._points.names}

    def entries_at(self, point: Point) -> list[VariableEntry | None]:
        return [resolver.at(point) for resolver in self._variables.values()]

    def varying_variables(self) -> list[str] | None:
        """Names the variables that have read a varying parameter so far. Returns None if another table has too."""
        if self._correlation.varies_with or self._keys.varies_with or self._source:
            return None
        return [name for name, resolver in self._variables.items() if resolver.varies_with]

    def correlation_at(self, point: Point) -> CorrelationSettings:
        return self._correlation.at(point) or CorrelationSettings()

    def at(self, point: Point) -> ResolvedPoint | None:
        """Returns None if there is a mistake, which is then among the findings."""
        settings = self.entries_at(point)
        correlation, keys = self._correlation.at(point), self._keys.at(point)
        source = self._source.at(point) if self._source else None
        whole = self._sound and len(point.values) >= len(self._points.names) and not (self._source and source is None)
        ground = self.records.at(point) if self.records else None
        needed = [*settings, correlation, *[ground] * bool(self.records)]
        if not whole or keys is None or any(made is None for made in needed):
            return None
        table = ""
        try:
            variables, space = self._space([*settings, correlation], source.variables() if source else {})
            timeline = self.time.timeline(variables, space) if self.time else None
            table = "model"
            context = Context(self._folder, space, point.values, self._memo, self.define, self._disk, ground)
            shapes = context.shapes
            built = source.build(context) if source else None
            for name in (built and built.outputs) or ():
                if name in shapes or name in self.define:
                    raise Mistake(f"has an output {name!r}, which the study defines too", "Rename the study's.")
            evidence = self.evidence.at(point, space, shapes, built, timeline) if self.failure else None
        except (Mistake, StudyError) as error:
            self._findings.add(error, table, point.where)
        except checking.Reported:
            pass
        else:
            key = digest(built.identity) if built else b""
            return ResolvedPoint(point, variables, space, shapes, built, key, keys, evidence=evidence, time=timeline)
        return None

    def forget_space(self) -> None:
        """Makes the next point build its own space. Otherwise it shares the last one's if their tables are equal."""
        self._last_space = None

    def _space(self, settings: list[Any], added: Shapes) -> tuple[dict[str, VariableSettings], JointSpace]:
        if self._last_space is None or self._last_space[0] != [*settings, added]:
            variables = dict(zip(self._variables, settings, strict=False))
            for name, size in added.items():
                if name in self.names or name in self.define:
                    raise Mistake(f"makes the variable {name!r}, which the study defines too", "Rename one.", "model")
                standard = {"dist": "normal", "mean": 0, "sd": 1} | ({} if size is None else {"size": size})
                variables[name] = checking.validated(VariableSettings, standard, None)
            if not variables:
                raise Mistake("is missing", 'Add one, such as R = { dist = "normal", mean = 10, sd = 1 }.', "variables")
            known = {}
            if self._last_space:
                _, entries, space = self._last_space
                known = {name: space.variables[name] for name in entries if entries[name] is variables.get(name)}
            self._last_space = [*settings, added], variables, build_space(variables, settings[-1], known)
        return self._last_space[1:]


def _resolver(key: str, cls: Any, table: Any) -> Resolver[Any]:
    return Resolver(key, partial(checking.validated, cls, table, siblings=_COMMON if key == "model" else ()))
