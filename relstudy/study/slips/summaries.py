"""A spreadsheet often ends with rows that sum up its columns. Read as cases, they are designs that nobody made."""

import math
import re
import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from relstudy.errors import Slip
from relstudy.study.reading.footers import LAST_ROWS, MEANS, TOTALS, rounding_of

_STATISTICS: dict[str, Callable[[Sequence[float]], float]] = {
    "means": lambda column: sum(column) / len(column),
    "medians": statistics.median,
    "sums": sum,
}
_SUMMARY = re.compile(rf"\b({MEANS}|median|{TOTALS})(?!\w)|平均", re.IGNORECASE)
_OTHER_SUMMARY = re.compile(r"\b(min|max|sd|st\.? ?d|standard dev|count)", re.IGNORECASE)
_ROUNDING, _CLOSE_ROUNDING = 0.1, 0.005  # the share by which a shown value may be off, with a label and without


def summaries(columns: Mapping[str, Sequence[Any]]) -> Iterator[Slip]:
    texts = [column for column in columns.values() if all(isinstance(cell, str) for cell in column)]
    numbers = [column for column in columns.values() if not any(isinstance(cell, str) for cell in column)]
    count = min(map(len, columns.values()), default=0)
    last = range(max(count - LAST_ROWS, 2), count)
    for row in last:
        labelled = any(_SUMMARY.search(column[row]) for column in texts)
        first = row
        while first > last.start and any(_OTHER_SUMMARY.search(column[first - 1]) for column in texts):
            first -= 1
        for cases in range(first if labelled else count - 1, row + 1):
            varying = [(above, column[row]) for column in numbers if min(above := column[:cases]) < max(above)]
            if word := varying and (_statistic(varying) if labelled else _unlabelled(varying)):
                label = next((f" ({column[row]!r:.40})" for column in texts if column[row]), "")
                yield Slip(
                    f"case {row + 1} of {count}{label} holds the {word} of the columns, but runs as a case",
                    "If it only sums up the others, remove it and any other such row.",
                    "cases",
                )
                return


def _statistic(columns: list[tuple[Sequence[float], float]]) -> str:
    """Names what a row holds of at least half of the columns above it, if anything."""
    for word, of in _STATISTICS.items():
        if 2 * sum(_shows(value, of(above), _ROUNDING) for above, value in columns) >= len(columns):
            return word
    return ""


def _unlabelled(columns: list[tuple[Sequence[float], float]]) -> str:
    """Without a label that says so, a row must hold several means, and be more than the centre of a design."""
    means = all(_shows(value, sum(above) / len(above), _CLOSE_ROUNDING) for above, value in columns)
    central = all(_shows(value, (min(above) + max(above)) / 2, _ROUNDING) for above, value in columns)
    return "means" if len(columns) > 1 and means and not central else ""


def _shows(shown: float, value: float, share: float) -> bool:
    return math.isclose(shown, value, rel_tol=1e-9, abs_tol=min(rounding_of(shown), share * abs(value)))
