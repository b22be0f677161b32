"""A first answer is mostly imports. These shortcuts change the whole process, so only a command may take them."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def importing() -> Iterator[None]:
    """Modules last as long as the process. So they are never searched for garbage: now, later, or at the exit."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def import_xarray_without_dask() -> None:
    """xarray imports dask's arrays just to see that ours are none. It asks only once whether there is a dask.

    After this it knows no arrays of dask, so no code of a user may run in the process.
    """
    if {"dask", "xarray"} & sys.modules.keys():
        return
    sys.modules["dask"] = None  # type: ignore[assignment]
    try:
        import xarray as xr

        xr.Dataset({"x": ("at", [0.0])})
    finally:
        del sys.modules["dask"]
