"""Checking a study makes every cell. Small ones are kept until they are asked for, which saves making them again."""

from relstudy.problem import width
from relstudy.study.cell import Cell
from relstudy.study.resolving import ResolvedPoint

_SPARE_BYTES = 200e6
_SMALL = 100  # random components; a larger space may hold large matrices


class SpareCells(dict[int, Cell]):
    """The cells are kept by their number in the grid."""

    def __init__(self) -> None:
        self._room = _SPARE_BYTES

    def offer(self, number: int, cell: Cell, resolved: ResolvedPoint) -> None:
        """Keeps a cell if its point is only formulas of a few variables, and there is still room."""
        if self._room > 0 and not resolved.source and (components := width(resolved.space)) <= _SMALL:
            self[number] = cell
            # A cell holds about so many bytes at most, with its space and any correlation.
            self._room -= 3000 + 500 * components + 100 * components**2 * bool(resolved.space.blocks)
