"""A table is rows of plain text, which the terminal and the page each lay out in their own way."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import xarray as xr

from relstudy.derived.estimates import STATUSES
from relstudy.plot import groups as cutting


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    places: int = 0
    """So many of the first columns say where a row lies."""
    note: str = ""

    def compact(self) -> "Table":
        """Leaves out the columns that are empty in every row."""
        used = [at for at in range(len(self.header)) if any(row[at] for row in self.rows)]
        header, *rows = ([row[at] for at in used] for row in (self.header, *self.rows))
        return self._replace(header=header, rows=rows, places=sum(at < self.places for at in used))


def noted(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def cuts(group: xr.Dataset, dims: Sequence[str], most: int) -> Iterator[tuple[list[str], xr.Dataset]]:
    """Yields the group at up to `most` places, each with its entries for the columns of the dimensions."""
    return (([plain_label(cut[dim].item()) for dim in dims], cut) for cut in cutting.some(group, dims, most))


def shown(group: xr.Dataset, dims: Sequence[str], most: int, rest: str = "relstudy show --csv gives them all") -> str:
    """Says how many places `cuts` leaves out, if any."""
    count = cutting.count_of(group, dims)
    return f"These are {most} of {count:,} places; {rest}." * (count > most)


def plain_label(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else " ".join(str(value).split())


def plain_number(value: float, digits: int) -> str:
    """It has only characters that every terminal can show."""
    return "-" if math.isnan(value) else f"{value + 0:.{digits}g}"


def gravest(statuses: Iterable[str]) -> str:
    return min(statuses, key=[status.value for status in STATUSES].index)
