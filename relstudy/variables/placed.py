"""A placed variable knows which rows of `x` its components have."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from relstudy.keys import keyed
from relstudy.problem import Array
from relstudy.settings import Value
from relstudy.variables.dependence import ConditionalLaw
from relstudy.variables.marginals import Lognormal, Marginal, Normal
from relstudy.variables.settings import ComponentRun

Stretch: TypeAlias = tuple[Marginal | float, int, slice]
"""A stretch is what one array operation maps: a distribution, the number of its components, and their rows."""


@keyed("_Variable", "name", "size", "runs", "row", "characteristic")
class PlacedVariable(NamedTuple):
    name: str
    size: int | None
    runs: tuple[ComponentRun, ...]
    row: int
    """Its first component that is not constant has this row of `x`."""
    characteristic: float | None
    law: ConditionalLaw | None = None
    """If there is one, it gives the values, and all components are random."""
    nominal: Value | None = None

    @property
    def rows(self) -> slice:
        stop = self.row
        for marginal, length in self.runs:
            stop += length * isinstance(marginal, Marginal)
        return slice(self.row, stop)

    @property
    def parents(self) -> tuple[str, ...]:
        return self.law.parents if self.law else ()

    def pieces(self) -> Iterator[tuple[Marginal | float, range, slice]]:
        """Yields each run's distribution, its components, and its rows of `x`."""
        index, row = 0, self.row
        for marginal, length in self.runs:
            rows = length if isinstance(marginal, Marginal) else 0
            yield marginal, range(index, index + length), slice(row, row + rows)
            index, row = index + length, row + rows

    def stretches(self) -> Iterator[Stretch]:
        """Yields the runs. Normals or lognormals that differ from one component to the next become one."""
        if len(self.runs) == 1:
            yield *self.runs[0], self.rows
            return
        for kind, group in groupby(self.pieces(), lambda piece: type(piece[0])):
            pieces: list[tuple[Any, range, slice]] = list(group)
            if kind in (Normal, Lognormal) and len(pieces) > 1:
                fields = [(m.center, m.sd) if kind is Normal else (m.log_median, m.log_sd) for m, _, _ in pieces]
                columns: Any = np.repeat(fields, [len(indices) for _, indices, _ in pieces], axis=0)
                merged = (Normal if kind is Normal else Lognormal)(columns[:, :1], columns[:, 1:])
                yield merged, len(columns), slice(pieces[0][2].start, pieces[-1][2].stop)
            else:
                yield from ((m, len(indices), rows) for m, indices, rows in pieces)

    def possible(self) -> list[Array | None]:
        """Returns the values that each component can take, or None if no table lists them."""
        tables = (
            (atoms.values if (atoms := marginal.atoms) else None)
            if isinstance(marginal, Marginal)
            else np.array([marginal])
            for marginal, _ in self.runs
        )
        return [table for table, run in zip(tables, self.runs, strict=True) for _ in range(run.length)]

    def value(self, x: Array) -> Array:
        """Returns the variable as a model gets it, from all rows of `x`."""
        parts = [
            x[rows] if isinstance(marginal, Marginal) else np.full((len(indices), x.shape[1]), marginal)
            for marginal, indices, rows in self.pieces()
        ]
        return np.concatenate(parts) if self.size else parts[0][0]
