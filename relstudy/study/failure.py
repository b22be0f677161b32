"""A criterion says what failure is for one method, by the formulas and thresholds of `[model]` or its own."""

import ast
import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from relstudy.errors import Mistake, Slip, nearest, under
from relstudy.formula import Formula, definitions_behind, in_order, inputs_behind, parse
from relstudy.keys import digest
from relstudy.models.model import Formulas, misfits
from relstudy.models.source import UNNAMED, SourceSettings
from relstudy.study import checking, points, resolving, schema, thresholds


class Criterion:
    def __init__(
        self,
        tables: Mapping[str, schema.Failure],
        define: Mapping[str, Formula],
        source: type[SourceSettings] | None,
        first: points.Point,
    ) -> None:
        """`tables` holds the keys of `[model]`, then perhaps those of a method, each by its table's name."""
        self._define = define
        self._checked: object = None
        saying = [name for name, keys in tables.items() if keys.g is not None or keys.response is not None]
        self.table = saying[-1] if saying else "model"
        """This table gives `g` or the response."""
        threshold_table, threshold = _last(tables, "threshold")
        keys = tables[self.table]
        if keys.g is not None and keys.response is not None:
            raise Mistake("has both g and response", "Keep one: g <= 0 or response >= threshold.", self.table)
        if keys.g is None:
            formulas, threshold = _of_response(keys, self.table, threshold, source)
        elif threshold is None or threshold_table == "model" != self.table:
            formulas, threshold = _of_g(keys, self.table, _last(tables, "system")[1]), None
        else:
            raise Mistake("has no meaning beside g", "Use response in place of g.", f"{threshold_table}.threshold")
        if keys.system is not None and not formulas.modes:
            raise Mistake("needs several failure modes", "Make g a table of named formulas.", f"{self.table}.system")
        findings = first.points.findings
        self._system_key = f"{_last(tables, 'system')[0]}.system"
        counts = _read_system(formulas, self._system_key, findings)
        uses = _parsed(formulas.keyed(), self.table, findings)
        self.thresholds = (
            None if threshold is None else thresholds.Thresholds(threshold, f"{threshold_table}.threshold", first)
        )
        if uses is None:
            raise checking.Reported
        self._adopt(formulas, uses | counts)
        self._of_modes: dict[tuple[int, ...], Criterion] = {}
        every = [*map(parse, formulas.results), *define.values()]
        self.names = sorted(counts.union(*(formula.names for formula in every)))
        """The formulas use these names, counting the definitions that no result needs."""
        self.indices = counts.union(*map(_in_indices, every))
        """The values of these names decide whether the formulas fit."""

    def _adopt(self, formulas: Formulas, uses: set[str]) -> None:
        definitions = self._texts(uses)
        reads = inputs_behind(uses, self._define)
        self.formulas = replace(formulas, definitions=definitions, reads=tuple(sorted(reads)))
        self.identity = digest(self.formulas)

    def of_modes(self, modes: tuple[int, ...]) -> "Criterion":
        """Returns the criterion of only these of a system's modes."""
        if modes not in self._of_modes:
            part = self._of_modes[modes] = copy.copy(self)
            texts, names = (tuple(each[at] for at in modes) for each in (self.formulas.results, self.formulas.modes))
            formulas = Formulas(texts, False, names, self.formulas.system) if modes[1:] else Formulas(texts, False)
            part._adopt(formulas, {name for text in texts for name in parse(text).names})
        return self._of_modes[modes]

    def _texts(self, names: Iterable[str]) -> tuple[tuple[str, str], ...]:
        """Returns the definitions behind these names. Their order enters keys, so it must be the same everywhere."""
        uses = {name: set(self._define[name].names) for name in sorted(definitions_behind(names, self._define))}
        return tuple((name, self._define[name].text) for name in in_order(uses))

    def check(self, resolved: resolving.ResolvedPoint, findings: checking.Findings) -> bool:
        """Says whether the formulas fit the point's variables and parameters, and the source's outputs."""
        shapes, source, values = resolved.shapes, resolved.source, resolved.point.values
        outputs = {} if source is None else source.outputs
        named = [(name, values[name]) for name in self.names if name in values]
        deciding = tuple((name, value) for name, value in named if isinstance(value, str) or name in self.indices)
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
        observed = resolved.evidence and resolved.evidence.needs_model
        if source is not None and formulas.results and not (found or observed) and shapes.keys() >= set(formulas.reads):
            remedy = "Use an output by its name, which no variable may have, or remove this key."
            found.append(Mistake("uses nothing that the model computes", remedy, formulas.word))
        for mistake in found:
            findings.add(
                mistake, self._table_of(mistake.key), resolved.point.where if deciding or self._checked else ""
            )
        if formulas.system_formula:
            try:
                formulas.system_formula.at(values)
            except Mistake as mistake:
                findings.add(mistake, self._system_key, resolved.point.where if deciding else "")
                return False
        self._checked = self._checked if found else (shapes, outputs, deciding)
        return not found

    def check_names(self, known: set[str], findings: checking.Findings) -> None:
        """Finds unknown names where another mistake keeps the variables from being built."""
        for key, text in self.formulas.keyed():
            if not known.issuperset(parse(text).names):
                with findings.under(f"{self._table_of(key)}.{key}"):
                    parse(text).shape(dict.fromkeys(known))

    def _table_of(self, key: str) -> str:
        return "model" if "." in key and not key.startswith("g.") else self.table


