"""This module sets out a system's leading cut sets and its modes, for the terminal and the page alike."""

import math
import textwrap
from collections.abc import Iterator, Mapping
from itertools import groupby
from operator import itemgetter

import numpy as np
import xarray as xr

from relstudy.derived.life import governing
from relstudy.report.table import Table, cuts, noted, shown

_PLACES, _MODES = 6, 20  # on the page
_BRIEF_PLACES, _BRIEF_SETS, _BRIEF_WIDTH = 3, 5, 58  # in the terminal
_REST = "the results hold them all"


def in_full(groups: Mapping[str, xr.Dataset]) -> Iterator[Table]:
    for label, group in groups.items():
        yield from _cut_sets({label: group}, _PLACES, None)
        yield from _modes({label: group}, _PLACES, _MODES)


def briefly(groups: Mapping[str, xr.Dataset]) -> Iterator[Table]:
    """Yields the cut sets of each system once, by a method that samples if there is one, in lines that fit."""
    best: dict[tuple[str, str], str] = {}
    for label in sorted(groups, key=lambda label: "mode_share" not in groups[label].data_vars):
        if "system" in (attrs := groups[label].attrs) and "cut_set" in groups[label].data_vars:
            best.setdefault((attrs["g"], attrs["system"]), label)
    for table in _cut_sets({label: groups[label] for label in best.values()}, _BRIEF_PLACES, _BRIEF_SETS):
        dims = table.header[: table.places]
        by_place = [(place, list(own)) for place, own in groupby(table.rows, itemgetter(slice(len(dims))))]
        for place, own in by_place:
            rows = []
            for *_, pf, share, names in own:
                first, *rest = textwrap.wrap(names, _BRIEF_WIDTH, break_on_hyphens=False) or [""]
                rows += [[pf, share, first], *(["", "", f"  {line}"] for line in rest)]
            where = ", ".join(f"{dim} = {value}" for dim, value in zip(dims, place, strict=True))
            title, note = table.title + f" at {where}" * bool(dims), table.note * (own is by_place[-1][1])
            yield Table(title, table.header[len(dims) :], rows, 0, note)


def _places(groups: Mapping[str, xr.Dataset]) -> Iterator[tuple[str, xr.Dataset, list[str], str]]:
    """Yields each method that names cut sets, with the dimensions of its places and a note. One replicate is shown."""
    for label, group in groups.items():
        if "system" in group.attrs and "cut_set" in group.data_vars:
            if replicated := "replicate_mean" in group.data_vars:
                group = group.isel(replicate=0)
            group = governing(group)
            yield label, group, list(map(str, group["status"].dims)), "These are of the first replicate." * replicated


def _cut_sets(groups: Mapping[str, xr.Dataset], places: int, most: int | None) -> Iterator[Table]:
    """Yields each method's `most` likeliest cut sets, at up to so many `places`."""
    for label, group, dims, note in _places(groups):
        rows, listed = [], 0
        for place, cut in cuts(group, dims, places):
            named = [each for each in zip(cut["cut_set"].values, cut["cut_set_pf"].values, strict=True) if each[0]]
            rows += [[*place, _pf(pf), _share(pf / cut["pf"].item()), str(name)] for name, pf in named[:most]]
            listed = max(listed, len(named[:most]))
        counts = group["n_cut_sets"].values.ravel()[(group["cut_set"].values[..., 0] != "").ravel()]
        notes = [
            _how_many(listed, counts),
            "Cut sets overlap, so their shares do not add up to 100%." * (listed > 1),
            "A dash means that too few samples show it." * any("-" in row[-3:-1] for row in rows),
            note,
            shown(group, dims, places, _REST),
        ]
        if rows:
            header = [*dims, "pf", "share", "modes that fail together"]
            yield Table(f"Likeliest cut sets ({label})", header, rows, len(dims), noted(*notes))


def _modes(groups: Mapping[str, xr.Dataset], places: int, most: int) -> Iterator[Table]:
    """Yields the `most` modes that take the greatest part in the system's failures, for each method."""
    for label, group, dims, note in _places(groups):
        columns = {"mode_pf": ("its own pf", _pf), "mode_share": ("in the system's failures", _share)}
        if not (names := [name for name in columns if name in group.data_vars]):
            continue
        rows, count = [], group.sizes["mode"]
        for place, cut in cuts(group, dims, places):
            for at in np.sort(np.argsort(-cut[names[-1]].values, kind="stable")[:most]):
                rows.append([*place, str(cut["mode"].values[at]), *(columns[n][1](cut[n].values[at]) for n in names)])
        notes = [
            f"These are the leading {most} of {count:,} modes." * (count > most),
            note,
            shown(group, dims, places, _REST),
        ]
        header = [*dims, "mode", *(columns[name][0] for name in names)]
        yield Table(f"Modes ({label})", header, rows, len(dims), noted(*notes))


def _how_many(listed: int, counts: np.ndarray) -> str:
    if np.isnan(counts).any():
        return "The system has too many more to count."
    if (count := counts.max()) <= listed:
        return ""
    return f"The system has {'up to ' * int(counts.min() < count)}{count:{',.0f' if count < 1e15 else '.3g'}}."


def _pf(pf: float) -> str:
    return "-" if math.isnan(pf) else f"{pf:.2e}"


def _share(share: float) -> str:
    return "-" if math.isnan(share) else f"{100 * share:.2g}%" if share < 0.1 else f"{share:.0%}"
