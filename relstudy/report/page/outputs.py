"""This module chooses the figures and the tables of `statistics` for the report."""

from collections import Counter
from collections.abc import Iterator, Sequence

import xarray as xr

from relstudy import plot
from relstudy.plot import groups as cutting
from relstudy.report import statistics
from relstudy.report.choice import Choice
from relstudy.report.table import Table, noted

_SECTION = "Statistics of the outputs"
_MOST_OUTPUTS, _MOST_SWEEPS = 6, 3  # that get figures
_MOST_ROWS = 300


def statistics_figures(groups: Sequence[xr.Dataset]) -> Iterator[Choice]:
    for group in filter(statistics.is_described, groups):
        label, names = group.attrs["label"], group["output"].values.tolist()
        vectors = Counter(name.partition("[")[0] for name in names if name.endswith("]"))
        for name in statistics.leading_outputs(group)[:_MOST_OUTPUTS]:
            words, options = [label, name], {"output": name}
            caption = "Lines on the bars are 95% intervals. The farthest 0.1% on each side may be left out."
            yield Choice(_SECTION, plot.distribution, [group], caption, words, options)
            caption = "Bars and bands are 95% intervals."
            for x in [dim for dim in cutting.point_dims(group) if group.sizes[dim] > 1][:_MOST_SWEEPS]:
                yield Choice(_SECTION, plot.quantiles, [group], caption, [*words, x], options | {"x": x})
            if vectors[vector := name.partition("[")[0]] > 1:
                along = {"x": "output", "output": vector}
                yield Choice(_SECTION, plot.quantiles, [group], caption, [label, vector], along)
            if "sobol_total" in group.data_vars:
                caption = (
                    "The first-order index is the share of the variance that a variable causes alone, and the total "
                    "one adds what it causes together with others. Lines are 95% intervals."
                )
                yield Choice(_SECTION, plot.sobol, [group], caption, words, options)


def statistics_tables(groups: Sequence[xr.Dataset]) -> Iterator[Table]:
    for group in filter(statistics.is_described, groups):
        tables = [statistics.values_table(group, _MOST_ROWS)]
        tables += [statistics.indices_table(group, _MOST_ROWS)] if "sobol_total" in group.data_vars else []
        for table in tables:
            notes = [table.note, *(statistics.remarks(group) if table is tables[-1] else ())]
            yield table._replace(title=f"{table.title}, with intervals ({group.attrs['label']})", note=noted(*notes))
