"""Sensitivities are easier to compare if a vector or a field counts as one variable, and derivatives have no units."""

import numpy as np
import xarray as xr

from relstudy import estimate
from relstudy.sensitivities.quantities import REASON, SPREAD

INDEX = "failure_sobol_first"
DERIVATIVES = ("dbeta_dmean", "dbeta_dsd")
ENDS = tuple(estimate.ENDS)
NAMES = tuple(name + end for name in (INDEX, *DERIVATIVES) for end in ENDS)
SD, _REASON = SPREAD.name, REASON.name


def by_whole_variable(group: xr.Dataset) -> xr.Dataset:
    """Returns the sensitivities, with each vector in place of its components.

    A vector has the sums of its derivatives, its mean sd, and the index that it has at least, which has no interval.
    """
    found = group[[*NAMES, SD]].reset_coords(drop=True)
    if "group_dbeta_dmean" not in group:
        return found
    owners = np.array([str(name).partition("[")[0] for name in group["variable"].values])
    parts = [found.isel(variable=~np.isin(owners, group["group"].values))]
    for name in group["group"].values:
        own = group.sel(group=name, drop=True).reset_coords(drop=True)
        whole = {each: own[f"group_{each}"] for each in NAMES if not each.startswith(INDEX)}
        whole[INDEX], whole[SD] = (
            own["group_failure_sobol_least"],
            own[SD].isel(variable=owners == name).mean("variable"),
        )
        whole |= {INDEX + end: whole[INDEX] * np.nan for end in ENDS[1:]}
        parts.append(xr.Dataset(whole).expand_dims(variable=np.array([name], object), axis=-1))
    return xr.concat(parts, "variable")


def with_constants_explained(group: xr.Dataset) -> xr.Dataset:
    """Says where a variable has no sensitivities because it is random only at other points.

    A cell cannot say so itself, since it knows only its own point. It gives every random variable an index, or none.
    """
    if _REASON not in group.data_vars:
        return group
    from relstudy.sensitivities.results import reason_for  # which most runs do not need

    indices, reasons = group[INDEX].values, group[_REASON].values.copy()
    lacking = np.isnan(indices) & np.isnan(group[SD].values) & np.isfinite(indices).any(axis=-1, keepdims=True)
    for place in map(tuple, np.argwhere(lacking.any(axis=-1))):
        names = group["variable"].values[lacking[place]].tolist()
        said = reason_for(names, "is not random at this point, so it has no sensitivities")
        reasons[place] = f"{reasons[place]} {said}".strip()
    return group.assign({_REASON: group[_REASON].variable.copy(data=reasons)})
