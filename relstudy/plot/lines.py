"""This module draws curves with their intervals, their replicates and the marks of their statuses."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from relstudy.derived import estimates, target
from relstudy.plot import groups, style
from relstudy.plot.curves import Curve, Curves
from relstudy.plot.style import COLOURS, DASHES, INK, Entry
from relstudy.problem import Array

Scale = Literal["probability", "log", "linear", "beta"]
"""The scale of a probability is logarithmic and ends at 1."""
Form = Literal["line", "history", "dots"]
"""A history leads up to one estimate, so only its end is marked. Dots are not joined. Both count along x, so it is
logarithmic unless it starts at 0."""

AT_THE_EDGE = "marks at the edge have no value on this scale"
DEPTH = 30  # an interval may stretch a logarithmic axis this many times below its estimate
_MOST_BARS = 30  # a longer curve gets a band, and marks at only so many of its good points
_MOST_TARGETS = 5
_EDGE = 0.025  # how far inside the axes a value that they cannot show is marked


@dataclass(frozen=True)
class Drawn:
    """These curves are on the axes, which still lack their titles and legend."""

    ax: Axes
    where: list[str]  # These words say what all curves have in common.
    entries: list[Entry]
    colours: list[str]

    def finish(self, title: str, x: str, y: str, also: Sequence[str] = ()) -> Axes:
        """Adds the titles and the legend. The subtitle ends with the words `also`."""
        return style.finish(self.ax, title, [*self.where, *also], x, y, self.entries)

    def add_targets(self, targets: Sequence[float], levels: Iterable[float]) -> None:
        """Draws a line for each target β, at its level on this axis."""
        if rules := [self.ax.axhline(level, **style.TARGET) for level in levels]:
            self.entries.append((rules[0], f"target β = {', '.join(f'{each:g}' for each in targets)}"))


def few_targets(given: Any) -> list[float]:
    """Returns the different values of a target, or none if their lines would crowd the figure."""
    targets = [] if given is None else np.unique(given).tolist()
    return targets if len(targets) <= _MOST_TARGETS else []


def draw(ax: Axes | None, curves: Curves, scale: Scale, *, form: Form = "line", include: Iterable[float] = ()) -> Drawn:
    """Draws the curves, on a y axis that also has room for the values `include`."""
    ax = style.axes(ax)
    shown = [curve.thinned() for curve in curves.shown]
    history, joined = form == "history", form != "dots" and not curves.labels
    _x_axis(ax, shown, curves.labels, log=form != "line" and all((curve.x > 0).all() for curve in shown))
    _y_axis(ax, shown, scale, include)
    looks, entries, where = _looks(shown, joined)
    ranks: set[int] = set()
    at_edge = False
    for at, (curve, (colour, dashes)) in enumerate(zip(shown, looks, strict=True)):
        if curves.labels:
            curve = replace(curve, x=curve.x + (at - (len(shown) - 1) / 2) * min(0.12, 0.7 / len(shown)))
        _line(ax, curve, colour, dashes, band=history or len(curve.x) > _MOST_BARS)
        marked = curve.taken(slice(-1, None)) if history else curve
        at_edge |= _marks(ax, marked, colour, scale == "beta")
        ranks.update(marked.ranks.tolist())
    if any(len(curve.runs) for curve in shown):
        entries.append((style.swatch("#999999", width=0.6), "each replicate"))
    entries += style.status_entries(ranks, "^" if scale == "beta" else "v")
    if at_edge:
        entries.append((style.swatch("none"), AT_THE_EDGE))
    if curves.total > len(shown):
        where.append(f"{len(shown)} of {curves.total:,} curves")
    return Drawn(ax, where, entries, [colour for colour, _ in looks])


def _x_axis(ax: Axes, curves: Sequence[Curve], labels: Sequence[Any] | None, log: bool) -> None:
    x = np.concatenate([curve.x for curve in curves])
    if labels:
        style.label_ticks(ax.xaxis, labels)
        ax.set_xlim(-0.5, len(labels) - 0.5)
    elif log or target.is_spaced_by_factors(x):
        ax.set(xscale="log", xlim=style.log_limits(x))
        style.log_ticks(ax.xaxis, *ax.get_xlim())
    else:
        ax.set_xlim(*_limits(x, 0.04))


def _y_axis(ax: Axes, curves: Sequence[Curve], scale: Scale, include: Iterable[float]) -> None:
    y, low, high, runs = (
        np.concatenate([getattr(curve, name).ravel() for curve in curves]) for name in ("y", "low", "high", "runs")
    )
    if scale in ("linear", "beta"):
        ax.set_ylim(*_limits(np.r_[y, low, high, runs, list(include)], 0.07))
        return
    values = np.r_[y, np.where(low > 0, np.maximum(low, y / DEPTH), np.nan), high, runs, list(include)]
    limits = style.log_limits(values, 1 if scale == "probability" else np.inf)
    ax.set(yscale="log", ylim=limits)
    style.log_ticks(ax.yaxis, *limits)


def _limits(values: Array, margin: float) -> tuple[float, float]:
    shown = values[np.isfinite(values)]
    low, high = (shown.min(), shown.max()) if len(shown) else (0, 1)
    room = margin * (high - low) if high - low > 1e-9 * abs(high) else 0.1 * abs(high) or 1
    return low - room, high + room


def _looks(curves: Sequence[Curve], joined: bool) -> tuple[list[tuple[str, Any]], list[Entry], list[str]]:
    """Returns each curve's colour and dashes, their legend, and the words that need no legend."""
    words = [(*curve.variant, *curve.point) for curve in curves]
    common = [word for word in words[0] if all(word in others for others in words)]

    def texts(parts: Iterable[tuple[str, ...]]) -> list[str]:
        return [", ".join(word for word in part if word not in common) for part in parts]

    points, variants = texts(curve.point for curve in curves), texts(curve.variant for curve in curves)
    if joined and len(set(points)) > 1:
        colours = {text: COLOURS[at % len(COLOURS)] for at, text in enumerate(dict.fromkeys(points))}
        dashes = {text: DASHES[at % len(DASHES)] for at, text in enumerate(dict.fromkeys(variants))}
        entries: list[Entry] = [(style.swatch(colour, width=3), text) for text, colour in colours.items()]
        entries += [(style.swatch(INK, line), text) for text, line in dashes.items() if len(dashes) > 1]
        return [(colours[p], dashes[v]) for p, v in zip(points, variants, strict=True)], entries, common
    # A lone Monte Carlo curve is what the others are judged by.
    plain = [at for at, curve in enumerate(curves) if curve.kind == "mc"]
    black = plain if len(plain) == 1 < len(curves) else []
    looks = [
        (COLOURS[at % len(COLOURS)], DASHES[at % 3] if joined else "none") for at in range(len(curves) - len(black))
    ]
    for at in black:
        looks.insert(at, (INK, "-" if joined else "none"))
    entries = [(style.swatch(*look), text) for look, text in zip(looks, texts(words), strict=True) if text]
    return looks, entries, common


