"""This module reads one column of numbers from a table. The other columns may hold anything."""

import re
from collections.abc import Callable
from pathlib import Path

from relstudy.errors import Mistake, Slip, nearest
from relstudy.keys import digest
from relstudy.study.reading import rows, tables
from relstudy.study.reading.footers import Footer, holds
from relstudy.study.reading.numerals import decimal_mark, read_numeral
from relstudy.study.reading.rows import InputSheet, Row, plain_name
from relstudy.study.reading.workbook import SAVE_COMPUTED, UNCOMPUTED

MOST_ROWS = 2_000_000
_HEADER_ROWS = 200  # a column's name is looked for in this many rows from the top
_IN_BRACKETS = r"\[[^\]]*\]|\([^)]*\)"
_UNIT = re.compile(
    rf"{_IN_BRACKETS}|[%°‰]|deg|rad|°C|(([kMGcmµ]?(Pa|N|Nm|m|g|t|s|Hz)|psi|ksi|psf|kips?|ft|in|h|mph|kn)\^?[²³23]?[/·]?)+"
)
_BLANK = {"", "-", "–"}
_VALUE = re.compile(r"[<>≤≥~+−-]? ?[.,]?\d\S*( \S+)?$|#|=")  # a cell that was meant as a number, unlike a note


class Column(tables.TableFile):
    """A column of numbers in a file."""

    column: str
    """The column's name. A unit in brackets behind it may be left out."""


