"""A space splits into groups of whole variables, each of which is independent of all others."""

from collections.abc import Iterable, Mapping

from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import connected_components

from relstudy.problem import Group
from relstudy.variables.correlation import Nataf
from relstudy.variables.dependence import JoinedBlocks
from relstudy.variables.placed import PlacedVariable


def independent_groups(
    variables: Mapping[str, PlacedVariable], dependence: JoinedBlocks, hidden: Iterable[tuple[str, slice]]
) -> tuple[Group, ...]:
    """`hidden` has the rows of `u` that belong to each variable's law. The groups keep the variables' order."""
    owners = [name for name, variable in variables.items() for _ in range(variable.rows.start, variable.rows.stop)]
    joined = DisjointSet(list(dict.fromkeys(owners)))
    for name, variable in variables.items():
        for parent in variable.parents:
            if parent in joined:
                joined.merge(name, parent)
    for block in dependence.blocks:
        # All pairs share one block, although they need not all be connected.
        parts = [0] * len(block.rows)
        if isinstance(block, Nataf):
            parts = connected_components(block.lower != 0)[1].tolist()
        firsts: dict[int, int] = {}
        for row, part in zip(block.rows, parts, strict=True):
            joined.merge(owners[firsts.setdefault(part, row)], owners[row])
    driven = [owners[row] for row in dependence.driven_rows()]
    driven += [name for name, rows in hidden for _ in range(rows.start, rows.stop)]
    members: dict[str, tuple[list[str], list[int], list[int]]] = {}
    for name in dict.fromkeys(owners):
        members.setdefault(joined[name], ([], [], []))[0].append(name)
    for side, names in ((0, owners), (1, driven)):
        for row, name in enumerate(names):
            members[joined[name]][1:][side].append(row)
    return tuple(Group(tuple(names), tuple(rows), tuple(latent)) for names, rows, latent in members.values())
