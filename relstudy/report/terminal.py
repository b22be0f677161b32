"""This module writes results as text that fits 80 columns, and stays short for a large grid."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from rich.cells import cell_len, set_cell_size
from scipy.special import ndtri

from relstudy.derived.life import some_periods, targeted
from relstudy.derived.sharing import shared_calls
from relstudy.errors import printable
from relstudy.estimate import Status
from relstudy.report import answers, cut_sets, life, quantities, sensitivities, statistics, updates
from relstudy.report.risk import risks
from relstudy.store.results import warnings_of

WIDTH = 80
_ALL_ROWS = 64
"""Up to this many rows are all shown. Of more, each method shows some."""
_SOME_ROWS = 32
_PERIODS = 5  # that are shown after the first
_MESSAGE_LINES = 12
_DESIGNS, _VARIABLES = 3, 10  # whose design values are shown
_GRAVEST_FIRST = [status.value for status in Status]

Column = list[str]
"""A column holds a heading, and an entry for each row."""


def as_text(tree: xr.DataTree) -> str:
    groups = {label: node.to_dataset() for label, node in tree.children.items()}
    tabled = {label: some_periods(group, _PERIODS) for label, group in groups.items()}
    counts = [math.prod(map(group.sizes.__getitem__, _row_dims(group))) for group in tabled.values()]
    most = _ALL_ROWS if sum(counts) <= _ALL_ROWS else max(2, _SOME_ROWS // len(groups))
    lines = wrapped(tree.attrs.get("title", ""))
    if answer := answers.heading(groups, tree.attrs.get("target_beta")):
        lines += ["", *wrapped(answer)]
        for listing in [*answers.answers(groups, most), *answers.design_values(groups, _DESIGNS, _VARIABLES)]:
            lines += ["", *_listed(listing)]
        lines += ["", "The estimates at the answer"]
    if title := life.heading(groups, tree.attrs.get("target_beta")):
        lines += ["", *wrapped(title)]
        for listing in life.lives(groups, most):
            lines += ["", *_listed(listing)]
    for label, group in groups.items():
        lines += [
            "",
            *_heading(label, group),
            *(_statistics if statistics.is_described(group) else _table)(tabled[label], most),
            *wrapped(updates.remark(group), "  "),
            *wrapped(shared_calls(group), "  "),
            *_messages(group),
            *(line for sentence in sensitivities.sentences(group) for line in wrapped(sentence, "  ")),
        ]
    for listing in [*updates.briefly(groups, most), *cut_sets.briefly(groups), *risks(groups, most)]:
        lines += ["", *_listed(listing)]
    if max(counts) > most or any(tabled[label].sizes != group.sizes for label, group in groups.items()):
        lines += ["", "`relstudy show DIR --csv` gives every row."]
    for warning in warnings_of(tree):
        lines += ["", *wrapped(warning)]
    return "\n".join(lines).strip("\n")


def wrapped(text: str, indent: str = "") -> list[str]:
    """Where characters are two columns wide, lines get half as many."""
    text = printable(" ".join(text.split()))
    width = WIDTH if cell_len(text) == len(text) else WIDTH // 2
    return textwrap.wrap(
        text, width, initial_indent=indent, subsequent_indent=indent * 2, max_lines=_MESSAGE_LINES, placeholder=" ..."
    )


def _listed(listing: answers.AnswerTable) -> Iterator[str]:
    *columns, last = (list(map(printable, column)) for column in zip(listing.header, *listing.rows, strict=True))
    yield from wrapped(f"{listing.title}:")
    yield from _aligned(columns[: listing.places], columns[listing.places :], last)
    yield from wrapped(listing.note, "  ")


def _statistics(group: xr.Dataset, most: int) -> Iterator[str]:
    """A few results show every interval, and more get one line for each output."""
    few = group["output_mean"].size * (2 + group.sizes["probability"]) <= min(most, _SOME_ROWS)
    yield from _listed((statistics.values_table if few else statistics.brief_table)(group, most))
    if "sobol_total" in group.data_vars and few:
        yield from _listed(statistics.indices_table(group, min(most, _VARIABLES * group["output_mean"].size)))
    for remark in statistics.remarks(group):
        yield from wrapped(remark, "  ")


def _row_dims(group: xr.Dataset) -> tuple[Any, ...]:
    return group.get("replicate_mean", group.status).dims


def _heading(label: str, group: xr.Dataset) -> list[str]:
    kind = group.attrs["kind"]
    counts = Counter(group.status.values.ravel().tolist())
    statuses = ", ".join(f"{counts[status]:,} {status}" for status in reversed(_GRAVEST_FIRST) if status in counts)
    runs = f", over {group.sizes['replicate']:,} replicates" if "replicate_mean" in group else ""
    return wrapped(f"{label}{'' if kind == label else f' ({kind})'}: {statuses}{runs}")


def _table(group: xr.Dataset, most: int) -> Iterator[str]:
    dims = _row_dims(group)
    shape = [group.sizes[dim] for dim in dims]
    count = math.prod(shape)
    rows = np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))
    positions = np.unravel_index(rows, shape) if dims else ()
    places = [[dim, *map(_label, group[dim].values[at])] for dim, at in zip(dims, positions, strict=True)]

    def values(name: str) -> Any:
        return group[name].transpose(*dims, ...).values.reshape(count, -1)[rows]

    def numbers(heading: str, column: Any, form: str) -> Column:
        return [heading, *(_entry(value, form) for value in column.ravel())]

    calls = ["calls", *(f"{n:,}" if n < 10**5 else f"{n:.2e}" for n in values("n_evals").mean(1).round().astype(int))]
    declared = [] if "pf" in group.data_vars else quantities.declared(group)

    def interval() -> Column:
        ends = zip(values(f"{targeted(group)}_low").mean(1), values(f"{targeted(group)}_high").mean(1), strict=True)
        return ["95% interval", *("-" if math.isnan(high) else f"{low:.2e} to {high:.2e}" for low, high in ends)]

    if "pf" not in group.data_vars:
        shown = {name: quantities.column(group, name) for name in declared if quantities.is_per_result(group, name)}
        needed, optional = [], [*([name, *(_entry(own[at]) for at in rows)] for name, own in shown.items()), calls]
    elif "replicate_mean" in group:
        mean = values("replicate_mean")
        needed = [
            numbers("mean pf", mean, ".4e"),
            numbers("sd of runs", values("replicate_sd"), ".2e"),
            numbers("beta", 0.0 - ndtri(mean), ".4f"),
        ]
        optional = [calls]
    else:
        needed = [
            numbers("pf", values("pf"), ".4e"),
            numbers("pf_sd", values("pf_sd"), ".2e"),
            numbers("beta", values("beta"), ".4f"),
        ]
        optional = [interval(), calls]
    if "record_pf" in group.data_vars:  # only the interval shows how little a few records tell
        needed, optional = [needed[0], needed[2], interval()], [calls]
    if "period_pf" in group.data_vars:
        in_period = numbers("period_pf", values("period_pf").mean(1), ".4e")
        if targeted(group) == "pf":
            needed = [in_period, needed[0], needed[2]]
        else:  # the interval follows the probability that the target is for
            needed = [needed[0], in_period, numbers("period_beta", 0.0 - ndtri(values("period_pf").mean(1)), ".4f")]
    status = ["status", *map(_gravest, values("status").tolist())]
    while optional and _width([*places, *needed, *optional, status]) > WIDTH:
        optional.pop()
    yield from _aligned(places, [*needed, *optional], status)
    if len(rows) < count:
        yield f"  ({len(rows)} of {count:,} rows)"
    if others := [name for name in declared if name not in {column[0] for column in optional}]:
        yield from wrapped(f"The results also hold {', '.join(others)}.", "  ")


def _gravest(statuses: list[str]) -> str:
    gravest = min(statuses, key=_GRAVEST_FIRST.index)
    return gravest if (count := statuses.count(gravest)) == len(statuses) else f"{count} {gravest}"


def _entry(value: float | str, form: str = ".6g") -> str:
    return _label(value) if isinstance(value, str) else "-" if math.isnan(value) else format(value, form)


def _label(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else printable(" ".join(str(value).split()))


def _width(columns: Sequence[Column]) -> int:
    return sum(2 + max(map(cell_len, column)) for column in columns)


def _aligned(places: list[Column], numbers: list[Column], status: Column) -> Iterator[str]:
    """Labels that leave no room for the numbers get a line of their own, so that none is cut."""
    apart = _width([*places, *numbers, status]) > WIDTH
    columns = [*([] if apart else places), *numbers]
    widths = [max(map(cell_len, column)) for column in columns]
    for row, word in enumerate(status):
        if apart and row:
            yield from wrapped(", ".join(f"{_label(column[0])} = {column[row]}" for column in places), "  ")
        entries = [set_cell_size(column[row], width) for column, width in zip(columns, widths, strict=True)]
        yield "  ".join(["  " * apart, *entries, word])


def _messages(group: xr.Dataset) -> Iterator[str]:
    """Yields the first message of each status that asks for something, and of an `ok` despite invalid samples."""
    invalid, messages = group.n_invalid.values.ravel() > 0, group.message.values.ravel()
    statuses = np.where((group.status.values.ravel() != "ok") | invalid, group.status.values.ravel(), "").tolist()
    for status in _GRAVEST_FIRST[1:]:
        if status in statuses and (message := messages[at := statuses.index(status)]):
            positions = zip(group.status.dims, np.unravel_index(at, group.status.shape), strict=True)
            where = ", ".join(f"{dim} = {_label(group[dim].values[position])}" for dim, position in positions)
            yield from wrapped(f"{status}{f' at {where}' if where else ''}: {message}", "  ")
