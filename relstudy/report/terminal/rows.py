"""This module writes one method's results with a row for each estimate."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from relstudy.derived.estimates import RANK, STATUSES
from relstudy.derived.life import targeted
from relstudy.derived.verdict import Reliability, Verdict, reliability
from relstudy.plot.groups import spaced
from relstudy.problem import Indices
from relstudy.report import quantities
from relstudy.report.terminal import entries
from relstudy.report.terminal.layout import Column, Window


def count_rows(group: xr.Dataset) -> int:
    return math.prod(group.sizes[dim] for dim in entries.row_dims(group))


def lines(window: Window, group: xr.Dataset, most: int) -> Iterator[str]:
    """The probability, β with its interval and the verdict are always shown, and other columns as far as they fit."""
    count = count_rows(group)
    table = _Rows(group, spaced(count, most))
    places = entries.places(group, entries.row_dims(group), table.rows)
    calls = ["calls", *map(entries.calls, table.values("n_evals").mean(1))]
    status = ["status", *map(_gravest, table.values(RANK))]
    if "pf" in group.data_vars:
        before, spreads, after = table.estimates(short=False)
        # A status that all rows share also stands in the line above the table.
        needed = [status] * bool(np.ptp(group[RANK].values))
        if not window.fits([*places, *before, *after, *needed]):
            before, spreads, after = table.estimates(short=True)
        order, wishes = [*before, *spreads, *after, calls, status], [status, calls, *spreads]
        shown, declared = [*before, *after, *needed], []
    else:
        declared = quantities.declared(group)
        wishes = [*(table.quantity(name) for name in declared if quantities.is_per_result(group, name)), calls]
        order, shown = [*wishes, status], [status]
    for column in wishes:
        if column not in shown and window.fits([*places, *shown, column]):
            shown.append(column)
    yield from window.aligned(places, [column for column in order if column in shown])
    if len(table.rows) < count:
        yield f"  ({len(table.rows)} of {count:,} rows)"
    headings = {column[0] for column in shown}
    if others := [name for name in declared if entries.heading(group, name) not in headings]:
        yield from window.wrapped(f"The results also hold {', '.join(others)}.", "  ")


class _Rows:
    def __init__(self, group: xr.Dataset, rows: Indices) -> None:
        self._group, self.rows = group, rows

    def values(self, name: str) -> Any:
        """Returns a line of values for each row, which has one for each replicate."""
        values = self._group[name].transpose(*entries.row_dims(self._group), ...).values
        return values.reshape(count_rows(self._group), -1)[self.rows]

    def quantity(self, name: str) -> Column:
        own = quantities.column(self._group, name)
        return [entries.heading(self._group, name), *(entries.number(own[at]) for at in self.rows)]

    def estimates(self, *, short: bool) -> tuple[list[Column], list[Column], list[Column]]:
        """Returns the columns of the probability, of its error, and of β. `short` ones have fewer digits."""
        group, name, form = self._group, targeted(self._group), ".2e" if short else ".4e"
        found = Reliability(*(np.ravel(each)[self.rows] for each in reliability(group)))
        pooled = "replicate_mean" in group
        before = [["mean " * pooled + name, *entries.probabilities(found, form)]]
        if "period_pf" in group.data_vars:  # β and the interval follow the probability that the target is for
            other = "period_pf" if name == "pf" else "pf"
            each = zip(self.values(other).mean(1), self.values(f"{other}_high").mean(1), strict=True)
            before.insert(0, [other, *(entries.probability(pf, high, form) for pf, high in each)])
        after = [[name.replace("pf", "beta"), *entries.indices(found, 3 if short else 4)]]
        if not np.isnan(found.low).all():
            after.append(["95% of one run" if pooled else "95% interval", *_intervals(found, short)])
        if entries.is_judged(group):
            if group.attrs.get("varying_target") not in (None, *entries.row_dims(group)):
                after.append(["target", *map(entries.number, found.target)])
            after.append([entries.target_heading(group), *(Verdict(each).words for each in found.verdict)])
        return before, [column for column in self._spreads(name, found) if set(column[1:]) != {"-"}], after

    def _spreads(self, name: str, found: Reliability) -> Iterator[Column]:
        group = self._group
        if "replicate_mean" in group and name == "pf":
            yield ["sd of runs", *(entries.number(sd, ".2e") for sd in self.values("replicate_sd").ravel())]
            return
        if "record_pf" not in group.data_vars:  # only the interval shows how little a few records tell
            errors = np.where(entries.bounded(found), np.nan, self.values(f"{name}_sd").mean(1))
            yield [f"{name}_sd", *(entries.number(sd, ".2e") for sd in errors)]
        ends = zip(ndtr(-found.high), ndtr(-found.low), strict=True)
        yield [f"95% of {name}", *("-" if math.isnan(high) else f"{low:.2e} to {high:.2e}" for low, high in ends)]


@np.errstate(invalid="ignore")
def _intervals(found: Reliability, short: bool) -> Iterator[str]:
    """All rows get the decimals that tell the ends of the narrowest interval apart."""
    narrowest = np.fmin.reduce(found.high - found.low, initial=1)
    decimals = min((2 if short else 3) + (narrowest < 0.005) + (short and narrowest < 0.03), 4)
    for low, high in zip(found.low, found.high, strict=True):
        yield "-" if math.isnan(low) else f"{low:.{decimals}f} to {high:.{decimals}f}"


def _gravest(ranks: Any) -> str:
    word = STATUSES[gravest := ranks.min()].value
    return word if (count := (ranks == gravest).sum()) == len(ranks) else f"{count} {word}"
