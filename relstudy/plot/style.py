"""All figures share these colours, marks of the statuses, axes and legends. Nothing here touches `rcParams`."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation
from numpy.typing import NDArray

from relstudy.derived.estimates import APPROXIMATE, NO_FAILURES, OK, STATUSES, TARGET_MISSED
from relstudy.plot import palette
from relstudy.plot.text import label, literal, number
from relstudy.problem import Array

COLOURS, DASHES = palette.COLOURS, palette.DASHES
INK = "#222222"
PF = "failure probability"
BETA = "reliability index β"
TARGET: dict[str, Any] = {"color": INK, "linewidth": 0.9, "linestyle": (0, (7, 3)), "zorder": 1.8}

_MARKS = (("|", 7), ("x", 7), ("P", 8), ("X", 8), ("v", 6.5), ("o", 5), ("s", 5), ("o", 4))  # by rank
_HOLLOW = (NO_FAILURES, APPROXIMATE, TARGET_MISSED)
_MOST_TICKS = 24

Entry = tuple[Artist, str]
"""An entry of a legend is a handle and its text."""


class _WholeTicks(ticker.ScalarFormatter):
    """Each tick shows its whole value. A common factor or offset would stand on top of the subtitle."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        if not super().get_offset():
            return super().__call__(x, pos)
        reach = np.abs(self.axis.get_view_interval()).max() if self.axis else 0
        return number(0 if abs(x) < 1e-12 * reach else x, 12)  # a tick at 0 is found only to within rounding

    def get_offset(self) -> str:
        return ""


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=(8, 4.4), layout="constrained").add_subplot()


def mark(rank: int, colour: str = INK, bound: str = "v") -> dict[str, Any]:
    """Says how a status is drawn. `bound` is the triangle that points from a bound to the truth."""
    shape, size = _MARKS[rank]
    return {
        "marker": bound if rank == NO_FAILURES else shape,
        "markersize": size,
        "markerfacecolor": "white" if rank in _HOLLOW else colour,
        "markeredgecolor": "white" if shape in "PX" else colour,
        "markeredgewidth": 0.5 if shape in "PX" else 1.1,
        "linestyle": "none",
    }


def status_entries(ranks: Iterable[int], bound: str = "v") -> list[Entry]:
    if (present := sorted(set(ranks), reverse=True)) == [OK]:
        return []
    return [(Line2D([], [], **mark(rank, INK, bound)), STATUSES[rank].value) for rank in present]


def swatch(colour: str, dashes: Any = "-", width: float = 1.6) -> Line2D:
    """Returns a legend's handle: a line, or a square of the colour if `dashes` is "none"."""
    return Line2D([], [], color=colour, linestyle=dashes, linewidth=width, marker="s" if dashes == "none" else "")


def finish(ax: Axes, title: str, where: Sequence[str], x: str, y: str, entries: Sequence[Entry] = ()) -> Axes:
    """Adds the titles, labels and legend. The subtitle `where` says what all that is drawn has in common."""
    subtitle = literal(", ".join(where), 72, 2)
    ax.set_title(literal(title, 60), loc="left", fontsize=11, pad=8 + 11 * len(subtitle.splitlines()))
    corner: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points", "va": "bottom"}
    ax.annotate(subtitle, (0, 1), (0, 5), fontsize=8.5, color="#555555", **corner)
    ax.set(xlabel=literal(x, 60, 2), ylabel=literal(y, 36, 2), axisbelow=True)
    ax.tick_params(labelsize=9)
    if type(ax.yaxis.get_major_formatter()) is ticker.ScalarFormatter:
        ax.yaxis.set_major_formatter(_WholeTicks())
    ax.spines[["top", "right"]].set_visible(False)
    if not ax.images:
        ax.grid(color="#e6e6e6", linewidth=0.7)
    if entries:
        handles, texts = [handle for handle, _ in entries], [literal(text, 30, 3) for _, text in entries]
        ax.legend(handles, texts, fontsize=8.5, handlelength=2.4, **_legend_place(ax))
    return ax


def laid_out(ax: Axes) -> bool:
    """Says whether a layout engine will make room for what lies beside the axes."""
    figure = ax.get_figure(root=True)
    return figure is not None and figure.get_layout_engine() is not None


def _legend_place(ax: Axes) -> dict[str, Any]:
    if not laid_out(ax):
        return {"loc": "best"}
    inches = 1.4 if ax.images else 0.1  # a map's colour bar comes first
    beside = ax.transAxes + ScaledTranslation(inches, 0, ax.figure.dpi_scale_trans)
    return {
        "loc": "upper left",
        "bbox_to_anchor": (1, 1),
        "bbox_transform": beside,
        "borderaxespad": 0,
        "frameon": False,
    }


def log_limits(values: Array, most: float = np.inf) -> tuple[float, float]:
    """Returns limits with room for the values that a logarithmic axis can show, and below for the others' marks."""
    shown = np.log10(values[np.isfinite(values) & (values > 0)].clip(1e-200, 1e200))
    low, high = (shown.min(), shown.max()) if len(shown) else (-6, 0)
    room = max(0.06 * (high - low), 0.01 if high > low else 0.3)
    return 10 ** (low - room), min(10 ** (high + room), most * 10 ** min(room / 2, 0.5))


def log_ticks(axis: Axis, low: float, high: float) -> None:
    """Gives a logarithmic axis enough labelled ticks, however short it is."""
    decades = np.log10(high) - np.log10(low)
    steps = (1.0, 2.0, 5.0) if decades < 2 else (1.0,)
    even = ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
    axis.set_major_locator(even if decades < 1 else ticker.LogLocator(subs=steps, numticks=9))
    axis.set_major_formatter(lambda value, _: number(value, 6, as_power=low < 0.005 or high > 1e5))
    axis.set_minor_locator(ticker.NullLocator())


def label_ticks(axis: Axis, labels: Sequence[Any] | NDArray[Any]) -> None:
    """Names the positions 0, 1, 2 and so on, or as many of them as fit."""
    across = axis.axis_name == "x"  # type: ignore[attr-defined]
    positions = range(0, len(labels), -(-len(labels) // (12 if len(labels) > _MOST_TICKS else _MOST_TICKS)))
    texts = [literal(_tick(labels[at]), 24 if across else 56) for at in positions]
    crowded = across and len(texts) * (max(map(len, texts)) + 1) > 64
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(positions, texts, **slant)


def _tick(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, float) else label(value)