def _on_scale(ax: Axes, values: Array) -> Array:
    return np.where(np.isfinite(values) & ((values > 0) | (ax.get_yscale() != "log")), values, np.nan)


def _line(ax: Axes, curve: Curve, colour: str, dashes: Any, band: bool) -> None:
    if len(curve.runs):
        faint: dict[str, Any] = {"marker": "_", "linestyle": "none"} if dashes == "none" else {"linewidth": 0.6}
        ax.plot(curve.x, _on_scale(ax, curve.runs).T, color=colour, alpha=0.4, zorder=1.5, **faint)
    low, high = (np.clip(end, *ax.get_ylim()) for end in (curve.low, curve.high))
    low = np.where(curve.ranks == estimates.NO_FAILURES, np.nan, low)
    if band and dashes != "none":
        ax.fill_between(curve.x, low, high, color=colour, alpha=0.13, linewidth=0)
    else:
        ax.vlines(curve.x, low, high, color=colour, linewidth=1.1)
    width = 1.6 if len(curve.x) <= 200 else 0.8
    ax.plot(curve.x, _on_scale(ax, curve.y), color=colour, linestyle=dashes, lw=width, zorder=2 + (colour == INK))


def _marks(ax: Axes, curve: Curve, colour: str, rising: bool) -> bool:
    """Marks the statuses, at the bound where nothing failed. Returns whether any mark had to go to the edge."""
    bound = curve.low if rising else curve.high
    y = _on_scale(ax, np.where((curve.ranks == estimates.NO_FAILURES) & np.isfinite(bound), bound, curve.y))
    edge = np.where(curve.y == np.inf, 1 - _EDGE, _EDGE)
    for rank in np.unique(curve.ranks).tolist():
        look = style.mark(rank, colour, "^" if rising else "v") | {"zorder": 5 - rank / 10}
        at = np.flatnonzero((curve.ranks == rank) & ~np.isnan(y))
        at = at[groups.spaced(len(at), _MOST_BARS)] if rank in (estimates.OK, estimates.APPROXIMATE) and len(at) else at
        ax.plot(curve.x[at], y[at], **look)
        if (off := (curve.ranks == rank) & np.isnan(y)).any():
            ax.plot(curve.x[off], edge[off], transform=ax.get_xaxis_transform(), **look)
    return bool(np.isnan(y).any())
