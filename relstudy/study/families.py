"""With `across`, the cells that differ only in those swept parameters form a family, and share their work."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from relstudy.errors import Mistake, nearest
from relstudy.keys import digest
from relstudy.problem import Family, FamilyMember
from relstudy.study.cell import Cell
from relstudy.study.points import Points

MOST_MEMBERS = 200


@dataclass(frozen=True)
class _Shared:
    members: tuple[FamilyMember, ...]
    first: Cell
    key: bytes


class Families:
    """A cell has a `position` among those of its point and method. `lone_cell` makes that cell at any point."""

    def __init__(self, points: Points) -> None:
        self._points = points
        self._known: dict[tuple[object, ...], _Shared] = {}

    def joined(self, cell: Cell, position: int, lone_cell: Callable[[int], Cell]) -> Cell:
        """Returns the cell as a member of its family, whose stream it takes and whose problems all enter its key."""
        points, names = self._points, cell.estimator.shared_across
        self._check(names)
        own = dict(zip(points.dims, points.positions(cell.origin.point), strict=True))
        axes = [range(len(labels)) if dim in names else [own[dim]] for dim, labels in points.dims.items()]
        indices = [int(np.ravel_multi_index(place, points.shape)) for place in product(*axes)]
        if (name := (cell.label, position, indices[0])) not in self._known:
            if len(self._known) >= 4096:
                self._known.clear()
            self._known[name] = self._shared(names, list(map(lone_cell, indices)))
        shared, at = self._known[name], indices.index(cell.origin.point)
        return replace(cell, key=digest(shared.key, at), stream=shared.first.stream, family=Family(shared.members, at))

    def forget(self) -> None:
        self._known.clear()

    def _check(self, names: tuple[str, ...]) -> None:
        swept = self._points.swept
        for name in names:
            if name not in swept:
                remedy = nearest(name, swept) if swept else "Add it to [sweep], or remove across."
                raise Mistake(f"names {name!r:.60}, which is not in [sweep]", remedy, "across")
            if any(isinstance(label, str) for label in self._points.dims[name]):
                raise Mistake(f"names {name!r}, whose values are text", "Share only across numbers.", "across")
        if (count := np.prod([len(self._points.dims[name]) for name in set(names)])) > MOST_MEMBERS:
            cause = f"joins {count:,} points, above the limit of {MOST_MEMBERS}"
            raise Mistake(cause, "Name fewer parameters, or shorten the sweep.", "across")

    def _shared(self, names: tuple[str, ...], cells: list[Cell]) -> _Shared:
        first = cells[0]
        if any(cell.estimator != first.estimator for cell in cells):
            raise Mistake("joins points at which the method's settings differ", "Make them the same.", "across")
        if len({_variables(cell) for cell in cells}) > 1:
            cause = "joins points that differ in their random variables, or in the probabilities of a discrete one"
            raise Mistake(cause, "Leave that parameter out of across.", "across")
        members = tuple(
            FamilyMember(
                {name: float(self._points.at(cell.origin.point).values[name]) for name in sorted(set(names))},  # type: ignore[arg-type]
                cell.setup.limits,
                digest(cell.setup.values_key, cell.setup.source_key),
            )
            for cell in cells
        )
        return _Shared(
            members,
            first,
            digest([(cell.key, dict(member.parameters)) for cell, member in zip(cells, members, strict=True)]),
        )


def _variables(cell: Cell) -> bytes:
    space = cell.setup.space
    return digest(space.latent_names, [(row, atoms.probabilities) for row, atoms in space.discrete.items()])
