"""This package writes results as text that fits a window, and stays short for a large grid.

The tables come first. The warnings, the verdict and the next command come last, where they stay on the screen.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

import xarray as xr

from relstudy.derived.estimates import STATUSES
from relstudy.derived.life import some_periods
from relstudy.derived.sharing import shared_calls
from relstudy.plot.groups import all_groups
from relstudy.report import answers, cut_sets, life, sensitivities, statistics, updates, verdict
from relstudy.report.risk import risks
from relstudy.report.terminal import matrix, notices, rows
from relstudy.report.terminal.layout import WIDTH, Window

__all__ = ["WIDTH", "as_text", "wrapped"]

_ALL_ROWS = 64
"""Up to this many rows are all shown. Of more, each method shows some."""
_SOME_ROWS = 32
_PERIODS = 5  # that are shown after the first
_DESIGNS, _VARIABLES = 3, 10  # whose design values are shown

wrapped = Window().wrapped


def as_text(tree: xr.DataTree, width: int = WIDTH, *, folder: Path | None = None, brief: bool = False) -> str:
    """With the `folder` of the results, the text ends in the next commands. `brief` leaves out the tables."""
    window, groups = Window(width), {group.attrs["label"]: group for group in all_groups(tree)}
    answer = [line for sentence in verdict.sentences(tree) for line in window.hanging(sentence)]
    tables, is_cut = ([], False) if brief and answer else _tables(window, groups, tree.attrs.get("target_beta"))
    blocks = [
        window.wrapped(tree.attrs.get("title", "")),
        *tables,
        list(notices.warnings(window, tree, groups)),
        answer,
    ]
    if folder is not None:
        blocks.append(list(notices.next_commands(window, groups, folder, brief=not tables, is_cut=is_cut)))
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _tables(window: Window, groups: Mapping[str, xr.Dataset], target: float | None) -> tuple[list[list[str]], bool]:
    """Returns the lines of each table, and says whether they leave out any rows."""
    tabled = {label: some_periods(group, _PERIODS) for label, group in groups.items()}
    counts = [matrix.count_lines(group) or rows.count_rows(group) for group in tabled.values()]
    most = _ALL_ROWS if sum(counts) <= _ALL_ROWS else max(2, _SOME_ROWS // len(groups))
    blocks = [window.wrapped(design := answers.heading(groups, target))]
    blocks += map(window.listed, [*answers.answers(groups, most), *answers.design_points(groups, _DESIGNS, _VARIABLES)])
    blocks += [window.wrapped("The estimates at the answer" * bool(design))]
    blocks += [window.wrapped(life.heading(groups, target)), *map(window.listed, life.lives(groups, most))]
    blocks += [list(_method(window, group, tabled[label], most)) for label, group in groups.items()]
    blocks += map(window.listed, [*updates.briefly(groups, most), *cut_sets.briefly(groups), *risks(groups, most)])
    fewer = any(tabled[label].sizes != group.sizes or matrix.lacks_columns(group) for label, group in groups.items())
    return blocks, fewer or max(counts) > most


def _method(window: Window, group: xr.Dataset, tabled: xr.Dataset, most: int) -> Iterator[str]:
    label, kind = group.attrs["label"], group.attrs["kind"]
    counts = Counter(group["status"].values.ravel().tolist())
    said = [f"{counts[status.value]:,} {status.value}" for status in reversed(STATUSES) if status.value in counts]
    said += [f"over {group.sizes['replicate']:,} replicates"] if "replicate_mean" in group else []
    yield from window.wrapped(f"{label}{'' if kind == label else f' ({kind})'}: {', '.join(said)}")
    if statistics.is_described(group):
        yield from _statistics(window, group, most)
    else:
        yield from (matrix.lines if matrix.column_dim(group) else rows.lines)(window, tabled, most)
    for sentence in (updates.remark(group), shared_calls(group), *sensitivities.sentences(group)):
        yield from window.wrapped(sentence, "  ")


def _statistics(window: Window, group: xr.Dataset, most: int) -> Iterator[str]:
    """A few results show every interval, and more get one line for each output."""
    few = group["output_mean"].size * (2 + group.sizes["probability"]) <= min(most, _SOME_ROWS)
    yield from window.listed((statistics.values_table if few else statistics.brief_table)(group, most))
    if "sobol_total" in group.data_vars and few:
        yield from window.listed(statistics.indices_table(group, min(most, _VARIABLES * group["output_mean"].size)))
    for remark in statistics.remarks(group):
        yield from window.wrapped(remark, "  ")