def _of_g(keys: schema.Failure, table: str, system: str | None) -> Formulas:
    if not isinstance(keys.g, dict):
        return Formulas((str(keys.g),), has_response=False)
    if len(keys.g) > 1 and system is None:
        remedy = 'Write system = "series" (any mode fails), "parallel" (all fail), or a formula of the modes.'
        raise Mistake("is missing", remedy, f"{table}.system")
    system = "series" if system is None else system
    return Formulas(tuple(keys.g.values()), has_response=False, modes=tuple(keys.g), system=system)


def _read_system(formulas: Formulas, key: str, findings: checking.Findings) -> set[str]:
    """Checks a system's formula, if there is one, and returns the parameters that it reads."""
    with under(key):
        if (formula := formulas.system_formula) is None:
            return set()
    used = formula.modes
    if idle := [repr(mode) for at, mode in enumerate(formulas.modes) if at not in used]:
        named = ", ".join(idle[:5]) + (f" and {len(idle) - 5} more" if idle[5:] else "")
        cause = f"leaves out the mode{'s' * (len(idle) > 1)} {named}, whose failure then does not count in pf"
        findings.add(Slip(cause, "Name every mode of g that can fail the system.", key))
    return formula.parameters


def _of_response(
    keys: schema.Failure, table: str, threshold: Any, source: type[SourceSettings] | None
) -> tuple[Formulas, Any]:
    """Returns the formulas and the threshold. Without a response or a threshold, a source's own result is `g`."""
    response = keys.response
    if source is None and response is None:
        raise Mistake("does not say what failure is", 'Give g = "R - S", or response and threshold.', "model")
    if source is not None and response in (None, source.default_response):
        response = source.default_response
        threshold = source.default_threshold if threshold is None else threshold
    if response is not None and threshold is None:
        raise Mistake("is missing", "Give the response at which failure begins.", f"{table}.threshold")
    return Formulas(() if response is None else (response,), has_response=threshold is not None), threshold


def _last(tables: Mapping[str, schema.Failure], key: str) -> tuple[str, Any]:
    given = [(name, getattr(keys, key)) for name, keys in tables.items() if getattr(keys, key) is not None]
    return given[-1] if given else ("model", None)


def _parsed(keyed: Iterable[tuple[str, str]], table: str, findings: checking.Findings) -> set[str] | None:
    """Returns the names that the formulas use, or None if one cannot be read."""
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
