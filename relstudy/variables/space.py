"""The joint space maps latent normals `u` to normal scores `z` by a dependence, and those to `x = F⁻¹(Φ(z))`."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from relstudy.errors import Mistake, StudyError, nearest
from relstudy.formula import in_order
from relstudy.keys import as_literal, digest, keyed
from relstudy.problem import Array, Atoms, Shapes
from relstudy.settings import Value
from relstudy.variables.correlation import CorrelationSettings, join
from relstudy.variables.dependence import ConditionalLaw, Dependence, JoinedBlocks
from relstudy.variables.marginals import Marginal, Normal
from relstudy.variables.matrices import Partner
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
    law: ConditionalLaw | None = None
    """If there is one, it gives the values, and all components are random."""
    nominal: Value | None = None

    @property
    def rows(self) -> slice:
        return slice(self.row, self.row + sum(run.length for run in self.runs if isinstance(run.marginal, Marginal)))

    def pieces(self) -> Iterator[tuple[Marginal | float, range, slice]]:
        """Yields each run's distribution, its components, and its rows of `x`."""
        index, row = 0, self.row
        for marginal, length in self.runs:
            rows = length if isinstance(marginal, Marginal) else 0
            yield marginal, range(index, index + length), slice(row, row + rows)
            index, row = index + length, row + rows


