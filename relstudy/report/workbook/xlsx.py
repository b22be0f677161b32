"""This module writes sheets as an Excel file, in which text stays text and numbers stay numbers."""

import io
import math
import re
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZipFile

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from relstudy.plot.text import shortened, visible

_MOST_CHARACTERS = 32_767  # in a cell, where one outside Unicode's basic plane counts twice
_SIGNATURE = b"Written by relstudy"
"""This is the comment of the zip file. A program that saves the workbook again drops it."""
_WIDTHS = 11, 60  # of a column, in characters
_MEASURED_ROWS = 200


class Sheet(NamedTuple):
    name: str
    """It is never a user's text, since Excel refuses many names."""
    header: Sequence[str]
    rows: Iterable[Sequence[Any]]
    note: str = ""
    is_cut: bool = False
    """If true, the note says which rows are left out."""


def is_untouched(path: Path) -> bool:
    """Says whether this is a workbook as relstudy wrote it, so that replacing it loses nobody's work."""
    return path.is_file() and path.read_bytes().endswith(_SIGNATURE)


def as_xlsx(sheets: Iterable[Sheet]) -> bytes:
    book = Workbook(write_only=True)
    book.properties.creator = "relstudy"
    for sheet in sheets:
        _fill(book.create_sheet(sheet.name), sheet)
    book.save(content := io.BytesIO())
    with ZipFile(content, "a") as archive:
        archive.comment = _SIGNATURE
    return content.getvalue()


def _fill(page: Any, sheet: Sheet) -> None:
    first = list(islice(rows := iter(sheet.rows), _MEASURED_ROWS))
    for at, column in enumerate(zip(sheet.header, *first, strict=True), 1):
        widest = max(len(each) for each in column if isinstance(each, str))
        page.column_dimensions[get_column_letter(at)].width = min(max(widest, _WIDTHS[0]), _WIDTHS[1]) + 2
    page.freeze_panes = "A2"
    headings = [_text_cell(page, _storable(heading)) for heading in sheet.header]
    for cell in headings:
        cell.font = Font(name="Calibri", size=11, bold=True)
    page.append(headings)
    for row in chain(first, rows):
        page.append([_entry(page, value) for value in row])


def _entry(page: Any, value: Any) -> Any:
    """Excel has no NaN and no infinity. The first leaves its cell empty, and the second becomes the text "inf"."""
    if isinstance(value, float) and not math.isfinite(value):
        value = "" if math.isnan(value) else str(value)
    if not isinstance(value, str):
        return value
    text = _storable(value)
    return (text or None) if not text or text[0].isalnum() else _text_cell(page, text)


def _text_cell(page: Any, text: str) -> Any:
    """openpyxl would store "=A1" as a formula and "#N/A" as an error. The prefix keeps them text after an edit too."""
    cell = WriteOnlyCell(page, text)
    cell.data_type, cell.quotePrefix = "s", not text[:1].isalnum()
    return cell


def _storable(text: str) -> str:
    if not (text.isascii() and text.isprintable()):
        text = visible(text.replace("\r\n", "\n"))
    # Excel reads _x0041_ as the letter A, unless its first character is itself written that way.
    text = re.sub("_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", text) if "_x" in text else text
    return shortened(text, _MOST_CHARACTERS // (1 if text.isascii() or max(text) <= "\uffff" else 2))
