"""This module writes results as CSV, with one row for each."""

import csv
import math
from typing import Any, TextIO

import xarray as xr

from relstudy.errors import printable
from relstudy.report.quantities import column, is_per_result
from relstudy.store.layout import COMMON, PROBABILITY


def write_csv(tree: xr.DataTree, file: TextIO) -> None:
    groups = {label: node.to_dataset() for label, node in tree.children.items()}
    places = _per_estimate([(group, [*group.status.dims, *group.coords]) for group in groups.values()])
    results = _per_estimate([(group, [*PROBABILITY, *COMMON, *group.data_vars]) for group in groups.values()])
    names = list(dict.fromkeys([*places, *results]))
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["method_label" if "method" in names else "method", *map(entry, names)])
    for label, group in groups.items():
        size = group.status.size
        columns = [column(group, name) if is_per_result(group, name) else [""] * size for name in names]
        writer.writerows(map(entry, row) for row in zip([label] * size, *columns, strict=True))


def _per_estimate(candidates: list[tuple[xr.Dataset, list[Any]]]) -> list[str]:
    return [name for group, names in candidates for name in names if is_per_result(group, name)]


def entry(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would take such text for a formula.
        quote = "'" if value.lstrip().startswith(("=", "+", "-", "@")) else ""
        return quote + printable(value)
    return "" if isinstance(value, float) and math.isnan(value) else value
