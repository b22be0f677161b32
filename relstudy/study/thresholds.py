"""A response has one threshold, or several that make a dimension of the results."""

from collections.abc import Mapping
from typing import Any

from relstudy.errors import Mistake
from relstudy.settings import to_value
from relstudy.study import axes, checking, points


class Thresholds:
    """Thresholds may be formulas, and so differ from point to point."""

    def __init__(self, raw: Any, key: str, first: points.Point) -> None:
        self._raw = raw
        self._count = 0
        self._listed = False
        self.resolver = points.Resolver(key, self.values)
        if (values := self.resolver.at(first)) is None:
            raise checking.Reported
        self._count = len(values)
        self.labels: list[Any] | None = list(values) if self._listed else None
        """The dimension `threshold` has these labels, if there is one."""
        if isinstance(raw, Mapping) and not axes.is_range(raw):
            self.labels = list(raw)
        elif self._listed and self.resolver.varies_with:
            self.labels = [str(item) for item in raw] if isinstance(raw, list) else list(range(len(values)))
        self.labelled_by_value = self.labels == list(values) and not self.resolver.varies_with
        try:
            axes.distinct(self.labels or [])
        except Mistake as mistake:
            raise mistake.under(key) from None

    def values(self, point: points.Point) -> tuple[float, ...]:
        raw = self._raw
        if isinstance(raw, Mapping):
            raw = axes.listed(raw, point) if axes.is_range(raw) else list(raw.values())
        value = to_value(raw, point)
        self._listed = isinstance(value, tuple)
        values = value if isinstance(value, tuple) else (value,)
        if self._count and len(values) != self._count:
            raise Mistake("has another length than at the first point", "Give every point as many thresholds.")
        return values
