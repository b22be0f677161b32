"""The results of `statistics` have a row for each output, in the terminal, the report and a spreadsheet."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice, product
from typing import Any

import numpy as np
import xarray as xr

from relstudy.estimate import ENDS
from relstudy.plot.groups import spaced
from relstudy.plot.text import percent
from relstudy.problem import Indices
from relstudy.report.leading import matter_most
from relstudy.report.table import Table, noted, plain_label

_MOST_SENTENCES = 4
_MOST_NAMED = 6
_MOST_COMPONENTS = 9
_MOST_COLUMNS = 5000  # since a spreadsheet has only so many


def is_described(group: xr.Dataset) -> bool:
    return "output_mean" in group.data_vars and "pf" not in group.data_vars


def leading_outputs(group: xr.Dataset) -> list[str]:
    """Returns the outputs in order. Of a vector, the component that varies most stands for all."""
    names = group["output"].values.tolist()
    spreads = np.nan_to_num(group["output_sd"].values).reshape(-1, len(names)).max(axis=0)
    widest = {names[at].partition("[")[0]: names[at] for at in np.argsort(spreads, kind="stable")}
    return list(dict.fromkeys(widest[name.partition("[")[0]] for name in names))


def _rounded(values: Sequence[float]) -> list[str]:
    """Writes a value and the ends of its interval down to the second digit of that interval's half."""
    value, low, high = values
    if math.isnan(value):
        return ["-"] * 3
    size, half = max(abs(each) for each in (0, *values) if math.isfinite(each)), (high - low) / 2
    if not 0 < half < math.inf:
        return [f"{each:.{10 if half == 0 else 4}g}" for each in values]
    last, first = math.floor(math.log10(half)) - 1, math.floor(math.log10(size))
    if first >= -4 and last <= 3 and first - last <= 14:
        return [f"{round(each, -last) + 0.0:.{max(-last, 0)}f}" for each in values]
    return [f"{each:.{min(first - last, 15)}e}" for each in values]


def _with_interval(group: xr.Dataset, name: str, at: tuple[int, ...]) -> list[str]:
    value, low, high = _rounded([float(group[name + end].values[at]) for end in ENDS])
    return [value, value if value == "-" else f"{low} to {high}"]


def _some_outputs(group: xr.Dataset) -> Indices:
    """Keeps a few components of each vector, so that those leave room for the other outputs."""
    wholes = np.array([name.partition("[")[0] for name in group["output"].values])
    each = (np.flatnonzero(wholes == name) for name in dict.fromkeys(wholes))
    return np.concatenate([own[spaced(len(own), _MOST_COMPONENTS)] for own in each])


def _rows(group: xr.Dataset, most: int) -> tuple[list[str], list[tuple[tuple[int, ...], list[str], str]], str]:
    """Returns the dimensions, each shown row's position, labels and status, and a note if rows are left out."""
    dims, shape = list(map(str, group["output_mean"].dims)), group["output_mean"].shape
    outputs = np.arange(shape[-1]) if math.prod(shape) <= most else _some_outputs(group)
    count = math.prod(shape[:-1]) * len(outputs)
    results, own = np.divmod(spaced(count, max(most, 1)), len(outputs))
    shown = results * shape[-1] + outputs[own]
    rows = [
        (
            at,
            [plain_label(group[dim].values[i]) for dim, i in zip(dims, at, strict=True)],
            group["status"].values[at[:-1]],
        )
        for at in (tuple(map(int, at)) for at in zip(*np.unravel_index(shown, shape), strict=True))
    ]
    left_out = f"These are {len(rows):,} of {math.prod(shape):,} rows; relstudy show --csv gives more."
    return dims, rows, left_out * (len(rows) < math.prod(shape))


def _percents(group: xr.Dataset) -> list[str]:
    return list(map(percent, group["probability"].values))


