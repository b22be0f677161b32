"""This module reads recorded ground motions. It tells a file's format from its content, and never guesses a unit."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from relstudy.errors import Mistake
from relstudy.models.records.accelerogram import UNITS, Accelerogram, Unit
from relstudy.problem import Array
from relstudy.study.reading.text import read_up_to
from relstudy.study.reading.time_series import refuse_other_quantity, time_series, unit_of

MOST_BYTES = 100_000_000
_NUMBER = r"(?:\d++\.?\d*+|\.\d++)(?:[eEdD][-+]?\d++)?"
# In fields of a fixed width, a sign may be all that parts two numbers.
_NUMBERS = re.compile(rf"(?:[-+]?{_NUMBER}(?:[\s,;]++|(?=[-+])|\Z))*+")
_PEER_COUNTS = (
    re.compile(rf"NPTS\s*=\s*(\d+)[\s,;]*DT\s*=\s*({_NUMBER}).*", re.IGNORECASE),
    re.compile(rf"^[ \t]*(\d+)[ \t,]+({_NUMBER})[ \t,]+NPTS.*", re.IGNORECASE | re.MULTILINE),
)
_QUANTITY_BY_SUFFIX = {".vt2": "velocity", ".vel": "velocity", ".dt2": "displacement", ".dis": "displacement"}
_HEADER = 20_000  # characters, in which the format must show
_AGAIN = "Download it again."


def read_record(path: Path, unit: Unit | None) -> Accelerogram:
    """`unit` is for a file that does not state its own. Raises `Mistake`, whose cause follows the file's name."""
    try:
        text = read_up_to(path, MOST_BYTES, "Cut out the earthquake.").replace("\xa0", " ")
    except OSError as error:
        raise Mistake(f"cannot be read: {error.strerror}", "Give the path of a record.") from None
    refuse_other_quantity(_QUANTITY_BY_SUFFIX.get(path.suffix.lower(), ""))
    read = next((read for mark, read in _FORMATS if re.search(mark, text[:_HEADER], re.I | re.M)), None)
    if read is None:
        values, dt = time_series(text, unit)
    else:
        values, dt, stated = read(text)
        unit = stated or ("g" if path.suffix.lower() == ".at2" else unit)
    if unit is None:
        remedy = 'Give it as unit = "g", "m/s2" or "cm/s2" under [records], or as --unit.'
        raise Mistake("is in a format that does not fix the unit of the acceleration", remedy)
    if not 0 < dt < np.inf:
        raise Mistake(f"has a time step of {dt:g} s", "It must be positive.")
    if len(values) < 2 or not np.isfinite(values).all():
        raise Mistake("has fewer than two values" if len(values) < 2 else "has a value that is not finite", _AGAIN)
    return Accelerogram(values * UNITS[unit], dt)


Read = tuple[Array, float, Unit | None]
"""A format gives the values, the time step, and the unit if the file states one."""


def _peer(text: str) -> Read:
    if not (counts := next(filter(None, (each.search(text, 0, _HEADER) for each in _PEER_COUNTS)), None)):
        raise Mistake("has a line with NPTS that cannot be read", "Write it like NPTS= 4000, DT= .01 SEC.")
    header = text[: counts.start()]
    if quantity := re.search(r"\w+(?= +(TIME +\w+|IN UNITS))", header, re.IGNORECASE):
        refuse_other_quantity(quantity[0])
    stated = re.search(r"UNITS +OF +([^\s,;]+)", header, re.IGNORECASE)
    return _values(text, counts.end(), int(counts[1])), _float(counts[2]), _unit(stated[1] if stated else "")


