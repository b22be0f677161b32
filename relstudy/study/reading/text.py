"""This module decodes text from the bytes that editors and spreadsheets save."""

import codecs
import re
import unicodedata
from pathlib import Path

from relstudy.errors import Mistake

# The little-endian mark of UTF-32 starts with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
ARCHIVE, COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
"""A workbook starts with one of these: an .xlsx with the first, and an .xls or one with a password with the second."""


def is_workbook(data: bytes) -> bool:
    return data.startswith((ARCHIVE, COMPOUND))


def read_up_to(path: Path, most_bytes: int, remedy: str) -> str:
    """Returns a file's text. Raises `OSError`, or `Mistake`, which has this remedy if the file is too large."""
    with path.open("rb") as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise Mistake(f"is larger than {most_bytes:,} bytes", remedy)
    return decode(data)


def decode(data: bytes, stated: str | None = None) -> str:
    """Reads the `stated` encoding, or else UTF-8, UTF-16, UTF-32, Windows-1252 or Shift-JIS.

    Lines end in `\\n`, and accents are composed.
    """
    if is_workbook(data):
        raise Mistake("is a workbook or an archive, not text", "Save it as text in UTF-8.")
    encoding = stated or _announced(data)
    text = _decoded(data, encoding or "utf-8")
    if text is None and stated:
        raise Mistake(f"is not text in the encoding {stated}", "Correct encoding, or save the file as UTF-8.")
    if text is None and not encoding:
        text = _legacy(data)
    if text is None:
        raise Mistake("is not text in UTF-8, UTF-16, Windows-1252 or Shift-JIS", "Save it as UTF-8.")
    # DOS ended a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def _announced(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None


def _legacy(data: bytes) -> str | None:
    western, japanese = _decoded(data, "cp1252"), _decoded(data, "cp932")
    if japanese is not None and _reads_as_japanese(japanese, by_default=western is None):
        return japanese
    # No Western word has five accented letters in a row; Cyrillic or Greek read as Windows-1252 has.
    return None if western is None or re.search(r"(?!(.)\1\1)[À-ÿ]{5}", western) else western


def _reads_as_japanese(text: str, by_default: bool) -> bool:
    """Western text often decodes as Shift-JIS too, but into rare or lone characters in the middle of Latin words."""
    votes = 0
    for run in re.finditer(r"[^\x00-\x7f]+", text):
        code = run.group().encode("cp932", errors="replace")
        neighbours = text[max(run.start() - 1, 0) : run.start()] + text[run.end() : run.end() + 1]
        swallowed_letter = len(code) == 2 and code[1] < 0x80 and any(map(str.isalnum, neighbours))
        everyday = 0x81 <= code[0] <= 0x98  # signs, kana and the first level of kanji
        narrow_kana = re.fullmatch(r"[\uff66-\uff9f]{3,}", run.group())
        if narrow_kana or (everyday and (by_default or not swallowed_letter)):
            votes += len(run.group())
        else:
            votes -= 1
    return votes >= 0 if by_default else votes > 0
