"""This module reads numbers from what a program printed or wrote."""

import codecs
import json
import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from relstudy.models import samples, source

WINDOW = 2**24
"""At most this many bytes of a file are in memory at once. A match may span half as many."""

WIDE_CODECS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
"""A file that starts with one of these marks has that encoding."""

# Fortran writes D for the exponent of a double, and no letter at all where the exponent has three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
_EXPONENT = re.compile(r"[eEdD][+-]?\d+(?!\w)")


def number(text: str) -> float | None:
    """Reads a number as C, Python or Fortran print it. Returns None for any other text."""
    text = text.strip()
    if match := _NUMBER.fullmatch(text):
        return None if match[3] and "." not in match[1] else float(f"{match[1]}e{match[2] or match[3] or 0}")
    return float(text) if _NOT_FINITE.fullmatch(text) else None


def from_last_line(path: Path) -> dict[str, Any]:
    """Returns the outputs in the last line printed: a number, or a JSON object of numbers and lists of numbers."""
    line = last_line(path)
    if (value := number(line)) is not None:
        return {source.UNNAMED: value}
    try:
        found = json.loads(line, parse_int=float)
    except ValueError:
        found = None
    if not isinstance(found, dict):
        seen = f"its last line is {line!r:.200}" if line else "it printed nothing"
        raise samples.Invalid(f"{seen}, not a number or a JSON object; print the result last, or use [model.outputs]")
    outputs: dict[str, Any] = {}
    for name, item in found.items():
        if (value := _from_json(item)) is not None:
            outputs[name] = value
        elif isinstance(item, list) and item and None not in (vector := list(map(_from_json, item))):
            outputs[name] = np.array(vector)
    return outputs


def _from_json(item: Any) -> float | None:
    if item is None:
        return np.nan
    if isinstance(item, str):
        return number(item)
    return float(item) if isinstance(item, float | bool) else None


def from_pattern(folder: Path, file: str, pattern: str) -> float:
    """Returns the number in the group of the pattern's last match."""
    if not (folder / file).is_file():
        raise samples.Invalid(f"it wrote no file {file}")
    for text in _windows(folder / file, WINDOW):
        for match in deque(re.finditer(pattern, text, re.MULTILINE), maxlen=1):
            if (value := number(match[1] or "")) is None:
                raise samples.Invalid(
                    f"the pattern '{pattern}' found {match[1]!r:.60} in {file}, which is not a number"
                )
            if match[1][-1] in "0123456789." and (rest := _EXPONENT.match(text, match.end(1))):
                raise samples.Invalid(
                    f"the pattern '{pattern}' cuts the exponent off {match[1]}{rest[0]} in {file}; use (\\S+)"
                )
            return value
    raise samples.Invalid(f"nothing in {file} matches the pattern '{pattern}'")


def last_line(path: Path) -> str:
    """Returns the last line that is not blank."""
    return next(filter(str.strip, _windows(path, WINDOW)), "").rstrip().rpartition("\n")[2].strip()


def complaint(path: Path) -> str:
    """Sums up a failed program's output in a line: its last mention of an error, or else its last two lines."""
    lines = [line.strip() for line in next(_windows(path, 2**14)).splitlines() if line.strip()]
    errors = [position for position, line in enumerate(lines) if "error" in line.lower()]
    return " | ".join(lines[errors[-1] :][:2] if errors else lines[-2:])[-300:]


def _windows(path: Path, size: int) -> Iterator[str]:
    """Yields a file's text in overlapping pieces, from its end to its start, with plain line endings."""
    with path.open("rb") as file:
        wide = WIDE_CODECS.get(file.read(2))
        end = stop = file.seek(0, 2)
        while True:
            start = file.seek(max(0, stop - size))
            text = _decode(file.read(stop - start), wide).replace("\r\n", "\n").replace("\r", "\n")
            # A line that is cut may hold part of a number.
            if start:
                text = text.partition("\n")[2]
            yield text if stop == end else text.rpartition("\n")[0]
            if not start:
                return
            stop -= size // 2


def _decode(content: bytes, wide: str | None) -> str:
    try:
        return content.decode(wide or "utf-8").removeprefix("\ufeff")
    except UnicodeDecodeError:
        return content.decode(wide or "cp1252", "replace")
