"""A study has a point for every combination of the sweep and the cases, with the parameters' values there."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from relstudy.errors import Mistake, StudyError, nearest
from relstudy.formula import check_name, in_order, parse
from relstudy.settings import Parameter, Value, to_number, to_value
from relstudy.store.layout import shown
from relstudy.study import axes, checking, data, schema
from relstudy.study.goal import Unknown
from relstudy.study.lookups import Lookup, lookups_in
from relstudy.study.reading.cases import Doubts, read_cases
from relstudy.study.reading.columns import Columns
from relstudy.study.reading.tables import TableFile
from relstudy.timeline import PERIOD

T = TypeVar("T")
CASE = "case"
Changes = tuple[tuple[str, Parameter], ...]
"""A point off the grid is one of the grid with these values in place of its own."""


class Point:
    """A point holds the parameters' values. As a `VariableScope`, it notes in `read` the names that formulas use."""

    def __init__(self, points: "Points", values: dict[str, Parameter], index: int = 0, changes: Changes = ()) -> None:
        self.points, self.values, self.index, self.changes = points, values, index, changes
        self.read: set[str] = set()

    def evaluate(self, text: str) -> Value:
        formula = parse(text)
        self.read.update(formula.names)
        self.points.used.update(formula.names)
        return formula.constant({name: self.number(name) for name in formula.names})

    def is_variable(self, name: str) -> bool:
        return name in self.points.declared and name not in self.points.names

    def formula_of(self, name: str) -> str | None:
        return None if name in dict(self.changes) else self.points.formulas.get(name)

    def number(self, name: str) -> Value:
        value = self.values.get(name)
        if isinstance(value, str):
            raise Mistake(f"uses {name!r}, which is the text {value!r:.60}", "Give it a number.")
        if value is not None:
            return value
        if name in self.points.varying and self is self.points.fixed:
            raise Mistake(f"uses {name!r}, which varies from point to point", "Use a number or a constant here.")
        if name in self.points.names or self.points.incomplete:
            raise checking.Reported
        if name == PERIOD and self.points.has_period:
            cause = f"uses the period {PERIOD}, but has one value for all periods"
            raise Mistake(cause, "Write what changes in time in [model.define], or in a variable's distribution.")
        if name in self.points.declared:
            raise Mistake(
                f"uses {name!r}, which is a random variable, not a parameter",
                "Combine the variables in [model.define], or relate them in [correlation].",
            )
        if name in self.points.defined:
            raise Mistake(f"uses {name!r}, which only the model can read", "Write its formula here instead.")
        if lookup := Lookup.named(name):
            cause = f"uses {name}, but {lookup.variable!r} is not a random variable"
            raise Mistake(cause, nearest(lookup.variable, self.points.declared))
        raise Mistake(f"uses {name!r}, which is not a parameter", nearest(name, self.points.names))

    @property
    def where(self) -> str:
        places = zip(self.points.dims.items(), self.points.positions(self.index), strict=True)
        values = {dim: labels[position] for (dim, labels), position in places} | dict(self.changes)
        return ", ".join(f"{name} = {shown(value)}" for name, value in values.items())


