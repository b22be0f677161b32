"""These figures show how a surrogate was learned, at one point and threshold: the one that `groups.focused` picks."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from relstudy.plot import groups as cutting
from relstudy.plot import lines, style
from relstudy.plot.curves import curves_of
from relstudy.plot.groups import NothingToDraw, Results
from relstudy.plot.style import COLOURS, INK, PF
from relstudy.store.labels import labels_of, with_unit

_USE_SURROGATE = "Use the method surrogate."
_DECADES = 3  # that the axis reaches beyond the last interval, since the first rounds may be off by dozens


def _learned(results: Results, variable: str) -> list[xr.Dataset]:
    groups = cutting.focused(cutting.having(results, variable, _USE_SURROGATE))
    if found := [group for group in map(cutting.first_run, groups) if np.isfinite(group[variable]).any()]:
        return found
    raise NothingToDraw("The surrogate had too few calls to predict anything. Raise max_evals.")


def learning(results: Results, ax: Axes | None = None) -> Axes:
    """Draws the first replicate's estimate and its interval against the model calls made so far."""
    groups = _learned(results, "round_pf")
    drawn = lines.draw(
        ax, curves_of(groups, "surrogate_round", _read_rounds, "round_evals"), "probability", form="history"
    )
    ends = np.concatenate([group[name].values.ravel() for group in groups for name in ("pf_low", "pf", "pf_high")])
    if len(ends := ends[ends > 0]):
        bottom, top = drawn.ax.get_ylim()
        drawn.ax.set_ylim(bottom := max(bottom, ends.min() / 10**_DECADES), top := min(top, ends.max() * 10**_DECADES))
        style.log_ticks(drawn.ax.yaxis, bottom, top)
    return drawn.finish("Learning the surrogate", "model calls", PF)


def _read_rounds(group: xr.Dataset) -> tuple[Any, Any, Any]:
    return group["round_pf"], group["round_pf_low"], group["round_pf_high"]


def predictions(results: Results, ax: Axes | None = None) -> Axes:
    """Draws what the first surrogate predicted before each call, against what the call then gave."""
    group = _learned(results, "call_predicted")[0]
    group = cutting.middle(group, cutting.setting_dims(group))
    real, predicted = group["call_value"].values, group["call_predicted"].values
    calls = int(group["n_evals"].item())
    known, later = np.isfinite(real) & np.isfinite(predicted), np.arange(len(real)) >= calls // 2
    ax, entries = style.axes(ax), list[style.Entry]()
    halves = {f"calls up to {calls // 2}": (~later, COLOURS[4]), "later calls": (later, COLOURS[0])}
    for name, (which, colour) in halves.items():
        if (shown := known & which).any():
            entries.append((ax.plot(real[shown], predicted[shown], "o", color=colour, markersize=3.5)[0], name))
    word = "response" if "response" in group.attrs else "g"
    limit = float(group["threshold_value" if "threshold_value" in group else "threshold"]) if word == "response" else 0
    entries.append((ax.axline((limit, limit), slope=1, color=INK, linewidth=0.8, zorder=1), "exact prediction"))
    entries.append((ax.axvline(limit, **style.TARGET), "limit state"))
    ax.axhline(limit, **style.TARGET)
    crashed = [f"{count} calls crashed"] if (count := int(group["n_invalid"].item())) else []
    where = [*cutting.variant_of(group), *cutting.point_of(group), *crashed]
    axis = with_unit(word, labels_of(group).response_unit)
    return style.finish(ax, "Predicted against real values", where, f"real {axis}", f"predicted {axis}", entries)
