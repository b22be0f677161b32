"""This module splits a CSV file into rows, and finds its table between the titles above and the notes below."""

import csv
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from relstudy.errors import Mistake
from relstudy.study.reading.numerals import read_numeral

LABELS = ("case", "name")
_SEPARATORS = ",;\t|"
_SNIFFED_ROWS = 100


class Row(NamedTuple):
    number: int
    """Rows are numbered as in a spreadsheet: from 1, and the empty ones too."""
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def width(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def reach(self) -> int:
        """This is the number of its last column that is not empty."""
        return max(column for column, cell in enumerate(self.cells, 1) if cell)

    @property
    def names(self) -> int:
        return sum(map(str.isidentifier, self.cells))

    @property
    def has_number(self) -> bool:
        return any(map(read_numeral, self.cells))


class InputSheet(NamedTuple):
    name: str
    rows: list[Row]
    """These are the rows that are not empty."""
    separator: str
    """It is empty for a workbook."""


def trimmed(cell: str) -> str:
    return cell.strip("\x00\u200b\ufeff").strip()


def plain_name(name: str) -> str:
    """Returns a name without the differences of case, spacing and form that a reader would overlook."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("_", " ").casefold().split())


def split(text: str, given: str | None = None) -> tuple[str, str]:
    """Returns the separator, and the text without a first line that states it."""
    if stated := re.match(r'"?sep=([^"\n])"?[,;\t ]*(?=\n)', text, re.IGNORECASE):
        return given or stated[1], text[stated.end() :]
    return given or max(_SEPARATORS, key=lambda separator: _fit(text, separator)), text


def rows_of(text: str, separator: str, strict: bool = True) -> Iterator[Row]:
    """Yields the rows that are not empty. Unless `strict`, a quote that is never closed swallows the rows after it."""
    number = 0
    try:
        for number, raw in enumerate(_reader(text, separator, strict), 1):
            cells = list(map(trimmed, raw))
            if any(cells):
                yield Row(number, cells)
    except csv.Error:
        if strict:
            raise Mistake(
                f"row {number + 1} has a stray quote, or a cell that is far too long",
                'Close the quotes around the cell, and write a quote inside them as "".',
            ) from None


def _reader(text: str, separator: str, strict: bool) -> Iterator[list[str]]:
    if '" ' in text:
        # Spaces behind a quoted cell must go. Each such cell is matched whole, so that none within it do.
        mark = re.escape(separator)
        text = re.sub(rf'(?<![^{mark}\n])( *+"(?:[^"]++|"")*+")(?: +(?![^{mark}\n]))?', r"\1", text)
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def top(text: str, separator: str) -> list[Row]:
    """Returns the first rows, which show how the file is laid out."""
    return list(itertools.islice(rows_of(text[:1_000_000], separator, strict=False), _SNIFFED_ROWS))


def has_more(text: str, separator: str, rows: int) -> bool:
    """Says whether more rows than these are not empty, in a small part of the time that reading them would take."""
    if text.count("\n") < rows:
        return False
    filled = filter(str.strip, map("".join, _reader(text, separator, strict=False)))
    try:
        return next(itertools.islice(filled, rows, None), None) is not None
    except csv.Error:
        return False


def _fit(text: str, separator: str) -> tuple[bool, bool, int, bool]:
    """Scores how well a separator explains the top of the file; larger is better."""
    rows = top(text, separator)
    if (at := find_header(rows)) is None:
        return False, False, 0, False
    header, body = rows[at], rows[at + 1 :]
    body = body[: len(body) - count_notes(header, body)]
    regular = 2 * sum(row.width == header.width or len(row.cells) == len(header.cells) for row in body) > len(body)
    is_table = regular and header.width > 1
    return is_table, is_table and body[0].has_number, header.names, regular


def find_header(rows: list[Row]) -> int | None:
    """Finds the row of column names among the first rows."""
    rows = rows[:_SNIFFED_ROWS]
    reach = _reach_of_table(rows)
    places = [at for at, row in enumerate(rows) if row.reach <= reach]
    found = _widest([rows[at] for at in places])
    return None if found is None else places[found]


def _reach_of_table(rows: list[Row]) -> float:
    """Returns the table's last column, as far as the rows show it. A row that reaches beyond is a title or a note."""
    headers = []
    for at, row in enumerate(rows):
        if row.names and not row.has_number:
            cases = list(itertools.takewhile(lambda below: below.has_number, _first_block(rows[at + 1 :])))
            if cases and row.reach >= max(case.reach for case in cases):
                headers.append((cases[0].width, row.reach, at))
    if not headers:
        return math.inf
    _, reach, at = max(headers)
    # A title block may look like a small table too, with the real one below it.
    wider = any(one.reach == other.reach > reach for one, other in itertools.pairwise(rows[at:]))
    return math.inf if wider else reach


def _first_block(rows: list[Row]) -> list[Row]:
    """Returns the rows up to the first empty one between them."""
    return [row for at, row in enumerate(rows) if row.number == rows[0].number + at]


def count_notes(header: Row, body: list[Row]) -> int:
    """Counts the last rows that an empty row sets apart, and that have no number in any column of numbers."""
    first = body[:1]
    named = (column for column, name in enumerate(header.cells) if name.isidentifier() and name.lower() not in LABELS)
    numeric = [column for column in named if any(read_numeral(row.cell(column)) for row in first)]
    notes = 0
    for at in range(len(body) - 1, 0, -1) if numeric else ():
        if any(read_numeral(body[at].cell(column)) for column in numeric):
            break
        if body[at].number > body[at - 1].number + 1:
            notes = len(body) - at
    return notes


def _widest(rows: list[Row]) -> int | None:
    """Finds the widest row without numbers, since the other titles and notes are narrower."""
    if not (texts := [at for at, row in enumerate(rows) if not row.has_number]):
        return None
    width = max(rows[at].width for at in texts)
    first_case = next((at for at, row in enumerate(rows) if row.width >= width and row.has_number), None)
    widest = [at for at in texts if rows[at].width == width and (first_case is None or at < first_case)]
    if not widest or first_case is None:
        return widest[0] if widest else None
    # A title may be as wide as a narrow table. Then it holds no name, or an empty row sets it apart. Over a single
    # column nothing does, and the nearest row wins; otherwise the first, since a row of units may follow it.
    return max(widest[::-1] if width == 1 else widest, key=lambda at: (rows[at].names > 0, rows[at].number - at))
