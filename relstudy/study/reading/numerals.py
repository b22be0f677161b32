"""Spreadsheets show numbers with a decimal point or comma, and perhaps with marks between thousands."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from relstudy.errors import Mistake

# Not NFKC, which would turn 10² into 102.
_PLAIN = {0xFF01 + at: chr(0x21 + at) for at in range(94)} | str.maketrans("−\u00a0\u202f\u2009’'", "-     ")
_NUMBER = re.compile(r"([-+]?)([0-9., ]*[0-9][.,]?)(?:[eE]([-+]?[0-9]{1,9}))? ?(%?)")
_DIGITS = {
    mark: re.compile(rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[ {group}][0-9]{{3}})+)(?:[{mark}][0-9]*)?")
    for mark, group in (".,", ",.")
}


class Stored(str):
    """A workbook holds this cell as a number, so no decimal mark is in doubt."""


class Numeral(NamedTuple):
    text: str
    readings: dict[str, float]
    """The numeral has these values, one for each decimal mark that it allows."""

    def value(self, mark: str | None, stated: bool = False) -> float:
        """A mark that the study has `stated` holds for every numeral, and a guessed one for the doubtful ones."""
        if stated and mark not in self.readings:
            raise Mistake(f"{self.text!r:.40} is not a number with the decimal mark {mark!r}", "Correct it or decimal.")
        low, high = min(self.readings.values(), key=abs), max(self.readings.values(), key=abs)
        if math.isinf(high):
            raise Mistake(f"{self.text!r:.40} is too large", "Stay below 1e308.")
        if low == high:
            return low
        if mark is None:
            raise Mistake(
                f"{self.text!r} may mean {low:.12g} or {high:.12g}",
                'Leave out marks between thousands, or put decimal = "." or decimal = "," beside file.',
            )
        return self.readings[mark]


def read_numeral(text: str) -> Numeral | None:
    if isinstance(text, Stored):
        return Numeral("", dict.fromkeys(".,", float(text)))
    if not (match := _NUMBER.fullmatch(text.translate(_PLAIN))):
        return None
    sign, digits, exponent, percent = match.groups()
    power = int(exponent or 0) - 2 * len(percent)
    readings = {
        mark: float(f"{sign}{re.sub(f'[^0-9{mark}]', '', digits).replace(mark, '.')}e{power}")
        for mark, pattern in _DIGITS.items()
        if pattern.fullmatch(digits)
    }
    # Nobody marks thousands in front of an exponent.
    if exponent and len(readings) == 2:
        del readings["." if "," in digits else ","]
    return Numeral(text, readings) if readings else None


def decimal_mark(numerals: Iterable[Numeral], separator: str) -> str | None:
    """Returns the mark by which to read 1,250 or 1.250, or None if the file does not settle it.

    Such a number is taken for thousands only if the file shows that it marks thousands, or if commas separate its
    cells: in `1,5; 1.250` someone may just have typed a point.
    """
    shown: set[str] = set()
    doubtful: set[str] = set()
    groups = False
    for text, readings in numerals:
        marks = {mark for mark in ".," if mark in text.translate(_PLAIN)}
        if len(set(readings.values())) > 1:
            doubtful |= marks
        elif marks:
            shown |= readings.keys()
            groups |= bool(marks - readings.keys())
    if len(shown) == 1:
        (mark,) = shown
        return mark if doubtful <= shown or groups or (separator, mark) == (",", ".") else None
    # Spreadsheets separate by semicolons where the comma is the decimal mark.
    usual = "," if separator == ";" else "."
    return usual if not shown and doubtful <= {usual} else None
