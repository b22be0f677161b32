"""This module draws the chosen figures as PNG and SVG, away from pyplot and from the user's matplotlib settings."""

import io
import itertools
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font_names

from relstudy.report.choice import Choice

MOST_FIGURES = 40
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
    inches: float  # wide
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
    # Text stays text in the SVG, so a browser finds its own glyphs for it. The salt makes the same results give the
    # same file.
    fonts = ["sans-serif", *(name for name in _FALLBACK_FONTS if name in get_font_names())]
    settings = {"svg.fonttype": "none", "svg.hashsalt": "relstudy", "font.family": fonts}
    with matplotlib.style.context(["default", settings]):
        figure = Figure(figsize=(6.6, 4.4), dpi=dpi, layout="constrained")
        FigureCanvasAgg(figure)
        ax = choice.function(choice.groups, figure.add_subplot(), **choice.options)
        # The legend went beside the axes for the layout engine. Growing the picture, rather than shrinking the axes,
        # leaves nothing clipped however long the labels are.
        figure.set_layout_engine(None)
        box = figure.get_tightbbox().padded(0.1)
        png, svg = io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png", bbox_inches=box)
        figure.savefig(svg, format="svg", bbox_inches=box, metadata={"Date": None})
    title = ax.get_title("left").replace(r"\$", "$")
    return Picture(choice, _name(choice), title, box.width, png.getvalue(), svg.getvalue())
