"""This module ranks a method's statuses, pools its replicates, and gives the interval of its reliability index."""

from collections.abc import Collection, Hashable
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtri

from relstudy.estimate import Status
from relstudy.store.layout import shown

Ranks: TypeAlias = NDArray[np.int8]

RANK = "status rank"
"""This variable holds the status as its place in `STATUSES`. No study can use a name with a space."""
STATUSES = list(Status)
PENDING, ERROR, NOT_CONVERGED, UNRELIABLE, NO_FAILURES, APPROXIMATE, TARGET_MISSED, OK = range(len(STATUSES))


def ranked(group: xr.Dataset) -> xr.Dataset:
    """Adds the variable `RANK`, which the other functions need."""
    words = group["status"].values
    ranks = np.select([words == status.value for status in STATUSES], list(range(len(STATUSES)))).astype(np.int8)
    return group.compute().assign({RANK: (group["status"].dims, ranks)})


def has(group: xr.Dataset, dim: str) -> bool:
    """Says whether there are several thresholds or replicates, rather than a sweep that took that name."""
    return dim in group["pf"].dims and dim not in group.attrs["point_dims"]


def pooled(group: xr.Dataset) -> xr.Dataset:
    """Returns the mean of the replicates, with their gravest status. The interval stays that of a single run."""
    if not has(group, "replicate"):
        return group
    ranks = group[RANK]
    mean = group.drop_vars([name for name, item in group.data_vars.items() if item.dtype.kind not in "fi"])
    mean = mean.mean("replicate", keep_attrs=True)
    # Once any run has seen a failure, the mean is an estimate and not a bound.
    rank = ranks.where((ranks != NO_FAILURES) | ~(mean["pf"] > 0), OK).min("replicate")
    return mean.assign({RANK: rank, "beta": 0.0 - ndtri(mean["pf"])})


def beta_with_interval(group: xr.Dataset) -> tuple[Any, Any, Any]:
    return group["beta"], -ndtri(group["pf_high"]), -ndtri(group["pf_low"])


def with_beta_interval(group: xr.Dataset) -> xr.Dataset:
    """Adds the ends of each reliability index, which mirror those of its probability. They yield to a user's names."""
    order, added = group.attrs["variables"].split(), {}
    for pf, beta in (("pf", "beta"), ("period_pf", "period_beta")):
        ends = {f"{beta}_low": (f"{pf}_high", "lower"), f"{beta}_high": (f"{pf}_low", "upper")}
        if {pf, beta, f"{pf}_low", f"{pf}_high"} <= set(order) and ends.keys().isdisjoint(group.variables):
            for name, (mirrored, word) in ends.items():
                attrs = {"long_name": f"{word} end of the 95% interval of {beta}"}
                added[name] = group[mirrored].dims, 0.0 - ndtri(group[mirrored].values), attrs
            order += ends
    return group.assign(added).assign_attrs(variables=" ".join(order))


def place_of(array: xr.DataArray, position: int, dims: Collection[Hashable]) -> str:
    """Names where a position in the flattened array lies along these of its dimensions, such as "load = 5"."""
    places = zip(array.dims, np.unravel_index(position, array.shape), strict=True)
    return ", ".join(f"{dim} = {shown(array[dim].values[at])}" for dim, at in places if dim in dims)
