"""The joint space maps latent normals `u` to normal scores `z` by a dependence, and those to `x = F⁻¹(Φ(z))`."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from relstudy.keys import as_literal, digest
from relstudy.problem import Array, Atoms, Group, Mask, Shapes, Values, width
from relstudy.settings import Value
from relstudy.variables.conditional import summary
from relstudy.variables.conditional.law import Conditional
from relstudy.variables.conditional.steps import ChildSteps, steps_of
from relstudy.variables.correlation import Nataf
from relstudy.variables.dependence import Dependence, JoinedBlocks
from relstudy.variables.fields.block import FieldBlock
from relstudy.variables.groups import independent_groups
from relstudy.variables.laws import PlacedLaw, behind_parents, illegal_samples, placed_laws
from relstudy.variables.marginals import (
    Exponential,
    Gumbel,
    LogGumbel,
    Lognormal,
    Marginal,
    Normal,
    Triangular,
    Uniform,
)
from relstudy.variables.placed import PlacedVariable, Stretch
from relstudy.variables.settings import ComponentRun
from relstudy.variables.splined import splined

REVISION = 1
"""Raise it when a map changes, so that stored results are computed afresh."""

CLOSED_FORMS = Normal, Lognormal, Gumbel, LogGumbel, Exponential, Uniform, Triangular


class JointSpace:
    """`build_space` makes this `Space`. What only a computation needs is worked out when first asked for."""

    def __init__(
        self,
        variables: dict[str, PlacedVariable],
        blocks: Sequence[Dependence] = (),
        periods: Mapping[str, Value] | None = None,
    ) -> None:
        self.variables, self.blocks = variables, tuple(blocks)
        self.periods = periods or {}
        """Each variable that is a maximum has its number of periods here, which a Gumbel distribution does not show."""
        self._with_constants: dict[tuple[str, float], JointSpace] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return JointSpace, (self.variables, self.blocks, self.periods)

    @cached_property
    def identity(self) -> bytes:
        return digest(REVISION, self.literal)

    @property
    def literal(self) -> str:
        """This text states all that the map depends on."""
        return as_literal([list(self.variables.values()), [item for block in self.blocks for item in block.identity]])

    @cached_property
    def dim(self) -> int:
        return self.dependence.dim + sum(len(law.hidden) for _, law, _, _ in self._laws)

    @cached_property
    def latent_names(self) -> tuple[str, ...]:
        hidden = (f"{name}.{label}" for name, law, _, _ in self._laws for label in law.hidden)
        return (*self.dependence.latent_names(self.names), *hidden)

    @cached_property
    def shapes(self) -> Shapes:
        return {name: variable.size for name, variable in self.variables.items()}

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(
            f"{variable.name}[{index}]" if variable.size else variable.name
            for variable, _, indices, _ in self._random()
            for index in indices
        )

    @cached_property
    def mean(self) -> Array:
        return np.concatenate([self._summary(variable, None) for variable in self.variables.values()])

    @cached_property
    def characteristic(self) -> Array:
        values = self.mean.copy()
        for variable, _, indices, rows in self._random():
            if variable.nominal is not None:
                values[rows] = np.broadcast_to(variable.nominal, variable.size or 1)[indices]
        for variable in self.variables.values():
            if variable.characteristic is not None:
                values[variable.rows] = self._summary(variable, variable.characteristic)
        return values

    def quantile(self, name: str, probability: float | None) -> Array:
        """Returns one sample of a variable, with each component at this quantile, or without one at its mean."""
        x, variable = np.zeros((len(self.names), 1)), self.variables[name]
        x[variable.rows, 0] = self._summary(variable, probability)
        return variable.value(x)

    @cached_property
    def discrete(self) -> dict[int, Atoms]:
        tables = [(marginal.atoms, rows) for marginal, rows in self._maps]
        for name, steps in self._steps.items():
            tables += ((atoms, slice(row, row + 1)) for row, atoms in enumerate(steps.atoms, self.variables[name].row))
        tables.sort(key=lambda table: table[1].start)
        return {row: atoms for atoms, rows in tables if atoms for row in range(rows.start, rows.stop)}

    @property
    def is_conditional(self) -> bool:
        return any(variable.parents for variable in self.variables.values())

    @property
    def is_elementwise(self) -> bool:
        """If true, a sample's values have the same bits in any batch. A product of matrices may round otherwise."""
        return not (self.blocks or self._laws) and all(type(marginal) in CLOSED_FORMS for marginal, _ in self._maps)

    @cached_property
    def moving(self) -> frozenset[int]:
        rows = (enumerate(steps.possible, self.variables[name].row) for name, steps in self._steps.items())
        return frozenset(row for pairs in rows for row, values in pairs if values is None and row in self.discrete)

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        return independent_groups(self.variables, self.dependence, [(name, rows) for name, _, _, rows in self._laws])

    @cached_property
    def owners(self) -> tuple[str, ...]:
        """Each latent variable drives the variable of this name. It is empty for the hidden ones of a law."""
        driven = [self.names[row].partition("[")[0] for row in self.dependence.driven_rows()]
        return (*driven, *[""] * (self.dim - len(driven)))

    def with_constant(self, name: str, value: float) -> "JointSpace":
        if (name, value) not in self._with_constants:
            changed = self.variables[name]._replace(runs=(ComponentRun(float(value), 1),))
            self._with_constants[name, value] = JointSpace(self.variables | {name: changed}, self.blocks, self.periods)
        return self._with_constants[name, value]

    @property
    def fields(self) -> list[FieldBlock]:
        return [block for block in self.blocks if isinstance(block, FieldBlock)]

    @cached_property
    def corrections(self) -> tuple[str, ...]:
        runs = (marginal for variable in self.variables.values() for marginal, _ in variable.runs)
        crowded = any(isinstance(marginal, Marginal) and marginal.crowds_a_bound for marginal in runs)
        bounded = any(isinstance(law, Conditional) and law.is_discrete_with_bounds for _, law, _, _ in self._laws)
        own = ("open bounds",) * crowded + ("bounded discrete children",) * bounded
        return own + tuple(name for block in self.blocks for name in block.corrections)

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
        u[: self.dependence.dim] = self.dependence.to_latent(z)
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
        return {name: values[name] for name in self.variables} if self._laws else values

    def importance(self, alpha: Array, u: Array | None = None) -> Array:
        if not (self.dependence.blocks or self._laws):
            return alpha
        weights = self.dependence.importance(alpha, np.zeros(self.dim) if u is None else u)
        for _, _, rows, hidden in self._laws:
            # A variable's components take on the share of its hidden variables, in proportion to their own.
            if own := np.linalg.norm(weights[rows]):
                weights[rows] *= np.hypot(own, np.linalg.norm(alpha[hidden])) / own
        return weights / (float(np.linalg.norm(weights)) or 1.0)

    def scores(self, u: Array) -> Array:
        u = np.asarray(u, dtype=np.float64)
        return self.dependence.to_scores(u[: self.dependence.dim] if self._laws else u)

    def illegal(self, values: Values) -> tuple[Mask, str] | None:
        return illegal_samples(self._laws, values) if self._laws else None

    def _named(self, x: Array, names: Sequence[str]) -> dict[str, Array]:
        return {name: self.variables[name].value(x) for name in names}

    @np.errstate(all="ignore")
    def _summary(self, variable: PlacedVariable, probability: float | None) -> Array:
        """Returns the quantile or the mean of each of a variable's rows, given any measurements."""
        if variable.parents:
            return self._over_parents(variable, probability)
        pieces = [(marginal, rows) for marginal, _, rows in variable.pieces() if isinstance(marginal, Marginal)]
        if block := next((block for block in self.fields if len(block.scores) and variable.row in block.rows), None):
            return block.summary(pieces, probability)
        found = [each.mean() if probability is None else each.at(ndtri(probability)) for each, _ in pieces]
        return np.repeat(np.array(found, np.float64), [rows.stop - rows.start for _, rows in pieces])

    def _over_parents(self, variable: PlacedVariable, probability: float | None) -> Array:
        """The components share one score here, since each is summarised by itself."""
        assert isinstance(variable.law, Conditional)
        driving = behind_parents(variable, self.variables, self._laws, self.dependence)
        points, weights = summary.weighted_points(int(driving.sum()) + 1, width(self))
        u = np.zeros((self.dim, len(weights)))
        u[driving] = points[1:]
        z = np.tile(points[0], (variable.size or 1, 1))
        return summary.summary(variable.law, z, self.values(u), weights, probability)

    @cached_property
    def _steps(self) -> dict[str, ChildSteps]:
        """These are the steps of the discrete variables that are conditional."""
        steps: dict[str, ChildSteps] = {}
        children = [name for name, law, _, _ in self._laws if isinstance(law, Conditional) and law.is_discrete]
        medians = self.values(np.zeros((self.dim, 1))) if children else {}
        for child in map(self.variables.__getitem__, children):
            possible = {
                name: steps[name].possible if name in steps else self.variables[name].possible()
                for name in child.parents
            }
            steps[child.name] = steps_of(child, medians, possible, self.shapes)
        return steps

    @cached_property
    def dependence(self) -> JoinedBlocks:
        count = next(reversed(self.variables.values())).rows.stop if self.variables else 0
        return JoinedBlocks(tuple(block for block in self.blocks if block.rows), count)

    @cached_property
    def _laws(self) -> list[PlacedLaw]:
        return placed_laws(self.variables, self.dependence.dim)

    def _random(self) -> Iterator[tuple[PlacedVariable, Marginal, range, slice]]:
        for variable in self.variables.values():
            for marginal, indices, rows in variable.pieces():
                if isinstance(marginal, Marginal):
                    yield variable, marginal, indices, rows

    @cached_property
    def _layout(self) -> list[tuple[str, int | None, list[Stretch]]]:
        fixed = (variable for variable in self.variables.values() if not variable.law)
        # Splines change the last digits, so they serve only spaces that the first release could not have stored.
        is_exact = all(isinstance(block, Nataf) for block in self.dependence.blocks)
        return [
            (
                variable.name,
                variable.size,
                [(m if is_exact else splined(m), n, rows) for m, n, rows in variable.stretches()],
            )
            for variable in fixed
        ]

    @cached_property
    def _maps(self) -> list[tuple[Marginal, slice]]:
        pieces = (piece for _, _, pieces in self._layout for piece in pieces)
        return [(marginal, rows) for marginal, _, rows in pieces if isinstance(marginal, Marginal)]
