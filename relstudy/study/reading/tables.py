"""A table lies in a CSV file or a workbook. This module opens either, and gives the rows of its sheets."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator

from relstudy.errors import Mistake, nearest
from relstudy.settings import Settings
from relstudy.study.reading import rows, workbook
from relstudy.study.reading.rows import InputSheet
from relstudy.study.reading.text import decode, is_workbook

MAX_BYTES = 200_000_000


def _one_character(separator: str) -> str:
    if len(separator := {"tab": "\t", r"\t": "\t"}.get(separator, separator)) != 1 or separator in '"\r\n':
        raise Mistake(
            f"must be one character that can stand between cells, got {separator!r:.20}", 'Write ";" or "\\t".'
        )
    return separator


def _codec(encoding: str) -> str:
    try:
        "".encode(encoding)
    except (LookupError, ValueError):
        remedy = "Give a name such as utf-8, utf-16, cp1252, cp1251 or shift_jis."
        raise Mistake(f"is not a known encoding, got {encoding!r:.40}", remedy) from None
    return encoding


def _named(sheet: Any) -> Any:
    return str(sheet) if type(sheet) is int else sheet


class TableFile(Settings):
    """A table in a file."""

    file: str
    """The path of a CSV file or an .xlsx workbook, from the study file's folder."""
    sheet: Annotated[str, BeforeValidator(_named)] | None = None
    """The name of the workbook's sheet. It is needed if several sheets would do."""
    separator: Annotated[str, AfterValidator(_one_character)] | None = None
    """The character between the cells of a CSV file. By default it is found from the contents."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of numbers that are stored as text. By default it is found from the contents."""
    encoding: Annotated[str, AfterValidator(_codec)] | None = None
    """The encoding of a CSV file, such as cp1251. By default it is found from the contents."""


def read_sheets(path: Path, table: TableFile, check_size: Callable[[str, str], None]) -> list[InputSheet]:
    """Returns the sheet that `table` names, or else all that show. A CSV file is one sheet without a name.

    `check_size` sees a CSV file's text and separator before its rows are read.
    """
    data = _read(path)
    if is_workbook(data):
        return workbook.read(data, MAX_BYTES, lambda names, shown: _chosen(table.sheet, names) or shown)
    if table.sheet is not None:
        raise Mistake("is text, and has no sheets", "Remove sheet, or name a workbook.")
    separator, text = rows.split(decode(data, table.encoding), table.separator)
    check_size(text, separator)
    return [InputSheet("", list(rows.rows_of(text, separator)), separator)]


def _chosen(sheet: str | None, names: list[str]) -> list[str]:
    if sheet is None:
        return []
    if not (found := [name for name in names if rows.plain_name(name) == rows.plain_name(sheet)]):
        raise Mistake(f"has no sheet {sheet!r:.40}", nearest(sheet, names))
    return [sheet] if sheet in found else found


def only(sheets: list[InputSheet], what: str) -> InputSheet:
    """Refuses to choose among sheets that all hold `what`."""
    if len(sheets) > 1:
        names = ", ".join(repr(sheet.name) for sheet in sheets[:10])
        raise Mistake(f"has {what} in the sheets {names}", f'Say which is meant, as in sheet = "{sheets[0].name}".')
    return sheets[0]


def placed(mistake: Mistake, path: Path, sheet: InputSheet | None = None) -> Mistake:
    """Returns the mistake, or the slip, with the file and the sheet in front."""
    place = f"{path.name}, sheet {sheet.name!r}" if sheet and sheet.name else path.name
    return type(mistake)(f"{place}: {mistake.cause}", mistake.remedy)


def _read(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise Mistake(f"there is no file {str(path)!r}", "Give its path from the study file's folder.")
        if path.stat().st_size > MAX_BYTES:
            raise Mistake(f"is larger than the limit of {MAX_BYTES // 10**6} MB", "Split the study.")
        return path.read_bytes()
    except OSError as error:
        raise Mistake(f"cannot be read ({error.strerror})", "Close other programs that use it.") from None
