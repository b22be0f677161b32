"""This module reads cases from a table, as spreadsheets save it. What could be read in two ways is refused."""

import itertools
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from relstudy.errors import Mistake, Slip
from relstudy.study.reading import rows, tables
from relstudy.study.reading.footers import TOTALS
from relstudy.study.reading.numerals import Numeral, decimal_mark, read_numeral
from relstudy.study.reading.rows import LABELS, InputSheet, Row
from relstudy.study.reading.workbook import SAVE_COMPUTED, UNCOMPUTED
from relstudy.system import memory

_NUMBER_BYTES = 350  # at least, for each number while the file is read
_PROSE = re.compile(r"\S+ \S+ \S|[:：。]|^\W\D")
_TOTAL = re.compile(f"{TOTALS}:?", re.IGNORECASE)


class Doubts(NamedTuple):
    """The reader leaves these to the study, which knows what is used."""

    faults: dict[str, Mistake]
    """These columns cannot be read as numbers, and are kept as text."""
    slips: list[Slip]


def read_cases(path: Path, table: tables.TableFile, most: int) -> tuple[dict[str, list[float | str]], Doubts]:
    """Returns the columns by name, each all numbers or all text. Raises `Mistake`, also for more than `most` cases."""
    doubts, sheet = Doubts({}, []), None
    try:
        sheet = _with_cases(tables.read_sheets(path, table, partial(_check_size, most=most)))
        columns = _table(sheet, doubts, table.decimal)
    except Mistake as mistake:
        raise tables.placed(mistake, path, sheet) from None
    faults = {name: tables.placed(fault, path, sheet) for name, fault in doubts.faults.items()}
    return columns, Doubts(faults, doubts.slips)


def _with_cases(sheets: list[InputSheet]) -> InputSheet:
    """Passes over a workbook's sheets of notes, which have no numbers below a row of names."""

    def has_cases(every: list[Row]) -> bool:
        at = rows.find_header(every)
        return at is not None and every[at].names > 0 and any(row.has_number for row in every[at + 1 :])

    if not (filled := [sheet for sheet in sheets if sheet.rows]):
        raise Mistake("is empty", "Give a row of column names, then a row per case.")
    return tables.only([sheet for sheet in filled if has_cases(sheet.rows)] or filled, "a table")


def _table(sheet: InputSheet, doubts: Doubts, decimal: str | None) -> dict[str, list[float | str]]:
    _, every, separator = sheet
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
    mark = decimal or decimal_mark(itertools.chain(*numerals.values()), separator if len(columns) > 1 else "")
    for name in filter(numerals.get, numerals):
        with _doubting(name, doubts):
            numbers[name] = _values(name, numerals[name], mark, bool(decimal), body)
    _check_total(body[-1], numbers)
    return {name: list(numbers.get(name) or map(str, cells)) for name, cells in columns.items()}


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
        name, cells = str(header.cell(column)), [row.cell(column) for row in body]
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
        if cell == UNCOMPUTED:
            raise Mistake(f"row {row.number}, column {name!r} is a formula with no stored value", SAVE_COMPUTED)
        if not cell and (found or name in LABELS or not any(cells)):
            raise Mistake(f"row {row.number}, column {name!r} is empty", "Fill it in, or remove the row.")
        if found and not read_numeral(cell):
            raise Mistake(
                f"row {row.number}, column {name!r}: {cell!r:.40} is not a number",
                "Write a plain number. Remove a row of units, and put an empty row below a title.",
            )
    return []


def _values(name: str, numerals: list[Numeral], mark: str | None, stated: bool, body: list[Row]) -> list[float]:
    values = []
    for row, numeral in zip(body, numerals, strict=True):
        try:
            values.append(numeral.value(mark, stated))
        except Mistake as mistake:
            raise Mistake(f"row {row.number}, column {name!r}: {mistake.cause}", mistake.remedy) from None
    return values


def _check_total(last: Row, numbers: dict[str, list[float]]) -> None:
    sums = (math.isclose(values[-1], sum(values[:-1]), rel_tol=1e-3) for values in numbers.values())
    if any(map(_TOTAL.fullmatch, last.cells)) and any(sums):
        raise Mistake(f"row {last.number} looks like a total, not a case", "Remove it, or give it another label.")
