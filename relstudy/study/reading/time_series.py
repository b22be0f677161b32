"""This module reads a record that is plain text, with a column of times and one of accelerations."""

import math
import re

import numpy as np

from relstudy.errors import Mistake
from relstudy.models.records.accelerogram import Unit
from relstudy.problem import Array
from relstudy.study.reading import rows
from relstudy.study.reading.numerals import decimal_mark, read_numeral

_JITTER = 0.03  # of a step: times that were rounded to four decimals stay within it, and a missing row does not
_PER_SECOND_SQUARED = r"/s(?:ec)?(?:\^?2|\*\*2|²|/s(?:ec)?)|[ ·.]?s\^?-2"
_UNITS: dict[Unit, str] = {"g": "g", "m/s2": f"m(?:{_PER_SECOND_SQUARED})", "cm/s2": f"gal|cm(?:{_PER_SECOND_SQUARED})"}
_OTHER_QUANTITIES = {
    "velocities": r"(?<![a-z])vel(ocit\w*)?(?![a-z])|[(\[](c?m|mm|in)/s(ec)?[)\]]",
    "displacements": r"(?<![a-z])disp(l|lacements?)?(?![a-z])|[(\[](c?m|mm|in)[)\]]",
    "a spectrum": r"(?<![a-z])(spectr\w*|period|frequency)(?![a-z])",
}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_TWO_COLUMNS = "Give a time in seconds and an acceleration in each row, or a file of PEER, K-NET, ESM or ITACA."


def unit_of(text: str) -> Unit | None:
    return next((unit for unit, pattern in _UNITS.items() if re.fullmatch(pattern, text.strip(), re.IGNORECASE)), None)


def refuse_other_quantity(heading: str) -> None:
    for quantity, pattern in _OTHER_QUANTITIES.items():
        if re.search(pattern, heading, re.IGNORECASE):
            raise Mistake(f"holds {quantity}, not accelerations", "Give the record's file of accelerations.")


def time_series(text: str, unit: Unit | None) -> tuple[Array, float]:
    """Returns the values and the time step. Titles, a row of count and step, and notes below are passed over."""
    separator, every = _split(text)
    filled = [at for at, row in enumerate(every) if _is_numeric(row)]
    if not filled:
        raise Mistake("is in no known format", _TWO_COLUMNS)
    first = next((at for at in filled if _starts_a_table(every[at : at + 3])), filled[0])
    _check_heading([" ".join(row.cells) for row in every[:first]], unit)
    body = every[first : filled[-1] + 1]
    for row in [*body, *(row for row in every[filled[-1] + 1 :][:1] if read_numeral(row.cells[0]))]:
        if not _is_numeric(row) or len(row.cells) != 2:
            raise _not_a_pair(row)
    table = _numbers(body, separator)
    count, step = table[0]
    if len(table) > 2 and count.is_integer() and count > table[1, 0] and step > 0:
        table, body = table[1:], body[1:]
        if count != len(table):
            raise Mistake(f"has {len(table):,} rows, but its first row says {count:,.0f}", "Correct one of them.")
        if not math.isclose(dt := _step(table[:, 0], body), step, rel_tol=1e-3):
            raise Mistake(f"has a time step of {dt:g} s, but its first row says {step:g}", "Correct one of them.")
    dt = _step(table[:, 0], body)
    for row in every[:first][-1:]:  # a first row without a value would pass for a title
        if (time := read_numeral(row.cells[0])) and min(
            abs(t + dt - table[0, 0]) for t in time.readings.values()
        ) < dt / 2:
            raise _not_a_pair(row)
    return table[:, 1], dt


def _not_a_pair(row: rows.Row) -> Mistake:
    return Mistake(f"has {' '.join(row.cells)!r:.50} in row {row.number}, not two numbers", _TWO_COLUMNS)


def _split(text: str) -> tuple[str, list[rows.Row]]:
    """Returns the separator that gives the most rows of two numbers, and the rows without their empty cells."""
    text = rows.split(text, ",")[1]

    def cut(text: str, separator: str) -> list[rows.Row]:
        found = rows.rows_of(text.replace("\t", " ") if separator == " " else text, separator, strict=False)
        return [rows.Row(row.number, list(filter(None, row.cells))) for row in found]

    def pairs(separator: str) -> tuple[int, int]:
        numeric = [row for row in cut(text[:20_000], separator) if _is_numeric(row)]
        return sum(len(row.cells) == 2 for row in numeric), len(numeric)

    return (best := max(";\t, |", key=pairs)), cut(text, best)


def _is_numeric(row: rows.Row) -> bool:
    return all(_PLAIN.fullmatch(cell) or read_numeral(cell) for cell in row.cells)


def _starts_a_table(three: list[rows.Row]) -> bool:
    """A title may hold a lone number, such as a year."""
    return all(map(_is_numeric, three)) and len(three[0].cells) >= len(three[-1].cells)


def _check_heading(titles: list[str], unit: Unit | None) -> None:
    """The last titles name the columns. A unit there never stands in for the user's, but must not contradict it."""
    heading = " ".join(titles[-2:])
    for text in (heading, " ".join(titles)):
        if not re.search("acc", text, re.IGNORECASE):
            refuse_other_quantity(text)
    if re.search(r"[(\[_](ms|msec|min)\b", heading):
        raise Mistake("does not have its times in seconds", "Convert them.")
    words = re.findall(r"(?<=[(\[])[^()\[\]]+(?=[)\]])|(?<=\bin )\S+|(?<=_)\w+|\S+/\S+|\bgal\b", heading, re.IGNORECASE)
    named = {unit_of(word) for word in words}
    if other := re.search(r"[(\[ ]((?:mm|in|ft)/s\S*?|%g|mg)(?:[)\] ]|$)", heading):
        raise Mistake(f"has the unit {other[1]!r}", "Convert it to g, m/s2 or cm/s2.")
    if unit and (named := named - {None}) and unit not in named:
        raise Mistake(f"has a heading that says {named.pop()}, but the unit is given as {unit}", "Correct one of them.")


def _numbers(body: list[rows.Row], separator: str) -> Array:
    cells = [cell for row in body for cell in row.cells]
    if all(map(_PLAIN.fullmatch, cells)):
        return np.array(cells, float).reshape(-1, 2)
    numerals = [numeral for numeral in map(read_numeral, cells) if numeral]
    if percent := next((cell for cell in cells if "%" in cell), None):
        raise Mistake(f"has the percentage {percent!r}", "Write plain numbers.")
    mark = decimal_mark(numerals, separator)
    try:
        return np.array([numeral.value(mark) for numeral in numerals]).reshape(-1, 2)
    except Mistake as mistake:
        raise Mistake(f"has an unclear number: {mistake.cause}", "Use one decimal mark, and no other.") from None


def _step(times: Array, body: list[rows.Row]) -> float:
    if len(times) < 2:
        raise Mistake("has fewer than two values", _TWO_COLUMNS)
    dt, gaps = float(times[-1] - times[0]) / (len(times) - 1), np.diff(times)
    if not (dt > 0 and np.abs(times - np.linspace(times[0], times[-1], len(times))).max() <= _JITTER * dt):
        at = int(np.abs(gaps - (usual := np.median(gaps))).argmax())
        cause = f"has uneven time steps: {gaps[at]:g} s before row {body[at + 1].number}, and mostly {usual:g} s"
        raise Mistake(cause, "Resample it at one step, and write the times with enough digits.")
    return float(f"{dt:.12g}")
