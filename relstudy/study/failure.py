"""What failure is for one method: the formulas and thresholds of `[model]`, or the method's own."""

import ast
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from relstudy.errors import Mistake, nearest
from relstudy.formula import Formula, parse
from relstudy.models.model import Formulas, misfits
from relstudy.models.source import UNNAMED, SourceSettings
from relstudy.seeds import digest
from relstudy.settings import to_value
from relstudy.study.axes import distinct, is_range, listed
from relstudy.study.checking import Findings, Reported
from relstudy.study.points import Point, Resolver, in_order
from relstudy.study.schema import Failure
from relstudy.study.sites import Site


class Thresholds:
    """The thresholds of a response. They may be formulas, and so differ from point to point."""

    def __init__(self, raw: Any, key: str, first: Point) -> None:
        self._raw = raw
        self._count = 0
        self._listed = False
        self.resolver = Resolver(key, self._values)
        values = self.resolver.at(first)
        if values is None:
            raise Reported
        self._count = len(values)
        self.labels: list[Any] | None = list(values) if self._listed else None
        """Of the dimension `threshold`, if there is one."""
        if isinstance(raw, Mapping) and not is_range(raw):
            self.labels = list(raw)
        elif self._listed and self.resolver.varies_with:
            self.labels = [str(item) for item in raw] if isinstance(raw, list) else list(range(len(values)))
        self.labelled_by_value = self.labels == list(values) and not self.resolver.varies_with
        try:
            distinct(self.labels or [])
        except Mistake as mistake:
            raise mistake.under(key) from None

    def _values(self, point: Point) -> tuple[float, ...]:
        raw = self._raw
        if isinstance(raw, Mapping):
            raw = listed(raw, point) if is_range(raw) else list(raw.values())
        value = to_value(raw, point)
        self._listed = isinstance(value, tuple)
        values = value if isinstance(value, tuple) else (value,)
        if self._count and len(values) != self._count:
            raise Mistake("has another length than at the first point", "Give every point as many thresholds.")
        return values


