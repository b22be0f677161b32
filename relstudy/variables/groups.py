"""A space splits into groups of whole variables, each of which is independent of all others."""

from collections.abc import Iterable, Mapping

from relstudy.problem import Group
from relstudy.variables.correlation import Nataf
from relstudy.variables.dependence import JoinedBlocks
from relstudy.variables.placed import PlacedVariable


def independent_groups(
    variables: Mapping[str, PlacedVariable], dependence: JoinedBlocks, hidden: Iterable[tuple[str, slice]]
) -> tuple[Group, ...]:
    """`hidden` has the rows of `u` that belong to each variable's law. The groups keep the variables' order."""
    owners = [name for name, variable in variables.items() for _ in range(variable.rows.start, variable.rows.stop)]
    links = [(name, parent) for name, variable in variables.items() for parent in variable.parents]
    for block in dependence.blocks:
        # All pairs share one block, although they need not all be connected.
        pairs = (
            zip(*block.lower.nonzero(), strict=True) if isinstance(block, Nataf) else enumerate([0] * len(block.rows))
        )
        links += {(owners[block.rows[first]], owners[block.rows[second]]) for first, second in pairs}
    joined = _components(list(dict.fromkeys(owners)), links)
    driven = [owners[row] for row in dependence.driven_rows()]
    driven += [name for name, rows in hidden for _ in range(rows.start, rows.stop)]
    members: dict[int, tuple[list[str], list[int], list[int]]] = {}
    for name in dict.fromkeys(owners):
        members.setdefault(joined[name], ([], [], []))[0].append(name)
    for side, names in ((0, owners), (1, driven)):
        for row, name in enumerate(names):
            members[joined[name]][1:][side].append(row)
    return tuple(Group(tuple(names), tuple(rows), tuple(latent)) for names, rows, latent in members.values())


def _components(names: list[str], links: list[tuple[str, str]]) -> dict[str, int]:
    """Numbers the connected parts of a graph. A link to anything but these names is ignored."""
    places = {name: at for at, name in enumerate(names)}
    if not (ends := [(places[a], places[b]) for a, b in links if a in places and b in places]):
        return places
    from scipy.sparse import coo_array, csgraph  # which most studies need not wait for

    graph = coo_array(([1] * len(ends), tuple(zip(*ends, strict=True))), shape=(len(names),) * 2)
    return dict(zip(names, csgraph.connected_components(graph, directed=False)[1].tolist(), strict=True))
