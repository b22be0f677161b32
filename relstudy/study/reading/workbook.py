"""openpyxl reads a workbook's cells. A formula gives the value that was stored when the workbook was saved."""

import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

from relstudy.errors import Mistake
from relstudy.study.reading.numerals import Stored
from relstudy.study.reading.rows import InputSheet, Row, trimmed
from relstudy.study.reading.text import COMPOUND

UNCOMPUTED = "=formula without a value"
"""This text stands for a formula that no spreadsheet program has computed yet."""
SAVE_COMPUTED = "Open the workbook in a spreadsheet program, and save it."
MOST_CELLS = 5_000_000
"""This limits the cells of the sheets that are read, with the empty ones before and above the others."""

_SAVE_AGAIN = "Save it as an .xlsx workbook without a password, or as CSV."
_TO_BE_COMPUTED = re.compile(rb'fullCalcOnLoad="(1|true)"')


def read(data: bytes, most_bytes: int, choose: Callable[[list[str], list[str]], list[str]]) -> list[InputSheet]:
    """`choose` gets the names of all sheets and of those that are not hidden, and returns those to read."""
    if data.startswith(COMPOUND):
        raise Mistake("is a workbook in the old .xls format, or has a password", _SAVE_AGAIN)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # zipfile never unpacks more of a part than the size that is stated here.
            if (size := sum(part.file_size for part in archive.infolist())) > most_bytes:
                cause = f"unpacks to {size / 1e6:,.0f} MB, above the limit of {most_bytes // 10**6} MB"
                raise Mistake(cause, "Copy the table into a workbook of its own.")
            stale = "xl/workbook.xml" in archive.namelist() and _TO_BE_COMPUTED.search(archive.read("xl/workbook.xml"))
        # openpyxl warns of each feature that it would lose on saving.
        with warnings.catch_warnings(action="ignore"):
            return list(_sheets(data, choose, bool(stale)))
    except (Mistake, MemoryError):
        raise
    except Exception as error:  # a damaged archive can raise anything
        raise Mistake(f"is not an .xlsx workbook that can be read ({error!s:.80})", _SAVE_AGAIN) from None


def _sheets(data: bytes, choose: Callable[[list[str], list[str]], list[str]], stale: bool) -> Iterator[InputSheet]:
    """Programs that cannot compute a formula store nothing for it, or else 0 in a workbook marked as `stale`."""
    from openpyxl import load_workbook

    def opened(values: bool) -> Any:
        return closing(load_workbook(io.BytesIO(data), read_only=True, data_only=values, keep_links=False))

    with opened(values=True) as book:
        shown = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
        room = MOST_CELLS
        for name in choose([sheet.title for sheet in book.worksheets], shown):
            table: dict[int, list[str]] = {}
            doubtful: set[tuple[int, int]] = set()
            for number, cells in _rows(book[name]):
                if (room := room - len(cells) - 1) < 0:
                    cause = f"has more than {MOST_CELLS:,} cells, which is the limit"
                    raise Mistake(cause, "Name one sheet, or copy the table into a workbook of its own.")
                if cells:
                    table[number] = [_text(cell.value) for cell in cells]
                    doubtful.update((number, at) for at, cell in enumerate(cells) if _may_be_uncomputed(cell, stale))
            if doubtful:
                with opened(values=False) as formulas:
                    _mark_uncomputed(table, doubtful, formulas[name])
            yield InputSheet(name, [Row(number, cells) for number, cells in table.items() if any(cells)], "")


def _mark_uncomputed(table: dict[int, list[str]], doubtful: set[tuple[int, int]], sheet: Any) -> None:
    """A 0 is a true result if other formulas have theirs."""
    formulas = {
        (number, at) for number, cells in _rows(sheet) for at, cell in enumerate(cells) if cell.data_type == "f"
    }
    computed = formulas - doubtful
    for number, at in formulas & doubtful:
        if not (table[number][at] and computed):
            table[number][at] = UNCOMPUTED


def _rows(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some programs state a wrong extent, which would cut the table short
    return enumerate(sheet.iter_rows(), 1)


def _may_be_uncomputed(cell: Any, stale: bool) -> bool:
    """Only a cell that the file lists has a place. A formula that gave empty text has the type `str`."""
    return hasattr(cell, "row") and ((cell.value is None and cell.data_type == "n") or (stale and cell.value == 0))


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return Stored(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return "" if value is None else trimmed(unicodedata.normalize("NFC", str(value)))
