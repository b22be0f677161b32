"""The joint space maps latent normals `u` to normal scores `z` by a dependence, and those to `x = F⁻¹(Φ(z))`."""

import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from relstudy.errors import Mistake, StudyError, nearest
from relstudy.keys import as_literal, digest, keyed
from relstudy.problem import Array, Atoms, Shapes
from relstudy.variables.correlation import INDEPENDENT, CorrelationSettings, factorize
from relstudy.variables.dependence import Dependence
from relstudy.variables.marginals import Marginal, Normal
from relstudy.variables.settings import MAX_VARIABLES, ComponentRun, VariableSettings

REVISION = 1
"""Raise it when a map changes, so that stored results are computed afresh."""

_COMPONENT = re.compile(r"(.+)\[(0|[1-9][0-9]{0,9})\]")


@keyed("_Variable", "name", "size", "runs", "row", "characteristic")
class _Variable(NamedTuple):
    name: str
    size: int | None
    runs: tuple[ComponentRun, ...]
    row: int
    """Its first component that is not constant has this row of `x`."""
    characteristic: float | None

    def pieces(self) -> Iterator[tuple[Marginal | float, range, slice]]:
        """Yields each run's distribution, its components, and its rows of `x`."""
        index, row = 0, self.row
        for marginal, length in self.runs:
            rows = length if isinstance(marginal, Marginal) else 0
            yield marginal, range(index, index + length), slice(row, row + rows)
            index, row = index + length, row + rows


class JointSpace:
    """`build_space` makes this `Space`. What only a computation needs is worked out when first asked for."""

    def __init__(self, variables: dict[str, _Variable], dependence: Dependence) -> None:
        self._variables, self._dependence = variables, dependence

    def __reduce__(self) -> tuple[Any, ...]:
        return JointSpace, (self._variables, self._dependence)

    @cached_property
    def identity(self) -> bytes:
        return digest(REVISION, as_literal([list(self._variables.values()), self._dependence.identity]))

    @cached_property
    def dim(self) -> int:
        return len(self.latent_names)

    @property
    def latent_names(self) -> tuple[str, ...]:
        return self._dependence.latent_names(self.names)

    @cached_property
    def shapes(self) -> Shapes:
        return {name: variable.size for name, variable in self._variables.items()}

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(
            f"{variable.name}[{index}]" if variable.size else variable.name
            for variable, _, indices, _ in self._random()
            for index in indices
        )

    @cached_property
    def mean(self) -> Array:
        mean = np.empty(len(self.names))
        for _, marginal, _, rows in self._random():
            mean[rows] = marginal.mean()
        return mean

    @cached_property
    def characteristic(self) -> Array:
        values = self.mean.copy()
        for variable, marginal, _, rows in self._random():
            if variable.characteristic is not None:
                values[rows] = marginal.at(ndtri(variable.characteristic))
        return values

    @property
    def discrete(self) -> dict[int, Atoms]:
        tables = ((marginal.atoms, rows) for marginal, rows in self._maps)
        return {row: atoms for atoms, rows in tables if atoms for row in range(rows.start, rows.stop)}

    @cached_property
    def corrections(self) -> tuple[str, ...]:
        runs = (marginal for variable in self._variables.values() for marginal, _ in variable.runs)
        crowded = any(isinstance(marginal, Marginal) and marginal.crowds_a_bound for marginal in runs)
        return ("open bounds",) * crowded + self._dependence.corrections

    @np.errstate(all="ignore")
    def to_x(self, u: Array) -> Array:
        z, x = self.scores(u), np.empty((len(self.names), *np.shape(u)[1:]))
        for marginal, rows in self._maps:
            x[rows] = marginal.to_x(z[rows])
        return x

    @np.errstate(all="ignore")
    def to_u(self, x: Array) -> Array:
        z = np.empty(np.shape(x))
        for marginal, rows in self._maps:
            z[rows] = marginal.to_u(x[rows])
        return self._dependence.to_latent(z)

    @np.errstate(all="ignore")
    def values(self, u: Array) -> dict[str, Array]:
        z, values = self.scores(u), {}
        for name, size, pieces in self._layout:
            parts = [
                marginal.to_x(z[rows]) if isinstance(marginal, Marginal) else np.full((length, u.shape[1]), marginal)
                for marginal, length, rows in pieces
            ]
            values[name] = parts[0][0] if size is None else parts[0] if len(parts) == 1 else np.concatenate(parts)
        return values

    def importance(self, alpha: Array) -> Array:
        return self._dependence.importance(alpha)

    def scores(self, u: Array) -> Array:
        return self._dependence.to_scores(np.asarray(u, dtype=np.float64))

    def _random(self) -> Iterator[tuple[_Variable, Marginal, range, slice]]:
        for variable in self._variables.values():
            for marginal, indices, rows in variable.pieces():
                if isinstance(marginal, Marginal):
                    yield variable, marginal, indices, rows

    @cached_property
    def _layout(self) -> list[tuple[str, int | None, list[tuple[Marginal | float, int, slice]]]]:
        return [(name, variable.size, _merged(variable)) for name, variable in self._variables.items()]

    @cached_property
    def _maps(self) -> list[tuple[Marginal, slice]]:
        pieces = (piece for _, _, pieces in self._layout for piece in pieces)
        return [(marginal, rows) for marginal, _, rows in pieces if isinstance(marginal, Marginal)]


