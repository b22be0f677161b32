"""Which of a method's variables can stand as columns of a table depends on their dimensions."""

import xarray as xr

from relstudy.store.layout import COMMON


def is_per_result(group: xr.Dataset, name: str) -> bool:
    """Says whether a variable has at most one value for each result."""
    return name in group.variables and set(group.variables[name].dims) <= set(group["status"].dims)


def column(group: xr.Dataset, name: str) -> list[float | str]:
    """Returns such a variable's value for each result, in order."""
    values = group.variables[name].set_dims(group["status"].sizes).values  # type: ignore[no-untyped-call]
    return list(values.ravel().tolist())


def declared(group: xr.Dataset) -> list[str]:
    """Returns the names of the quantities of a method that has no failure probability."""
    return [name for name in group.attrs["variables"].split() if name not in COMMON]