class JointSpace:
    """`build_space` makes this `Space`. What only a computation needs is worked out when first asked for."""

    def __init__(self, variables: dict[str, _Variable], blocks: Sequence[Dependence] = ()) -> None:
        self._variables, self._blocks = variables, tuple(blocks)

    def __reduce__(self) -> tuple[Any, ...]:
        return JointSpace, (self._variables, self._blocks)

    @cached_property
    def identity(self) -> bytes:
        dependence = [item for block in self._blocks for item in block.identity]
        return digest(REVISION, as_literal([list(self._variables.values()), dependence]))

    @cached_property
    def dim(self) -> int:
        return self._dependence.dim + sum(len(law.hidden) for _, law, _, _ in self._laws)

    @cached_property
    def latent_names(self) -> tuple[str, ...]:
        hidden = (f"{name}.{label}" for name, law, _, _ in self._laws for label in law.hidden)
        return (*self._dependence.latent_names(self.names), *hidden)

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
        for variable, marginal, indices, rows in self._random():
            if variable.nominal is not None:
                values[rows] = np.broadcast_to(variable.nominal, variable.size or 1)[indices]
            elif variable.characteristic is not None:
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
        return ("open bounds",) * crowded + tuple(name for block in self._blocks for name in block.corrections)

    @np.errstate(all="ignore")
    def to_x(self, u: Array) -> Array:
        z, x = self.scores(u), np.empty((len(self.names), *np.shape(u)[1:]))
        for marginal, rows in self._maps:
            x[rows] = marginal.to_x(z[rows])
        for _, law, rows, hidden in self._laws:
            x[rows] = law.to_x(z[rows], u[hidden], self._named(x, law.parents))
        return x

    @np.errstate(all="ignore")
    def to_u(self, x: Array) -> Array:
        z, u = np.empty(np.shape(x)), np.empty((self.dim, *np.shape(x)[1:]))
        for marginal, rows in self._maps:
            z[rows] = marginal.to_u(x[rows])
        for _, law, rows, hidden in self._laws:
            z[rows], u[hidden] = law.to_scores(x[rows], self._named(x, law.parents))
        u[: self._dependence.dim] = self._dependence.to_latent(z)
        return u

    @np.errstate(all="ignore")
    def values(self, u: Array) -> dict[str, Array]:
        z, values = self.scores(u), {}
        for name, size, pieces in self._layout:
            parts = [
                marginal.to_x(z[rows]) if isinstance(marginal, Marginal) else np.full((length, u.shape[1]), marginal)
                for marginal, length, rows in pieces
            ]
            values[name] = parts[0][0] if size is None else parts[0] if len(parts) == 1 else np.concatenate(parts)
        for name, law, rows, hidden in self._laws:
            x = law.to_x(z[rows], u[hidden], values)
            values[name] = x if self.shapes[name] else x[0]
        return {name: values[name] for name in self._variables} if self._laws else values

    def importance(self, alpha: Array, u: Array | None = None) -> Array:
        if not (self._dependence.blocks or self._laws):
            return alpha
        weights = self._dependence.importance(alpha, np.zeros(self.dim) if u is None else u)
        for _, _, rows, hidden in self._laws:
            # A variable's components take on the share of its hidden variables, in proportion to their own.
            if own := np.linalg.norm(weights[rows]):
                weights[rows] *= np.hypot(own, np.linalg.norm(alpha[hidden])) / own
        return weights / (float(np.linalg.norm(weights)) or 1.0)

    def scores(self, u: Array) -> Array:
        u = np.asarray(u, dtype=np.float64)
        return self._dependence.to_scores(u[: self._dependence.dim] if self._laws else u)

    def _named(self, x: Array, names: Sequence[str]) -> dict[str, Array]:
        """Returns these variables as `values` does, from their rows of `x`."""
        values = {}
        for variable in map(self._variables.__getitem__, names):
            parts = [
                x[rows] if isinstance(marginal, Marginal) else np.full((len(indices), x.shape[1]), marginal)
                for marginal, indices, rows in variable.pieces()
            ]
            values[variable.name] = np.concatenate(parts) if variable.size else parts[0][0]
        return values

    @cached_property
    def _dependence(self) -> JoinedBlocks:
        count = max((variable.rows.stop for variable in self._variables.values()), default=0)
        return JoinedBlocks(tuple(block for block in self._blocks if block.rows), count)

    @cached_property
    def _laws(self) -> list[tuple[str, ConditionalLaw, slice, slice]]:
        """Each law comes after its parents, with its rows of `x`. Its hidden variables are among the last of `u`."""
        laws = {name: variable.law for name, variable in self._variables.items() if variable.law}
        placed, start = [], self._dependence.dim
        for name in in_order({name: set(law.parents) for name, law in laws.items()}):
            hidden = slice(start, start := start + len(laws[name].hidden))
            placed.append((name, laws[name], self._variables[name].rows, hidden))
        return placed

    def _random(self) -> Iterator[tuple[_Variable, Marginal, range, slice]]:
        for variable in self._variables.values():
            for marginal, indices, rows in variable.pieces():
                if isinstance(marginal, Marginal):
                    yield variable, marginal, indices, rows

    @cached_property
    def _layout(self) -> list[tuple[str, int | None, list[tuple[Marginal | float, int, slice]]]]:
        fixed = (variable for variable in self._variables.values() if not variable.law)
        return [(variable.name, variable.size, _merged(variable)) for variable in fixed]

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
        placed[name] = _Variable(name, size, runs, row, settings.characteristic, settings.law(), settings.nominal)
        row = placed[name].rows.stop
    return JointSpace(placed, join(correlation, partial(_find, placed)) if correlation else ())


def _find(variables: Mapping[str, _Variable], label: str) -> list[Partner]:
    """Returns `R`, `x[3]`, or all components of `x`."""
    match = _COMPONENT.fullmatch(label)
    name = match[1] if match else label
    if name not in variables:
        raise Mistake(f"{name!r} is not a variable", nearest(name, variables))
    size = variables[name].size
    if match and not size:
        raise Mistake(f"{name} is not a vector", "Remove the index.")
    if match and size and int(match[2]) >= size:
        raise Mistake(f"{name} is a vector of {size}", f'Name a component, from "{name}[0]" to "{name}[{size - 1}]".')
    if variables[name].law:
        raise Mistake(
            f"the distribution of {name} is itself random, so it takes no correlation",
            "Correlate the variables that it depends on instead, or give it fixed parameters.",
        )
    return [
        Partner(f"{name}[{index}]" if size else name, rows.start + index - indices.start, marginal)
        for marginal, indices, rows in variables[name].pieces()
        for index in ([int(match[2])] if match else indices)
        if index in indices
    ]
