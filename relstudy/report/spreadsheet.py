"""This module writes results as CSV, with one row for each."""

import csv
import math
from typing import Any, TextIO

import xarray as xr

from relstudy.derived.answers import answer_name
from relstudy.derived.sensitivities import DERIVATIVES, INDEX
from relstudy.errors import printable
from relstudy.estimate import ENDS
from relstudy.report import statistics
from relstudy.report.quantities import column, is_per_result
from relstudy.store.layout import COMMON, PROBABILITY

_MOST_SPELLED = 1000  # variables, since a spreadsheet has only so many columns


def write_csv(tree: xr.DataTree, file: TextIO) -> None:
    groups = {label: _spelled_out(node.to_dataset()) for label, node in tree.children.items()}
    places = _per_estimate([(group, [*group.status.dims, *group.coords]) for group in groups.values()])
    results = _per_estimate([(group, group.attrs.get("answer", [])) for group in groups.values()])
    results += _per_estimate([(group, [*PROBABILITY, *COMMON, *group.data_vars]) for group in groups.values()])
    names = list(dict.fromkeys([*places, *results]))
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["method_label" if "method" in names else "method", *map(entry, names)])
    for label, group in groups.items():
        size = group.status.size
        columns = [column(group, name) if is_per_result(group, name) else [""] * size for name in names]
        writer.writerows(map(entry, row) for row in zip([label] * size, *columns, strict=True))


def _spelled_out(group: xr.Dataset) -> xr.Dataset:
    """Adds a column for each parameter of an answer, such as `design_width`, and for each value by variable."""
    if statistics.is_described(group):
        return group.assign(statistics.columns(group))
    columns: dict[str, Any] = {}

    def add(name: str) -> None:
        dim = group[name].dims[-1]
        for at, label in enumerate(group[dim].values[:_MOST_SPELLED]):
            for end in (end for end in ENDS if name + end in group.data_vars):
                heading = f"{name}_{label}{end}"
                while heading in group.variables or heading in columns:
                    heading += "_"
                columns[heading] = group[name + end].isel({dim: at}, drop=True).variable

    if answer := answer_name(group):
        add(answer)
    leading = [*columns, *(name + end for name in ("cost", "misfit") for end in ENDS if name in group.data_vars)]
    at_the_answer = ("mode_beta", "design_point", "alpha", "partial_factor") if answer else ()
    for name in (*at_the_answer, *(prefix + name for prefix in ("", "group_") for name in (INDEX, *DERIVATIVES))):
        if name in group.data_vars:
            add(name)
    return group.assign(columns).assign_attrs({"answer": leading} if answer else {})


def _per_estimate(candidates: list[tuple[xr.Dataset, list[Any]]]) -> list[str]:
    return [name for group, names in candidates for name in names if is_per_result(group, name)]


def entry(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would take such text for a formula.
        quote = "'" if value.lstrip().startswith(("=", "+", "-", "@")) else ""
        return quote + printable(value)
    return "" if isinstance(value, float) and math.isnan(value) else value
