"""The results keep what a checker needs of the inputs: the study's tables, and the numbers that they lead to."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from relstudy.errors import Mistake
from relstudy.store.layout import shown
from relstudy.study.axes import evenly
from relstudy.study.grid import Grid
from relstudy.study.lookups import read_by
from relstudy.study.points import Points
from relstudy.study.reading.study_file import override, parse_text
from relstudy.variables.described import Component, ancestors_of, components

_MOST_POINTS = 64  # that are looked at, spread over the grid
# A name is described at up to this many points. A conditional variable gets fewer, since its moments are integrals.
_MOST_PLACES, _MOST_CONDITIONAL = 24, 4
_MOST_VALUES = 12  # of a vector parameter


class VariableRow(NamedTuple):
    """A number is NaN if it does not exist, or if it follows a parameter that is solved for."""

    name: str
    """It is that of the variable, or of one component where those differ."""
    where: str
    """It names the values of those dimensions along which the variable changes."""
    dist: str
    mean: float
    sd: float
    characteristic: float
    basis: str
    """The characteristic value is this, such as "5% quantile"."""
    size: int
    """This is the number of the whole variable's components, or 0 if it is no vector."""


class ParameterRow(NamedTuple):
    name: str
    where: str
    values: list[float]
    """A long vector keeps its first values and its last. A parameter that follows the design has none."""
    size: int


class StudyInputs(NamedTuple):
    variables: list[VariableRow]
    parameters: list[ParameterRow]
    whole: bool
    """If false, the rows leave out some points of the grid or some components."""


def inputs_of(attrs: Mapping[Any, Any]) -> StudyInputs | None:
    """Returns the inputs that the root of a study's results holds. Those of the first release hold none."""
    if "inputs" not in attrs:
        return None
    variables, parameters, whole = json.loads(attrs["inputs"])
    return StudyInputs([VariableRow(*row) for row in variables], [ParameterRow(*row) for row in parameters], whole)


def tables_of(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Returns the study's tables as they were run, from the text and the `--set` that all results hold."""
    tables = parse_text(attrs["study"])
    for assignment in assignments_of(attrs):
        override(tables, assignment)
    return tables


def assignments_of(attrs: Mapping[Any, Any]) -> list[str]:
    """A value may itself run over several lines, so only a line that could be an assignment starts another."""
    found: list[str] = []
    for line in attrs["overrides"].split("\n") if attrs["overrides"] else ():
        try:
            override({}, line)
        except Mistake:
            found[-1] += f"\n{line}"
        else:
            found.append(line)
    return found


def inputs_attrs(tables: Mapping[str, Any], grid: Grid) -> dict[str, str]:
    """Returns the attribute that `inputs_of` reads."""
    subgrid = _Subgrid(points := grid.points)
    entries = [dict(zip(points.declared, grid.entries_at(point), strict=True)) for point in subgrid.points]
    joining = read_by(tables.get("correlation"))
    variables = [
        row for name in tables.get("variables", ()) for row in _variable(name, entries, joining, grid, subgrid)
    ]
    parameters = [row for name in tables.get("parameters", ()) for row in _parameter(name, points, subgrid)]
    return {"inputs": json.dumps(StudyInputs(variables, parameters, subgrid.whole))}


def _variable(
    name: str, entries: Sequence[Any], joining: set[str], grid: Grid, subgrid: "_Subgrid"
) -> Iterator[VariableRow]:
    """`joining` names the parameters of the correlations, which change a variable that has several parents."""
    needed, dist = ancestors_of(name, entries[0]), entries[0][name].dist
    reads = sorted({*read_by([grid.points.declared[each] for each in needed]), *(joining if needed[2:] else ())})
    kinds = [[point.values.get(each) for each in reads] for point in subgrid.points]

    @cache
    def described(at: int) -> tuple[int, list[Component]]:
        space = grid.resolved_at(subgrid.points[at].index).space if needed[1:] else None
        return components(needed, entries[at][name], space)

    if not grid.points.moving.isdisjoint(reads):
        size, (first, *_) = described(0)
        yield VariableRow(name, "", dist, math.nan, math.nan, math.nan, first.basis, size)
        return
    if needed[1:]:
        places = subgrid.places(kinds, _MOST_CONDITIONAL)
    else:
        places = subgrid.places([repr(described(kinds.index(kind))) for kind in kinds], _MOST_PLACES)
    for at, where in places:
        size, found = described(kinds.index(kinds[at]))
        subgrid.whole &= len(found) in (1, size)
        yield from (VariableRow(own.name, where, dist, *own[1:], size) for own in found)


def _parameter(name: str, points: Points, subgrid: "_Subgrid") -> Iterator[ParameterRow]:
    if name in points.moving:
        yield ParameterRow(name, "", [], 0)
        return
    values = [point.values[name] for point in subgrid.points]
    for at, where in subgrid.places(values, _MOST_PLACES):
        listed = np.atleast_1d(values[at]).tolist()
        kept = [*listed[: _MOST_VALUES - 1], *listed[_MOST_VALUES - 1 :][-1:]]
        yield ParameterRow(name, where, kept, len(listed) * isinstance(values[at], tuple))


class _Subgrid:
    """These points make a smaller grid within the study's, so they show along which dimensions a value changes."""

    def __init__(self, points: Points) -> None:
        counts = [min(size, _MOST_POINTS) for size in points.shape]
        while math.prod(counts) > _MOST_POINTS:
            counts[counts.index(max(counts))] -= 1
        self._dims, self._shape = points.dims, counts
        self._positions = list(product(*map(evenly, points.shape, counts)))
        strides = [math.prod(points.shape[axis + 1 :]) for axis in range(len(counts))]
        self.points = [points.at(int(np.dot(at, strides))) for at in self._positions]
        self.whole = len(self.points) == points.count

    def places(self, values: Sequence[Any], most: int) -> list[tuple[int, str]]:
        """Returns the position and the name of up to `most` points, which differ in what the values change with."""
        kinds = np.reshape([values.index(value) for value in values], self._shape)
        axes = [axis for axis in range(kinds.ndim) if np.diff(kinds, axis=axis).any()]
        dims, found = list(self._dims.items()), dict[str, int]()
        for at, position in enumerate(self._positions):
            found.setdefault(", ".join(f"{dims[a][0]} = {shown(dims[a][1][position[a]])}" for a in axes), at)
        self.whole &= len(found) <= most
        listed = [(at, where) for where, at in found.items()]
        return [listed[at] for at in evenly(len(listed), most)]
