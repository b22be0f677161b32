"""This module finds the files that a model lists beside the study, and writes them out on a worker."""

import glob
import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from relstudy.errors import Mistake, nearest

_CLUTTER = {"__pycache__", ".git", ".DS_Store", ".ipynb_checkpoints"}


def _as_list(raw: Any) -> Any:
    items = [raw] if isinstance(raw, str | os.PathLike) else raw
    if not isinstance(items, list | tuple):
        return items
    return [os.fspath(item) if isinstance(item, os.PathLike) else item for item in items]


FileNames = Annotated[tuple[str, ...], BeforeValidator(_as_list)]


def locate(folder: Path, name: str) -> Path:
    """Returns the absolute path of a name in a study, which may have been written on Windows. It follows no links."""
    return Path(os.path.abspath(folder / os.path.expanduser(name.replace("\\", "/"))))


def matches(folder: Path, name: str, key: str) -> list[Path]:
    """Returns the files or folders that an entry stands for: itself, or those that fit a pattern such as `*.csv`."""
    path = locate(folder, name)
    if path.exists():
        return [path]
    if found := glob.glob(name.replace("\\", "/"), root_dir=folder, recursive=True):
        return [locate(folder, match) for match in sorted(found)]
    raise missing(path, name, key)


def missing(path: Path, name: str, key: str) -> Mistake:
    guess = nearest(path.name, os.listdir(path.parent)) if path.parent.is_dir() else ""
    remedy = guess if guess.startswith("Did") else "Paths are relative to the study file."
    return Mistake(f"there is no file {name!r} (looked for {path})", remedy, key)


def contents(path: Path) -> Iterator[Path]:
    """Yields a file itself, or the files under a folder."""
    if not path.is_dir():
        yield path
        return
    for child in sorted(path.iterdir()):
        if child.name not in _CLUTTER:
            yield from contents(child)


def read(path: Path, key: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise _unreadable(path, error, key) from None


def checksum(paths: Iterable[Path], key: str) -> bytes:
    """Returns the hash of files that are used where they lie. They may be too large to hold in memory."""
    total = hashlib.sha256()
    for path in paths:
        try:
            with path.open("rb") as file:
                total.update(os.fsencode(path.name) + hashlib.file_digest(file, "sha256").digest())
        except OSError as error:
            raise _unreadable(path, error, key) from None
    return total.digest()


def _unreadable(path: Path, error: OSError, key: str) -> Mistake:
    return Mistake(f"cannot read {path}: {error.strerror}", "Name a file that you may read.", key)


def is_executable(path: Path) -> bool:
    return os.path.isfile(path) and os.access(path, os.X_OK)


def write(folder: Path, files: Mapping[str, bytes], executables: Iterable[str] = ()) -> None:
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    for name in executables:
        (folder / name).chmod(0o755)
