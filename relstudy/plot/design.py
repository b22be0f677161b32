"""These figures show what a design point says about each variable."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from relstudy.derived.design_values import LOAD, NEGLIGIBLE, RESISTANCE, design_values
from relstudy.derived.estimates import APPROXIMATE, RANK, pooled
from relstudy.plot import curves, lines, style
from relstudy.plot import groups as cutting
from relstudy.plot.groups import Results
from relstudy.plot.style import COLOURS, INK, Entry

_MOST_BARS = 16
_ROLES = {
    LOAD: (COLOURS[1], "acts as a load"),
    RESISTANCE: (COLOURS[0], "acts as a resistance"),
    NEGLIGIBLE: (COLOURS[-1], "is negligible"),
}
_NAMES = {
    "alpha": ("Sensitivities", "sensitivity factor α"),
    "partial_factor": ("Partial factors", "design value / characteristic value"),
}


def sensitivities(results: Results, ax: Axes | None = None, *, x: str | None = None) -> Axes:
    """Draws `alpha` of the variables that matter most: as bars at one point, or as curves against the swept `x`."""
    return _by_variable(results, ax, x, "alpha", 0)


def partial_factors(results: Results, ax: Axes | None = None, *, x: str | None = None) -> Axes:
    """Draws `partial_factor` of the variables that matter most: as bars at one point, or as curves against `x`."""
    return _by_variable(results, ax, x, "partial_factor", 1)


def _at_design(group: xr.Dataset, most: int, x: str | None = None) -> xr.Dataset:
    """Cuts the group to one setting, and to one point or a line along `x`.

    It keeps the `most` variables that matter most, in that order.
    """
    group = cutting.focused([group], keep=[x] if x else [])[0]
    group = pooled(cutting.middle(group, cutting.setting_dims(group), keep=x))
    weights = abs(group["alpha"]).fillna(0).values.reshape(-1, group.sizes["variable"]).max(axis=0)
    return group.isel({"variable": np.argsort(-weights, kind="stable")[:most]})


def _by_variable(results: Results, ax: Axes | None, x: str | None, name: str, neutral: float) -> Axes:
    groups = cutting.having(results, name, "Add [methods.form] to the study.")
    whole = (cutting.spanning(groups, x) if x else groups)[0]
    group = _at_design(whole, len(COLOURS) if x else _MOST_BARS, x)
    count, total = group.sizes["variable"], whole.sizes["variable"]
    left_out = [f"the {count} most important of {total:,} variables"] * (count < total)
    title, axis = _NAMES[name]
    ax = style.axes(ax)
    if x:
        drawn = lines.draw(
            ax, curves.curves_of([group], x, curves.reader(name), apart=["variable"]), "linear", include=[neutral]
        )
        ax.axhline(neutral, color=INK, linewidth=0.8, zorder=1)
        return drawn.finish(f"{title} against {x}", cutting.titled(group, x), axis, left_out)
    entries = _bars(ax, group, name, neutral, hatch="///" if group[RANK].item() < APPROXIMATE else "")
    return style.finish(ax, title, [*cutting.estimate_of(group), *left_out], axis, "random variable", entries)


def _bars(ax: Axes, group: xr.Dataset, name: str, neutral: float, hatch: str) -> list[Entry]:
    values, roles = group[name].values, design_values(group)["role"].values.tolist()
    known, colours = np.isfinite(values), [_ROLES[role or NEGLIGIBLE][0] for role in roles]
    lengths = np.where(known, values - neutral, 0)
    bars = ax.barh(range(len(values)), lengths, 0.62, neutral, color=colours, hatch=hatch, edgecolor="white")
    texts = [f"{round(value, 2) + 0:.2f}".replace("-", "−") if np.isfinite(value) else "none" for value in values]
    ax.bar_label(bars, texts, padding=3, fontsize=8.5)
    ax.axvline(neutral, color=INK, linewidth=0.8)
    low, high = (-1, 1) if name == "alpha" else (min(lengths.min(), -0.1), max(lengths.max(), 0.1))
    spare = max(0, 5 - len(values)) / 2
    ax.set_xlim(neutral + low - 0.12 * (high - low), neutral + high + 0.12 * (high - low))
    ax.set_ylim(len(values) - 0.5 + spare, -0.5 - spare)
    style.label_ticks(ax.yaxis, group["variable"].values)
    return [(Patch(color=colour), text) for role, (colour, text) in _ROLES.items() if role in roles]
