"""Two fields may be correlated at every place, as cohesion and friction are. They then share one block.

The correlation between two of their scores is that at one place, times the kernel of their distance (Vořechovský 2008).
"""

from collections.abc import Collection, Mapping
from itertools import combinations

import numpy as np

from relstudy.errors import Mistake, under
from relstudy.problem import Array
from relstudy.variables import matrices, nataf
from relstudy.variables.correlation import CorrelationSettings
from relstudy.variables.fields.block import FieldBlock, PlacedField
from relstudy.variables.marginals import Marginal

_ALIKE = 1e-6

_Between = dict[frozenset[str], float]


def field_blocks(
    fields: Mapping[str, PlacedField], settings: CorrelationSettings, fixed: Collection[str]
) -> tuple[list[FieldBlock], set[str]]:
    """Returns the fields' blocks, and the entries of `[correlation]` that join the `fixed` ones."""
    between, given, used = _between({name: fields[name] for name in fields if name in fixed}, settings)
    groups = {name: frozenset([name]) for name, field in fields.items() if field.rows}
    for pair in (pair for pair, r in between.items() if r and pair <= groups.keys()):
        joined = frozenset().union(*(groups[name] for name in pair))
        groups |= dict.fromkeys(joined, joined)
    distinct, blocks = list(dict.fromkeys(groups.values())), []
    for names in ([name for name in fields if name in group] for group in distinct):
        matrix = np.array([[between.get(frozenset((a, b)), float(a == b)) for b in names] for a in names])
        with under("correlation"):
            matrices.cholesky(matrix, "Weaken the strongest ones between the fields.")
            pearson = np.array([[given.get(frozenset((a, b)), 0.0) for b in names] for a in names])
            blocks.append(FieldBlock.of([fields[name] for name in names], matrix, len(distinct), pearson))
    return blocks, used


def _between(fields: Mapping[str, PlacedField], settings: CorrelationSettings) -> tuple[_Between, _Between, set[str]]:
    """Takes the entries that name only whole fields, and returns their scores' correlations, then Pearson's."""
    between: _Between = {}
    given: _Between = {}
    taken: dict[str, str] = {}
    used: set[str] = set()

    def add(key: str, names: tuple[str, ...], values: Array, pearson: bool) -> None:
        for (i, a), (j, b) in combinations(enumerate(names), 2):
            try:
                _check_alike(fields[a], fields[b])
                entry = "pairs" if pearson else key
                if frozenset((a, b)) in between or {taken.setdefault(a, entry), taken.setdefault(b, entry)} != {entry}:
                    raise Mistake("one of them is in another entry too", "Join all fields in one matrix or copula.")
                between[frozenset((a, b))] = _normal(fields[a], fields[b], values[i, j]) if pearson else values[i, j]
                given[frozenset((a, b))] = values[i, j] * pearson
            except Mistake as mistake:
                raise Mistake(f"{a} and {b}: {mistake.cause}", mistake.remedy, f"correlation.{key}") from None

    def are_fields(names: tuple[str, ...]) -> bool:
        return len(names) > 1 and fields.keys() >= {*names}

    for at, (first, second, rho) in enumerate(settings.pairs):
        if are_fields((first, second)):
            add("pairs", (first, second), np.full((2, 2), rho), True)
            used.add(f"pairs[{at}]")
    if (matrix := settings.matrix) and are_fields(matrix.variables):
        with under("correlation.matrix"):
            matrices.check_labels(matrix.variables, matrix.values, "values")
        add("matrix", matrix.variables, np.array(matrix.values), True)
        used.add("matrix")
    for at, copula in enumerate(settings.copulas):
        if copula.family == "gaussian" and are_fields(copula.variables):
            with under(f"correlation.copulas[{at}]"):
                taus = copula.taus(copula.variables)
            add(f"copulas[{at}]", copula.variables, np.sin(np.pi / 2 * taus), False)
            used.add(f"copulas[{at}]")
    return between, given, used


def _check_alike(first: PlacedField, second: PlacedField) -> None:
    a, b = first.settings, second.settings
    if a.at != b.at or a.kernel != b.kernel or not np.allclose(a.lengths, b.lengths, rtol=_ALIKE, atol=0):
        cause = "correlated fields must have the same places, kernel and scale of fluctuation"
        raise Mistake(cause, "Give both the same table field.")


def _normal(first: PlacedField, second: PlacedField, rho: float) -> float:
    """Returns the correlation of the scores that gives the fields this Pearson correlation at every place."""
    both = dict.fromkeys(zip(first.marginals, second.marginals, strict=True))
    random = [(a, b) for a, b in both if isinstance(a, Marginal) and isinstance(b, Marginal)]
    found = [nataf.normal_correlation(a, b, float(rho)) for a, b in random] if rho and random else [0.0]
    if max(found) - min(found) > _ALIKE:
        cause = "their distributions change shape from place to place, so one Pearson correlation cannot hold at all"
        raise Mistake(cause, "Join them by a gaussian copula.")
    return found[0]
