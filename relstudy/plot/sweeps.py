"""These figures show the failure probability along a sweep, the cases or the thresholds."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.special import ndtr

from relstudy.derived.estimates import beta_with_interval, has
from relstudy.derived.target import crossings, target_of
from relstudy.plot import groups as cutting
from relstudy.plot import lines, style
from relstudy.plot.curves import Curves, curves_of, read_pf, reader
from relstudy.plot.groups import NothingToDraw, Results, groups_of
from relstudy.plot.style import BETA, PF
from relstudy.plot.text import number

_MOST_TARGETS = 5  # different ones, each with a line


def pf(results: Results, ax: Axes | None = None, *, x: str | None = None, target_beta: float | None = None) -> Axes:
    """Draws the failure probability against `x`, by default the first swept value, with its 95% intervals."""
    return _against(results, ax, x, target_beta, as_beta=False)


def beta(results: Results, ax: Axes | None = None, *, x: str | None = None, target_beta: float | None = None) -> Axes:
    """Draws the reliability index against `x`, by default the first swept value, and where it meets the target."""
    return _against(results, ax, x, target_beta, as_beta=True)


def exceedance(results: Results, ax: Axes | None = None) -> Axes:
    """Draws the probability that the response reaches each threshold, with every replicate."""
    groups = _with_thresholds(results)
    drawn = lines.draw(ax, curves_of(groups, "threshold", read_pf, "threshold_value"), "probability")
    return drawn.finish("Exceedance curve", threshold_name(groups), "probability of exceedance")


def fragility(results: Results, ax: Axes | None = None, *, x: str | None = None) -> Axes:
    """Draws the probability of reaching each threshold against `x`, by default the first swept value, from 0 to 1."""
    groups = _with_thresholds(results)
    x = x or _default_x(groups, cutting.point_dims(groups[0]))
    groups = [cutting.middle(group, cutting.point_dims(group), keep=x) for group in cutting.spanning(groups, x)]
    drawn = lines.draw(ax, curves_of(groups, x, read_pf), "linear", include=(0, 1))
    return drawn.finish("Fragility curves", x, "probability of exceedance")


def modes(results: Results, ax: Axes | None = None, *, x: str | None = None) -> Axes:
    """Draws the failure probability of a system and of each mode, against `x` or the first swept value, if any."""
    groups = cutting.having(results, "mode_pf", "Make g a table of failure modes.")
    x = x or next((dim for dim in cutting.point_dims(groups[0]) if groups[0].sizes[dim] > 1), None)
    groups = cutting.focused(cutting.spanning(groups, x) if x else groups, [x] if x else [])
    groups = [_with_system(group) for group in groups]
    drawn = lines.draw(ax, curves_of(groups, x or "mode", reader("mode_pf"), apart=["mode"]), "probability")
    return drawn.finish("Failure modes", x or "failure mode", PF)


def solution(results: Results, ax: Axes | None = None, *, x: str | None = None, parameter: str | None = None) -> Axes:
    """Draws a solved `parameter`, by default the first, against `x` or the first swept value, with its intervals."""
    groups = cutting.having(results, "design", "Add [design] to the study.")
    x, names = x or _default_x(groups, cutting.place_dims(groups[0])), groups[0]["parameter"].values.tolist()
    if (name := parameter or names[0]) not in names:
        raise NothingToDraw(f"These results are not solved for {name!r}. They are for: {', '.join(names)}.")
    groups = [group.sel(parameter=name, drop=True) for group in cutting.spanning(groups, x)]
    curves = curves_of(groups, x, lambda group: (group["design"], group["design_low"], group["design_high"]))
    return lines.draw(ax, curves, "linear").finish(f"Design against {x}", x, name)


def _with_system(group: xr.Dataset) -> xr.Dataset:
    names = [*group["mode"].values, "(the system)"]
    values = np.concatenate([group["mode_pf"].values, group["pf"].values[..., None]], axis=-1)
    return group.drop_dims("mode").assign(mode_pf=(group["mode_pf"].dims, values), mode=np.array(names, object))


def _default_x(groups: Sequence[xr.Dataset], dims: Sequence[str]) -> str:
    """Returns the dimension to draw against: one that varies and is a number, if there is any."""
    if not dims:
        raise NothingToDraw("These results have no sweep or cases. Name a dimension as x, or use comparison.")
    return min(dims, key=lambda dim: (groups[0].sizes[dim] == 1, not cutting.is_numeric(groups[0], dim)))


def threshold_name(groups: Sequence[xr.Dataset]) -> str:
    responses = dict.fromkeys(group.attrs.get("response") or "the response" for group in groups)
    return f"threshold of {' or '.join(responses)}"


def _with_thresholds(results: Results) -> list[xr.Dataset]:
    if groups := [group for group in groups_of(results) if has(group, "threshold")]:
        return groups
    raise NothingToDraw("These results have no dimension 'threshold'. Give the model a response and several.")


def _against(results: Results, ax: Axes | None, x: str | None, target: float | None, as_beta: bool) -> Axes:
    groups = groups_of(results)
    x = x or _default_x(groups, cutting.place_dims(groups[0]) or cutting.setting_dims(groups[0]))
    groups = cutting.spanning(groups, x)
    given = target_of(groups[0]) if target is None else target
    targets = [] if given is None else np.unique(given).tolist()
    targets = targets if len(targets) <= _MOST_TARGETS else []
    levels = [each if as_beta else float(ndtr(-each)) for each in targets]
    betas = curves_of(groups, x, beta_with_interval)
    curves = betas if as_beta else curves_of(groups, x, read_pf)
    drawn = lines.draw(ax, curves, "beta" if as_beta else "probability", include=levels)
    if rules := [drawn.ax.axhline(level, **style.TARGET) for level in levels]:
        drawn.entries.append((rules[0], f"target β = {', '.join(f'{each:g}' for each in targets)}"))
        if (
            len(rules) == 1
            and x in cutting.place_dims(groups[0])
            and not betas.labels
            and "goal" not in groups[0].attrs
        ):
            _mark_crossings(drawn.ax, betas, drawn.colours, targets[0], levels[0])
    title = f"{'Reliability index' if as_beta else 'Failure probability'} against {x}"
    return drawn.finish(title, x, BETA if as_beta else PF)


def _mark_crossings(ax: Axes, betas: Curves, colours: Sequence[str], target: float, level: float) -> None:
    found = [
        (crossing, colour)
        for curve, colour in zip(betas.shown, colours, strict=True)
        for crossing in crossings(curve.x, curve.y, curve.low, curve.high, curve.ranks, target)[0]
        if not math.isnan(crossing.value)
    ]
    labelled: list[float] = []
    to_axes = (ax.transScale + ax.transLimits).transform
    # The lines run to the farther edge, where their labels have room.
    upwards = bool(to_axes((ax.get_xlim()[0], level))[1] < 0.3)
    edge = ax.get_ylim()[upwards]
    look: dict[str, Any] = {"fontsize": 8.5, "rotation": 90, "ha": "center", "va": "top" if upwards else "bottom"}
    for crossing, colour in sorted(found, key=lambda pair: pair[0].approximate):
        ax.vlines(crossing.value, edge, level, color=colour, linewidth=0.8, zorder=1.8)
        share = to_axes((crossing.value, level))[0]
        if all(abs(share - other) > 0.045 for other in labelled):
            labelled.append(share)
            text = "≈ " * crossing.approximate + number(crossing.value, crossing.digits)
            box = {"facecolor": "white", "edgecolor": colour, "linewidth": 0.8, "pad": 2}
            place = (crossing.value, 0.95 if upwards else 0.06)
            ax.text(*place, text, transform=ax.get_xaxis_transform(), bbox=box, zorder=4, **look)
