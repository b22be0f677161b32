"""One sentence names the variables that matter most."""

import numpy as np
import xarray as xr

from relstudy.report.table import plain_label

_NAMED = 3


def matter_most(index: xr.DataArray, low: xr.DataArray, what: str) -> str:
    """Names the variables with the largest `index`, which lies over `variable` and is described by `what`.

    A variable whose interval reaches down to 0 may not matter at all, and is said to be unsure. Of a grid, the sentence
    takes the middle one among the results that have an index.
    """
    index = index.transpose(..., "variable")
    values, lows = (each.transpose(*index.dims).values.reshape(-1, index.shape[-1]) for each in (index, low))
    if not len(known := np.flatnonzero((values > 0).any(axis=1))):
        return ""
    orders = np.argsort(-np.nan_to_num(values[known]), axis=1, kind="stable")
    row, order = known[middle := len(known) // 2], orders[middle, :_NAMED]
    named = [
        f"{index['variable'].values[at]} ({values[row, at]:.2g}{', unsure' * bool(lows[row, at] <= 0)})"
        for at in order
        if values[row, at] > 0
    ]
    places = zip(index.dims[:-1], np.unravel_index(row, index.shape[:-1]), strict=True)
    where = ", ".join(f"{dim} = {plain_label(index[dim].values[at])}" for dim, at in places if index.sizes[dim] > 1)
    differs = " Elsewhere another variable comes first." * bool((orders[:, 0] != order[0]).any())
    return f"What matters most{f' at {where}' if where else ''}, by {what}: {', '.join(named)}.{differs}"
