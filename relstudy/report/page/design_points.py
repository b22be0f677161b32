"""This section sets each variable's design value beside its characteristic value and its partial factor."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from relstudy.derived.design_values import LOAD, RESISTANCE, design_values
from relstudy.derived.estimates import RANK, STATUSES
from relstudy.plot.text import label, number
from relstudy.report.designs import ShownDesign
from relstudy.report.page.blocks import PageBlock, Paragraph
from relstudy.report.table import Table, noted

_MOST_VARIABLES = 50
_FEW_VARIABLES = 15  # Beyond these, negligible ones are left out.
_HEADER = ["variable", "α", "characteristic value", "design value", "design / characteristic", "acts as", "factor γ"]


def design_points(designs: Sequence[ShownDesign]) -> Iterator[PageBlock]:
    if designs:
        yield Paragraph(
            "The design values are the likeliest values of the variables at which the structure fails. The sensitivity "
            "factor α is positive for a variable whose rise brings failure nearer. The partial factor γ is given as "
            "codes quote it: design / characteristic for a load, and characteristic / design for a resistance. A load "
            "that helps counts as a resistance here. A variable with a small α stays near its median, so its γ may "
            "be below 1. No γ is given where α is negligible."
        )
    yield from map(_table, designs)


def _table(design: ShownDesign) -> Table:
    found, count = design_values(design.cut), design.cut.sizes["variable"]
    mattering = int(found["role"].isin([LOAD, RESISTANCE]).sum())
    most = min(_MOST_VARIABLES, max(mattering, _FEW_VARIABLES), int(found["alpha"].count()))
    found = found.isel(variable=np.argsort(-abs(found["alpha"].values), kind="stable")[:most])
    names = ("variable", "alpha", "characteristic", "design_point", "partial_factor", "role", "code_factor")
    rows = [
        [label(name), _fixed(alpha), number(usual, 4), number(x, 4), _fixed(ratio), role, _fixed(factor)]
        for name, alpha, usual, x, ratio, role, factor in zip(*(found[name].values for name in names), strict=True)
    ]
    note = noted(
        design.remark,
        f"The values are from {design.cut.attrs['label']}, which gives β = {design.cut['beta'].item():.3f} "
        f"with the status {STATUSES[design.cut[RANK].item()]}.",
        _of_which_mode(design.cut),
        "There is no factor for a discrete variable, or where the two values are not of one sign."
        * bool(found["code_factor"][:mattering].isnull().any()),
        f"These are the {len(rows)} most important of {count:,} variables." * (count > len(rows)),
    )
    return Table(design.title, _HEADER, rows, 1, note).compact()


def _of_which_mode(cut: xr.Dataset) -> str:
    if cut.sizes.get("mode", 0) < 2:
        return ""
    if "mode_design_point" in cut.data_vars:
        own = cut["mode"].values[(cut["mode_design_point"] == cut["design_point"]).all("variable").values]
        if len(own) == 1:
            return f"They are those of the mode {label(own[0])}."
    return "They are those of the likeliest way to fail, and the other ways have other values."


def _fixed(value: float) -> str:
    return f"{round(value, 3) + 0:.3f}" if abs(value) < 1000 else number(value, 4)
