"""Under a goal, each cell of the grid stands for a search. The cases of a calibration share one."""

import json
from collections.abc import Callable
from dataclasses import replace

from relstudy.errors import Mistake
from relstudy.keys import digest
from relstudy.streams import Stream
from relstudy.study import goal as goals
from relstudy.study.cell import Cell, SearchKey
from relstudy.study.cell_maker import CellMaker
from relstudy.study.methods import Method
from relstudy.study.points import Points
from relstudy.study.resolving import ResolvedPoint
from relstudy.study.target import TargetBeta


class Searches:
    def __init__(self, goal: goals.Goal, target: TargetBeta, points: Points, maker: CellMaker) -> None:
        self._calibrates, self._maker = goal.calibrates, maker
        self._asked = json.dumps([maker.tables[goal.table], target.raw], default=str)
        self._cases = points.cases if goal.calibrates else 1
        self._first = -1
        self._known: dict[tuple[str, int], tuple[SearchKey, Stream]] = {}

    def joined(
        self,
        cell: Cell,
        method: Method,
        position: int,
        resolved_at: Callable[[int], ResolvedPoint],
        lone_cell: Callable[[ResolvedPoint], Cell],
    ) -> Cell:
        """Returns a cell with its search. `lone_cell` makes the method's cell at this `position` of any point."""
        if cell.estimator.shared_across:
            raise Mistake("cannot join points that are each searched", "Remove it.", f"{method.key}.across")
        first = cell.origin.point - cell.origin.point % self._cases  # the cases are the last dimension
        if first != self._first:
            self.forget()
            self._first = first
        if (name := (cell.label, position)) not in self._known:
            indices = range(first, first + self._cases)
            combination = position * method.combinations // method.cells_per_point
            points = list(map(resolved_at, indices))
            cells = list(map(lone_cell, points))
            keys = [
                self._maker.roaming_key(each.key, at, method, each.origin)
                for each, at in zip(cells, points, strict=True)
            ]
            variant = method.variants[combination].at(points[0].point)
            assert variant is not None
            guide = method.variant("form", {}, points[0].point).key
            key = digest("search", goals.REVISION, self._asked, keys, json.dumps(variant.settings), guide)
            self._known[name] = SearchKey(key, indices, combination), Stream.named([each.stream for each in cells])
        search, stream = self._known[name]
        key = digest(search.key, cell.origin.point - first) if self._calibrates else search.key
        return replace(cell, key=key, stream=stream, search=search)

    def forget(self) -> None:
        self._known.clear()
