"""The columns that a study names are read once, before anything is computed from them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from relstudy.errors import Slip
from relstudy.study import checking
from relstudy.study.reading.columns import Column, Columns

_OF_THE_FIT = ("data", "fit", "shift", "lower", "upper", "maximum_of")


def read_column(
    files: Columns, table: Mapping[str, Any], findings: checking.Findings, key: str, gaps: bool = False
) -> list[float]:
    """Reads the column that the table under this key names. With `gaps`, its empty cells are left out."""
    slips: list[Slip] = []
    values = files.read(checking.validated(Column, table, None), slips, gaps)
    for slip in slips:
        findings.add(slip, key)
    return values


def with_data(tables: Mapping[str, Any], folder: Path, findings: checking.Findings) -> Mapping[str, Any]:
    """Returns the tables with a list in place of each `data = { file, column }`."""
    if not isinstance(tables.get("variables"), Mapping):
        return tables
    files, variables = Columns(folder), dict(tables["variables"])
    for name, table in variables.items():
        if isinstance(table, Mapping) and isinstance(table.get("data"), Mapping):
            # If the file has a mistake, this stands in, so that the rest of the study can be checked.
            others = {key: value for key, value in table.items() if key not in _OF_THE_FIT}
            variables[name] = {"mean": 1, "sd": 1, **others, "dist": "normal"}
            with findings.under(key := f"variables.{name}.data"):
                variables[name] = {**table, "data": read_column(files, table["data"], findings, key, gaps=True)}
    return {**tables, "variables": variables}
