"""Some variables get their values from a law, which may read other variables and have latent variables of its own."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from relstudy.formula import in_order
from relstudy.problem import Mask, Values
from relstudy.variables.conditional.law import Conditional
from relstudy.variables.dependence import ConditionalLaw, JoinedBlocks
from relstudy.variables.placed import PlacedVariable


class PlacedLaw(NamedTuple):
    name: str
    law: ConditionalLaw
    rows: slice
    """Its variable has these rows of `x`."""
    hidden: slice
    """Its own latent variables have these rows of `u`."""


def placed_laws(variables: Mapping[str, PlacedVariable], start: int) -> list[PlacedLaw]:
    """Returns each law after those of its parents. Their hidden variables fill the rows of `u` from `start` on."""
    laws = {name: variable.law for name, variable in variables.items() if variable.law}
    placed = []
    for name in in_order({name: set(law.parents) for name, law in laws.items()}) if laws else ():
        hidden = slice(start, start := start + len(laws[name].hidden))
        placed.append(PlacedLaw(name, laws[name], variables[name].rows, hidden))
    return placed


def illegal_samples(laws: Sequence[PlacedLaw], values: Values) -> tuple[Mask, str] | None:
    """Returns the samples in which a child has illegal parameters, and what is wrong in the first of them."""
    children = {name: law for name, law, _, _ in laws if isinstance(law, Conditional)}
    masks = {name: np.isnan(np.atleast_2d(values[name])).any(axis=0) for name in children}
    if not (masks and (mask := np.logical_or.reduce(list(masks.values()))).any()):
        return None
    first = int(mask.argmax())
    name = next(name for name in masks if masks[name][first])
    parents = {parent: values[parent][..., first : first + 1] for parent in children[name].parents}
    return mask, f"variables.{name}{children[name].fault(parents)}"


def behind_parents(
    child: PlacedVariable, variables: Mapping[str, PlacedVariable], laws: Sequence[PlacedLaw], dependence: JoinedBlocks
) -> Mask:
    """Returns the latent variables on which the values of a child's parents may depend."""
    ancestors = set(child.parents)
    for name, law, _, _ in reversed(laws):
        ancestors.update(law.parents if name in ancestors else ())
    hidden = [name in ancestors for name, law, _, _ in laws for _ in law.hidden]
    return np.append(dependence.behind([variables[name].rows for name in ancestors]), np.array(hidden, bool))
