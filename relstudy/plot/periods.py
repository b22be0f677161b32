"""These figures show the failure probability over the periods of `[time]`."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.special import ndtr

from relstudy.derived.life import periods_survived, targeted
from relstudy.derived.target import target_of
from relstudy.plot import groups as cutting
from relstudy.plot import lines, style
from relstudy.plot.curves import curves_of
from relstudy.timeline import PERIOD

_MOST_TARGETS = 5  # different ones, each with a line


def cumulative_pf(results: cutting.Results, ax: Axes | None = None) -> Axes:
    """Draws the probability of having failed by the end of each period, and the service life if that has a target."""
    return _over_time(results, ax, "pf", "Probability of having failed", "failure probability by then")


def period_pf(results: cutting.Results, ax: Axes | None = None) -> Axes:
    """Draws the probability of failing in each period, having survived until then, and any target for it."""
    return _over_time(results, ax, "period_pf", "Probability of failing in each period", "failure probability in it")


def _over_time(results: cutting.Results, ax: Axes | None, name: str, title: str, y: str) -> Axes:
    groups = cutting.having(results, "period_pf", "Add [time] to the study.")
    groups = [group.isel({PERIOD: slice(periods_survived(group), None)}) for group in groups]
    given = target_of(groups[0]) if targeted(groups[0]) == name else None
    targets = [] if given is None else np.unique(given).tolist()
    targets = targets if len(targets) <= _MOST_TARGETS else []
    curves = curves_of(groups, PERIOD, lambda group: (group[name], group[f"{name}_low"], group[f"{name}_high"]))
    drawn = lines.draw(ax, curves, "probability", include=ndtr(-np.array(targets)))
    if rules := [drawn.ax.axhline(ndtr(-each), **style.TARGET) for each in targets]:
        drawn.entries.append((rules[0], f"target β = {', '.join(f'{each:g}' for each in targets)}"))
        if len(curves.shown) == len(groups):
            _mark_lives(drawn, groups)
    return drawn.finish(title, "period t", y)


def _mark_lives(drawn: lines.Drawn, groups: list[xr.Dataset]) -> None:
    for group, colour in zip(groups, drawn.colours, strict=True):
        life, periods = group.get("service_life"), group[PERIOD].values
        if life is not None and life.size == 1 and periods[0] <= life.item() < periods[-1]:
            line = drawn.ax.axvline(life.item(), color=colour, linewidth=0.8, linestyle=":", zorder=1.8)
            drawn.entries.append((line, f"service life {life.item():.0f}"))
