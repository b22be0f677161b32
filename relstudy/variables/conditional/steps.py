"""A discrete variable steps to its next value at certain scores. If it is conditional, its parents move those steps.

Where the parents take only a few values, all of the steps together cut the score into intervals. Within each, the value
follows from the parents alone, so the methods can condition on the intervals as on any discrete variable's.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from relstudy.problem import Array, Atoms, Values
from relstudy.variables.conditional.law import Conditional
from relstudy.variables.marginals import Marginal
from relstudy.variables.placed import PlacedVariable
from relstudy.variables.truncation import between

_MOST_COMBINATIONS = 256  # of the parents' values
_SAME_STEP = 1e-12  # Scores that are nearer than this differ only by rounding.
_MOST_TABLES = 20_000  # for all of a vector's components


class ChildSteps(NamedTuple):
    atoms: list[Atoms | None]
    """Each component has these intervals, with its values at the parents' medians."""
    possible: list[Array | None]
    """Each component can take these values. They are None if its steps move by more than the intervals allow for."""


def steps_of(
    child: PlacedVariable,
    at_medians: Values,
    possible: Mapping[str, Sequence[Array | None]],
    shapes: Mapping[str, int | None],
) -> ChildSteps:
    """`possible` has the values that each component of a parent can take, or None if they are countless."""
    law = child.law
    assert isinstance(law, Conditional)
    size, tables = child.size or 1, [table for name in law.parents for table in possible[name]]
    count = math.prod(_MOST_COMBINATIONS + 1 if table is None else len(table) for table in tables)
    cases, is_listed = [at_medians], count <= min(_MOST_COMBINATIONS, _MOST_TABLES // size)
    for values in map(iter, product(*(table for table in tables if table is not None)) if is_listed else ()):
        columns = {name: np.array(list(islice(values, shapes[name] or 1)))[:, None] for name in law.parents}
        cases.append({name: column if shapes[name] else column[0] for name, column in columns.items()})
    found = [_steps(marginals) for marginals in zip(*(law.marginals(case, size) for case in cases), strict=True)]
    return ChildSteps([atoms for atoms, _ in found], [values if is_listed else None for _, values in found])


def _steps(marginals: Sequence[Marginal | float | None]) -> tuple[Atoms | None, Array | None]:
    tables = [
        marginal.atoms
        if isinstance(marginal, Marginal)
        else Atoms(np.array([marginal]), np.ones(1), np.array([-np.inf, np.inf]))
        for marginal in dict.fromkeys(marginals)
        if marginal is not None
    ]
    if not tables or len(known := [table for table in tables if table]) < len(tables):
        return None, None
    edges = np.unique(np.concatenate([table.edges for table in known]))
    edges = edges[np.append(np.diff(edges) > _SAME_STEP, True)]
    values = known[0].values[known[0].position(edges[1:] - _SAME_STEP)]
    return Atoms(values, between(edges[:-1], edges[1:]), edges), np.unique(
        np.concatenate([table.values for table in known])
    )
