"""This module draws the chosen figures as PNG and SVG, away from pyplot and from the user's matplotlib settings."""

import io
import itertools
import re
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font_names

from relstudy.report.choice import Choice

MOST_FIGURES = 40
_AXES = (4.7, 2.15)  # inches. With its labels and a legend, a figure is then as wide as an A4 page, which holds three.
_ROW = 0.17  # inches for a line of text along the y axis
_FALLBACK_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans JP", "IPAexGothic", "Hiragino Sans", "Yu Gothic", "Microsoft YaHei"),
    *("Malgun Gothic", "Droid Sans Fallback", "Arial Unicode MS"),
)
_MISSING_GLYPH = r"Glyph \d+|Matplotlib currently does not support"


@dataclass(frozen=True)
class Picture:
    choice: Choice
    name: str  # Its files have this name, before any number that keeps them apart from others.
    title: str
    png: bytes
    svg: bytes


@dataclass
class Gallery:
    pictures: list[Picture] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def draw_all(choices: Sequence[Choice]) -> Gallery:
    gallery = Gallery()
    if len(choices) > MOST_FIGURES:
        gallery.notes.append(f"{MOST_FIGURES} of {len(choices):,} figures are shown. relstudy.plot draws the others.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _MISSING_GLYPH)
        for choice in _fair_selection(choices):
            try:
                gallery.pictures.append(draw(choice))
            except (ValueError, OverflowError) as error:  # such as from values that no axis can span
                gallery.notes.append(f"The figure {_name(choice)} could not be drawn: {error}")
    others = [warning for warning in caught if not re.match(_MISSING_GLYPH, str(warning.message))]
    if len(others) < len(caught):
        gallery.notes.append("No font here has all of the labels' characters, so the PNG files show boxes for some.")
    for message in {str(warning.message): warning.message for warning in others}.values():
        warnings.warn(message, stacklevel=2)
    return gallery


def _fair_selection(choices: Sequence[Choice]) -> list[Choice]:
    """Keeps `MOST_FIGURES` of the choices. Every kind of figure gets its first before any gets its second."""
    counters = {choice.function: itertools.count() for choice in choices}
    turns = [next(counters[choice.function]) for choice in choices]
    return [choices[at] for at in sorted(sorted(range(len(choices)), key=turns.__getitem__)[:MOST_FIGURES])]


def _name(choice: Choice) -> str:
    words = [re.sub(r"[^\w.]+|\.(?!\d)", "_", word).strip("_")[:24] for word in choice.words]
    return "-".join(filter(None, [choice.function.__name__, *words]))[:56].lower()


def draw(choice: Choice, dpi: int = 150) -> Picture:
    with _own_settings():
        figure, png, svg = laid_out(choice, dpi), io.BytesIO(), io.BytesIO()
        box = figure.get_tightbbox().padded(0.05)
        figure.savefig(png, format="png", bbox_inches=box)
        figure.savefig(svg, format="svg", bbox_inches=box, metadata={"Date": None})
    title = figure.axes[0].get_title("left").replace(r"\$", "$")
    return Picture(choice, _name(choice), title, png.getvalue(), svg.getvalue())


def _own_settings() -> AbstractContextManager[None]:
    """Text stays text in the SVG, so a browser finds its own glyphs. The salt makes equal results give equal files."""
    fonts = ["sans-serif", *(name for name in _FALLBACK_FONTS if name in get_font_names())]
    settings = {"svg.fonttype": "none", "svg.hashsalt": "relstudy", "font.family": fonts, "font.size": 9}
    return matplotlib.style.context(["default", settings])


def laid_out(choice: Choice, dpi: int = 150) -> Figure:
    """Returns the figure, whose axes have the size that their labels need.

    All else lies around them, beyond the figure's edge if need be. Saving it by its tight box then clips nothing, and
    no label is squeezed however long the others are.
    """
    figure = Figure(figsize=_AXES, dpi=dpi, layout="constrained")
    FigureCanvasAgg(figure)
    # The legend goes beside the axes only where there is a layout engine.
    ax = choice.function(choice.groups, figure.add_subplot(), **choice.options)
    if not figure.get_layout_engine():  # The function has placed its axes itself.
        return figure
    figure.set_layout_engine(None)
    legend = ax.get_legend()
    rows = max(len(ax.texts) * (not ax.images), len(ax.get_yticklabels()) * ax.yaxis_inverted(), 0, *_rows_of_a_map(ax))
    height = max(_AXES[1], _ROW * rows, legend.get_window_extent().height / dpi - 0.4 if legend else 0)
    figure.set_size_inches(_AXES[0], height)
    ax.set_position((0, 0, 1, 1))
    for bar in figure.axes[1:]:
        bar.set_position((1.03, 0, 0.04, 1))
    return figure


def _rows_of_a_map(ax: Axes) -> list[float]:
    return [1.3 * len(ax.get_yticklabels()) for _ in ax.images]
