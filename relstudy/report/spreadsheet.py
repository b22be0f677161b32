"""Results as CSV, with one row for each estimate."""

import csv
import math
from typing import Any, TextIO

import xarray as xr

from relstudy.errors import printable
from relstudy.store.layout import COMMON


def write_csv(tree: xr.DataTree, file: TextIO) -> None:
    groups = {label: node.to_dataset() for label, node in tree.children.items()}
    places = _per_estimate([(group, [*group.pf.dims, *group.coords]) for group in groups.values()])
    results = _per_estimate([(group, [*COMMON, *group.data_vars]) for group in groups.values()])
    names = list(dict.fromkeys([*places, *results]))
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["method_label" if "method" in names else "method", *map(_entry, names)])
    for label, group in groups.items():
        size = group.pf.size
        columns = [
            _spread(group.variables[name], group.pf.variable).ravel().tolist()
            if _is_per_estimate(group, name)
            else [""] * size
            for name in names
        ]
        writer.writerows(map(_entry, row) for row in zip([label] * size, *columns, strict=True))


def _spread(variable: xr.Variable, like: xr.Variable) -> Any:
    return variable.set_dims(like.sizes).values  # type: ignore[no-untyped-call]


def _per_estimate(candidates: list[tuple[xr.Dataset, list[Any]]]) -> list[str]:
    return [name for group, names in candidates for name in names if _is_per_estimate(group, name)]


def _is_per_estimate(group: xr.Dataset, name: str) -> bool:
    return name in group.variables and set(group.variables[name].dims) <= set(group.pf.dims)


def _entry(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would take such text for a formula.
        quote = "'" if value.lstrip().startswith(("=", "+", "-", "@")) else ""
        return quote + printable(value)
    return "" if isinstance(value, float) and math.isnan(value) else value
