"""This module sets out the service life, for the terminal and the page alike."""

import math
from collections.abc import Iterator, Mapping

import xarray as xr

from relstudy.derived.life import ALWAYS
from relstudy.estimate import ENDS, Status
from relstudy.report.table import Table, cuts, gravest, shown
from relstudy.store.labels import unit_of, with_unit
from relstudy.timeline import PERIOD


def heading(groups: Mapping[str, xr.Dataset], target: float | None) -> str:
    """It is empty if the results hold no service life. A design meets the target throughout, and needs none."""
    for group in groups.values():
        if _has_life(group):
            aim = "the target β" if target is None else f"β = {target:g}"
            return f"Service life for {aim}{' in each period' * (group.attrs['time'] == 'period')}"
    return ""


def lives(groups: Mapping[str, xr.Dataset], most: int) -> Iterator[Table]:
    """Yields each method's service lives, at up to `most` of its places."""
    for label, group in groups.items():
        if not _has_life(group):
            continue
        dims, rows, count = list(map(str, group["service_life"].dims)), [], group.sizes[PERIOD]
        for place, cut in cuts(group, dims, most):
            life, low, high = (_in_words(cut[f"service_life{end}"].item(), count) for end in ENDS)
            interval = "" if low == "-" else low if cut["service_life_low"] == count else f"{low} to {high}"
            rows.append([*place, life, interval, status_of_life(cut)])
        surely = group["service_life_low"].fillna(group["service_life"])
        notes = [shown(group, dims, most), ALWAYS * bool((surely == count).any())]
        header = [*dims, with_unit("service life", unit_of(group, PERIOD) or "periods"), "95% interval", "status"]
        yield Table(label, header, rows, len(dims), " ".join(notes).strip())


def _has_life(group: xr.Dataset) -> bool:
    return "time" in group.attrs and "service_life" in group.data_vars and group.attrs.get("goal") != "design"


def _in_words(periods: float, count: int) -> str:
    return "-" if math.isnan(periods) else f"{periods:.0f}{' or more' * (periods == count)}"


def status_of_life(cut: xr.Dataset) -> str:
    """Returns the gravest status up to the period that ends the life. Before that, a bound is as good as a number."""
    life, statuses = cut["service_life"].fillna(0).item(), cut["status"].values.tolist()
    *before, last = statuses[: int(life) + 1]
    return gravest([*(each for each in before if each != Status.NO_FAILURES), last])
