"""This module gives a table its units, and lays it out so that it fits the width of an A4 page."""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from markupsafe import Markup, escape
from rich.cells import cell_len

from relstudy.derived.estimates import STATUSES
from relstudy.derived.verdict import Verdict
from relstudy.plot.text import measured, visible
from relstudy.report.table import Table
from relstudy.store.labels import with_unit

_WIDTH = 108  # characters across the page, at the usual size
_SMALL = 0.9  # The type shrinks this far to keep an interval on one line, and further only if it must.
_PADDING = 2  # characters between two columns
_LONGEST_WORD = 18  # A longer one may be broken anywhere.
_MOST_PLACES = 4  # columns. More become one.
_PLAIN = {"target_beta": "target β"}
_HAVE_UNITS = ("variable", "name", "output")
_NUMBER = r"[-−]?(?:\d[\d,]*(?:\.\d+)?(?:e[-+]\d+|×10[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+|[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+|%)?|∞|inf)"
_NUMERIC = re.compile(rf"[-–]|(?:> )?{_NUMBER}(?: to {_NUMBER}| \({_NUMBER} to {_NUMBER}\))?")
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "−0123456789")
_BADGES = {status.value: status.value for status in STATUSES} | {each.words: each.name.lower() for each in Verdict}


class TableCell(NamedTuple):
    content: Markup
    look: str


class LaidOut(NamedTuple):
    header: list[TableCell]
    rows: list[list[TableCell]]
    scale: float
    """The type is this share of its usual size."""


def laid_out(table: Table, unit: Callable[[str], str]) -> LaidOut:
    """`unit` gives that of a name in the study."""
    header, rows, places = _with_units(table, unit)
    looks, least, whole = [], 0, 0
    for at, (heading, *entries) in enumerate(zip(header, *rows, strict=True)):
        badged = at >= places and heading in ("status", "verdict")
        numeric = all(_NUMERIC.fullmatch(entry) for entry in entries if entry)
        longest = max(map(len, entries), default=0)
        text = "brief" if longest <= _LONGEST_WORD and all(map(_is_narrow, entries)) else "text"
        looks.append("badge" if badged else text if not numeric else "place" if at < places else "number")
        words = [word for each in (heading, *entries) for word in each.split(" ")]
        needed = max(len(word) + 2 * bool(re.search(r"\de[-+]", word)) for word in words)
        least += _PADDING * (1 + badged) + min(needed if numeric else max(needed, longest), _LONGEST_WORD)
        whole += _PADDING * (1 + badged) + (
            max(needed, longest) if numeric else min(max(needed, longest), _LONGEST_WORD)
        )
    return LaidOut(
        [TableCell(prose(heading), look) for heading, look in zip(header, looks, strict=True)],
        [[_cell(entry, look) for entry, look in zip(row, looks, strict=True)] for row in rows],
        round(min(1, _WIDTH / max(least, 1), max(_WIDTH / max(whole, 1), _SMALL)), 2),
    )


def _is_narrow(text: str) -> bool:
    return cell_len(text) == len(text)


def _with_units(table: Table, unit: Callable[[str], str]) -> tuple[list[str], list[list[str]], int]:
    header, rows, places = [_PLAIN.get(name, name) for name in table.header], table.rows, table.places
    named = next((at for at in range(max(places - 1, 0), len(header)) if header[at] in _HAVE_UNITS), None)
    # An index is a share, whatever the unit of its variable.
    if named is not None and not {"unit", "total"} & set(header) and any(unit(row[named]) for row in rows):
        header.insert(named + 1, "unit")
        rows = [[*row[: named + 1], unit(row[named]), *row[named + 1 :]] for row in rows]
    if (merged := places - (named == places - 1)) > _MOST_PLACES:
        names = [(dim, unit(dim)) for dim in header[:merged]]
        rows = [
            [
                ", ".join(f"{dim} = {measured(at, own)}" for (dim, own), at in zip(names, row, strict=False)),
                *row[merged:],
            ]
            for row in rows
        ]
        return ["at", *header[merged:]], rows, places - merged + 1
    numbers = [at < places and all(_NUMERIC.fullmatch(row[at]) for row in rows) for at in range(len(header))]
    return [with_unit(name, unit(name) * own) for name, own in zip(header, numbers, strict=True)], rows, places


def _cell(entry: str, look: str) -> TableCell:
    if look == "badge" and entry in _BADGES:
        return TableCell(Markup('<span class="status {}">{}</span>').format(_BADGES[entry], entry), look)
    if look == "number":
        entry = re.sub(r"\d\.\d+e(?:-0?[12]|\+0?0)\b", lambda found: f"{Decimal(found[0]):f}", entry)
        entry = re.sub(r"e(?:\+|(-))0*(\d+)", r"×10^\1\2", "–" if entry == "-" else entry.replace("inf", "∞"))
        entry = re.sub(r"\^(-?\d+)", r"<sup>\1</sup>", str(escape(entry))).replace("-", "−")
        # A browser would break a line before a bracket's number, or after a minus sign.
        return TableCell(Markup(_raised(re.sub(r"\S+", r"<span class=figure>\g<0></span>", entry))), look)
    return TableCell(prose(entry), look)


def prose(text: str) -> Markup:
    """Escapes a text, raises its powers of ten, and lets its long words be broken."""
    parts = re.split(rf"([^\s]{{{_LONGEST_WORD + 1},}})", visible(text))
    spans = (f'<span class="long">{escape(part)}</span>' if at % 2 else escape(part) for at, part in enumerate(parts))
    return Markup(_raised("".join(spans)))


def _raised(html: str) -> str:
    """Few fonts have all of the raised digits, so those would differ in size."""
    return re.sub("(?<=10)[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda found: f"<sup>{found[0].translate(_LOWERED)}</sup>", html)
