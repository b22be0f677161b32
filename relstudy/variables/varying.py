"""In a sweep, most points have the same space but for a few numbers of a few variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relstudy.keys import HOLE, KeyTemplate, as_literal
from relstudy.problem import Array
from relstudy.settings import Value
from relstudy.variables import families
from relstudy.variables.building import blocks_between
from relstudy.variables.correlation import CorrelationSettings
from relstudy.variables.marginals import Marginal, Normal
from relstudy.variables.placed import PlacedVariable
from relstudy.variables.settings import ComponentRun
from relstudy.variables.space import CLOSED_FORMS, REVISION, JointSpace

Marginals = Sequence[Marginal | float]
"""Each variable that varies has a distribution here, or the value of a constant."""
_MARK = "\0"  # stands for a distribution in the text that names a space


class VaryingVariable(NamedTuple):
    """All of its components have one distribution, in which the numbers of these `keys` differ from point to point."""

    name: str
    dist: str
    numbers: Mapping[str, Value]
    keys: tuple[str, ...]


@dataclass
class VaryingSpace:
    """The space is that of the `first` point, with other distributions for the `varying` variables. It has no field."""

    first: JointSpace
    varying: tuple[VaryingVariable, ...]
    correlation: CorrelationSettings

    def __reduce__(self) -> tuple[object, ...]:
        return VaryingSpace, (self.first, self.varying, self.correlation)

    def marginals(self, numbers: Sequence[float]) -> Marginals:
        """`numbers` begins with the values of all varying keys, in order. Raises `Mistake`."""
        rest, found = iter(numbers), []
        for _, dist, given, keys in self.varying:
            changed = {**given, **dict(zip(keys, rest, strict=False))}
            found.append(families.component(dist, tuple(changed.items()), ()))
        return found

    def identity(self, marginals: Marginals) -> bytes | None:
        """Returns the identity of the space with these distributions, or None if it is not alike to the first.

        Raises `StudyError` if the correlations cannot hold.
        """
        if list(map(_traits, marginals)) != self._first_traits:
            return None
        if self._is_joined and self.at(marginals).corrections != self.first.corrections:
            return None
        return self._identity(self._literal % tuple(map(as_literal, marginals)))

    def at(self, marginals: Marginals) -> JointSpace:
        if not self.varying:
            return self.first
        placed = self._placed(marginals)
        return JointSpace(placed, blocks_between(placed, self.correlation) if self._is_joined else self.first.blocks)

    def is_elementwise(self, points: Sequence[Marginals]) -> bool:
        """If true, `values` gives the bits that each point's own space gives."""
        kinds = {type(marginal) for marginals in points for marginal in marginals}
        return self._standard.is_elementwise and kinds <= {float, *CLOSED_FORMS}

    def values(self, u: Array, points: Sequence[Marginals]) -> dict[str, Array]:
        """Maps `u`, in which the points' samples lie side by side. Every point has the same number of them."""
        values, n = self._standard.values(u), u.shape[1] // len(points)
        for variable, marginals in zip(self.varying, zip(*points, strict=True), strict=True):
            z = np.atleast_2d(values[variable.name])
            x = np.empty_like(z)
            for start, marginal in zip(range(0, u.shape[1], n), marginals, strict=True):
                own = slice(start, start + n)
                x[:, own] = marginal if isinstance(marginal, float) else marginal.to_x(z[:, own])
            values[variable.name] = x.reshape(values[variable.name].shape)
        return values

    def _placed(self, marginals: Sequence[object]) -> dict[str, PlacedVariable]:
        placed = dict(self.first.variables)
        for (name, *_), marginal in zip(self.varying, marginals, strict=True):
            run = ComponentRun(marginal, placed[name].size or 1)  # type: ignore[arg-type]
            placed[name] = placed[name]._replace(runs=(run,))
        return placed

    @cached_property
    def _at_first(self) -> Marginals:
        return [self.first.variables[variable.name].runs[0].marginal for variable in self.varying]

    @cached_property
    def _first_traits(self) -> list[tuple[bool, bool] | None]:
        return list(map(_traits, self._at_first))

    @cached_property
    def _is_joined(self) -> bool:
        """If true, a block of dependence joins a variable that varies, and so must be built again at each point."""
        joined = {row for block in self.first.blocks for row in block.rows}
        rows = (self.first.variables[variable.name].rows for variable in self.varying)
        return any(joined.intersection(range(each.start, each.stop)) for each in rows)

    @cached_property
    def _standard(self) -> JointSpace:
        """This space leaves the scores of the varying variables as they are."""
        standard = [each if isinstance(each, float) else Normal(0.0, 1.0) for each in self._at_first]
        return JointSpace(self._placed(standard), self.first.blocks)

    @cached_property
    def _literal(self) -> str:
        marked = JointSpace(self._placed([_MARK] * len(self.varying)), self.first.blocks)
        return marked.literal.replace("%", "%%").replace(as_literal(_MARK), "%s")

    @cached_property
    def _identity(self) -> KeyTemplate:
        return KeyTemplate(REVISION, HOLE)


def _traits(marginal: Marginal | float) -> tuple[bool, bool] | None:
    """Besides its numbers, these traits of a distribution decide a space's rows and a cell's key."""
    return None if isinstance(marginal, float) else (marginal.discrete, marginal.crowds_a_bound)
