"""`characteristic(X)` and `quantile(X, p)` look up a value of a variable's distribution.

To a formula such a call is only a name. The study defines a parameter of that name, which uses the parameters of the
distribution. So it follows a sweep or a search, works in every kind of formula, and cannot hide a circle.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from relstudy.errors import Mistake
from relstudy.formula import parse
from relstudy.formula.parser import LOOKUPS
from relstudy.settings import Scope, Value, to_number
from relstudy.study import checking
from relstudy.variables import VariableSettings
from relstudy.variables.marginals import Marginal

_TEXTS = ("title", "sweep", "cases", "model.command")  # never hold a formula


class Lookup(NamedTuple):
    variable: str
    probability: str
    """This is a formula, or empty for the characteristic value."""

    @classmethod
    def named(cls, name: str) -> "Lookup | None":
        """Returns None for an ordinary name."""
        variable, _, probability = name.partition("(")[2][:-1].partition(", ")
        return cls(variable, probability) if variable else None

    def uses(self, table: Any) -> set[str]:
        """Returns the names that the probability and the variable's table may read."""
        numbers = (text for _, text in checking.leaves(table, ["dist"]) if isinstance(text, str))
        return {name for text in [*numbers, self.probability] for name in _names(text)}

    def value(self, table: Any, scope: Scope) -> Value:
        variable = checking.validated(VariableSettings, table, scope)
        size, runs = variable.expand()
        p = to_number(self.probability, scope) if self.probability else variable.characteristic
        if p is not None and not 0 < p < 1:
            cause = f"the probability in quantile({self.variable}, p) must lie between 0 and 1, got {p:g}"
            raise Mistake(cause, "Give a fraction, such as 0.98.")
        if variable.nominal is not None and not self.probability:
            values = np.broadcast_to(variable.nominal, size or 1)
        else:
            values = np.repeat([_at(run.marginal, p) for run in runs], [run.length for run in runs])
        return tuple(values.tolist()) if size else float(values[0])


def lookups_in(tables: Mapping[str, Any]) -> Iterator[tuple[str, Lookup]]:
    """Yields each lookup in the study's formulas once, with its name."""
    texts = [text for _, text in checking.leaves(tables, _TEXTS) if isinstance(text, str)]
    seen: set[str] = set()
    while texts:
        if any(word in texts[-1] for word in LOOKUPS):
            for name in sorted(_names(texts.pop()) - seen):
                if lookup := Lookup.named(name):
                    seen.add(name)
                    texts.append(lookup.probability)
                    yield name, lookup
        else:
            texts.pop()


def _names(text: str) -> frozenset[str]:
    """A text that is no formula reads nothing. If it should be one, its own table says so."""
    with suppress(Mistake):
        return parse(text).names
    return frozenset()


def _at(marginal: Marginal | float, p: float | None) -> float:
    if not isinstance(marginal, Marginal):
        return marginal
    return marginal.mean() if p is None else marginal.at(ndtri(p))
