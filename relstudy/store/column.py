"""A column holds one quantity's values for many cells. They are packed by their shape, so a cell adds no object."""

from array import array
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Labels = tuple[Any, ...]
Unions = Mapping[str, dict[Any, int]]
"""Each dimension that has labels has the position of each."""


class _Alike(NamedTuple):
    positions: "array[int]"
    numbers: bytearray
    texts: list[Any]


class QuantityColumn:
    def __init__(self, dims: tuple[str, ...]) -> None:
        self._dims = dims
        self._groups: dict[tuple[tuple[int, ...], tuple[Labels | None, ...]], _Alike] = {}
        self.is_text = False
        """The first value decides this."""

    def __bool__(self) -> bool:
        return bool(self._groups)

    def add(self, position: int, value: Any, labels: Mapping[str, Labels]) -> None:
        self.is_text = self.is_text if self._groups else np.asarray(value).dtype.kind == "U"
        values = np.asarray(value, object if self.is_text else float)
        group = self._group(values.shape, labels)
        if self.is_text:
            group.texts.extend(values.flat)
        else:
            group.numbers.extend(values.tobytes())
        group.positions.append(position)

    def extend(self, positions: NDArray[np.intp], values: NDArray[np.float64], labels: Mapping[str, Labels]) -> None:
        """Adds numbers for many positions, along the first axis."""
        group = self._group(values.shape[1:], labels)
        group.numbers.extend(values.tobytes())
        group.positions.extend(positions.tolist())

    def _group(self, shape: tuple[int, ...], labels: Mapping[str, Labels]) -> _Alike:
        if (key := (shape, tuple(map(labels.get, self._dims)))) not in self._groups:
            self._groups[key] = _Alike(array("q"), bytearray(), [])
        return self._groups[key]

    def axes(self) -> Iterator[tuple[str, int, Labels | None]]:
        """Yields each dimension with each length and any labels that it has, in the order of the cells."""
        for shape, labels in sorted(self._groups, key=lambda key: min(self._groups[key].positions)):
            yield from zip(self._dims, shape, labels, strict=True)

    def write_to(self, values: NDArray[Any], unions: Unions) -> None:
        """The first axis of `values` is the position."""
        for (shape, labels), (positions, numbers, texts) in self._groups.items():
            along = zip(self._dims, shape, labels, strict=True)
            places = [range(size) if own is None else [unions[dim][label] for label in own] for dim, size, own in along]
            given = np.array(texts, object) if self.is_text else np.frombuffer(numbers)
            values[np.ix_(*(np.array(each, np.intp) for each in (positions, *places)))] = given.reshape(
                len(positions), *shape
            )
