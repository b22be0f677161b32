"""`characteristic(X)` and `quantile(X, p)` look up a value of a variable's distribution.

To a formula such a call is only a name. The study defines a parameter of that name, which uses the parameters of the
distribution. So it follows a sweep or a search, works in every kind of formula, and cannot hide a circle.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from relstudy.errors import Mistake, StudyError
from relstudy.formula import names_in
from relstudy.formula.parser import LOOKUPS
from relstudy.settings import Value, to_number
from relstudy.study import checking, schema
from relstudy.study.entries import read_entry
from relstudy.variables import CorrelationSettings, build_space
from relstudy.variables.scope import VariableScope

_WORDS = ("dist", "fit", "field.kernel", "copulas.family")  # which never hold a formula


class Lookup(NamedTuple):
    variable: str
    probability: str
    """This is a formula, or empty for the characteristic value."""

    @classmethod
    def named(cls, name: str) -> "Lookup | None":
        """Returns None for an ordinary name."""
        variable, _, probability = name.partition("(")[2][:-1].partition(", ")
        return cls(variable, probability) if variable else None

    def uses(self, tables: Mapping[str, Any]) -> set[str]:
        """Returns the names that the probability and the tables behind the variable may read."""
        variables, correlation = self._behind(tables)
        return {*names_in(self.probability), *read_by(correlation)}.union(*map(read_by, variables.values()))

    def _behind(self, tables: Mapping[str, Any]) -> tuple[dict[str, Any], Any]:
        """Returns the tables of the variables that its distribution depends on, and `[correlation]` if it matters."""
        declared, correlation = tables["variables"], tables.get("correlation", {})

        def with_ancestors(names: set[str]) -> set[str]:
            while parents := {name for child in names for name in read_by(declared[child]) if name in declared} - names:
                names |= parents
            return names

        names, joined = with_ancestors({self.variable}), read_by(correlation) & declared.keys()
        # Correlated parents change a child's distribution, and a field learns from a correlated one's measurements.
        if is_joined := bool(joined & names) and (len(names) > 1 or _is_field(declared[self.variable])):
            names = with_ancestors(names | joined)
        return {name: table for name, table in declared.items() if name in names}, correlation if is_joined else {}

    def value(self, tables: Mapping[str, Any], scope: VariableScope) -> Value:
        variables, correlation = self._behind(tables)
        variable = read_entry(variables[self.variable], scope)
        p = to_number(self.probability, scope) if self.probability else variable.characteristic
        if p is not None and not 0 < p < 1:
            cause = f"the probability in quantile({self.variable}, p) must lie between 0 and 1, got {p:g}"
            raise Mistake(cause, "Give a fraction, such as 0.98.")
        entries = {self.variable: variable}
        try:
            for name in variables.keys() - entries.keys():
                entries[name] = read_entry(variables[name], scope)
            joined = checking.validated(CorrelationSettings, correlation, scope)
            space = build_space({name: entries[name] for name in variables}, joined)
        except (Mistake, StudyError) as error:
            first = checking.each(error)[0]
            raise Mistake(f"cannot be looked up: {first.key}: {first.cause}", first.remedy) from None
        if variable.nominal is not None and not self.probability:
            values = np.broadcast_to(variable.nominal, space.shapes[self.variable] or 1)
        else:
            values = space.quantile(self.variable, p).ravel()
        return tuple(values.tolist()) if space.shapes[self.variable] else float(values[0])


def lookups_in(tables: Mapping[str, Any]) -> Iterator[tuple[str, Lookup]]:
    """Yields each lookup in the study's formulas once, with its name."""
    texts = [text for _, text in checking.leaves(tables, schema.NOT_FORMULAS) if isinstance(text, str)]
    seen: set[str] = set()
    while texts:
        if any(word in texts[-1] for word in LOOKUPS):
            for name in sorted(names_in(texts.pop()) - seen):
                if lookup := Lookup.named(name):
                    seen.add(name)
                    texts.append(lookup.probability)
                    yield name, lookup
        else:
            texts.pop()


def read_by(table: Any) -> set[str]:
    """Returns the names that the formulas anywhere in a table read."""
    return {name for _, raw in checking.leaves(table, _WORDS) for name in names_in(raw)}


def _is_field(table: Any) -> bool:
    return isinstance(table, Mapping) and "field" in table
