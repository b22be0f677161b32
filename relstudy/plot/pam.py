"""These figures of the pseudo-analytical method follow those of Hoshiya and Maruyama. Each is at one point."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from relstudy.derived.estimates import RANK, TARGET_MISSED, has, pooled
from relstudy.plot import groups as cutting
from relstudy.plot import lines, style, sweeps
from relstudy.plot.curves import curves_of, reader
from relstudy.plot.groups import NothingToDraw, Results, groups_of
from relstudy.store.labels import labels_of, with_unit

_USE_PAM = "Use the method pam."
_FEWEST_FAILURES = 5  # of Monte Carlo at a threshold, for ε to mean anything


def pam_error(results: Results, ax: Axes | None = None) -> Axes:
    """Draws the first `pam` method's `ε = 100·(log Pf_PAM − log Pf_MC)/log Pf_MC` against STEP, for each threshold.

    Pf_MC is the pilot's if a pilot chose the step. Otherwise it is that of an `mc` method among the results, or else
    the share of PAM's own waves that failed.
    """
    if not (groups := [group for group in groups_of(results) if "level_epsilon" in group or _has_steps(group)]):
        raise NothingToDraw('ε needs the method pam with a list of steps, or with step = "pilot".')
    plain = [group for group in groups_of(results) if group.attrs["kind"] == "mc"]
    group, *others = cutting.focused([groups[0], *plain], keep=["threshold"])
    if _has_steps(group):
        x, (name, counted) = "step", _counted(group, others)
        with np.errstate(all="ignore"):
            group = group.assign(level_epsilon=100 * (np.log(group["pf"]) / np.log(counted) - 1))
    else:
        x, name = "pilot_step", "the pilot"
    if has(group, "threshold"):
        epsilon = group["level_epsilon"].transpose("threshold", ...).values
        judged = np.isfinite(epsilon).reshape(len(epsilon), -1).any(axis=1)
        group = group.isel({"threshold": judged}) if judged.any() else group
    drawn = lines.draw(ax, curves_of([group], x, reader("level_epsilon")), "linear", include=[0])
    drawn.ax.axhline(0, color=style.INK, linewidth=0.8, zorder=1)
    if x == "pilot_step":
        chosen = group["chosen_step"].values
        for step in np.unique(chosen[np.isfinite(chosen)]):
            drawn.entries.append((drawn.ax.axvline(step, color=style.INK, linestyle=":"), f"chosen step = {step:g}"))
    return drawn.finish("PAM's error index", "STEP", "ε (%), below 0 if PAM is too high", [f"against {name}"])


def _has_steps(group: xr.Dataset) -> bool:
    return "counted_pf" in group and "step" in cutting.setting_dims(group)


def _counted(group: xr.Dataset, plain: Sequence[xr.Dataset]) -> tuple[str, xr.DataArray]:
    """Returns the name of Pf_MC's source, and its values where it saw enough failures to judge by."""
    name, pf, samples = "the same waves", group["counted_pf"], group["n_samples"]
    if plain:
        other = pooled(plain[0].isel(dict.fromkeys(cutting.setting_dims(plain[0]), -1)))
        other = other[["pf", "n_samples", RANK]].reset_coords(drop=True).reindex_like(group["pf"])
        name, pf, samples = plain[0].attrs["label"], other["pf"].where(other[RANK] >= TARGET_MISSED), other["n_samples"]
    return name, pf.where(np.minimum(pf, 1 - pf) * samples >= _FEWEST_FAILURES)


def pam_spread(results: Results, ax: Axes | None = None) -> Axes:
    """Draws `wave_sd`, the spread of the waves' probabilities, against the threshold, or else against STEP."""
    groups = cutting.focused(cutting.having(results, "wave_sd", _USE_PAM), keep=["threshold"])
    along = "threshold" if has(groups[0], "threshold") else "step"
    curves = curves_of(cutting.spanning(groups, along), along, reader("wave_sd"), "threshold_value")
    drawn = lines.draw(ax, curves, "probability")
    x = sweeps.threshold_name(groups) if along == "threshold" else "STEP"
    return drawn.finish("PAM's spread across waves", x, "standard deviation")


def pam_variance(results: Results, ax: Axes | None = None, *, state: str | None = None) -> Axes:
    """Draws a state's conditional variance over time, in the first wave. The default state has the largest."""
    groups = cutting.focused(cutting.having(results, "conditional_variance", _USE_PAM))
    variance = groups[0]["conditional_variance"].fillna(0)
    states = variance["state"].values.tolist()
    state = state or states[variance.max(set(variance.dims) - {"state"}).values.argmax()]
    if state not in states:
        raise NothingToDraw(f"There is no state {state!r}. Use one of: {', '.join(states)}.")
    # The variance is the same for all thresholds.
    cuts = [cutting.first_run(group).sel({"state": state}).drop_vars("threshold", errors="ignore") for group in groups]
    drawn = lines.draw(ax, curves_of(cuts, "time", reader("conditional_variance")), "linear", form="history")
    unit = labels_of(groups[0]).unit(state)
    variance_unit = unit and (f"{unit}²" if unit.isalpha() else f"({unit})²")
    axes = cutting.titled(groups[0], "time"), with_unit(f"variance of {state}", variance_unit)
    return drawn.finish("PAM's conditional variance", *axes)
