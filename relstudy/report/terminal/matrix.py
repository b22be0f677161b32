"""This module writes a grid over two or more dimensions as a matrix. One gives the columns, and the rest the rows."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr
from rich.cells import cell_len

from relstudy.derived.estimates import APPROXIMATE, ERROR, NO_FAILURES, RANK, STATUSES
from relstudy.derived.life import is_over_time
from relstudy.derived.verdict import Reliability, Verdict, reliability
from relstudy.plot.groups import spaced
from relstudy.report.terminal import entries
from relstudy.report.terminal.layout import Column, Window, label

_FEW_COLUMNS = 5  # fit beside each other in 80 characters
_MOST_COLUMNS, _FEWEST_ROWS = 12, 5
_WIDEST_HEADING, _WIDEST_ROW_LABEL = 20, 40
_LOPSIDED = 0.2  # An interval whose two sides differ by more than this is given by its ends.
_WORDS = {Verdict.CLOSE: "close", Verdict.ROUGHLY_MET: "seems met", Verdict.ROUGHLY_NOT_MET: "seems not met"}
_MARKS = {
    "±": "± covers the 95% interval{}.",
    "~": "~ is approximate.",
    "!": "! cannot be trusted: see the warnings.",
    "< ": "< and > give a bound, where no sample failed or all did.",
    "close": '"close" is too close to tell.',
}


def column_dim(group: xr.Dataset) -> str:
    """Returns the dimension along the columns, or nothing if the results are not shown as a matrix."""
    if "pf" not in group.data_vars or is_over_time(group):
        return ""
    varying = [dim for dim in entries.row_dims(group) if group.sizes[dim] > 1]
    widths = {dim: max(cell_len(label(each)) for each in group[dim].values) for dim in varying if varying[1:]}
    if max(widths.values(), default=0) > _WIDEST_ROW_LABEL:
        return ""
    fitting = [dim for dim, width in widths.items() if width <= _WIDEST_HEADING]
    few = [dim for dim in reversed(fitting) if group.sizes[dim] <= _FEW_COLUMNS]
    return max(few, key=group.sizes.__getitem__) if few else min(fitting, key=group.sizes.__getitem__, default="")


def count_lines(group: xr.Dataset) -> int:
    """Returns about how many lines the whole matrix takes. It is 0 if the results are not shown as one."""
    if not (across := column_dim(group)):
        return 0
    return _count_rows(group, across) * _lines_per_row(group, across)


def _count_rows(group: xr.Dataset, across: str) -> int:
    return math.prod(group.sizes[dim] for dim in entries.row_dims(group) if dim != across)


def _lines_per_row(group: xr.Dataset, across: str) -> int:
    """The window's real width plays no part, so that every window shows the same estimates."""
    return math.ceil(min(group.sizes[across], _MOST_COLUMNS) / _FEW_COLUMNS) * (1 if entries.is_judged(group) else 2)


def lacks_columns(group: xr.Dataset) -> bool:
    return group.sizes.get(column_dim(group), 0) > _MOST_COLUMNS


def lines(window: Window, group: xr.Dataset, most: int) -> Iterator[str]:
    """Yields the matrix of β. That of the probability comes first if there is no target, or if it holds a bound."""
    dims, across = entries.row_dims(group), column_dim(group)
    count, size = _count_rows(group, across), group.sizes[across]
    rows, columns = (
        spaced(count, max(most // _lines_per_row(group, across), min(most, _FEWEST_ROWS))),
        spaced(size, _MOST_COLUMNS),
    )
    arrays = (np.moveaxis(each, dims.index(across), -1).reshape(count, size) for each in reliability(group))
    found = Reliability(*(each[np.ix_(rows, columns)] for each in arrays))
    places = entries.places(group, [dim for dim in dims if dim != across], rows)
    headings = list(map(label, group[across].values[columns]))
    judged, pooled = entries.is_judged(group), "replicate_mean" in group
    matrices = {"mean " * pooled + "pf": entries.probabilities(found)}
    if judged and not entries.bounded(found).any():
        matrices.clear()
    matrices[f"beta, and whether {entries.target_heading(group)}" if judged else "beta"] = _indices(found, judged)
    said = ""
    for name, texts in matrices.items():
        cells = np.reshape(list(map(_marked, texts, found.rank.flat)), found.rank.shape)
        said += " ".join(cells.ravel())
        body = [[heading, *own] for heading, own in zip(headings, cells.T.tolist(), strict=True)]
        yield from _matrix(window, name, entries.heading(group, across), places, body)
    notes = [text.format(" of one run" * pooled) for mark, text in _MARKS.items() if mark in said]
    if len(calls := group["n_evals"].values[group[RANK].values > ERROR]):
        notes.append(f"Each took {' to '.join(dict.fromkeys(map(entries.calls, (calls.min(), calls.max()))))} calls.")
    notes += [f"These are {len(rows)} of {count:,} rows."] * (len(rows) < count)
    notes += [f"These are {len(columns)} of {size:,} columns."] * (len(columns) < size)
    yield from window.wrapped(" ".join(notes), "  ")


def _matrix(window: Window, name: str, across: str, places: list[Column], body: list[Column]) -> list[str]:
    """The headings of the rows move into the caption if the matrix then fits the window."""
    bare = [["", *column[1:]] for column in places]
    if window.fits([*places, *body]) or not window.fits([*bare, *body]):
        return [*window.wrapped(f"{name} (columns: {across})", "  "), *window.aligned(places, body)]
    down = ", ".join(column[0] for column in places)
    return [*window.wrapped(f"{name} (rows: {down}; columns: {across})", "  "), *window.aligned(bare, body)]


@np.errstate(invalid="ignore")
def _indices(found: Reliability, judged: bool) -> list[str]:
    reach = np.maximum(found.beta - found.low, found.high - found.beta)
    decimals = 2 if np.fmin.reduce(reach, None) >= 0.01 else 3
    texts, verdicts = entries.indices(found, decimals), found.verdict.ravel().tolist()
    for at, (half, low, high) in enumerate(zip(reach.flat, found.low.flat, found.high.flat, strict=True)):
        if math.isfinite(half) and 2 * half - (high - low) <= _LOPSIDED:
            texts[at] += f"±{entries.rounded(half, decimals, 1)}"
        elif 0 < found.pf.flat[at] < 1 and not math.isnan(low):
            texts[at] += f" ({entries.rounded(low, 2, -1)} to {entries.rounded(high, 2, 1)})"
        if judged:
            texts[at] += f" {_WORDS.get(verdict := Verdict(verdicts[at]), verdict.words)}"
    return texts


def _marked(text: str, rank: int) -> str:
    if rank <= ERROR:
        return STATUSES[rank].value
    return ("!" if rank < NO_FAILURES else "~" if rank == APPROXIMATE else "") + text
