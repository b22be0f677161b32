"""This module reads cases from a CSV file, as spreadsheets save it. What could be read in two ways is refused."""

import itertools
import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from relstudy.errors import Mistake, Slip
from relstudy.study.reading import rows
from relstudy.study.reading.numerals import Numeral, decimal_mark, read_numeral
from relstudy.study.reading.rows import LABELS, Row
from relstudy.study.reading.text import decode
from relstudy.system import memory

MAX_BYTES = 200_000_000
_NUMBER_BYTES = 350  # at least, for each number while the file is read
_PROSE = re.compile(r"\S+ \S+ \S|[:：。]|^\W\D")
TOTAL = re.compile(r"(grand )?(total|totals|totale|totaal|sum|summe|gesamt|somme|suma|合計|計):?", re.IGNORECASE)


class Doubts(NamedTuple):
    """The reader leaves these to the study, which knows what is used."""

    faults: dict[str, Mistake]
    """These columns cannot be read as numbers, and are kept as text."""
    slips: list[Slip]


def read_cases(path: Path, doubts: Doubts | None = None, most: int = sys.maxsize // 2) -> dict[str, list[float | str]]:
    """Returns the columns by name, each all numbers or all text. Raises `Mistake`, also for more than `most` cases.

    Without `doubts` to fill, a column that mixes numbers and text is a mistake.
    """
    own = Doubts({}, [])
    try:
        table = _table(decode(_read(path)), own, most)
        if own.faults and doubts is None:
            raise next(iter(own.faults.values()))
    except Mistake as mistake:
        raise Mistake(f"{path.name}: {mistake.cause}", mistake.remedy) from None
    if doubts is not None:
        doubts.faults.update({name: Mistake(f"{path.name}: {it.cause}", it.remedy) for name, it in own.faults.items()})
        doubts.slips.extend(own.slips)
    return table


def _read(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise Mistake(f"there is no file {str(path)!r}", "Give its path from the study file's folder.")
        if path.stat().st_size > MAX_BYTES:
            raise Mistake(f"is larger than the limit of {MAX_BYTES // 10**6} MB", "Split the study.")
        return path.read_bytes()
    except OSError as error:
        raise Mistake(f"cannot be read ({error.strerror})", "Close other programs that use it.") from None


def _table(text: str, doubts: Doubts, most: int) -> dict[str, list[float | str]]:
    separator, text = rows.split(text)
    _check_size(text, separator, most)
    if not (every := list(rows.rows_of(text, separator))):
        raise Mistake("is empty", "Give a row of column names, then a row per case.")
    if (at := rows.find_header(every)) is None:
        raise Mistake("has no row of column names above its numbers", "Name every column, and none by a number.")
    header, body = every[at], every[at + 1 :]
    if not body:
        raise Mistake(f"has no cases below the column names in row {header.number}", "Add a row per case.")
    if count := rows.count_notes(header, body):
        body, notes = body[:-count], body[-count:]
        if not any(_PROSE.search(cell) for row in notes for cell in row.cells):
            cause = f"row {notes[0].number} has no numbers, so it is skipped as a note, like all below it"
            doubts.slips.append(Slip(cause, "If it is a case, fill it in."))
    columns = _columns(header, body, separator)
    numerals, numbers = {}, {}
    for name, cells in columns.items():
        with _doubting(name, doubts):
            numerals[name] = _numerals(name, cells, body)
    mark = decimal_mark(itertools.chain(*numerals.values()), separator if len(columns) > 1 else "")
    for name in filter(numerals.get, numerals):
        with _doubting(name, doubts):
            numbers[name] = _values(name, numerals[name], mark, body)
    _check_total(body[-1], numbers)
    return {name: list(numbers.get(name) or cells) for name, cells in columns.items()}


@contextmanager
def _doubting(name: str, doubts: Doubts) -> Iterator[None]:
    try:
        yield
    except Mistake as mistake:
        if name in LABELS:
            raise
        doubts.faults["_".join(name.split())] = mistake


def _check_size(text: str, separator: str, most: int) -> None:
    """Refuses a file that is too long before its rows are read, which takes far longer than counting them."""
    first = rows.top(text, separator)
    if (at := rows.find_header(first)) is None or not (cases := first[at + 1 :]):
        return
    if rows.has_more(text, separator, at + 1 + most):
        raise Mistake(
            f"has more than {most:,} cases, which puts the study above the limit on its cells", "Split the study."
        )
    row_bytes = _NUMBER_BYTES * min(sum(bool(read_numeral(cell)) for cell in case.cells) for case in cases)
    lack = memory.shortage(row_bytes * text.count("\n"))
    if lack and rows.has_more(text, separator, int(memory.available() / row_bytes)):
        raise Mistake(f"reading it takes about {lack}", "Remove the columns that are not used, or split the study.")


def _columns(header: Row, body: list[Row], separator: str) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {}
    for column in range(max(len(row.cells) for row in [header, *body])):
        name, cells = header.cell(column), [row.cell(column) for row in body]
        if name.lower() in LABELS and name.lower() not in header.cells:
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


def _numerals(name: str, cells: list[str], body: list[Row]) -> list[Numeral]:
    """Returns a column's numbers, or none if it is text. Only remarks may have gaps."""
    found = [] if name in LABELS else [numeral for numeral in map(read_numeral, cells) if numeral]
    if len(found) == len(cells):
        return found
    if not name.isidentifier():  # no formula can use it, so it is a remark
        return []
    for row, cell in zip(body, cells, strict=True):
        if not cell and (found or name in LABELS or not any(cells)):
            raise Mistake(f"row {row.number}, column {name!r} is empty", "Fill it in, or remove the row.")
        if found and not read_numeral(cell):
            raise Mistake(
                f"row {row.number}, column {name!r}: {cell!r:.40} is not a number",
                "Write a plain number. Remove a row of units, and put an empty row below a title.",
            )
    return []


def _values(name: str, numerals: list[Numeral], mark: str | None, body: list[Row]) -> list[float]:
    values = []
    for row, numeral in zip(body, numerals, strict=True):
        try:
            values.append(numeral.value(mark))
        except Mistake as mistake:
            raise Mistake(f"row {row.number}, column {name!r}: {mistake.cause}", mistake.remedy) from None
    return values


def _check_total(last: Row, numbers: dict[str, list[float]]) -> None:
    sums = (math.isclose(values[-1], sum(values[:-1]), rel_tol=1e-3) for values in numbers.values())
    if any(map(TOTAL.fullmatch, last.cells)) and any(sums):
        raise Mistake(f"row {last.number} looks like a total, not a case", "Remove it, or give it another label.")
