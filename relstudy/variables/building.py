"""This module places the variables in their joint space, and joins them by blocks of dependence."""

import re
from collections.abc import Collection, Mapping
from functools import partial

from relstudy.errors import Mistake, StudyError, nearest, under
from relstudy.formula import in_order
from relstudy.variables.correlation import CorrelationSettings, join
from relstudy.variables.dependence import Dependence
from relstudy.variables.entry import ConditionalEntry, VariableEntry
from relstudy.variables.fields.block import PlacedField
from relstudy.variables.fields.joining import field_blocks
from relstudy.variables.matrices import Partner
from relstudy.variables.placed import PlacedVariable
from relstudy.variables.settings import MAX_VARIABLES, ComponentRun, VariableSettings, by_component
from relstudy.variables.space import JointSpace

_COMPONENT = re.compile(r"(.+)\[(0|[1-9][0-9]{0,9})\]")


def build_space(
    variables: Mapping[str, VariableSettings],
    correlation: CorrelationSettings | None = None,
    known: Mapping[str, PlacedVariable] = {},
) -> JointSpace:
    """Returns the variables' joint space. Raises `StudyError`, whose keys start at the top of the study.

    The `known` variables come from another space in which they had the same entries.
    """
    correlation = correlation or CorrelationSettings()
    try:
        placed = _placed(variables, known)
        fields = {
            name: _field(entry, placed[name])
            for name, entry in variables.items()
            if isinstance(entry, VariableEntry) and entry.field
        }
        fixed = [name for name in fields if not placed[name].law]
        of_fields, used = field_blocks(fields, correlation, fixed) if fields else ([], set())
    except Mistake as mistake:
        raise StudyError([mistake]) from None
    periods = {name: entry.maximum_of for name, entry in variables.items() if entry.maximum_of}
    joined = join(correlation, partial(_find, placed, fields), used)
    return JointSpace(placed, [*joined, *of_fields], periods)


def blocks_between(placed: Mapping[str, PlacedVariable], correlation: CorrelationSettings) -> list[Dependence]:
    """Returns the blocks of dependence of variables that are no fields. Raises `StudyError`."""
    return join(correlation, partial(_find, placed, ()))


def _placed(
    variables: Mapping[str, VariableSettings], known: Mapping[str, PlacedVariable]
) -> dict[str, PlacedVariable]:
    children = {name: entry for name, entry in variables.items() if isinstance(entry, ConditionalEntry)}
    expanded: dict[str, tuple[int | None, tuple[ComponentRun, ...]]] = {}
    total = 0
    for name in (
        [*(name for name in variables if name not in children), *_parents_first(children)] if children else variables
    ):
        if child := children.get(name):
            with under(f"variables.{name}"):
                expanded[name] = child.expand_given({parent: expanded[parent][0] for parent in child.law().parents})
        else:
            expanded[name] = (known[name].size, known[name].runs) if name in known else variables[name].expand()
        if (total := total + (expanded[name][0] or 1)) > MAX_VARIABLES:
            cause = f"there are more than {MAX_VARIABLES:,} components in all, which is the limit"
            raise Mistake(cause, "Use fewer variables, or shorter vectors.", "variables")
    placed, row = {}, 0
    for name, entry in variables.items():
        placed[name] = PlacedVariable(name, *expanded[name], row, entry.characteristic, entry.law(), entry.nominal)
        row = placed[name].rows.stop
    return placed


def _parents_first(children: Mapping[str, ConditionalEntry]) -> list[str]:
    try:
        return in_order({name: set(child.law().parents) for name, child in children.items()})
    except Mistake as mistake:
        cause = f"is in a circle of conditions: {mistake.cause.partition(': ')[2]}"
        remedy = "Break the circle. A copula joins variables without an order."
        raise Mistake(cause, remedy, f"variables.{mistake.key}") from None


def _field(entry: VariableEntry, variable: PlacedVariable) -> PlacedField:
    assert entry.field is not None
    marginals = by_component(variable.runs)
    return PlacedField(entry.field, entry.measurements, marginals, range(variable.row, variable.rows.stop))


def _find(variables: Mapping[str, PlacedVariable], fields: Collection[str], label: str) -> list[Partner]:
    """Returns `R`, `x[3]`, or all components of `x`."""
    match = _COMPONENT.fullmatch(label)
    name = match[1] if match else label
    if name not in variables:
        raise Mistake(f"{name!r} is not a variable", nearest(name, variables))
    variable = variables[name]
    size = variable.size
    if match and not size:
        raise Mistake(f"{name} is not a vector", "Remove the index.")
    if match and size and int(match[2]) >= size:
        raise Mistake(f"{name} is a vector of {size}", f'Name a component, from "{name}[0]" to "{name}[{size - 1}]".')
    if variable.parents:
        cause = f"{name} is conditional on {' and '.join(variable.parents)}, so it takes no correlation"
        raise Mistake(cause, "Correlate its parents instead, or let its parameters depend on the other variable.")
    if variable.law:
        cause = f"the parameters of {name} are themselves uncertain, so it takes no correlation"
        raise Mistake(cause, 'Set fit = "mle", or let another variable\'s parameters depend on it.')
    if name in fields:
        cause = (
            f"{name} is a field, which can be joined only to other whole fields, by a correlation or a gaussian copula"
        )
        raise Mistake(cause, "To tie it to a single variable, let its mean be a formula of that variable.")
    return [
        Partner(f"{name}[{index}]" if size else name, rows.start + index - indices.start, marginal)
        for marginal, indices, rows in variable.pieces()
        for index in ([int(match[2])] if match else indices)
        if index in indices
    ]
