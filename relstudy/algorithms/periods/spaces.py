"""These stand in for the space of one period."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from relstudy.problem import Array, Indices, Space


@dataclass(frozen=True)
class SideBySide:
    """This `Space` gives each of its parts an equal stretch of the samples."""

    parts: list[Space]

    def __getattr__(self, name: str) -> Any:
        return getattr(self.parts[0], name)

    def values(self, u: Array) -> dict[str, Array]:
        found = [part.values(own) for part, own in zip(self.parts, np.hsplit(u, len(self.parts)), strict=True)]
        return {name: np.concatenate([each[name] for each in found], axis=-1) for name in found[0]}


@dataclass(frozen=True)
class WithObservedDraws:
    """This `Space` has further latent variables, as `clocks.latent_rows` lays them out."""

    own: Space
    read: Indices
    standing_for: Indices

    def __getattr__(self, name: str) -> Any:
        return getattr(self.own, name)

    @property
    def dim(self) -> int:
        return len(self.standing_for)

    @property
    def latent_names(self) -> tuple[str, ...]:
        return tuple(self.own.latent_names[row] for row in self.standing_for)

    def scores(self, u: Array) -> Array:
        return self.own.scores(u[self.read])

    def to_x(self, u: Array) -> Array:
        return self.own.to_x(u[self.read])

    def to_u(self, x: Array) -> Array:
        u = np.zeros((self.dim, x.shape[1]))
        u[self.read] = self.own.to_u(x)
        return u

    def values(self, u: Array) -> dict[str, Array]:
        return self.own.values(u[self.read])

    def importance(self, alpha: Array, u: Array | None = None) -> Array:
        return self.own.importance(alpha[self.read], None if u is None else u[self.read])
