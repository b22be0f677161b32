"""The service life is the last period up to which the target is met. It is read off a group's curves."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from relstudy.store.layout import SERVICE_LIFE
from relstudy.timeline import PERIOD

ALWAYS = "The target is met in every period, so the service life may be longer. Raise time.periods to see."
PERHAPS_ALWAYS = "The target is met in every period by the estimates, but not by their intervals."


def is_over_time(group: xr.Dataset) -> bool:
    """Says whether a group has the dimension of the periods, rather than a sweep that took its name."""
    return "time" in group.attrs and PERIOD in group.dims


def targeted(group: xr.Dataset) -> str:
    """Returns the name of the probability that `target_beta` is for."""
    return "period_pf" if group.attrs.get("time") == "period" and "period_pf" in group.data_vars else "pf"


def governing(group: xr.Dataset) -> xr.Dataset:
    """Returns a group over time at the period that decides on the target, as a static one. Any other stays as it is.

    That is the last period, or for a target in each period the worst, whose `period_pf` then takes the place of `pf`.
    """
    if not is_over_time(group):
        return group
    if targeted(group) == "pf":
        return group.isel({PERIOD: -1})
    worst = group.isel({PERIOD: group["period_pf"].fillna(-1).argmax(PERIOD).variable}).drop_vars(PERIOD)
    ends = [name for name in ("beta_low", "beta_high") if {name, f"period_{name}"} <= worst.data_vars.keys()]
    own = {name: worst[f"period_{name}"] for name in ("pf", "pf_sd", "pf_low", "pf_high", "beta", *ends)}
    cumulative = [name for name in worst.data_vars if str(name).startswith(("mode_pf", "history_", "replicate_"))]
    return worst.assign(own | {"pf_cov": own["pf_sd"] / own["pf"].where(own["pf"] > 0)}).drop_vars(cumulative)


def periods_survived(group: xr.Dataset) -> int:
    """Returns how many of the first periods have a `pf` of 0 for certain, everywhere in a group over time."""
    certain = (group["pf"] == 0) & ~(group["pf_high"] > 0)
    return min(
        int(certain.all([dim for dim in certain.dims if dim != PERIOD]).cumprod().sum()), group.sizes[PERIOD] - 1
    )


def some_periods(group: xr.Dataset, most: int) -> xr.Dataset:
    """Returns a group over time at its first period and up to `most` round ones. Any other stays as it is."""
    if not is_over_time(group):
        return group
    count, first = group.sizes[PERIOD], periods_survived(group) + 1
    steps = (step * 10**power for power in range(5) for step in (1, 2, 5))
    step = next(step for step in steps if count - first < most * step)
    return group.sel({PERIOD: sorted({first, count, *(at for at in range(step, count, step) if at > first)})})


def with_service_life(group: xr.Dataset, target: float | None) -> xr.Dataset:
    """A target that varies is among the group's coordinates."""
    beta = group[group.attrs["varying_target"]] if "varying_target" in group.attrs else target
    if not is_over_time(group) or beta is None or (name := targeted(group)) not in group.data_vars:
        return group
    added: dict[str, Any] = {}
    for (life, long_name), end in zip(SERVICE_LIFE.items(), ("", "_high", "_low"), strict=True):
        curve = group[name + end]
        met = (curve <= ndtr(-beta)).cumprod(PERIOD).sum(PERIOD)
        added[life] = met.where(curve.isel({PERIOD: -1 if name == "pf" else 0}, drop=True).notnull())
        added[life] = added[life].variable.astype(float)
        added[life].attrs = {"long_name": long_name}
    if "design" in group.data_vars and "mode_beta" not in group.data_vars:
        # A design lies on the target, where rounding or noise would put its worst period on either side.
        found = group["design"].notnull().all("parameter").variable
        for life in ("service_life", "service_life_high"):
            added[life].values = np.where(found & added[life].notnull(), group.sizes[PERIOD], added[life])
    elif "design" not in group.data_vars:
        added["message"] = group["message"].variable.copy(data=_messages(group, added))
    return group.assign(added).assign_attrs(variables=" ".join([group.attrs["variables"], *SERVICE_LIFE]))


def _messages(group: xr.Dataset, lives: dict[str, Any]) -> Any:
    messages, count = group["message"].values.copy(), group.sizes[PERIOD]
    always, unsure = lives["service_life"].values == count, lives["service_life_low"].values < count
    for where, note in ((always & ~unsure, ALWAYS), (always & unsure, PERHAPS_ALWAYS)):
        messages[where] = np.vectorize(lambda text, note=note: f"{text} {note}".strip(), [object])(messages[where])
    return messages
