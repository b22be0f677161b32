"""These sheets say what was computed: the variables and parameters, and the study as a whole."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import xarray as xr

from relstudy.plot.groups import all_groups
from relstudy.report import verdict
from relstudy.report.concerns import concerns
from relstudy.report.workbook.xlsx import Sheet
from relstudy.store.labels import labels_of
from relstudy.store.results import warnings_of
from relstudy.study.inputs import StudyInputs, inputs_of, tables_of

_HEADER = (
    *("name", "role", "where", "distribution", "mean", "sd", "cov", "characteristic", "basis", "value"),
    *("unit", "description", "as written"),
)
_MOST_LINES = 5000  # of the study, and of the warnings


def inputs(tree: xr.DataTree) -> Sheet:
    """The variables' numbers are those of the report's table, since both read them from the store."""
    tables, stored, labels = tables_of(tree.attrs), inputs_of(tree.attrs), labels_of(tree)
    rows = [*_variables(tables, stored), *_parameters(tables, stored)]
    for row in rows:
        row |= {"unit": labels.unit(row["name"]), "description": labels.description(row["name"])}
    note = (
        ""
        if stored is None or stored.whole
        else "What changes from point to point, or along a vector, is shown in part."
    )
    if stored is None:
        note = "These results hold no moments. Run the study again, which computes nothing else, to get them."
    return Sheet("Inputs", _HEADER, [list(map(row.get, _HEADER)) for row in rows], note)


def _variables(tables: Mapping[str, Any], stored: StudyInputs | None) -> Iterator[dict[str, Any]]:
    written = tables.get("variables", {})
    for name, entry in written.items() if stored is None else ():
        yield {"name": name, "role": "variable", "distribution": entry.get("dist"), "as written": _written(entry)}
    for row in stored.variables if stored else ():
        cov = row.sd / abs(row.mean) if row.mean else math.nan
        own = {"role": "variable", "distribution": row.dist, "cov": cov}
        yield row._asdict() | own | {"as written": _written(written.get(row.name.partition("[")[0], ""))}


def _parameters(tables: Mapping[str, Any], stored: StudyInputs | None) -> Iterator[dict[str, Any]]:
    written = tables.get("parameters", {})
    for name, raw in written.items() if stored is None else ():
        yield {
            "name": name,
            "role": "parameter",
            "value": raw if isinstance(raw, int | float) else None,
            "as written": _written(raw),
        }
    for row in stored.parameters if stored else ():
        own = {"role": "parameter", "where": row.where, "as written": _written(written.get(row.name, ""))}
        # A long vector keeps its first values and its last.
        names = [f"{row.name}[{at}]" for at in [*range(len(row.values) - 1), row.size - 1]] if row.size else [row.name]
        for name, value in zip(names, row.values or [math.nan], strict=True):
            yield own | {"name": name, "value": value}
    others = {
        "sweep": tables.get("sweep", {}),
        "cases": tables.get("cases", {}),
        "solved for": tables.get("design", {}).get("solve", {}),
        "calibrated": tables.get("calibration", {}).get("factors", {}),
    }
    for role, table in others.items():
        yield from ({"name": name, "role": role, "as written": _written(raw)} for name, raw in table.items())


def _written(raw: Any) -> str:
    if isinstance(raw, Mapping):
        return ", ".join(f"{key} = {json.dumps(value, ensure_ascii=False, default=str)}" for key, value in raw.items())
    return raw if isinstance(raw, str) else json.dumps(raw, ensure_ascii=False, default=str)


def about(tree: xr.DataTree, notes: Sequence[str]) -> Sheet:
    labels, attrs = labels_of(tree), tree.attrs
    found = islice(concerns(all_groups(tree)), _MOST_LINES)
    lines = attrs["study"].splitlines()
    items = {
        "title": [attrs["title"]],
        "project": [labels.project],
        "author": [labels.author],
        "date": [labels.date],
        "answer": verdict.sentences(tree),
        "warning": [
            *warnings_of(tree),
            *(f"{each.method} is {each.status}: {each.text} {each.where}" for each in found),
        ],
        "note": notes,
        "versions": [attrs["versions"]],
        "study file": [attrs["study_file"]],
        "--set": attrs["overrides"].split("\n"),
        "study": [*lines[:_MOST_LINES], "... The rest is in results.zarr." * (len(lines) > _MOST_LINES)],
    }
    return Sheet("About", ["item", "text"], [(item, text) for item, texts in items.items() for text in texts if text])