def _merged(variable: _Variable) -> list[tuple[Marginal | float, int, slice]]:
    """Returns a variable's runs. Normals that differ from one component to the next become a single array operation."""
    normals = [(marginal.center, marginal.sd) for marginal, _ in variable.runs if isinstance(marginal, Normal)]
    if len(normals) == len(variable.runs) > 1:
        columns = np.repeat(normals, [run.length for run in variable.runs], axis=0)
        rows = slice(variable.row, variable.row + len(columns))
        return [(Normal(columns[:, :1], columns[:, 1:]), len(columns), rows)]
    return [(marginal, len(indices), rows) for marginal, indices, rows in variable.pieces()]


def build_space(
    variables: Mapping[str, VariableSettings], correlation: CorrelationSettings | None = None
) -> JointSpace:
    """Returns the variables' joint space. Raises `StudyError`, whose keys start at the top of the study."""
    placed, row, total = {}, 0, 0
    for name, settings in variables.items():
        size, runs = settings.expand()
        total += size or 1
        if total > MAX_VARIABLES:
            cause = f"there are more than {MAX_VARIABLES:,} components in all, which is the limit"
            raise StudyError([Mistake(cause, "Use fewer variables, or shorter vectors.", "variables")])
        placed[name] = _Variable(name, size, runs, row, settings.characteristic)
        row += sum(length for marginal, length in runs if isinstance(marginal, Marginal))
    pairs = correlation.pairs if correlation else ()
    return JointSpace(placed, factorize(pairs, lambda name: _find(placed, name)) if pairs else INDEPENDENT)


def _find(variables: Mapping[str, _Variable], label: str) -> tuple[int, Marginal | float]:
    """Returns the row and the distribution of `R` or `x[3]`."""
    match = _COMPONENT.fullmatch(label)
    name, index = (match[1], int(match[2])) if match else (label, 0)
    if name not in variables:
        raise Mistake(f"{name!r} is not a variable", nearest(name, variables))
    size = variables[name].size
    if match and not size:
        raise Mistake(f"{name} is not a vector", "Remove the index.")
    if size and not (match and index < size):
        raise Mistake(f"{name} is a vector of {size}", f'Name a component, from "{name}[0]" to "{name}[{size - 1}]".')
    marginal, indices, rows = next(piece for piece in variables[name].pieces() if index in piece[1])
    return rows.start + index - indices.start, marginal
