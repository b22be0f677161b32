"""A small study spends most of its time on imports, which these functions shorten.

They change the whole process, so only the command line may call them.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def importing() -> Iterator[None]:
    """Keeps the garbage collector away from what the block imports, since modules last as long as the process."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def import_xarray_without_dask() -> None:
    """Hides dask while xarray looks for it, which it does only once. It would import dask just to test our arrays.

    xarray cannot use dask's arrays afterwards, so a process that runs a user's Python code must not call this.
    """
    if {"dask", "xarray"} & sys.modules.keys():
        return
    sys.modules["dask"] = None  # type: ignore[assignment]
    try:
        import xarray as xr

        xr.Dataset({"x": ("at", [0.0])})
    finally:
        del sys.modules["dask"]
