"""A probe is a point of the study at which formulas are tried. A few stand for a large grid, so that it stays quick."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import islice, product
from typing import Any

import numpy as np

from relstudy.formula import Formula, definitions_behind
from relstudy.models.source import as_values
from relstudy.problem import Array, Space
from relstudy.study.axes import evenly
from relstudy.study.points import Points
from relstudy.study.resolving import ModelTables, ResolvedPoint
from relstudy.variables.entry import ConditionalEntry
from relstudy.variables.marginals import Marginal

_MOST_CORNERS = 32
_MOST_BETWEEN = 100


class Probe:
    def __init__(self, resolved: ResolvedPoint, define: Mapping[str, Formula]) -> None:
        self.resolved, self._define = resolved, define

    @cached_property
    def at_the_mean(self) -> dict[str, Any]:
        """It comes from the distributions themselves, since a map from `u` can take seconds to tabulate."""
        means = {}
        for name, variable in self.resolved.variables.items():
            with unless_it_fails():
                if isinstance(variable, ConditionalEntry):
                    means[name] = self.resolved.space.values(np.zeros((self.resolved.space.dim, 1)))[name]
                    continue
                size, runs = variable.expand()
                column = np.repeat([_centre(run.marginal) for run in runs], [run.length for run in runs])
                means[name] = column[:, None] if size else column
        return self.values(means)

    def values(self, variables: Mapping[str, Array]) -> dict[str, Any]:
        """Returns the parameters, these variables, and the definitions that need nothing else."""
        numbers = {name: value for name, value in self.resolved.point.values.items() if not isinstance(value, str)}
        values = {**as_values(numbers), **variables}
        for name in definitions_behind(self._define, self._define):
            if (value := tried(self._define[name], values)) is not None:
                values[name] = value
        return values


class Probes:
    """The corners of the grid come first, since results are most extreme there. Points spread between them follow."""

    def __init__(self, points: Points, tables: ModelTables) -> None:
        self._points, self._tables = points, tables
        self._made: dict[int, Probe] = {}
        ends = islice(product(*(sorted({0, size - 1}) for size in points.shape)), _MOST_CORNERS)
        corners = [int(np.ravel_multi_index(end, points.shape)) if end else 0 for end in ends]
        between = evenly(points.count, _MOST_BETWEEN)
        # Steps of 37 visit all of them, in an order whose every beginning is spread too.
        spread = sorted(range(len(between)), key=lambda at: at * 37 % _MOST_BETWEEN)
        self._indices = list(dict.fromkeys([0, points.count - 1, *corners, *(between[at] for at in spread)]))

    def __iter__(self) -> Iterator[Probe]:
        for index in self._indices:
            if index not in self._made:
                resolved = self._tables.at(self._points.at(index))
                assert resolved is not None
                self._made[index] = Probe(resolved, self._tables.define)
            yield self._made[index]


def latent_mean(space: Space) -> Array:
    """Returns the variables' mean as one sample of `u`. A discrete variable, or one with no mean, is at its median."""
    x = space.mean[:, None].copy()
    for row, atoms in space.discrete.items():
        x[row] = atoms.values[atoms.position(np.zeros(1))]
    return np.nan_to_num(space.to_u(x), posinf=0, neginf=0)


def _centre(marginal: Marginal | float) -> float:
    if not isinstance(marginal, Marginal):
        return marginal
    return marginal.at(0.0) if marginal.discrete else marginal.mean()


@contextmanager
def unless_it_fails() -> Iterator[None]:
    """A distribution of SciPy may warn or raise. That is for its cells to report, and must not stop the study here."""
    with warnings.catch_warnings(action="ignore"), suppress(ArithmeticError, RuntimeError, ValueError):
        yield


def tried(formula: Formula, values: Mapping[str, Any]) -> Any:
    """Returns a formula's value, or None if it needs more than these values, such as an output of the source."""
    if values.keys() >= formula.names:
        with suppress(ValueError):
            return formula.evaluate(values)
    return None
