"""`results.zarr`: a view of the journal, written whole beside the old one and then swapped in."""

import json
import os
import shutil
import time
from pathlib import Path
from typing import Any

import xarray as xr
from zarr.storage import MemoryStore

from relstudy.errors import RunError, UsageError
from relstudy.store.journal import cannot_write, refuse_newer

NAME = "results.zarr"
_NEW, _OLD = ".relstudy-new", ".relstudy-old"
_ATTEMPTS = 40


def refuse_foreign(folder: Path) -> None:
    """Raises `UsageError` if writing the results would replace something that is not relstudy's."""
    path = folder / NAME
    if _format_of(path) is not None or not os.path.lexists(path) or (path.is_dir() and not any(path.iterdir())):
        return
    raise UsageError(
        f"{path} does not hold relstudy's results, and is left as it is. Move it away, or choose another --out folder."
    )


def _format_of(path: Path) -> int | None:
    """Raises `UsageError` if it is newer than this release."""
    try:
        attrs = json.loads((path / ".zattrs").read_bytes())
        version = int(attrs["format_version"]) if "relstudy_version" in attrs else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
    refuse_newer(version or 0, path)
    return version


def write_results(tree: xr.DataTree, folder: Path) -> None:
    new, old, path = folder / _NEW, folder / _OLD, folder / NAME
    encoding = {
        f"/{label}": {name: _encoding(variable) for name, variable in node.variables.items()}
        for label, node in tree.children.items()
    }
    # Format 2 with consolidated metadata is the only one that holds strings without a warning. It is put together in
    # memory, because zarr's own threads would go on writing files after an error or a Ctrl-C.
    files: dict[str, Any] = {}
    tree.to_zarr(MemoryStore(files), zarr_format=2, consolidated=True, encoding=encoding)
    try:
        _remove(new)
        for name, content in files.items():
            (new / name).parent.mkdir(parents=True, exist_ok=True)
            (new / name).write_bytes(content.to_bytes())
        if os.path.lexists(path):
            _remove(old)
            path.rename(old)
        new.rename(path)
        _remove(old)
    except OSError as error:
        shutil.rmtree(new, ignore_errors=True)
        raise cannot_write(path, error) from None


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    """With zarr's default fill value, a stored 0 would read back as NaN."""
    return {"_FillValue": float("nan") if variable.dtype.kind == "f" else None}


def _remove(path: Path) -> None:
    if path.is_symlink():
        path.unlink()
    elif path.exists():
        shutil.rmtree(path)


def open_results(folder: str | os.PathLike[str]) -> xr.DataTree:
    """The results in a run's folder, or in a `results.zarr`, loaded into memory. The run may still be going."""
    given = Path(folder)
    is_store = given.name == NAME or (given / ".zgroup").exists()
    # A run that was killed in the middle of a swap leaves only the older copy.
    places = [given] if is_store else [given / NAME, given / _OLD]
    for attempt in range(_ATTEMPTS):
        path = next((place for place in places if _format_of(place) is not None), None)
        if path is None and attempt > 1:
            raise UsageError(f"There are no results in {given}. Give the folder that `relstudy run` wrote to.")
        before = path and _stamp(path)
        try:
            if path and before:
                tree = _load(path)
                if _stamp(path) == before:
                    return tree
        except Exception as error:
            if path and _stamp(path) == before:
                raise RunError(f"Cannot read {path}: {error}. Run the study again to rebuild it.") from error
        time.sleep(0.05)
    raise RunError(f"The results in {given} kept changing while they were read. Try again.")


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_ctime_ns


def _load(path: Path) -> xr.DataTree:
    with xr.open_datatree(path, engine="zarr", chunks=None, consolidated=True, zarr_format=2) as stored:
        groups = {label: _as_written(stored[label].to_dataset().load()) for label in stored.attrs["methods"]}
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=stored.attrs), **groups})


def _as_written(dataset: xr.Dataset) -> xr.Dataset:
    """zarr keeps no order of variables, and its strings come back in a type that differs between its versions."""
    stored = {
        name: item.astype(object) if item.dtype.kind in "TU" else item for name, item in dataset.variables.items()
    }
    variables = {name: stored[name] for name in dataset.attrs["variables"].split()}
    coords = {name: stored[name] for name in dataset.coords}
    return xr.Dataset(variables, coords, dataset.attrs).drop_encoding()
