"""A concern is something in the estimates' messages that a reader must know. That FORM is approximate is none."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from relstudy.derived.estimates import OK, PENDING, RANK, STATUSES
from relstudy.derived.life import ALWAYS, PERHAPS_ALWAYS, is_over_time
from relstudy.plot import groups as cutting
from relstudy.plot.text import shortened
from relstudy.problem import Mask

_MOST_PLACES = 4  # of one message
# Journals keep a method's messages, so these must go on matching what earlier versions wrote.
_ROUTINE = re.compile(
    "|".join(
        [
            r"[FS]ORM takes [^.]*; check it with a sampling method\.",
            r"The interval leaves out PAM's bias: [^.]*\. Confirm with subset\.",
            r"The pilot chose step = \d+, judging by the levels [\d., ]*\d\.",
            *map(re.escape, (ALWAYS, PERHAPS_ALWAYS)),
        ]
    )
)
_NUMBER = re.compile(r"[-−]?\d[\d,]*(\.\d+)?(e[-+]?\d+)?")


class Concern(NamedTuple):
    status: str
    method: str
    estimates: int
    """So many of the method's estimates have this message, or one that differs from it only in its numbers."""
    total: int
    text: str
    places: str
    """The text is that of these places. It is empty if it is that of all."""
    similar: str
    """These places have other numbers in their messages."""

    @property
    def where(self) -> str:
        """Says the places in whole sentences."""
        return f"At {self.places}." * bool(self.places) + f" With other numbers at {self.similar}." * bool(self.similar)


def concerns(groups: Sequence[xr.Dataset]) -> Iterator[Concern]:
    """Yields each distinct one, the gravest first. What is pending is no fault, and comes last.

    The groups are those of `all_groups`. An estimate that is `ok` gives a concern only if it had invalid samples.
    """
    for rank in [*range(PENDING + 1, OK + 1), PENDING]:
        for group in groups:
            chosen = group[RANK].values == rank
            yield from _distinct(group, rank, chosen & (group["n_invalid"].values > 0) if rank == OK else chosen)


def remarks(group: xr.Dataset) -> Iterator[Concern]:
    """Yields the messages that are no concerns, such as how a method found its way."""
    return _distinct(group, OK, (group[RANK].values == OK) & (group["n_invalid"].values == 0))


def _distinct(group: xr.Dataset, rank: int, chosen: Mask) -> Iterator[Concern]:
    positions: dict[str, list[int]] = {}
    for at, text in zip(np.flatnonzero(chosen).tolist(), group["message"].values[chosen].tolist(), strict=True):
        positions.setdefault(text, []).append(at)
    kinds: dict[str, dict[str, list[int]]] = {}
    for message, own in positions.items():
        if text := _ROUTINE.sub("", message).strip():
            kinds.setdefault(" ".join(_NUMBER.sub("0", text).split()), {}).setdefault(text, []).extend(own)
    for kind in sorted(kinds.values(), key=lambda kind: -sum(map(len, kind.values()))):
        own = kind.pop(text := max(kind, key=lambda text: len(kind[text])))
        others = [at for each in kind.values() for at in each]
        places = _places(group, own) if len(own) < chosen.size else ""
        counts = len(own) + len(others), chosen.size
        yield Concern(
            STATUSES[rank].value, group.attrs["label"], *counts, shortened(text, 2000), places, _places(group, others)
        )


def _places(group: xr.Dataset, positions: Sequence[int]) -> str:
    """A point is named once for all of its periods, if the message is that of all."""
    dims, shape, found = list(map(str, group[RANK].dims)), group[RANK].shape, np.sort(np.array(positions, int))
    if is_over_time(group):
        points, counts = np.unique(found // shape[-1], return_counts=True)
        if len(dims) > 1 and (counts == shape[-1]).all():
            dims, shape, found = dims[:-1], shape[:-1], points
    places = [
        ", ".join(cutting.named(group, dim, group[dim].values[at]) for dim, at in zip(dims, place, strict=True))
        for place in (np.unravel_index(position, shape) for position in found[:_MOST_PLACES])
    ]
    rest = len(found) - len(places)
    return shortened("; ".join(places), 1000) + f"; and {rest:,} more" * (rest > 0)