class Criterion:
    def __init__(
        self,
        tables: Mapping[str, Failure],
        define: Mapping[str, Formula],
        source: type[SourceSettings] | None,
        first: Point,
    ) -> None:
        """`tables` holds the keys of `[model]`, then perhaps those of a method, each by its table's name."""
        self.table, keys = next(((name, keys) for name, keys in reversed(tables.items()) if _says(keys)), _NOTHING)
        self._define = define
        self._checked: object = None
        g, response = keys.g, keys.response
        threshold_table, threshold = _last(tables, "threshold")
        if g is not None and response is not None:
            raise Mistake("has both g and response", "Keep one: g <= 0 or response >= threshold.", self.table)
        if g is not None:
            if threshold is not None and (threshold_table == self.table or self.table == "model"):
                raise Mistake("has no meaning beside g", "Use response in place of g.", f"{threshold_table}.threshold")
            threshold = None
        elif response is None and source is None:
            raise Mistake("does not say what failure is", 'Give g = "R - S", or response and threshold.', "model")
        elif source is not None and response in (None, source.default_response):
            response = source.default_response
            threshold = source.default_threshold if threshold is None else threshold
        if response is not None and threshold is None:
            raise Mistake("is missing", "Give the response at which failure begins.", f"{self.table}.threshold")
        system = _last(tables, "system")[1]
        if isinstance(g, dict) and len(g) > 1 and system is None:
            remedy = 'Write system = "series" (any mode fails) or "parallel" (all fail).'
            raise Mistake("is missing", remedy, f"{self.table}.system")
        if keys.system is not None and not isinstance(g, dict):
            raise Mistake("needs several failure modes", "Make g a table of named formulas.", f"{self.table}.system")
        modes = tuple(g) if isinstance(g, dict) else ()
        results = (
            tuple(g.values()) if isinstance(g, dict) else tuple(text for text in (g, response) if text is not None)
        )
        formulas = Formulas(results, modes, (modes and system) or "series", threshold is not None, (), ())
        findings = first.points.findings
        uses = _parsed(formulas.keyed(), self.table, findings)
        self.thresholds = None if threshold is None else Thresholds(threshold, f"{threshold_table}.threshold", first)
        if uses is None:
            raise Reported
        needed, reads = _reach(uses, define)
        self.formulas = replace(formulas, definitions=self._texts(needed), reads=tuple(sorted(reads)))
        self.identity = digest(self.formulas)
        every = [*map(parse, results), *define.values()]
        self._names = sorted({name for formula in every for name in formula.names})
        self._indices = {name for formula in every for name in _in_indices(formula)}

    def _texts(self, names: Iterable[str]) -> tuple[tuple[str, str], ...]:
        order = in_order({name: set(self._define[name].names) for name in names})
        return tuple((name, self._define[name].text) for name in order)

    def check(self, site: Site, findings: Findings) -> bool:
        """Whether the formulas fit the point's variables and parameters, and the source's outputs."""
        shapes, source, values = site.shapes, site.source, site.point.values
        outputs = {} if source is None else source.outputs
        named = [(name, values[name]) for name in self._names if name in values]
        deciding = tuple((name, value) for name, value in named if isinstance(value, str) or name in self._indices)
        if self._checked == (shapes, outputs, deciding):
            return True
        formulas, found = self.formulas, []
        if source is not None:
            found += [why for name, why in source.withheld.items() if name in formulas.reads and name not in shapes]
        if outputs is not None and not found:
            unused = self._define.keys() - (source.inlined if source else set())
            everything = replace(formulas, definitions=self._texts({*unused, *dict(formulas.definitions)}))
            found += misfits(everything, tuple({**shapes, **outputs}.items()), deciding)
            if not formulas.results and UNNAMED not in outputs and formulas.word not in outputs:
                remedy = f"Give g, or response and threshold, from the outputs. {nearest(formulas.word, outputs)}"
                found.append(Mistake("does not say what failure is", remedy))
        if source is not None and formulas.results and not found and shapes.keys() >= set(formulas.reads):
            remedy = "Use an output by its name, which no variable may have, or remove this key."
            found.append(Mistake("uses nothing that the model computes", remedy, formulas.word))
        for mistake in found:
            findings.add(mistake, self._table_of(mistake.key), site.point.where if deciding or self._checked else "")
        self._checked = self._checked if found else (shapes, outputs, deciding)
        return not found

    def check_names(self, known: set[str], findings: Findings) -> None:
        """Finds unknown names where another mistake keeps the variables from being built."""
        for key, text in self.formulas.keyed():
            if not known.issuperset(parse(text).names):
                with findings.under(f"{self._table_of(key)}.{key}"):
                    parse(text).shape(dict.fromkeys(known))

    def _table_of(self, key: str) -> str:
        return "model" if "." in key and not key.startswith("g.") else self.table


_NOTHING = ("model", Failure.model_construct())


def _says(keys: Failure) -> bool:
    return keys.g is not None or keys.response is not None


def _last(tables: Mapping[str, Failure], key: str) -> tuple[str, Any]:
    given = [(name, getattr(keys, key)) for name, keys in tables.items() if getattr(keys, key) is not None]
    return given[-1] if given else ("model", None)


def _parsed(keyed: Iterable[tuple[str, str]], table: str, findings: Findings) -> set[str] | None:
    """The names that the formulas use, or None if one cannot be read."""
    uses: set[str] = set()
    readable = True
    for key, text in keyed:
        try:
            uses.update(parse(text).names)
        except Mistake as mistake:
            findings.add(mistake, f"{table}.{key}")
            readable = False
    return uses if readable else None


def _in_indices(formula: Formula) -> set[str]:
    indices = [node.slice for node in ast.walk(formula.tree) if isinstance(node, ast.Subscript)]
    return {node.id for index in indices for node in ast.walk(index) if isinstance(node, ast.Name)}


def _reach(names: set[str], define: Mapping[str, Formula]) -> tuple[set[str], set[str]]:
    """The definitions that the names lead to, and the other names at which they end."""
    seen, waiting = set(names), list(names)
    while waiting:
        if formula := define.get(waiting.pop()):
            waiting += [name for name in formula.names if name not in seen]
            seen.update(formula.names)
    return seen & define.keys(), seen - define.keys()
