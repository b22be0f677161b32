"""This module lays a slow model's calls out as a table, with a row for each call."""

import csv
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TextIO

from relstudy.report.spreadsheet import entry
from relstudy.store.calls import Call, CallList, read_calls

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class CallTable:
    columns: dict[str, list[Any]]
    remarks: list[str]

    def write_csv(self, file: TextIO) -> None:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows(map(entry, row) for row in [self.columns, *zip(*self.columns.values(), strict=True)])


def open_calls(folder: str | os.PathLike[str]) -> "pd.DataFrame":
    """Returns the calls of a slow model in a run's folder, with their inputs, outputs and errors.

    The run may still be going. `attrs["remarks"]` lists what the table lacks, if anything.
    """
    import pandas as pd

    table = call_table(folder)
    frame = pd.DataFrame(table.columns)
    frame.attrs["remarks"] = table.remarks
    return frame


def call_table(folder: str | os.PathLike[str]) -> CallTable:
    """The table's own columns yield to the user's names, and so does an output to an input."""
    listing = read_calls(folder)
    calls = listing.calls
    word = next((call.word for call in calls if call.word), "result")
    columns = _columns([call.inputs or {} for call in calls])
    named = [{name or call.word or word: value for name, value in call.outputs.items()} for call in calls]
    for name, column in _columns(named).items():
        columns[f"output.{name}" if name in columns else name] = column
    errors = [call.error or ("the model gave NaN" if call.gave_nan else "") for call in calls]
    columns["call.error" if "error" in columns else "error"] = errors
    models = {key: number for number, key in enumerate(dict.fromkeys(c.model for c in calls if c.model), 1)}
    if len(models) > 1:
        columns["call.model" if "model" in columns else "model"] = [models.get(c.model, math.nan) for c in calls]
    return CallTable(columns, list(_remarks(listing, len(models))))


def _columns(rows: Iterable[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Spells a vector out as `x[0]`, `x[1]`."""
    flat = [dict(_components(row)) for row in rows]
    names = dict.fromkeys(name for row in flat for name in row)
    return {name: [row.get(name, math.nan) for row in flat] for name in names}


def _components(values: Mapping[str, Any]) -> Iterable[tuple[str, Any]]:
    for name, value in values.items():
        yield from ((f"{name}[{at}]", x) for at, x in enumerate(value)) if isinstance(value, list) else [(name, value)]


def _remarks(listing: CallList, models: int) -> Iterator[str]:
    calls: list[Call] = listing.calls
    if not calls:
        yield "The journal holds no calls. It keeps those of an external program, and of a slow Python function."
    elif listing.some_were_quick:
        yield "Calls of the Python function that were too quick to be worth a record are left out."
    if unknown := sum(call.inputs is None for call in calls):
        yield (
            f"The inputs of {unknown:,} of the {len(calls):,} calls are unknown, because an earlier release stored "
            "only their outputs. `relstudy calls DIR --study FILE` works out those of that study, with no call."
        )
    if models > 1:
        yield f"The calls come from {models} models, or versions of one. The last column numbers them, oldest first."