class Points:
    def __init__(
        self, tables: Mapping[str, Any], folder: Path, findings: checking.Findings, unknowns: Mapping[str, Unknown] = {}
    ) -> None:
        self.findings = findings
        self.unknowns = unknowns
        """These parameters are searched for. On the grid they hold their first guess."""
        self.moving: set[str] = set(unknowns)
        """These are the unknowns, and the parameters that follow them."""
        self._files = Columns(folder)
        self.dims: dict[str, list[Any]] = {}
        """Each dimension has its labels here: the sweep's keys, then `case`."""
        self.columns: dict[str, list[Any]] = {}
        """These are the cases, by column."""
        self.headings: list[str] = []
        """The columns had these names, before their spaces were replaced."""
        self.doubts = Doubts({}, [])
        self.names: dict[str, str] = {}
        """Each parameter is defined in this table, whether or not its value has a mistake."""
        self._swept: dict[str, tuple[int, list[Parameter]]] = {}
        self._parameters: dict[str, Resolver[Value]] = {}
        self.varying: set[str] = set()
        self.used: set[str] = set()
        """Something has read these parameters and definitions so far."""
        self.variables: set[str] = set()
        self.declared = schema.table_at(tables, "variables")
        """These are the variables' tables, as they were written."""
        self.defined: Collection[str] = schema.table_at(tables, "model.define")
        """These are the names of `[model.define]`."""
        self.has_period = "time" in tables
        self.formulas: dict[str, str] = {}
        """These parameters are defined by these formulas."""
        self.fixed = Point(self, {})
        """This point holds the constants alone."""
        self.incomplete = False
        """If true, a table that defines parameters could not be read, so no name can be called unknown."""
        for key, read in (
            ("sweep", self._read_sweep),
            ("cases", partial(self._read_cases, folder, tables.get("methods"))),
            ("parameters", partial(self._read_parameters, tables)),
        ):
            try:
                read(checking.as_table(tables.get(key, {}), f"[{key}] with a key on each line"))
            except (Mistake, StudyError) as error:
                findings.add(error, key)
                self.incomplete = True
        self.shape = tuple(map(len, self.dims.values()))
        self.count = math.prod(self.shape)

    @property
    def swept(self) -> list[str]:
        return [name for name in self.dims if self.names.get(name) == "sweep"]

    @property
    def cases(self) -> int:
        return len(self.dims.get(CASE, [0]))

    def positions(self, index: int) -> list[int]:
        found = []
        for size in reversed(self.shape):
            index, position = divmod(index, size)
            found.append(position)
        return found[::-1]

    def at(self, index: int, changes: Changes = ()) -> Point:
        positions, changed = self.positions(index), dict(changes)
        swept = {name: values[positions[axis]] for name, (axis, values) in self._swept.items()}
        point = Point(self, self.fixed.values | swept | changed, index, changes)
        for name, resolver in self._parameters.items():
            if (changed or name in self.varying) and name not in changed and (value := resolver.at(point)) is not None:
                point.values[name] = value
        return point

    def claim(self, name: str, table: str) -> None:
        """Refuses a name that a formula could not use, or that a parameter has."""
        check_name(name)
        if name in self.names:
            raise Mistake(f"is defined in [{self.names[name]}] too", f"Remove or rename it there or in [{table}].")

    def _define(self, name: str, table: str) -> None:
        self.claim(name, table)
        self.names[name] = table

    def _read_sweep(self, table: Mapping[str, Any]) -> None:
        for name, raw in table.items():
            if math.prod(map(len, self.dims.values())) > schema.MOST_CELLS:  # each further range could take a second
                raise Mistake(
                    f"has too many points, above the limit of {schema.MOST_CELLS:,}", "Shorten it, or split it."
                )
            with self.findings.under(f"sweep.{name}"):
                self._define(name, "sweep")
                labels = axes.listed(raw, None)
                values = _column(labels)
                if len({isinstance(value, str) for value in values}) > 1:
                    raise Mistake("mixes numbers and text", "Write numbers without quotes.")
                axes.distinct(labels)
                self._swept[name] = (len(self.dims), values)
                self.dims[name] = labels
                self.varying.add(name)

    def _read_cases(self, folder: Path, methods: Any, table: Mapping[str, Any]) -> None:
        if not table:
            return
        if isinstance(file := table.get("file"), str):
            if any(isinstance(raw, list | Mapping) for raw in table.values()):
                raise Mistake("has both a file and lists", "Put all columns in one or the other.")
            how = checking.validated(TableFile, table, None)
            cells = math.prod(map(len, self.dims.values())) * (len(methods) if isinstance(methods, Mapping) else 1)
            try:
                table, self.doubts = read_cases(folder / file, how, max(schema.MOST_CELLS // max(cells, 1), 1000))
            except Mistake as mistake:
                raise mistake if mistake.key else mistake.under("file") from None
            for slip in self.doubts.slips:
                self.findings.add(slip, "cases.file")
        self.headings = list(table)
        for heading, raw in table.items():
            with self.findings.under(f"cases.{heading}"):
                if (name := "_".join(heading.split())) in self.columns:  # a stored coordinate's name has no spaces
                    raise Mistake(f"is a second column named {name!r}", "Rename it.")
                # A column such as "Remarks(site)" is no parameter, but still a coordinate.
                if name.isidentifier():
                    self._define(name, "cases")  # which refuses `pi`, rather than silently ignoring it
                self.columns[name] = axes.listed(raw, None)
                values = _column(self.columns[name])
                if name in self.names:
                    self._swept[name] = (len(self.dims), values)
                    self.varying.add(name)
        lengths = {name: len(column) for name, column in self.columns.items()}
        if len(set(lengths.values())) > 1:
            counts = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            self.findings.add(Mistake(f"has lists of unequal length: {counts}", "Give each a value per case."), "cases")
        if count := min(lengths.values(), default=0):
            labelling = next((name for name in (CASE, "name") if name in self.columns), None)
            labels = self.columns[labelling][:count] if labelling else list(range(count))
            if CASE in self.dims:
                raise Mistake("makes the dimension 'case', which the sweep has too", "Rename sweep.case.")
            self.dims[CASE] = labels
            with self.findings.under(f"cases.{labelling}"):
                axes.distinct([str(label) for label in labels])

    def _read_parameters(self, tables: Mapping[str, Any], table: Mapping[str, Any]) -> None:
        uses: dict[str, set[str]] = {}
        makers: dict[str, Callable[[Point], Value]] = {}
        for name, raw in table.items():
            with self.findings.under(f"parameters.{name}"):
                self._define(name, "parameters")
                if isinstance(raw, Mapping) and raw.keys() & {"file", "column"}:
                    raw = data.read_column(self._files, raw, self.findings, f"parameters.{name}")
                if isinstance(raw, Mapping) and not axes.is_range(raw):
                    remedy = "A vector is a list, a range or { file, column }. A distribution belongs in [variables]."
                    raise Mistake("is a table", remedy)
                makers[name] = partial(_value, raw)
                if isinstance(raw, str):
                    self.formulas[name] = raw
                items = raw.values() if isinstance(raw, Mapping) else raw if isinstance(raw, list) else [raw]
                uses[name] = {used for item in items if isinstance(item, str) for used in parse(item).names}
        others: dict[str, Resolver[Value]] = {}
        for name, lookup in lookups_in(tables):
            if self.declared.get(lookup.variable) is not None:
                self.names[name], uses[name] = "variables", lookup.uses(tables)
                others[name] = Resolver(f"variables.{lookup.variable}", partial(lookup.value, tables))
        for name, unknown in self.unknowns.items():
            with self.findings.under(unknown.key):
                if (other := self.names.get(name)) in ("sweep", "cases"):
                    word = "swept" if other == "sweep" else "a column of the cases"
                    raise Mistake(f"is both {word} and solved for", f"Remove it from [{other}], or from here.")
                if other is None:
                    self._define(name, unknown.key.partition(".")[0])
                uses[name] = uses.get(name, set()) | unknown.uses
                others[name] = Resolver(unknown.key, partial(unknown.guess, makers.get(name)))
        for name in in_order(uses):
            resolver = self._parameters[name] = others.get(name) or Resolver(f"parameters.{name}", makers[name])
            if uses[name] & self.moving:
                self.moving.add(name)
            if uses[name] & self.varying or name in self.moving:
                self.varying.add(name)
            elif (value := resolver.at(self.fixed)) is not None:
                self.fixed.values[name] = value


class Resolver(Generic[T]):
    """A resolver makes something from a table, once for each combination of the varying parameters that it reads.

    Off the grid a constant may have changed too, so nothing is remembered there.
    """

    def __init__(self, key: str, make: Callable[[Point], T]) -> None:
        self._key, self._make = key, make
        self._made: dict[tuple[Parameter | None, ...], T | None] = {}
        self.varies_with: tuple[str, ...] = ()

    def at(self, point: Point) -> T | None:
        """Returns None if there is a mistake, which is then among the findings."""
        if (values := tuple(map(point.values.get, self.varies_with))) in self._made and not point.changes:
            return self._made[values]
        point.read.clear()
        made, error = None, None
        try:
            made = self._make(point)
        except (Mistake, StudyError) as raised:
            error = raised
        except checking.Reported:
            pass
        if not point.changes:
            varying = point.read & point.points.varying
            if len(self._made) >= 1024 or not varying.issubset(self.varies_with):
                self._made.clear()
                self.varies_with = tuple(varying.union(self.varies_with))
            self._made[tuple(map(point.values.get, self.varies_with))] = made
        if error is not None:
            point.points.findings.add(error, self._key, point.where if self.varies_with or point.changes else "")
        return made


def _value(raw: Any, point: Point) -> Value:
    return tuple(axes.listed(raw, point)) if isinstance(raw, Mapping) else to_value(raw, point)


def _column(items: list[Any]) -> list[Parameter]:
    return [item if isinstance(item, str) else to_number(item, None) for item in items]
