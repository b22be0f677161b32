"""This module reads from a method's results how the evidence has changed each variable."""

import numpy as np
import xarray as xr

from relstudy.problem import Array


def is_updated(group: xr.Dataset) -> bool:
    return "posterior_mean" in group.data_vars and bool(np.isfinite(group["posterior_mean"]).any())


def most_changed(cut: xr.Dataset, most: int) -> tuple[list[str], Array]:
    """Returns the variables that the evidence changed most at one place, in the study's order.

    Each has a row with its mean and standard deviation before, and those after.
    """
    table = np.transpose([cut[f"{when}_{what}"].values for when in ("prior", "posterior") for what in ("mean", "sd")])
    with np.errstate(all="ignore"):
        change = np.hypot(*(table[:, 2:] - table[:, :2]).T) / table[:, 1]
    known = np.flatnonzero(np.isfinite(change))
    chosen = np.sort(known[np.argsort(-change[known], kind="stable")[:most]])
    return list(map(str, cut["variable"].values[chosen])), table[chosen]
