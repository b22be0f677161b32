"""`results.zarr` is a view of the journal, written whole beside the old one and then swapped in."""

import json
import os
import shutil
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from relstudy.errors import RunError, UsageError, is_full
from relstudy.store import JOURNAL, NAME
from relstudy.store.journal import MAGIC, cannot_write, refuse_newer
from relstudy.store.zarr_files import zarr_files
from relstudy.system import memory
from relstudy.system.windows import insist, literal

_NEW, _OLD = ".relstudy-new", ".relstudy-old"
_ATTEMPTS = 40
_PATIENCE = 3.0  # seconds for which the final results wait for another program to close a file


def refuse_foreign(folder: Path) -> None:
    """Raises `UsageError` if writing the results would replace something that is not relstudy's."""
    path = folder / NAME
    taken = os.path.lexists(path) and (not path.is_dir() or any(path.iterdir()))
    if taken and _format_of(path) is None and not _is_damaged(path):
        raise UsageError(
            f"{path} does not hold relstudy's results, and is left as it is. "
            "Move it away, or choose another --out folder."
        )


def _is_damaged(path: Path) -> bool:
    """Says whether these are results whose attributes never reached the disk, as after a power cut.

    A second copy of the attributes shows whose they are. If that is lost too, a journal beside them does.
    """
    if _json(path / ".zattrs") is not None:
        return False
    if (copy := _json(path / ".zmetadata")) is not None:
        return "relstudy_version" in copy.get("metadata", {}).get(".zattrs", {})
    try:
        with (path.parent / JOURNAL).open("rb") as journal:
            return (path / ".zattrs").is_file() and journal.read(len(MAGIC)) == MAGIC
    except OSError:
        return False


def _json(path: Path) -> dict[str, Any] | None:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def _format_of(path: Path) -> int | None:
    """Returns the results' format version, or None if they are not relstudy's. Raises `UsageError` if it is newer."""
    try:
        attrs = _json(path / ".zattrs") or {}
        version = int(attrs["format_version"]) if "relstudy_version" in attrs else None
    except (ValueError, KeyError, TypeError):
        return None
    refuse_newer(version or 0, path)
    return version


def write_results(tree: xr.DataTree, folder: Path, *, interim: bool = False) -> bool:
    """Returns False if `interim` results could not be written just now, for any reason but a full disk."""
    place = literal(folder)
    try:
        try:
            _swap_in(tree, place, 0.1 if interim else _PATIENCE)
        except PermissionError:
            if interim:
                raise
            _overwrite(tree, place / NAME)
    except OSError as error:
        if interim and not is_full(error):
            return False
        raise cannot_write(folder / NAME, error) from None
    finally:
        shutil.rmtree(place / _NEW, ignore_errors=True)
    with suppress(OSError):
        _remove(place / _OLD)
    return True


def _swap_in(tree: xr.DataTree, folder: Path, seconds: float) -> None:
    new, old, path = folder / _NEW, folder / _OLD, folder / NAME
    insist(lambda: _remove(new), seconds)
    for name, content in zarr_files(tree):
        (new / name).parent.mkdir(parents=True, exist_ok=True)
        _create(new / name, content)
    if os.path.lexists(path):
        insist(lambda: _remove(old), seconds)
        insist(lambda: path.rename(old), seconds)
    insist(lambda: new.rename(path), seconds)


def _overwrite(tree: xr.DataTree, path: Path) -> None:
    """Changes the files of a store that cannot be moved. Until its attributes are back, it reads as damaged."""
    files = {path / name: content for name, content in zarr_files(tree)}
    path.mkdir(exist_ok=True)
    (path / ".zattrs").write_bytes(b"")
    for file in sorted(files, key=lambda file: file == path / ".zattrs"):
        if not file.is_file() or file.read_bytes() != files[file]:
            file.parent.mkdir(parents=True, exist_ok=True)
            insist(partial(file.write_bytes, files[file]), _PATIENCE)
    wanted = {*files, *(parent for file in files for parent in file.parents)}
    for stale in sorted(set(path.rglob("*")) - wanted, reverse=True):
        with suppress(OSError):  # the metadata no longer lists it
            stale.rmdir() if stale.is_dir() else stale.unlink()


def _create(path: Path, content: bytes) -> None:
    """Writes a file that must not exist yet.

    Each array is a folder, so on macOS and Windows a column `Beta` would silently take the place of `beta`.
    """
    try:
        with path.open("xb") as file:
            file.write(content)
    except FileExistsError:
        cause = f"{path.parent.name!r} and another name in the results differ only in case, which this disk ignores"
        raise UsageError(f"{cause}. Rename that dimension or column.") from None


def _remove(path: Path) -> None:
    if path.is_symlink():
        path.unlink()
    elif path.exists():
        shutil.rmtree(path)


def warnings_of(tree: xr.DataTree) -> list[str]:
    """Returns the study's warnings. Older results have no such attribute."""
    return list(filter(None, tree.attrs.get("warnings", "").split("\n")))


@memory.explained()
def open_results(folder: str | os.PathLike[str]) -> xr.DataTree:
    """Loads the results in a run's folder, or in a `results.zarr`, into memory. The run may still be going."""
    given = Path(folder)
    # A run that was killed in the middle of a swap leaves only the older copy.
    places = [given / NAME, given / _OLD, given]
    for attempt in range(_ATTEMPTS):
        path = next((place for place in places if _format_of(place) is not None), None)
        if path is None and attempt > 1:
            if damaged := next(filter(_is_damaged, places), None):
                raise RunError(f"{damaged} is damaged. Run the study again to rebuild it.")
            raise UsageError(f"There are no results in {given}. Give the folder that `relstudy run` wrote to.")
        if path is not None and (files := _snapshot(literal(path))):
            try:
                return _load(files)
            except MemoryError:
                raise
            except Exception as error:
                raise RunError(f"Cannot read {path}: {error}. Run the study again to rebuild it.") from error
        time.sleep(0.05)
    raise RunError(f"The results in {given} cannot be read, or kept changing. Check their permissions, and try again.")


def _snapshot(path: Path) -> dict[str, bytes] | None:
    """Returns the store's files, or None if it was swapped meanwhile.

    They are read before they are parsed, since parsing takes longer than a run may leave them in place.
    """
    try:
        before = (path / ".zattrs").stat()
        files = {file.relative_to(path).as_posix(): file.read_bytes() for file in path.rglob("*") if file.is_file()}
        after = (path / ".zattrs").stat()
    except OSError:
        return None
    marks = {(each.st_ino, each.st_ctime_ns, each.st_mtime_ns) for each in (before, after)}
    return files if len(marks) == 1 and before.st_size else None


def _load(files: dict[str, bytes]) -> xr.DataTree:
    from zarr.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

    store: Any = MemoryStore({name: Buffer.from_bytes(content) for name, content in files.items()}, read_only=True)
    with xr.open_datatree(store, engine="zarr", chunks=None, consolidated=True, zarr_format=2) as stored:
        groups = {label: _as_written(stored[label].to_dataset().load()) for label in stored.attrs["methods"]}
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=stored.attrs), **groups})


def _as_written(dataset: xr.Dataset) -> xr.Dataset:
    """Restores the variables' order, which zarr does not keep, and the type of strings, which its versions change."""
    stored = {
        name: item.astype(object) if item.dtype.kind in "TU" else item for name, item in dataset.variables.items()
    }
    variables = {name: stored[name] for name in dataset.attrs["variables"].split()}
    return xr.Dataset(variables, {name: stored[name] for name in dataset.coords}, dataset.attrs).drop_encoding()
