"""These figures show the failure probability over the periods of `[time]`."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.special import ndtr

from relstudy.derived.life import periods_survived, targeted
from relstudy.derived.target import target_of
from relstudy.plot import groups as cutting
from relstudy.plot import lines
from relstudy.plot.curves import curves_of
from relstudy.plot.text import measured
from relstudy.store.labels import unit_of, with_unit
from relstudy.timeline import PERIOD


def cumulative_pf(results: cutting.Results, ax: Axes | None = None) -> Axes:
    """Draws the probability of having failed by the end of each period, and the service life if that has a target."""
    return _over_time(results, ax, "pf", "Probability of having failed", "failure probability by then")


def period_pf(results: cutting.Results, ax: Axes | None = None) -> Axes:
    """Draws the probability of failing in each period, having survived until then, and any target for it."""
    return _over_time(results, ax, "period_pf", "Probability of failing in each period", "failure probability in it")


def _over_time(results: cutting.Results, ax: Axes | None, name: str, title: str, y: str) -> Axes:
    groups = cutting.having(results, "period_pf", "Add [time] to the study.")
    groups = [group.isel({PERIOD: slice(periods_survived(group), None)}) for group in groups]
    targets = lines.few_targets(target_of(groups[0]) if targeted(groups[0]) == name else None)
    curves = curves_of(groups, PERIOD, lambda group: (group[name], group[f"{name}_low"], group[f"{name}_high"]))
    drawn = lines.draw(ax, curves, "probability", include=(levels := ndtr(-np.array(targets))))
    drawn.add_targets(targets, levels)
    if targets and len(curves.shown) == len(groups):
        _mark_lives(drawn, groups)
    return drawn.finish(title, with_unit(f"period {PERIOD}", unit_of(groups[0], PERIOD)), y)


def _mark_lives(drawn: lines.Drawn, groups: list[xr.Dataset]) -> None:
    for group, colour in zip(groups, drawn.colours, strict=True):
        life, periods = group.get("service_life"), group[PERIOD].values
        if life is not None and life.size == 1 and periods[0] <= life.item() < periods[-1]:
            line = drawn.ax.axvline(life.item(), color=colour, linewidth=0.8, linestyle=":", zorder=1.8)
            drawn.entries.append((line, measured(f"service life {life.item():.0f}", unit_of(group, PERIOD))))
