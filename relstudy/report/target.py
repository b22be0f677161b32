"""This module says in words where the target reliability index is met."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from relstudy.derived.estimates import APPROXIMATE, RANK, STATUSES, beta_with_interval
from relstudy.derived.target import Crossing, crossings, target_of, verdicts
from relstudy.plot import curves, text
from relstudy.plot import groups as cutting
from relstudy.report.table import Table
from relstudy.store.labels import unit_of

_MOST_ROWS = 60
_MOST_DIMS = 4


def targets(groups: Sequence[xr.Dataset], target: float | None) -> Iterator[Table]:
    """Yields a table for each swept number, or for the thresholds if none is. A target that varies is in the groups."""
    if target is None and all(target_of(group) is None for group in groups):
        return
    for dims in (cutting.point_dims, cutting.place_dims):
        axes = [dim for g in groups for dim in dims(g) if g.sizes[dim] > 1 and cutting.is_numeric(g, dim)]
        for x in list(dict.fromkeys(axes))[:_MOST_DIMS]:
            yield _table([group for group in cutting.spanning(groups, x) if cutting.is_numeric(group, x)], x, target)
        if axes:
            return


def _table(groups: Sequence[xr.Dataset], x: str, target: float | None) -> Table:
    def excess(cut: xr.Dataset) -> tuple[Any, Any, Any]:
        own = target_of(cut) if target is None else target
        beta, low, high = beta_with_interval(cut)
        return beta - own, low - own, high - own

    others = [[dim for dim in [*cutting.place_dims(g), *cutting.setting_dims(g)] if dim != x] for g in groups]
    counts = list(map(cutting.count_of, groups, others))
    mixed = len(cutting.families(groups)) > 1
    rows = []
    for group, dims, share in zip(groups, others, curves.fair_shares(counts, _MOST_ROWS), strict=True):
        for cut in cutting.some(group[["pf", "pf_low", "pf_high", "beta", RANK]], dims, share):
            curve = curves.curve_of(cut, x, excess)
            method = ", ".join([*curve.variant, *[cutting.failure_of(group)] * mixed])
            rows.append([method, ", ".join(curve.point), *_reaching(curve, x, unit_of(group, x))])
    note = (
        "These are the estimates themselves, and no verdicts. β is interpolated between swept values, and the interval "
        f"allows for its bend. The nearest {x} is the computed one that reaches the target."
    )
    if len(rows) < sum(counts):
        note += f" These are {len(rows)} of {sum(counts):,} curves."
    header = [
        "method",
        "at",
        "its estimate reaches the target",
        "95% interval",
        f"nearest {cutting.titled(groups[0], x)}",
        "remarks",
    ]
    return Table(f"The target along {x}, by each method", header, rows, 0, note).compact()


def _reaching(curve: curves.Curve, x: str, unit: str) -> list[str]:
    """The curve is that of β less the target."""
    signs = verdicts(curve.y, curve.low, curve.ranks, 0)
    found, count = crossings(curve.x, curve.y, curve.low, curve.high, curve.ranks, 0)
    remarks = []
    counts = zip(*np.unique(curve.ranks[signs == 0], return_counts=True), strict=True)
    if left_out := ", ".join(f"{cells:,} {STATUSES[rank]}" for rank, cells in counts):
        remarks.append(f"Cells that cannot tell: {left_out}.")
    if APPROXIMATE in curve.ranks:
        remarks.append("The method is approximate.")
    if any(math.isnan(crossing.value) for crossing in found):
        remarks.append("Not interpolated across a bound or a cell that cannot be trusted.")
    if count > 1:
        remarks.append(f"β crosses the target {count:,} times{'; these are the outermost' * (count > len(found))}.")
    if close := ((curve.low < 0) & (curve.high >= 0) & (curve.ranks >= APPROXIMATE)).sum():
        remarks.append(f"Too close to tell at {close:,} of the values.")
    if not found:
        which = f"value of {x}" + " that can tell" * bool(left_out)
        words = f"at every {which}" if (signs > 0).any() else f"at no {which}" if signs.any() else "unknown"
        return [words, "", "", " ".join(remarks)]
    parts = [(where(one, x, unit), span(one), text.label(one.meeting)) for one in found]
    return [*("; ".join(filter(None, column)) for column in zip(*parts, strict=True)), " ".join(remarks)]


def where(crossing: Crossing, x: str, unit: str) -> str:
    word = "from" if crossing.meeting > crossing.missing else "up to"
    if math.isnan(crossing.value):
        low, high = sorted([crossing.meeting, crossing.missing])
        return f"{word} somewhere between {x} = {text.label(low)} and {text.measured(text.label(high), unit)}"
    return f"{word} {x} = {text.measured(text.number(crossing.value, crossing.digits), unit)}"


def span(crossing: Crossing) -> str:
    if math.isnan(crossing.value) or crossing.approximate:
        return ""
    return " to ".join("open" if math.isnan(end) else text.number(end, crossing.digits) for end in crossing.interval)
