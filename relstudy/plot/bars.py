"""Ranked bars show a number for each variable, with its interval, and the largest on top."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from relstudy.plot import style
from relstudy.problem import Array

_MOST_BARS = 16
_FEWEST_ROWS = 5  # Fewer bars would grow thick.


class Bars(NamedTuple):
    """One series has a value for each variable. An interval of NaN is not drawn."""

    label: str
    values: Array
    low: Array
    high: Array


def ranked_bars(
    ax: Axes | None,
    names: Sequence[str],
    series: Sequence[Bars],
    title: str,
    where: Sequence[str],
    axis: str,
    doubted: bool = False,
) -> Axes:
    """Ranks the variables by their largest value in any series, whatever its sign. `doubted` bars are hatched."""
    ax = style.axes(ax)
    sizes = np.nan_to_num(np.abs([bars.values for bars in series]), nan=-1).max(axis=0)
    order = np.argsort(-sizes, kind="stable")[: max(_MOST_BARS // len(series), _MOST_BARS * 2 // 3)]
    height, reach = 0.7 / len(series), [0.0]
    for at, (bars, colour) in enumerate(zip(series, style.COLOURS, strict=False)):
        rows = np.arange(len(order)) + (at - (len(series) - 1) / 2) * height
        values, low, high = (np.asarray(each, float)[order] for each in bars[1:])
        lengths = np.nan_to_num(values)
        ax.barh(rows, lengths, height, color=colour, hatch="///" * doubted, edgecolor="white")
        ax.hlines(rows, low, high, color=style.INK, linewidth=1.1)
        ax.plot(np.r_[low, high], np.r_[rows, rows], "|", color=style.INK, markersize=5)
        ends = np.where(lengths < 0, np.fmin(lengths, low), np.fmax(lengths, high))
        for row, value, end in zip(rows, values, ends, strict=True):
            text = "none" if np.isnan(value) else f"{value + 0:.3g}".replace("-", "−")
            offset, side = (-4, "right") if value < 0 else (4, "left")
            ax.annotate(text, (end, row), (offset, 0), textcoords="offset points", ha=side, va="center", fontsize=8.5)
        reach += [*ends, *np.nan_to_num(low), *np.nan_to_num(high)]
    left, right = min(reach), max(reach)
    room = 0.16 * (right - left or 1)
    ax.axvline(0, color=style.INK, linewidth=0.8)
    ax.set_xlim(left - room * (left < 0), right + room)
    spare = max(0, _FEWEST_ROWS - len(order)) / 2
    ax.set_ylim(len(order) - 0.5 + spare, -0.5 - spare)
    style.label_ticks(ax.yaxis, [names[at] for at in order])
    left_out = [f"the {len(order)} most important of {len(names):,} variables"] * (len(order) < len(names))
    entries = [(Patch(color=colour), bars.label) for bars, colour in zip(series, style.COLOURS, strict=False)]
    return style.finish(ax, title, [*where, *left_out], axis, "random variable", entries * (len(series) > 1))
