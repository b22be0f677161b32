"""This module finds the files that a model lists beside the study, and writes them out on a worker."""

import glob
import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from relstudy.errors import Mistake, nearest

_CLUTTER = {"__pycache__", ".git", ".DS_Store", ".ipynb_checkpoints"}
# The last is the lock that Excel keeps beside an open workbook.
_RESULTS = ("relstudy.journal", "relstudy.log", "results.zarr", "report.html", "results.xlsx", "~$results.xlsx")
SCRIPTS = {".py", ".sh", ".bash", ".m", ".r", ".jl", ".tcl", ".pl", ".rb", ".lua", ".js", ".awk", ".ps1", ".jar"}
# What lies here is installed software or the system's state, whose changes are no edits to a model.
_SYSTEM = re.compile(r"/(usr/)?(s?bin|lib\w*|share|include)(/|$)|/(etc|proc|sys|run|var/log|dev(?!/shm/))(/|$)")
# A folder that a command names is hashed at each run, and looked over after each call, if it is no larger than this.
MOST_IN_A_FOLDER = 1000
MOST_BYTES_IN_A_FOLDER = 2**30


class Disk:
    """This says what is known of the files around a study. Only a run knows any, so it has a subclass."""

    def __init__(self, out: Path | None = None) -> None:
        self.out = out
        self.met_results = False
        """If true, a listed folder holds the results of other runs than the one that writes to `out`."""
        self.keeps_results = False
        """If true, those count as the model's files."""
        self.met_rights = False
        """If true, a key holds a guess of which files have the right to run, since Windows does not say."""
        self.guessed_rights: Callable[[Path], bool] = lambda path: False

    def may_run(self, path: Path) -> bool:
        """Says whether a file counts as executable in a key. One copied from Windows to another system does not."""
        if sys.platform != "win32":
            return is_executable(path)
        self.met_rights = True
        return self.guessed_rights(path)

    def is_written(self, path: Path, like_a_log: bool) -> bool:
        """Says whether the model is known to write a file that it names by its path."""
        return False

    def sort_out(self, named: Mapping[Path, bool], hashed: set[Path]) -> tuple[set[Path], bytes]:
        """Returns the named files that the model writes, and a hash of the edits to the others, if there are any.

        `named` says of each whether it looks like a log. The keys hold the content of the `hashed` ones already.
        """
        return set(), b""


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


def listed(folder: Path, entry: str, key: str, disk: Disk) -> list[tuple[Path, Path]]:
    """Returns the files that an entry stands for, each after the match that holds it.

    Results are left out. Only an entry that holds nothing else is taken to mean those of other runs.
    """
    found = [(top, path) for top in matches(folder, entry, key) for path in contents(top)]
    homes = {path: _output_folder(path) for _, path in found}
    others = [(top, path) for top, path in found if not homes[path] or not _is_same(homes[path], disk.out)]
    plain = [(top, path) for top, path in others if not homes[path]]
    disk.met_results |= 0 < len(plain) < len(others)
    return others if disk.keeps_results else plain or others


def _is_same(first: Path | None, second: Path | None) -> bool:
    return first is not None and second is not None and os.path.realpath(first) == os.path.realpath(second)


def is_result(path: Path) -> bool:
    return _output_folder(path) is not None


def _output_folder(path: Path) -> Path | None:
    """Returns the output folder of a file that relstudy has written. The user's own files may lie there too."""
    if path.parent.name == "figures":
        with suppress(OSError):
            ledger = path.with_name(".relstudy-figures")
            if f" {path.name}\n" in ledger.read_text("utf-8", "replace") + "\n" or path == ledger:
                return path.parent.parent
    for at, name in enumerate(path.parts):
        if name.startswith(".relstudy-") or (
            name in _RESULTS and os.path.exists(Path(*path.parts[:at], "relstudy.journal"))
        ):
            return Path(*path.parts[:at])
    return None


def missing(path: Path, name: str, key: str) -> Mistake:
    guess = nearest(path.name, os.listdir(path.parent)) if path.parent.is_dir() else ""
    remedy = guess if guess.startswith("Did") else "Paths are relative to the study file."
    return Mistake(f"there is no file {name!r} (looked for {path})", remedy, key)


def contents(path: Path) -> Iterator[Path]:
    """Yields a file itself, or the files under a folder."""
    if not path.is_dir():
        yield path
        return
    with suppress(FileNotFoundError):  # another run may be swapping in its results
        for child in sorted(path.iterdir(), key=lambda child: child.name):  # paths sort otherwise on Windows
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
    """Says whether a file has the right to run. On Windows every file has."""
    return os.path.isfile(path) and os.access(path, os.X_OK)


def windows_program(path: Path) -> Path | None:
    """Returns the file that Windows would run by this name, with or without a suffix such as `.bat`."""
    suffixes = os.environ.get("PATHEXT", ".COM;.EXE;.BAT;.CMD").lower().split(";") if sys.platform == "win32" else []
    names = [path] if path.suffix.lower() in suffixes else [Path(f"{path}{suffix}") for suffix in suffixes]
    return next(filter(os.path.isfile, names), None)


def may_be_an_input(path: Path) -> bool:
    """Says whether a path that a model names is worth watching. There need be nothing at it yet."""
    is_setting = path.parent == Path(os.path.expanduser("~")) and path.name.startswith(".")
    is_device = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return not (_SYSTEM.match(str(path)) or is_setting or is_device or is_result(path))


def is_script(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return path.suffix.lower() in SCRIPTS or file.read(2) == b"#!"
    return False


def is_a_unix_program(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return file.read(4).startswith((b"#!", b"\x7fELF"))
    return False


def is_named_as_a_log(path: Path) -> bool:
    return path.suffix.lower() in (".log", ".out", ".err") or path.stem.lower() in ("log", "calls", "count", "trace")


def write(folder: Path, files: Mapping[str, bytes], executables: Iterable[str] = ()) -> None:
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    for name in executables:
        (folder / name).chmod(0o755)
