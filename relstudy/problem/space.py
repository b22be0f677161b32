"""A space maps independent standard normals to the variables."""

from collections.abc import Collection, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from relstudy.problem.arrays import Array, Indices, Mask, Shapes, Values


class Atoms(NamedTuple):
    """A discrete component takes `values[k]` where its normal score lies between `edges[k]` and `edges[k + 1]`."""

    values: Array
    probabilities: Array
    edges: Array

    def position(self, scores: Array) -> Indices:
        return np.searchsorted(self.edges[1:-1], scores)


class Group(NamedTuple):
    """These whole variables are independent of all others. They have these `rows` of `x`, and `latent` rows of `u`."""

    variables: tuple[str, ...]
    rows: tuple[int, ...]
    latent: tuple[int, ...]

    @property
    def name(self) -> str:
        return "+".join(self.variables)


class Space(Protocol):
    """A space maps between two sides, which need not have the same size.

    The latent side is `u`, with `dim` independent standard normals. The physical side is `x`, with a row for each
    random component of the variables, in their own units.
    """

    @property
    def identity(self) -> bytes:
        """This hash covers the distributions and their dependence."""

    @property
    def dim(self) -> int: ...

    @property
    def latent_names(self) -> tuple[str, ...]:
        """Each row of `u` has a name. One that drives a single component has that component's."""

    @property
    def names(self) -> tuple[str, ...]:
        """Each row of `x` has a name, such as `R` or `x[0]`. Constants have no row."""

    @property
    def shapes(self) -> Shapes:
        """Every variable has a shape, constants too, in the file's order."""

    @property
    def mean(self) -> Array:
        """Each row of `x` has its mean here, or its median where there is no mean."""

    @property
    def characteristic(self) -> Array:
        """Each row of `x` has a value that its partial factor refers to."""

    @property
    def discrete(self) -> Mapping[int, Atoms]:
        """These rows of `x` are discrete."""

    @property
    def is_conditional(self) -> bool:
        """If true, some parameters are formulas of variables, which can hide a failure as a black box does."""

    @property
    def moving(self) -> Collection[int]:
        """These discrete rows step at scores that move with other variables. Their `Atoms` hold at the medians."""

    @property
    def corrections(self) -> tuple[str, ...]:
        """Each name stands for a correction of the map that concerns this space, and renews results but not seeds."""

    @property
    def groups(self) -> tuple[Group, ...]:
        """Each random variable is in one group, with all that it is correlated with or conditional on."""

    def with_constant(self, name: str, value: float) -> "Space":
        """Returns the space in which a constant variable has this value."""

    def scores(self, u: Array) -> Array:
        """Returns the normal score of each row of `x`. It may be `u` itself."""

    def to_x(self, u: Array) -> Array: ...

    def to_u(self, x: Array) -> Array:
        """Returns the `u` that gives `x`, or comes nearest to it. It is not finite outside a variable's range."""

    def values(self, u: Array) -> dict[str, Array]:
        """Returns every variable by name, `(n,)` or `(size, n)`, constants too. They may be views of `u`."""

    def illegal(self, values: Values) -> tuple[Mask, str] | None:
        """Returns any samples in which a conditional variable has no distribution, and why the first has none."""

    def importance(self, alpha: Array, u: Array | None = None) -> Array:
        """Turns the limit state's unit normal at `u`, by default the origin, into a physical unit vector."""


def width(space: Space) -> int:
    """Returns how many numbers one sample takes, on the larger side of the space."""
    return max(space.dim, len(space.names))


def discrete_latents(space: Space) -> Mask:
    """Says which rows of `u` drive a discrete component."""
    return np.isin(space.latent_names, [space.names[row] for row in space.discrete])
