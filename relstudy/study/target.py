"""The target reliability index is one number, or a formula that differs from point to point."""

from functools import partial
from typing import Any

from relstudy.formula import names_in
from relstudy.settings import to_number
from relstudy.study.points import Point, Points, Resolver

KEY = "target_beta"


class TargetBeta:
    def __init__(self, raw: Any, points: Points) -> None:
        self.raw, self._fixed = raw, points.fixed
        self.varies = not names_in(raw).isdisjoint(points.varying)
        self.values: list[float | None] = []
        """If it varies, each point has its value here once the grid is expanded."""
        self._resolver = Resolver(KEY, partial(to_number, raw))

    def at(self, point: Point) -> float | None:
        """Returns None if there is no target, or if there is a mistake."""
        return None if self.raw is None else self._resolver.at(point)

    def note(self, point: Point) -> None:
        if self.varies:
            self.values.append(self.at(point))

    @property
    def differs(self) -> bool:
        return len(set(self.values)) > 1

    @property
    def constant(self) -> float | None:
        """This is the target, if all points have the same."""
        return None if self.differs else self.values[0] if self.varies else self.at(self._fixed)
