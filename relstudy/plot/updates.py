"""This figure shows each variable before and after the evidence."""

import numpy as np
from matplotlib.axes import Axes

from relstudy.derived.life import governing
from relstudy.derived.updates import most_changed
from relstudy.plot import groups as cutting
from relstudy.plot import style
from relstudy.plot.groups import Results
from relstudy.plot.text import literal, measured, number
from relstudy.store.labels import labels_of

_MOST_VARIABLES, _FEWEST_ROWS = 12, 4


def before_and_after(results: Results, ax: Axes | None = None) -> Axes:
    """Draws the mean and one and two standard deviations of the variables that the evidence changed most."""
    group = governing(cutting.having(results, "posterior_mean", "Add [evidence] to the study.")[0])
    if "evidence" in cutting.setting_dims(group):
        group = group.isel(evidence=np.flatnonzero(group["evidence"].values))
    cut = cutting.middle(cutting.first_run(group), [dim for dim in map(str, group["pf"].dims) if dim != "replicate"])
    names, table = most_changed(cut, _MOST_VARIABLES)
    if not names:
        raise cutting.NothingToDraw("No posterior was found here. See the estimate's message.")
    ax, rows, entries = style.axes(ax), np.arange(len(names)), []
    for label, colour, offset, (mean, sd) in zip(
        ("before", "after"),
        (style.COLOURS[-1], style.COLOURS[0]),
        (-0.17, 0.17),
        table.T.reshape(2, 2, -1),
        strict=True,
    ):
        middle, width = (mean - table[:, 0]) / table[:, 1], sd / table[:, 1]
        for reach, thickness in ((2, 1.2), (1, 4.5)):
            ax.hlines(rows + offset, middle - reach * width, middle + reach * width, color=colour, linewidth=thickness)
        ax.plot(middle, rows + offset, "o", color="white", markeredgecolor=colour, markersize=5)
        for name, row, end, *own in zip(names, rows + offset, middle + 2 * width, mean, sd, strict=True):
            text = literal(measured(f"{number(own[0], 4)} ± {number(own[1], 3)}", labels_of(cut).unit(name)))
            ax.annotate(text, (end, row), (5, 0), textcoords="offset points", va="center", fontsize=8)
        entries.append((style.swatch(colour, width=4.5), label))
    left, right = ax.get_xlim()
    spare = max(0, _FEWEST_ROWS - len(names)) / 2
    ax.set(xlim=(left, right + 0.32 * (right - left)), ylim=(len(names) - 0.5 + spare, -0.5 - spare))
    style.label_ticks(ax.yaxis, names)
    count = cut.sizes["variable"]
    where = [*cutting.variant_of(cut), *cutting.point_of(cut)]
    where += [f"the {len(names)} most changed of {count:,} variables"] * (len(names) < count)
    axis = "distance from the prior mean, in prior standard deviations"
    return style.finish(ax, "The variables before and after the evidence", where, axis, "random variable", entries)
