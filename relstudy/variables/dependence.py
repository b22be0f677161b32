"""A dependence joins the latent side of the space to the physical one.

It maps independent standard normals `u` to a normal score `z` for each random component, whose value is then
`x = F⁻¹(Φ(z))`. There may be fewer latent variables than components, or more.
"""

from typing import Any, Protocol

from relstudy.problem import Array


class Dependence(Protocol):
    @property
    def identity(self) -> Any:
        """This holds all that the map depends on besides the distributions, for `keys.as_literal`."""

    @property
    def corrections(self) -> tuple[str, ...]:
        """These are its part of `Space.corrections`."""

    def latent_names(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """Names each row of `u`, given the names of the components."""

    def to_scores(self, u: Array) -> Array:
        """Maps `(latent, n)` to `(components, n)`. The result may be `u` itself."""

    def to_latent(self, z: Array) -> Array:
        """Returns the `u` that gives these scores, or comes nearest to them."""

    def importance(self, alpha: Array) -> Array:
        """Turns a latent unit vector into a unit vector over the components."""
