"""This module writes a number so that it survives a solver's field, also with a sign in front of it."""

import re

WIDTH = 20
"""A number and its sign have at most this many characters. CalculiX, like other Fortran programs, drops any more."""
CONTEXT = 80
"""This many characters before a number are enough to tell what a sign there means."""

_SEPARATOR = r"[,;:=(\[{]"
# CalculiX ignores blanks, so ", - 5" is a signed number. In "a - 5" the sign belongs to a formula.
_SIGN = re.compile(rf"(?:[-+]|(?:\n|\r|{_SEPARATOR})[ \t]*[-+][ \t]+)\Z")
_AFTER_SEPARATOR = re.compile(rf"{_SEPARATOR}\s*\Z")
# The dash may be no sign in "job-5", and in an item of a YAML list.
_DASH = re.compile(r"(?:[\w.)\]}+-][-+]|[\n\r][ \t]*[-+][ \t]+)\Z")
_FIXED_WIDTH = re.compile(r"[^.]*[1-9]")


def spell(value: float, width: int = WIDTH) -> str:
    """Writes as many of a number's digits as fit. With 19 characters besides its sign, those are at least 13."""
    text, digits = repr(value), 16
    while len(text) > width:
        text, digits = format(value, f"#.{digits}g"), digits - 1
    return text


def fills_the_field(value: float) -> bool:
    """Says whether a positive number would leave no room for a sign, if it were given the whole field."""
    return value > 0 and len(spell(value)) == WIDTH


def ends_in_sign(text: str) -> bool:
    return bool(_SIGN.search(text))


def join_signs(before: str, number: str, spec: str) -> str | None:
    """Returns what replaces the sign that ends `before` and a number with a sign of its own, or None if both stay.

    Solvers refuse `--5`, or read it as 0. `spec` is the number's format, whose columns are kept if it has a width.
    """
    if (own := number.lstrip()[:1]) not in ("-", "+") or _DASH.search(before):
        return None
    lead = before.rstrip()[:-1]
    # A plus is needed where the text may be a sum, as in "a -{{P}}". After a separator JSON forbids it.
    sign = "-" if own != before[len(lead)] else "" if _AFTER_SEPARATOR.search(lead) else "+"
    joined = sign + number.lstrip()[1:]
    return joined.rjust(len(before) - len(lead) + len(number)) if _FIXED_WIDTH.match(spec) else joined
