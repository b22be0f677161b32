"""These figures show the failure probability along a sweep, the cases or the thresholds."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy.special import ndtr

from relstudy.derived.estimates import beta_with_interval, has
from relstudy.derived.target import crossings, target_of
from relstudy.plot import groups as cutting
from relstudy.plot import lines
from relstudy.plot.curves import Curves, curves_of, read_pf, reader
from relstudy.plot.groups import NothingToDraw, Results, groups_of
from relstudy.plot.style import BETA, PF
from relstudy.plot.text import measured, number
from relstudy.store.labels import labels_of, unit_of, with_unit

_MOST_CROSSINGS = 6  # whose values the legend gives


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
    return drawn.finish("Fragility curves", cutting.titled(groups[0], x), "probability of exceedance")


def modes(results: Results, ax: Axes | None = None, *, x: str | None = None) -> Axes:
    """Draws the failure probability of a system and of each mode, against `x` or the first swept value, if any."""
    groups = cutting.having(results, "mode_pf", "Make g a table of failure modes.")
    x = x or next((dim for dim in cutting.point_dims(groups[0]) if groups[0].sizes[dim] > 1), None)
    groups = cutting.focused(cutting.spanning(groups, x) if x else groups, [x] if x else [])
    groups = [_with_system(group) for group in groups]
    drawn = lines.draw(ax, curves_of(groups, x or "mode", reader("mode_pf"), apart=["mode"]), "probability")
    return drawn.finish("Failure modes", cutting.titled(groups[0], x) if x else "failure mode", PF)


def solution(results: Results, ax: Axes | None = None, *, x: str | None = None, parameter: str | None = None) -> Axes:
    """Draws a solved `parameter`, by default the first, against `x` or the first swept value, with its intervals."""
    groups = cutting.having(results, "design", "Add [design] to the study.")
    x, names = x or _default_x(groups, cutting.place_dims(groups[0])), groups[0]["parameter"].values.tolist()
    if (name := parameter or names[0]) not in names:
        raise NothingToDraw(f"These results are not solved for {name!r}. They are for: {', '.join(names)}.")
    groups = [group.sel(parameter=name, drop=True) for group in cutting.spanning(groups, x)]
    curves = curves_of(groups, x, lambda group: (group["design"], group["design_low"], group["design_high"]))
    axes = cutting.titled(groups[0], x), with_unit(name, labels_of(groups[0]).unit(name))
    return lines.draw(ax, curves, "linear").finish(f"Design against {x}", *axes)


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
    units = {labels_of(group).response_unit for group in groups}
    return with_unit(f"threshold of {' or '.join(responses)}", units.pop() if len(units) == 1 else "")


def _with_thresholds(results: Results) -> list[xr.Dataset]:
    if groups := [group for group in groups_of(results) if has(group, "threshold")]:
        return groups
    raise NothingToDraw("These results have no dimension 'threshold'. Give the model a response and several.")


def _against(results: Results, ax: Axes | None, x: str | None, target: float | None, as_beta: bool) -> Axes:
    groups = groups_of(results)
    x = x or _default_x(groups, cutting.place_dims(groups[0]) or cutting.setting_dims(groups[0]))
    groups = cutting.spanning(groups, x)
    targets = lines.few_targets(target_of(groups[0]) if target is None else target)
    levels = [each if as_beta else float(ndtr(-each)) for each in targets]
    betas = curves_of(groups, x, beta_with_interval)
    curves = betas if as_beta else curves_of(groups, x, read_pf)
    drawn = lines.draw(ax, curves, "beta" if as_beta else "probability", include=levels)
    drawn.add_targets(targets, levels)
    if len(targets) == 1 and x in cutting.place_dims(groups[0]) and not (betas.labels or "goal" in groups[0].attrs):
        _mark_crossings(drawn, betas, targets[0], levels[0], x, unit_of(groups[0], x))
    title = f"{'Reliability index' if as_beta else 'Failure probability'} against {x}"
    return drawn.finish(title, cutting.titled(groups[0], x), BETA if as_beta else PF)


def _mark_crossings(drawn: lines.Drawn, betas: Curves, target: float, level: float, x: str, unit: str) -> None:
    """The values stand in the legend, because methods that agree would put their labels on top of each other."""
    found = [
        (crossing, colour)
        for curve, colour in zip(betas.shown, drawn.colours, strict=True)
        for crossing in crossings(curve.x, curve.y, curve.low, curve.high, curve.ranks, target)[0]
        if not math.isnan(crossing.value)
    ]
    # A colour's approximations are left out where it has a better value.
    precise = {colour for crossing, colour in found if not crossing.approximate}
    found = [(crossing, colour) for crossing, colour in found if not (crossing.approximate and colour in precise)]
    for crossing, colour in found:
        drawn.ax.vlines(crossing.value, drawn.ax.get_ylim()[0], level, color=colour, lw=0.8, zorder=1.8)
        if len(found) <= _MOST_CROSSINGS:
            value = measured(number(crossing.value, crossing.digits), unit)
            handle = Line2D([], [], color=colour, marker="|", markersize=9, linestyle="none")
            drawn.entries.append((handle, f"reached at {x} {'≈' if crossing.approximate else '='} {value}"))
