"""This module reads cases from a CSV file, as spreadsheets save it. What could be read in two ways is refused."""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from relstudy.errors import Mistake
from relstudy.study.reading.numerals import Numeral, decimal_mark, read_numeral
from relstudy.study.reading.text import decode

MAX_BYTES = 200_000_000
_LABELS = ("case", "name")
_SEPARATORS = ",;\t|"
_SNIFFED_ROWS = 100
_TOTAL = re.compile(r"(grand )?(total|totals|totale|totaal|sum|summe|gesamt|somme|suma|合計|計):?", re.IGNORECASE)


class _Row(NamedTuple):
    number: int
    """Rows are numbered as in a spreadsheet: from 1, and the empty ones too."""
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def width(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def names(self) -> int:
        return sum(map(str.isidentifier, self.cells))

    @property
    def has_number(self) -> bool:
        return any(map(read_numeral, self.cells))


def read_cases(path: Path) -> dict[str, list[float | str]]:
    """Returns the columns by name, each all numbers or all text. Raises `Mistake`."""
    try:
        return _table(decode(_read(path)))
    except Mistake as mistake:
        raise Mistake(f"{path.name}: {mistake.cause}", mistake.remedy) from None


def _read(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise Mistake(f"there is no file {str(path)!r}", "Give its path from the study file's folder.")
        if path.stat().st_size > MAX_BYTES:
            raise Mistake(f"is larger than the limit of {MAX_BYTES // 10**6} MB", "Split the study.")
        return path.read_bytes()
    except OSError as error:
        raise Mistake(f"cannot be read ({error.strerror})", "Close other programs that use it.") from None


def _table(text: str) -> dict[str, list[float | str]]:
    if stated := re.match(r'"?sep=([^"\n])"?[,;\t ]*(?=\n)', text, re.IGNORECASE):
        separator, text = stated[1], text[stated.end() :]
    else:
        separator = max(_SEPARATORS, key=lambda separator: _fit(text, separator))
    if not (rows := list(_rows(text, separator))):
        raise Mistake("is empty", "Give a row of column names, then a row per case.")
    if (at := _find_header(rows[:_SNIFFED_ROWS])) is None:
        raise Mistake("has no row of column names above its numbers", "Name every column, and none by a number.")
    header, body = rows[at], rows[at + 1 :]
    if not body:
        raise Mistake(f"has no cases below the column names in row {header.number}", "Add a row per case.")
    columns = _columns(header, body, separator)
    numerals = {name: found for name, cells in columns.items() if (found := _numerals(name, cells, body))}
    mark = decimal_mark(itertools.chain(*numerals.values()), separator if len(columns) > 1 else "")
    numbers = {name: _values(name, found, mark, body) for name, found in numerals.items()}
    _check_total(body[-1], numbers)
    return {name: list(numbers.get(name) or cells) for name, cells in columns.items()}


def _rows(text: str, separator: str, strict: bool = True) -> Iterator[_Row]:
    """Yields the rows that are not empty. Unless `strict`, a quote that is never closed swallows the rows after it."""
    text = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)
    number = 0
    try:
        for number, raw in enumerate(reader, 1):
            cells = [cell.strip("\x00\u200b\ufeff").strip() for cell in raw]
            if any(cells):
                yield _Row(number, cells)
    except csv.Error:
        if strict:
            raise Mistake(
                f"row {number + 1} has a stray quote, or a cell that is far too long",
                'Close the quotes around the cell, and write a quote inside them as "".',
            ) from None


def _fit(text: str, separator: str) -> tuple[bool, int, bool]:
    """Scores how well a separator explains the top of the file; larger is better."""
    rows = list(itertools.islice(_rows(text[:1_000_000], separator, strict=False), _SNIFFED_ROWS))
    if (at := _find_header(rows)) is None:
        return False, 0, False
    header, body = rows[at], rows[at + 1 :]
    regular = 2 * sum(row.width == header.width or len(row.cells) == len(header.cells) for row in body) > len(body)
    return regular and header.width > 1, header.names, regular


def _find_header(rows: list[_Row]) -> int | None:
    """Finds the row of column names. It is the widest row without numbers, since titles and notes are narrower."""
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


def _columns(header: _Row, body: list[_Row], separator: str) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {}
    for column in range(max(len(row.cells) for row in [header, *body])):
        name, cells = header.cell(column), [row.cell(column) for row in body]
        if name.lower() in _LABELS and name.lower() not in header.cells:
            name = name.lower()
        if name in columns:
            raise Mistake(f"has two columns named {name!r}", "Rename or remove one.")
        if name:
            columns[name] = cells
        elif any(cells) and not (column == 0 and _counts_rows(cells)):
            row = next(row for row in body if row.cell(column))
            remedy = " If a cell holds a comma, quote it or separate the cells by semicolons." * (separator == ",")
            raise Mistake(
                f"row {row.number} has {row.cell(column)!r:.40} in column {column + 1}, which has no name",
                f"Name that column in row {header.number}, or empty it.{remedy}",
            )
    if not header.names:
        raise Mistake(
            f"row {header.number} holds no name that a formula could use: {list(columns)!r:.80}",
            "Use plain names such as width, without units, and separate them by commas, semicolons or tabs.",
        )
    return columns


def _counts_rows(cells: list[str]) -> bool:
    """Says whether this is the unnamed index that pandas and R write."""
    return any(cells == [str(start + at) for at in range(len(cells))] for start in (0, 1))


def _numerals(name: str, cells: list[str], body: list[_Row]) -> list[Numeral]:
    """Returns a column's numbers, or none if it is text. Only remarks may have gaps."""
    found = [] if name in _LABELS else [numeral for numeral in map(read_numeral, cells) if numeral]
    if len(found) == len(cells):
        return found
    if not name.isidentifier():  # no formula can use it, so it is a remark
        return []
    for row, cell in zip(body, cells, strict=True):
        if not cell and (found or name in _LABELS or not any(cells)):
            raise Mistake(f"row {row.number}, column {name!r} is empty", "Fill it in, or remove the row.")
        if found and not read_numeral(cell):
            raise Mistake(
                f"row {row.number}, column {name!r}: {cell!r:.40} is not a number",
                "Write a plain number. Remove a row of units, and put an empty row below a title.",
            )
    return []


def _values(name: str, numerals: list[Numeral], mark: str | None, body: list[_Row]) -> list[float]:
    values = []
    for row, numeral in zip(body, numerals, strict=True):
        try:
            values.append(numeral.value(mark))
        except Mistake as mistake:
            raise Mistake(f"row {row.number}, column {name!r}: {mistake.cause}", mistake.remedy) from None
    return values


def _check_total(last: _Row, numbers: dict[str, list[float]]) -> None:
    sums = (math.isclose(values[-1], sum(values[:-1]), rel_tol=1e-3) for values in numbers.values())
    if any(map(_TOTAL.fullmatch, last.cells)) and any(sums):
        raise Mistake(f"row {last.number} looks like a total, not a case", "Remove it, or give it another label.")