def _knet(text: str) -> Read:
    """The counts have an offset, which the networks take to be the mean of the whole record."""
    gal, counts = _entry(text, "Scale Factor", rf"({_NUMBER}) *\(gal\) */ *({_NUMBER})").groups()
    frequency = _float(_entry(text, "Sampling Freq(Hz)")[1])
    if not (frequency and _float(counts)):
        raise Mistake("has a Sampling Freq or a Scale Factor of 0", _AGAIN)
    count = round(frequency * _float(_entry(text, "Duration Time(s)")[1]))
    values = _values(text, _entry(text, "Memo.", ".*").end(), count)
    return (values - values.sum() / max(count, 1)) * _float(gal) / _float(counts), 1 / frequency, "cm/s2"


def _esm(text: str) -> Read:
    if (kind := _entry(text, "DATA_TYPE", "(.*)")[1].strip()).upper() != "ACCELERATION":
        refuse_other_quantity(kind)
        raise Mistake(f"has the DATA_TYPE {kind!r:.40}", "Give a file of accelerations over time.")
    *_, last = re.finditer(r"^[A-Za-z][^\s:]*:.*", text[: _first_values(text)], re.MULTILINE)
    values = _values(text, last.end(), int(_entry(text, "NDATA", r"(\d+)")[1]))
    return values, _float(_entry(text, "SAMPLING_INTERVAL_S")[1]), _unit(_entry(text, "UNITS", "(.*)")[1])


def _itaca(text: str) -> Read:
    if not (heading := re.search(r"^(.*?) +time series in +(\S+).*", text[:_HEADER], re.IGNORECASE | re.MULTILINE)):
        raise Mistake("lacks the line that names its quantity and unit", _AGAIN)
    refuse_other_quantity(heading[1])
    values = _values(text, heading.end(), int(_entry(text, "Number of Data", r"(\d+)")[1]))
    return values, _float(_entry(text, "Time Increment (s)")[1]), _unit(heading[2])


_FORMATS: tuple[tuple[str, Callable[[str], Read]], ...] = (
    (r"^ *Sampling Freq\(Hz\)", _knet),
    (r"^ *SAMPLING_INTERVAL_S *:", _esm),
    (r"^ *Time Increment \(s\) *:", _itaca),
    (r"^(?![ \t]*[#%]).*\bNPTS\b", _peer),
)


def _entry(text: str, key: str, pattern: str = f"({_NUMBER})(?!,\\d)") -> re.Match[str]:
    if found := re.compile(rf"^ *{re.escape(key)}[ \t:]*{pattern}", re.I | re.M).search(text, 0, _HEADER):
        return found
    raise Mistake(f"has no readable {key!r} in its header", _AGAIN)


def _first_values(text: str) -> int:
    found = re.search(r"^[ \t]*[-+]?\.?\d[^:\n]*$", text, re.MULTILINE)
    return found.start() if found else len(text)


def _float(text: str) -> float:
    return float(text.lower().replace("d", "e"))


def _unit(text: str) -> Unit | None:
    if not (text := text.strip().rstrip(".")):
        return None
    if unit := unit_of(text):
        return unit
    refuse_other_quantity(f"({text})")
    raise Mistake(f"has the unit {text!r:.40}", "Convert it to g, m/s2 or cm/s2.")


def _values(text: str, start: int, count: int) -> Array:
    """Returns the numbers from `start` up to any text that follows them."""
    body = text[start:].lstrip()
    numbers = _NUMBERS.match(body)
    assert numbers is not None
    found = re.findall(rf"[-+]?{_NUMBER}", numbers[0])
    if len(found) != count:
        rest = body[numbers.end() :].partition("\n")[0].strip()
        cause = f"has {len(found):,} values{f' before {rest!r:.40}' if rest else ''}, but its header says {count:,}"
        raise Mistake(cause, f"It may be cut short or edited. {_AGAIN}")
    with_exponent = [bool(re.search("[eEdD]", each)) for each in found[-20:]]
    if count > 20 and all(with_exponent[:-1]) and not with_exponent[-1] and _float(found[-1]):
        raise Mistake(f"ends in the middle of the number {found[-1]}", _AGAIN)
    return np.array(list(map(_float, found)))
