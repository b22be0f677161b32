"""Points are resolved several at a time, step by step, since code that runs many times in a row is twice as fast."""

from collections.abc import Callable
from typing import Any

from relstudy.problem import width
from relstudy.study.checking import Held
from relstudy.study.points import Point, Points
from relstudy.study.resolving import ModelTables, ResolvedPoint

_AHEAD = 32  # points
_SMALL = 100  # random components; a larger space may hold large matrices, and its own work is then what takes the time


def is_small(resolved: ResolvedPoint) -> bool:
    """Says whether a point is only formulas of a few variables, so that many like it fit in memory."""
    return resolved.source is None and width(resolved.space) <= _SMALL


def bytes_of_cell(resolved: ResolvedPoint) -> int:
    """Returns about the most memory that a small point's cell holds, with its space and any correlation."""
    components = width(resolved.space)
    return 3000 + 500 * components + 100 * components**2 * bool(resolved.space.blocks)


class Lookahead:
    """Whoever asks for points in order cannot tell: the mistakes of each enter the findings when it is asked for."""

    def __init__(self, points: Points, tables: ModelTables) -> None:
        self._points, self._tables = points, tables
        self._ready: dict[int, tuple[Point, ResolvedPoint | None, Held]] = {}
        self._next = -1  # the point after the last one, if that was small

    def at(self, index: int) -> tuple[Point, ResolvedPoint | None]:
        if index not in self._ready:
            self._resolve(range(index, min(index + (_AHEAD if index == self._next else 1), self._points.count)))
        point, resolved, held = self._ready[index]
        while held:
            self._points.findings.add(*held.pop(0))
        self._next = index + 1 if resolved and is_small(resolved) else -1
        return point, resolved

    def forget(self) -> None:
        self._ready, self._next = {}, -1

    def _resolve(self, indices: range) -> None:
        findings = self._points.findings
        held: list[Held] = [[] for _ in indices]

        def for_each(step: Callable[..., Any], *columns: Any) -> list[Any]:
            made = []
            for findings.held, *arguments in zip(held, *columns, strict=True):
                made.append(step(*arguments))
            return made

        try:
            points = for_each(self._points.at, indices)
            resolved = for_each(self._tables.at, points, for_each(self._tables.entries_at, points))
        finally:
            findings.held = None
        for each in filter(None, resolved):
            each.space.identity  # noqa: B018, since the space keeps it
        self._ready = dict(zip(indices, zip(points, resolved, held, strict=True), strict=True))
