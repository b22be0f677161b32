"""Two steps join the latent side of the space to the physical one.

First, blocks of dependence map independent standard normals `u` to a normal score `z` for each random component. A
block may have fewer latent variables than components, or more. Then each score gives its component's value, as
`x = F⁻¹(Φ(z))`. If F itself is random, the variable has a `ConditionalLaw` in place of a fixed distribution.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from relstudy.problem import Array, Indices, Mask, Values


class Dependence(Protocol):
    """A block joins some components, and is independent of all others. Its methods see only its own rows."""

    @property
    def rows(self) -> Sequence[int]:
        """It gives the scores of these rows of `x`, in this order."""

    @property
    def dim(self) -> int:
        """It has this many latent variables."""

    @property
    def identity(self) -> list[Any]:
        """This holds all that the map depends on besides the distributions, for `keys.as_literal`."""

    @property
    def corrections(self) -> tuple[str, ...]:
        """These are its part of `Space.corrections`."""

    def latent_names(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """Names each of its latent variables, given the names of its components."""

    def to_scores(self, u: Array) -> Array:
        """Maps `(latent, n)` to `(components, n)`."""

    def to_latent(self, z: Array) -> Array:
        """Returns the `u` that gives these scores, or comes nearest to them."""

    def importance(self, alpha: Array, u: Array) -> Array:
        """Turns its part of the limit state's normal at `u` into a weight for each component."""


class ConditionalLaw(Protocol):
    """This distribution of one variable depends on other random quantities. It is `keyed`, as a marginal is.

    Its arrays have a row for each component, even for a scalar. A sample with illegal parameters gets NaN.
    """

    @property
    def parents(self) -> tuple[str, ...]:
        """It reads the values of these variables."""

    @property
    def hidden(self) -> tuple[str, ...]:
        """It has these further latent variables, which all of its components share, such as an uncertain mean."""

    def to_x(self, z: Array, hidden: Array, parents: Values) -> Array:
        """Returns F⁻¹(Φ(z)), given the hidden variables and the parents."""

    def to_scores(self, x: Array, parents: Values) -> tuple[Array, Array]:
        """Returns scores and hidden variables that give `x`."""


@dataclass(frozen=True)
class JoinedBlocks:
    """These blocks act side by side on `count` components. Any other component is its own latent variable.

    The latent variables keep the components' order. A block with one for each component has them in those components'
    places, and any other has all of them in the place of its first.
    """

    blocks: tuple[Dependence, ...]
    count: int

    def __reduce__(self) -> tuple[Any, ...]:
        return JoinedBlocks, (self.blocks, self.count)

    @property
    def dim(self) -> int:
        return self.count + sum(block.dim - len(block.rows) for block in self.blocks)

    def latent_names(self, names: tuple[str, ...]) -> tuple[str, ...]:
        if not self.blocks:
            return names
        physical, latent = np.array(names, object), np.empty(self.dim, object)
        for block, rows, places in self.parts:
            latent[places] = block.latent_names(tuple(physical[rows])) if block else physical[rows]
        return tuple(latent)

    def to_scores(self, u: Array) -> Array:
        """The result may be `u` itself."""
        if not self.blocks:
            return u
        block, rows, places = self.parts[0]
        if block and len(self.parts) == 1 and isinstance(rows, slice):
            return block.to_scores(u)
        z = np.empty((self.count, *u.shape[1:]))
        for block, rows, places in self.parts:
            z[rows] = block.to_scores(u[places]) if block else u[places]
        return z

    def to_latent(self, z: Array) -> Array:
        u = np.empty((self.dim, *z.shape[1:]))
        for block, rows, places in self.parts:
            u[places] = block.to_latent(z[rows]) if block else z[rows]
        return u

    def importance(self, alpha: Array, u: Array) -> Array:
        weights = np.empty(self.count)
        for block, rows, places in self.parts:
            weights[rows] = block.importance(alpha[places], u[places]) if block else alpha[places]
        return weights

    def behind(self, rows: Sequence[slice]) -> Mask:
        """Returns the latent variables on which the scores of these rows may depend."""
        wanted, found = np.zeros(self.count, bool), np.zeros(self.dim, bool)
        for each in rows:
            wanted[each] = True
        for block, own, places in self.parts:
            found[places] = wanted[own].any() if block else wanted[own]
        return found

    def driven_rows(self) -> list[int]:
        """Returns, for each latent variable, a row of `x` that it drives."""
        every, driven = np.arange(self.count), np.empty(self.dim, np.intp)
        for _, rows, places in self.parts:
            driven[places] = every[rows] if len(every[rows]) == len(driven[places]) else every[rows][0]
        return list(driven.tolist())

    @cached_property
    def parts(self) -> list[tuple[Dependence | None, Indices | slice, Indices | slice]]:
        """Each block has its rows of `x` and of `u`. The independent components come last, without a block."""
        own, alone = np.ones(self.count, np.intp), np.ones(self.count, bool)
        for block in self.blocks:
            alone[list(block.rows)] = False
            if block.dim != len(block.rows):
                own[list(block.rows)] = 0
                own[block.rows[0]] = block.dim
        starts = np.cumsum(own) - own
        parts: list[tuple[Dependence | None, Indices, Indices]] = []
        for block in self.blocks:
            rows = np.array(block.rows)
            parts.append(
                (block, rows, starts[rows] if block.dim == len(rows) else starts[rows[0]] + np.arange(block.dim))
            )
        if alone.any():
            parts.append((None, np.flatnonzero(alone), starts[alone]))
        return [(block, _sliced(rows), _sliced(places)) for block, rows, places in parts]


def _sliced(rows: Indices) -> Indices | slice:
    """Neighbouring rows are read without a copy."""
    return slice(int(rows[0]), int(rows[-1]) + 1) if len(rows) and (np.diff(rows) == 1).all() else rows
