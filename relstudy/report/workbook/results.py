"""This module lays results out as long tables, with a row for each method and place and a column for each result."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from relstudy.derived.design_values import design_values
from relstudy.derived.estimates import RANK, STATUSES, with_beta_interval
from relstudy.derived.life import governing
from relstudy.derived.target import target_of
from relstudy.derived.verdict import Verdict, judged
from relstudy.estimate import ENDS
from relstudy.plot.curves import fair_shares
from relstudy.plot.groups import spaced
from relstudy.report.quantities import is_per_result
from relstudy.report.workbook.xlsx import Sheet
from relstudy.store.labels import labels_of, unit_of, with_unit
from relstudy.store.layout import PROBABILITY

MOST_ROWS, MOST_DETAILS = 100_000, 50_000
"""These limit the estimates and each other sheet. Excel holds a million rows, but those would take minutes to write."""
_MOST_COORDINATES = 1000  # since a sheet has only so many columns
_NAMED_ALONG = ("variable", "parameter", "output")
_DESIGN_VALUES = ("design_point", "characteristic", "alpha", "partial_factor", "code_factor")
_DETAILS = {
    "Design": "design cost caution",
    "Calibrated factors": "factor misfit caution",
    "Service life": "service_life",
    "Risk": "fragility_median fragility_dispersion annual_rate lifetime_pf risk_years risk_status risk_message",
    "Modes": "mode_pf mode_beta mode_share",
    "Cut sets": "cut_set cut_set_pf",
    "Evidence": "posterior_mean posterior_sd prior_mean prior_sd evidence_probability",
    "Sensitivities": "failure_sobol_first dbeta_dmean dbeta_dsd",
    "Vector sensitivities": "group_failure_sobol_first group_dbeta_dmean group_dbeta_dsd",
    "Statistics": "output_mean output_sd",
    "Quantiles": "output_quantile",
    "Sobol indices": "sobol_first sobol_total",
    "Records": "record_pf record_response",
}
"""A study gets each sheet that it has results for. These come with the ends of their intervals."""

Columns = dict[str, xr.Variable]


def sheets(groups: Sequence[xr.Dataset]) -> Iterator[Sheet]:
    yield _sheet("Estimates", groups, _estimates, MOST_ROWS)
    points = _sheet("Design points", list(map(governing, groups)), _design_points, MOST_DETAILS)
    if len(points.header) == 1:
        header, note = ["method", "variable", "design_point", "alpha"], "There are none. [methods.form] finds them."
        points = points._replace(header=header, note=note)
    yield points
    for name, results in _DETAILS.items():
        if len((sheet := _sheet(name, groups, partial(_details, results.split()), MOST_DETAILS)).header) > 1:
            yield sheet


def _estimates(group: xr.Dataset) -> Columns:
    group = with_beta_interval(group)  # which the first release did not store
    found = {name: group.variables[name] for name in group.attrs["variables"].split() if is_per_result(group, name)}
    leading = {name: found[name] for name in (*PROBABILITY, "beta_low", "beta_high") if name in found}
    return leading | _verdicts(group) | found


def _verdicts(group: xr.Dataset) -> Columns:
    """Replicates share the verdict on their mean. A design lies on its target, and has none."""
    if "pf" not in group.data_vars or (target := target_of(group)) is None:
        return {}
    columns = {} if "varying_target" in group.attrs else {"target_beta": xr.Variable((), target)}
    if group.attrs.get("goal") != "design":
        found = judged(group)
        columns["verdict"] = xr.Variable(found.dims, np.array([each.words for each in Verdict], object)[found.values])
    return columns


def _design_points(group: xr.Dataset) -> Columns:
    if "design_point" not in group.data_vars:
        return {}
    found = design_values(group)
    values = {name: found.variables[name] for name in _DESIGN_VALUES}
    beside = {"beta": group.variables["beta"], **_verdicts(group), "status": group.variables["status"]}
    return values | beside


def _details(results: list[str], group: xr.Dataset) -> Columns:
    if not (stems := [name for name in results if name in group.data_vars]) or stems == ["caution"]:
        return {}
    found = {name + end: group.variables[name + end] for name in stems for end in ENDS if name + end in group.data_vars}
    if "risk_status" not in found:
        dims = found[stems[0]].dims
        gravest = group[RANK].min([dim for dim in group[RANK].dims if dim not in dims])
        found["status"] = xr.Variable(gravest.dims, np.array([each.value for each in STATUSES], object)[gravest.values])
    return found


class _MethodRows:
    """This is one method's part of a sheet. It has a row wherever the first of its results has a value."""

    def __init__(self, group: xr.Dataset, results: Columns, whole: bool) -> None:
        self.label = group.attrs["label"]
        first, *_ = results.values()
        self._sizes = dict((group["status"] if whole else first).sizes)
        known = (
            np.ones(first.shape, bool) if whole else first.values != "" if first.dtype == object else first.notnull()
        )
        self.positions = np.arange(math.prod(self._sizes.values())) if whole else np.flatnonzero(known)
        named = [name for name in group.coords if set(group.variables[name].dims) <= self._sizes.keys()]
        places = list(dict.fromkeys([*self._sizes, *named]))[:_MOST_COORDINATES]
        self.places = {with_unit(name, unit_of(group, name)): group[name].variable for name in places if name in named}
        labels = labels_of(group)
        along = [dim for dim in _NAMED_ALONG if dim in self._sizes and dim not in group["status"].dims]
        for dim in along if labels.units else ():
            units = np.array([labels.unit(name) for name in group[dim].values], object)
            self.places[_free(f"unit of the {dim}", self.places)] = xr.Variable(dim, units)
        self.results = {with_unit(name, each.attrs.get("unit", "")): each for name, each in results.items()}

    def column(self, variable: xr.Variable | None, positions: Any) -> list[Any]:
        if variable is None:
            return [None] * len(positions)
        at = np.unravel_index(positions, list(self._sizes.values())) if self._sizes else ()
        own = tuple(at[list(self._sizes).index(dim)] for dim in variable.dims)
        return list(np.broadcast_to(variable.values[own], len(positions)).tolist())


def _sheet(name: str, groups: Sequence[xr.Dataset], results_of: Callable[[xr.Dataset], Columns], most: int) -> Sheet:
    tables = [_MethodRows(group, own, results_of is _estimates) for group in groups if (own := results_of(group))]
    tables = [table for table in tables if len(table.positions)]
    places = list(dict.fromkeys(heading for table in tables for heading in table.places))
    results = list(dict.fromkeys(heading for table in tables for heading in table.results))
    counts = [len(table.positions) for table in tables]

    def rows() -> Iterator[Sequence[Any]]:
        for table, count, share in zip(tables, counts, fair_shares(counts, most), strict=True):
            variables = [*map(table.places.get, places), *map(table.results.get, results)]
            for positions in np.array_split(table.positions[spaced(count, share)], 1 + share // 10_000):
                yield from zip(
                    [table.label] * len(positions), *(table.column(each, positions) for each in variables), strict=True
                )

    header = [_free("method", places), *places, *(_free(heading, places) for heading in results)]
    whole = "`relstudy show --csv` gives" if results_of is _estimates else "results.zarr holds"
    note = f"These are {most:,} of {sum(counts):,} rows, evenly spaced. {whole} them all." * (sum(counts) > most)
    return Sheet(name, header, rows(), note, bool(note))


def _free(heading: str, taken: Any) -> str:
    """The sheet's own headings yield to the user's names."""
    return _free(f"{heading}_", taken) if heading in taken else heading