class Columns:
    """This reads the columns of a study, and each file only once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._sheets: dict[bytes, list[InputSheet]] = {}

    def read(self, column: Column, slips: list[Slip], gaps: bool = False) -> list[float]:
        """Raises `Mistake`. With `gaps`, an empty cell is left out, as suits data whose order means nothing."""
        path, sheet = self._folder / column.file, None
        own: list[Slip] = []
        try:
            if (key := digest(column.model_dump(exclude={"column", "decimal"}))) not in self._sheets:
                self._sheets[key] = tables.read_sheets(path, column, _check_size)
            sheet = _sheet_with(column.column, self._sheets[key])
            values = _numbers(sheet, column, own, gaps)
        except Mistake as mistake:
            raise tables.placed(mistake, path, sheet) from None
        slips += [Slip(tables.placed(slip, path, sheet).cause, slip.remedy) for slip in own]
        return values


def _check_size(text: str, separator: str) -> None:
    if rows.has_more(text, separator, MOST_ROWS):
        raise Mistake(f"has more than {MOST_ROWS:,} rows, which is the limit", "Shorten it.")


def _sheet_with(name: str, sheets: list[InputSheet]) -> InputSheet:
    if named := [sheet for sheet in sheets if _places(name, sheet.rows)]:
        filled = [sheet for sheet in named if _above_numbers(_places(name, sheet.rows), sheet.rows)]
        return tables.only(filled or named[:1], f"a column {name!r}")
    headers = (sheet.rows[at] for sheet in sheets if (at := rows.find_header(sheet.rows)) is not None)
    names = {cell for header in headers for cell in header.cells if cell}
    raise Mistake(f"has no column {name!r:.60}", nearest(name, names) if names else "Put its name above its numbers.")


def _places(name: str, every: list[Row]) -> list[tuple[int, int]]:
    """Returns the row and the column of each cell that holds the name, in the strictest spelling that any does."""
    cells = [(at, column, cell) for at, row in enumerate(every[:_HEADER_ROWS]) for column, cell in enumerate(row.cells)]
    spellings: list[Callable[[str], bool]] = [
        name.__eq__,
        lambda cell: plain_name(cell) == plain_name(name),
        lambda cell: plain_name(re.sub(rf"({_IN_BRACKETS})$", "", cell)) == plain_name(name),
    ]
    found = [[(at, column) for at, column, cell in cells if cell and spelt(cell)] for spelt in spellings]
    return next((places for places in found if _above_numbers(places, every)), next(filter(None, found), []))


def _above_numbers(places: list[tuple[int, int]], every: list[Row]) -> list[tuple[int, int]]:
    """A title may hold the name too, but no number follows it."""

    def heads(at: int, column: int) -> bool:
        below = (row.cell(column) for row in every[at + 1 : at + _HEADER_ROWS])
        return bool(
            read_numeral(next((cell for cell in below if cell not in _BLANK and not _UNIT.fullmatch(cell)), ""))
        )

    return [place for place in places if heads(*place)]


def _numbers(sheet: InputSheet, column: Column, slips: list[Slip], gaps: bool) -> list[float]:
    name, places = column.column, _places(column.column, sheet.rows)
    if len(places := _above_numbers(places, sheet.rows) or places[-1:]) > 1:
        where = " and ".join(f"row {sheet.rows[at].number}, column {place + 1}" for at, place in places[:2])
        raise Mistake(f"has two columns named {name!r}, in {where}", "Rename one, or give its whole name.")
    [(at, place)] = places
    header, body = sheet.rows[at], _body(sheet.rows[at + 1 :], place)
    if not body:
        raise Mistake(f"has no numbers below {name!r} in row {header.number}", "Add them.")
    if sheet.separator == "," and (split := next((row for row in body if _is_split(row, header)), None)):
        remedy = "If a cell holds a comma, quote it or separate the cells by semicolons."
        raise Mistake(f"row {split.number} has more cells than there are names in row {header.number}", remedy)
    numerals = filter(None, (read_numeral(cell) for row in body for cell in row.cells))
    mark = column.decimal or decimal_mark(numerals, sheet.separator if header.width > 1 else "")
    footer, values, end = Footer(body, place, name), [], len(body)
    candidates = list(footer.candidates())
    for position, row in enumerate(body):
        try:
            if row.cell(place) or not gaps:
                values.append(_number(row.cell(place), mark, stated=bool(column.decimal)))
        except Mistake as mistake:
            raise Mistake(f"row {row.number}, column {name!r}{mistake.cause}", mistake.remedy) from None
        if labels := [label for at, label, statistic in candidates if at == position and holds(values, statistic)]:
            slips.append(footer.left_out(end := position, labels[0]))
            values.pop()
            break
    slips += footer.doubts(values, end)
    if empty := [row.number for row in body[:end] if not row.cell(place)]:
        others = f", like {len(empty) - 1} more" * (len(empty) > 1)
        slips.append(Slip(f"row {empty[0]} has no value in column {name!r}{others}", "Such a row is left out."))
    return values


def _body(below: list[Row], place: int) -> list[Row]:
    """Leaves out a row of units, the rows below the column's end, and notes that an empty row sets apart."""
    if below and _holds_units(below[0], place):
        below = below[1:]
    last = next(
        (at for at in reversed(range(len(below))) if below[at].has_number or _VALUE.match(below[at].cell(place))), 0
    )
    for at in range(last + 1, len(below)):
        if below[at].number > below[at - 1].number + 1:
            below = below[:at]
            break
    return below[: max((at + 1 for at, row in enumerate(below) if row.cell(place)), default=0)]


def _holds_units(row: Row, place: int) -> bool:
    """A dash or an empty cell may stand for no unit, or for no value. The other cells then tell which."""
    if row.cell(place) not in _BLANK:
        return not row.has_number and bool(_UNIT.fullmatch(row.cell(place)))
    return not row.has_number and (any(map(_UNIT.fullmatch, row.cells)) or set(row.cells) <= _BLANK)


def _is_split(row: Row, header: Row) -> bool:
    return any(map(read_numeral, row.cells[header.reach :]))


def _number(cell: str, mark: str | None, stated: bool) -> float:
    if not cell:
        raise Mistake(" is empty", "Fill it in, or remove the row.")
    if cell == UNCOMPUTED:
        raise Mistake(" is a formula with no stored value", SAVE_COMPUTED)
    if not (numeral := read_numeral(cell)):
        raise Mistake(f": {cell!r:.40} is not a number", "Write a plain number, or remove the row.")
    try:
        return numeral.value(mark, stated)
    except Mistake as mistake:
        raise Mistake(f": {mistake.cause}", mistake.remedy) from None
