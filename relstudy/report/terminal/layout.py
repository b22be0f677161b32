"""This module fits sentences and tables into a window. However narrow that is, no entry of a table is lost."""

from collections.abc import Iterator, Sequence
from typing import Any

from rich.cells import cell_len, chop_cells, set_cell_size

from relstudy.errors import printable
from relstudy.report.table import Table, plain_label

WIDTH = 80
_NARROWEST = 30
_WIDEST_PROSE = 100
_MOST_CHARACTERS = 3000  # of one paragraph
_GAP = "  "

Column = list[str]
"""A column holds a heading, and an entry for each row."""


def label(value: Any) -> str:
    return printable(plain_label(value))


def width_of(columns: Sequence[Column]) -> int:
    return sum(len(_GAP) + max(map(cell_len, column)) for column in columns)


class Window:
    def __init__(self, width: int = WIDTH) -> None:
        self.width = max(width, _NARROWEST)

    def wrapped(self, text: str, indent: str = "") -> list[str]:
        """Returns a paragraph's lines. Those after the first have twice the indent."""
        text = label(text if len(text) <= _MOST_CHARACTERS else f"{text[:_MOST_CHARACTERS]} ...")
        width, lines = min(self.width, _WIDEST_PROSE), list[str]()
        for word in (part for whole in text.split() for part in chop_cells(whole, width - 2 * len(indent))):
            if lines and cell_len(lines[-1]) + 1 + cell_len(word) <= width:
                lines[-1] += f" {word}"
            else:
                lines.append(indent * (1 + bool(lines)) + word)
        return lines

    def hanging(self, text: str) -> list[str]:
        """Returns a paragraph whose lines after the first are indented, so that it stands apart from the next."""
        return [line.removeprefix(_GAP) for line in self.wrapped(text, _GAP)]

    def fits(self, columns: Sequence[Column]) -> bool:
        return width_of(columns) <= self.width

    def listed(self, table: Table) -> list[str]:
        columns = [list(map(printable, column)) for column in zip(table.header, *table.rows, strict=True)]
        body = self.aligned(columns[: table.places], columns[table.places :])
        return [*self.wrapped(f"{table.title}:"), *body, *self.wrapped(table.note, _GAP)]

    def aligned(self, places: Sequence[Column], entries: Sequence[Column]) -> Iterator[str]:
        """Yields a table whose first columns, the `places`, say where each row lies.

        Columns that do not fit go on below, beside the places once more. Places that would take over half of the
        window get a line of their own.
        """
        if self.fits([*places, *entries]):
            yield from _lines([*places, *entries])
        elif width_of(places) <= self.width // 2 and all(self.fits([*places, column]) for column in entries):
            for part in self._parts(entries, width_of(places)):
                yield from _lines([*places, *part])
        else:
            parts = [list(_lines(part)) for part in self._parts(entries, len(_GAP))]
            for row, lines in enumerate(zip(*parts, strict=True)):
                yield from self.wrapped(", ".join(f"{label(own[0])} = {own[row]}" for own in places if row), _GAP)
                for line in filter(None, lines):
                    yield from (
                        [_GAP + line] if cell_len(line) + len(_GAP) <= self.width else self.wrapped(line, _GAP * 2)
                    )

    def _parts(self, columns: Sequence[Column], taken: int) -> list[list[Column]]:
        parts: list[list[Column]] = []
        for column in columns:
            if parts and taken + width_of([*parts[-1], column]) <= self.width:
                parts[-1].append(column)
            else:
                parts.append([column])
        return parts


def _lines(columns: Sequence[Column]) -> Iterator[str]:
    widths = [max(map(cell_len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        yield (_GAP + _GAP.join(map(set_cell_size, row, widths))).rstrip()
