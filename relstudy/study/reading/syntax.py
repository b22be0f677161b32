"""TOML's parser says where a file is wrong. This module says which common slip that is, and how to mend it."""

import re

from relstudy.errors import Mistake

_TEXT_OR_COMMENT = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|#.*""")
_VALUE = r"(?:^|(?<=[=,\[]))\s*"
_NUMBER = r"[-+]?\d+(?:\.\d+)?"
_END = r"(?=\s*(?:[,}\]]|$))"

_SLIPS = [
    (rf"{_VALUE}([-+]?)\.(\d+(?:[eE][-+]?\d+)?){_END}", r"A number needs a digit before its point: write \g<1>0.\2."),
    (rf"{_VALUE}([-+]?\d+)\.((?:[eE][-+]?\d+)?){_END}", r"A number needs a digit after its point: write \1.0\2."),
    (rf"{_VALUE}(?:True|TRUE){_END}", "Write true, in lower case."),
    (rf"{_VALUE}(?:False|FALSE){_END}", "Write false, in lower case."),
    (rf"{_VALUE}(None|null){_END}", r"There is no \1: leave the key out."),
    (rf"{_VALUE}([-+]?\d+),(\d{{1,2}}|\d{{4,}}|(?<=\b0,)\d+){_END}", r"Decimals need a point: write \1.\2."),
    (r",\s*}", "Remove the comma before }."),
    (rf"{_VALUE}({_NUMBER})\s*%{_END}", r'Write a percentage as a fraction, or as "\1/100".'),
    (rf"{_VALUE}([-+]?)0+(\d[\d.]*){_END}", r"A number has no leading zero: write \1\2."),
    (rf"{_VALUE}({_NUMBER})\s*(?![eE][-+]?\d)[^\W\d_][\w/^]*{_END}", r"A number has no unit: write \1."),
    (r"(?:^|[{,])\s*(\w+)\s*:", r"Write \1 = in place of \1:."),
]
_THOUSANDS = re.compile(rf"{_VALUE}([-+]?[1-9]\d{{0,2}}(?:[, ]\d{{3}})+(?:\.\d+)?){_END}")


def syntax_mistake(error: str, text: str) -> Mistake:
    place = re.search(r"\(at line (\d+), column (\d+)\)", error)
    whole = text.split("\n")[int(place[1]) - 1 if place else -1]
    line = whole.strip(" \t\r")
    if re.search("overwrite|twice|Duplicate", error):
        remedy = "A name is defined twice: remove or rename one."
    elif re.search("[“”‘’]", line):
        remedy = 'Use straight quotes (").'
    elif re.search(r"[^\S \t]|[\u200b\ufeff]", line):
        remedy = "The line holds an unusual space, as pasted text may: type it again."
    elif line.startswith("```"):
        remedy = "Remove the Markdown fences around the study."
    elif found := _slip(whole, int(place[2]) - 1 if place else len(whole)):
        remedy = found
    elif "\\" in line:
        remedy = "Write paths with /, or put them in single quotes."
    else:
        remedy = "Text and formulas need quotes, decimals a point, and a { table } one line."
    return Mistake(f"is not valid TOML: {error}" + (f": {line:.100}" if line else ""), remedy)


def _slip(line: str, column: int) -> str:
    """Returns the mend of the slip at which the parser stopped, if it is a known one."""
    code = _TEXT_OR_COMMENT.sub(lambda found: (" " if found[0][0] == "#" else '"') * len(found[0]), line)

    def at_the_column(pattern: str | re.Pattern[str]) -> re.Match[str] | None:
        # In `{ mean = 100,000 }` the parser reads 000 as a key, and stops only after the space behind it.
        return next((found for found in re.finditer(pattern, code) if found.start() <= column <= found.end() + 1), None)

    if found := at_the_column(_THOUSANDS):
        number = found[1]
        decimals = f", or {number.replace(',', '.')} if those are decimals" * bool(re.fullmatch(r"\W?\d+,\d+", number))
        return f"A number has no marks between thousands: write {re.sub('[, ]', '', number)}{decimals}."
    return next((found.expand(mend) for pattern, mend in _SLIPS if (found := at_the_column(pattern))), "")
