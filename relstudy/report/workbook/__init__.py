"""`results.xlsx` holds the inputs and the results as plain tables, with a heading in the first row of each sheet."""

import os
from pathlib import Path

import xarray as xr

from relstudy.errors import remedy_for
from relstudy.plot.groups import all_groups
from relstudy.report.files import replace
from relstudy.report.workbook import inputs, results
from relstudy.report.workbook.xlsx import as_xlsx, is_untouched
from relstudy.system.windows import literal

WORKBOOK = "results.xlsx"


def write_workbook(tree: xr.DataTree, folder: Path) -> tuple[Path | None, list[str]]:
    """Returns the workbook's path, or None if it could not be written, and the warnings.

    That is no error, since the report stands without it, and the usual cause is only that Excel has it open.
    """
    path, stale = folder / WORKBOOK, "so it may show other numbers than the report"
    try:
        if os.path.lexists(literal(path)) and not is_untouched(literal(path)):
            cause = f"{path} was saved by another program, and is left as it is, {stale}"
            return None, [f"warning: {cause}. Rename it, and repeat this command."]
        sheets = [inputs.inputs(tree), *results.sheets(all_groups(tree))]
        notes = [f"{sheet.name}: {sheet.note}" for sheet in sheets if sheet.note]
        replace(literal(path), as_xlsx([*sheets, inputs.about(tree, notes)]))
    except OSError as error:
        kept = f" The earlier one is still there, {stale}." * os.path.lexists(literal(path))
        return None, [
            f"warning: Cannot write {path}: {error.strerror}.{kept} {remedy_for(error)}, and repeat this command."
        ]
    return path, [f"warning: {WORKBOOK}, {sheet.name}: {sheet.note}" for sheet in sheets if sheet.is_cut]