def values_table(group: xr.Dataset, most: int) -> Table:
    """Has each statistic with its interval in a row of its own, in about `most` rows."""
    names: list[tuple[str, str, tuple[int, ...]]] = [("mean", "output_mean", ()), ("sd", "output_sd", ())]
    names += [(f"{text} quantile", "output_quantile", (at,)) for at, text in enumerate(_percents(group))]
    dims, places, note = _rows(group, most // len(names))
    rows = [
        [*labels, text, *_with_interval(group, name, at + own), status]
        for at, labels, status in places
        for text, name, own in names
    ]
    return Table("Statistics", [*dims, "statistic", "value", "95% interval", "status"], rows, len(dims), note)


def brief_table(group: xr.Dataset, most: int) -> Table:
    """Has one row for each output of each result, with the outermost and the middle quantile and no intervals."""
    dims, places, note = _rows(group, most)
    order = np.argsort(group["probability"].values).tolist()
    shown = list(dict.fromkeys([order[0], order[len(order) // 2], order[-1]]))
    names = [("output_mean", ()), ("output_sd", ()), *(("output_quantile", (at,)) for at in shown)]
    rows = [
        [*labels, *(_with_interval(group, name, at + own)[0] for name, own in names), status]
        for at, labels, status in places
    ]
    header = [*dims, "mean", "sd", *(_percents(group)[at] for at in shown), "status"]
    return Table("Statistics", header, rows, len(dims), note or "relstudy show --csv gives the intervals.")


def indices_table(group: xr.Dataset, most: int) -> Table:
    """Has the largest Sobol indices of some results, in about `most` rows."""
    each = min(group.sizes["variable"], most)
    dims, places, note = _rows(group, most // each)
    rows = []
    for at, labels, status in places:
        totals = group["sobol_total"].values[at]
        for variable in (int(i) for i in np.argsort(-totals, kind="stable")[:each] if np.isfinite(totals[i])):
            row = [*labels, plain_label(group["variable"].values[variable])]
            for name in ("sobol_first", "sobol_total"):
                value, low, high = (f"{group[name + end].values[(*at, variable)]:.3f}" for end in ENDS)
                row += [value, f"{low} to {high}"]
            rows.append([*row, status])
    notes = [note, f"These are the {each} largest of {group.sizes['variable']:,}." * (each < group.sizes["variable"])]
    header = [*dims, "variable", "first", "95% interval", "total", "95% interval", "status"]
    return Table("Sobol indices", header, rows, len(dims) + 1, noted(*notes))


def remarks(group: xr.Dataset) -> Iterator[str]:
    """Says what the results are from, which variables count together, and which matter most."""
    calls = group["n_evals"].values
    yield f"Model calls: {calls.max():,}{' at most for each result' * (calls.size > 1)}."
    if "surrogate_error" in group.data_vars:
        which = "The" if np.isfinite(group["surrogate_error"]).all() else "Some"
        yield (
            f"{which} results are those of a surrogate, and their intervals include its error. It predicts unseen "
            f"calls to within {100 * group['surrogate_error'].max().item():.2g}% of their sd."
        )
    if "sobol_total" not in group.data_vars:
        return
    members = group["sobol_members"].fillna(0).values.reshape(-1, group.sizes["variable"]).max(axis=0)
    if joint := [plain_label(name) for name in group["variable"].values[members > 1]]:
        more = f" and {len(joint) - _MOST_NAMED:,} more" * (len(joint) > _MOST_NAMED)
        named = ", ".join(joint[:_MOST_NAMED]) + more
        yield f"Dependent variables, vectors and fields count as one group each: {named}."
    for output in leading_outputs(group)[:_MOST_SENTENCES]:
        own = group.sel(output=output)
        if text := matter_most(own["sobol_total"], own["sobol_total_low"], f"the total Sobol index of {output}"):
            yield text


def columns(group: xr.Dataset) -> dict[str, Any]:
    """Returns a column for each number of a result, such as `output_mean_y` or `sobol_total_y_R_low`."""
    found: dict[str, Any] = {}
    for name in ("output_mean", "output_sd", "output_quantile", "sobol_first", "sobol_total"):
        if name not in group.data_vars:
            continue
        dims = group[name].dims[group["status"].ndim :]
        places = product(*(range(group.sizes[dim]) for dim in dims))
        for at, end in product(islice(places, max(_MOST_COLUMNS - len(found), 0) // len(ENDS)), ENDS):
            heading = (
                "_".join([name, *(plain_label(group[dim].values[i]) for dim, i in zip(dims, at, strict=True))]) + end
            )
            while heading in group.variables or heading in found:
                heading += "_"
            found[heading] = group["status"].dims, group.variables[name + end][(..., *at)].values
    return found
