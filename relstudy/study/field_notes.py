"""The results say where each field's places lie, and how many latent variables it keeps. Both may vary by point."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from relstudy.errors import Slip
from relstudy.problem import Array
from relstudy.store.layout import Coordinate, FieldNames, squeezed
from relstudy.study.points import Points
from relstudy.study.resolving import ResolvedPoint
from relstudy.variables.entry import VariableEntry
from relstudy.variables.matrices import Matrix


def declared_fields(points: Points) -> list[str]:
    return [name for name, table in points.declared.items() if isinstance(table, Mapping) and table.get("field")]


class _Noted(NamedTuple):
    axes: tuple[str, ...]
    meshes: dict[Matrix, int]
    """Each different set of places has a number."""
    by_point: Array  # (points, 2): that number, and how many latent variables are kept


class FieldNotes:
    def __init__(self, points: Points) -> None:
        self._points, self._names = points, declared_fields(points)
        self._noted: dict[str, _Noted] = {}
        self._last: tuple[Any, int] = None, 0

    @property
    def taken(self) -> dict[str, str]:
        return {stored: f"a coordinate of the field {name}" for name in self._names for stored in FieldNames.of(name)}

    def note(self, resolved: ResolvedPoint) -> Iterator[Slip]:
        """Takes down a point's fields, and yields their slips."""
        index, (space, before) = resolved.point.index, self._last
        self._last = resolved.space, index
        if resolved.space is space:
            for noted in self._noted.values():
                noted.by_point[index] = noted.by_point[before]
            return
        kept = Counter(name.partition("[")[0] for name in resolved.space.latent_names) if self._names else {}
        for name in self._names:
            entry = resolved.variables[name]
            assert isinstance(entry, VariableEntry) and entry.field
            if name not in self._noted:
                self._noted[name] = _Noted(entry.axes, {}, np.zeros((self._points.count, 2)))
            _, meshes, by_point = self._noted[name]
            by_point[index] = meshes.setdefault(entry.field.at, len(meshes)), kept[name]
            yield from (Slip(slip.cause, slip.remedy, f"variables.{name}.{slip.key}") for slip in entry.slips)

    def lines(self) -> Iterator[str]:
        """Yields a sentence about each field."""
        for name, (_, meshes, by_point) in self._noted.items():
            places, kept = _range([len(mesh[0]) for mesh in meshes]), _range(by_point[:, 1])
            yield f"The field {name} has {places} places, and keeps {kept} latent variable{'s' * (kept != '1')}."

    @property
    def placed(self) -> list[str]:
        """The places of these fields are known beforehand, whereas others follow what a search finds."""
        return [name for name, noted in self._noted.items() if self._points.moving.isdisjoint(noted.axes)]

    def coordinates(self) -> dict[str, Coordinate]:
        found = {}
        for name in self.placed:
            axes, meshes, by_point = self._noted[name]
            stored, dims = FieldNames.of(name), self._points.dims
            padded = np.full((len(meshes), max(len(mesh[0]) for mesh in meshes), len(axes)), np.nan)
            for mesh, number in meshes.items():
                padded[number, : len(mesh[0])] = np.transpose(mesh)
            numbers = squeezed(by_point[:, 0].astype(int), dims, "")
            places = padded[numbers.values]
            found[stored.at] = Coordinate((*numbers.dims, stored.place, stored.axis), places, f"places of {name}")
            found[stored.axis] = Coordinate((stored.axis,), list(axes), f"axes of {name}")
            found[stored.latent] = squeezed(by_point[:, 1].astype(int), dims, f"latent variables that {name} keeps")
        return found


def _range(counts: Any) -> str:
    least, most = int(min(counts)), int(max(counts))
    return f"{least:,}" if least == most else f"{least:,} to {most:,}"
