"""`n_evals` counts a shared call for every estimate that it serves. This module counts it once."""

import math

import xarray as xr


def shared_calls(group: xr.Dataset) -> str:
    """Says which of a method's estimates share their calls, and how many those are. It is empty if none do."""
    dims = [dim for dim in group.attrs.get("shared_dims", ()) if group.sizes.get(dim, 0) > 1]
    if not dims or not (calls := int(group["n_evals"].max(dims).sum())):
        return ""
    count = math.prod(group.sizes[dim] for dim in dims)
    sets = group["n_evals"].size // count
    which = f"{'The' if sets == 1 else 'Each'} {count:,} estimates across {' and '.join(dims)} share their model calls"
    return f"{which}, so the method made {calls:,} in all."
