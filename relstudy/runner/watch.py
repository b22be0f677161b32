"""This module tells a program's inputs from the files that it writes, among those that it names by their paths.

No study says which is which, so a run watches them while its calls finish, and journals what it saw. An input enters
the keys only once it differs from what the journal first saw. So the keys of work from before any edit stay valid.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from relstudy.errors import Mistake, StudyError, printable
from relstudy.keys import digest
from relstudy.models import files
from relstudy.runner.cells import begun
from relstudy.store import JOURNAL
from relstudy.store.codec import decode, encode
from relstudy.store.journal import ONE, Journal, Record
from relstudy.study.grid import Grid
from relstudy.study.study import Study
from relstudy.system.console import tell

# A file counts as written by the program once it has changed this often during runs, since one change may be the user's
# edit. A script must change more often, because users mend scripts during a run and programs seldom write them.
_HABIT, _HABIT_OF_A_SCRIPT = 2, 5
_TAIL = 4096  # bytes; a longer file that still has these in their place has been appended to
_COPYING_SECONDS = 600  # files that are this little newer than the copy of a journal were copied with it


@dataclass
class FileHistory:
    """The journal holds this for each named file or folder. Hashes of missing and empty ones are empty."""

    first: bytes | None
    """Work under the plain keys was done with this content. It is None if that content was never seen."""
    latest: bytes
    size: int = 0
    tail: bytes = b""
    looks: int = 0
    """A run has looked this often after calls had finished. The next two count what it found."""
    changes: int = 0
    appends: int = 0
    created: bool = False


class _Watched:
    def __init__(self, path: Path, like_a_log: bool, journal: Journal, since: float) -> None:
        self.path, self.like_a_log, self._key = path, like_a_log, digest("named file", str(path))
        self._stamps, self._is_script = _stamps(path), files.is_script(path)
        self.changed = False
        self._stored = decode(journal.get(self._key).payload) if journal.holds(self._key) else {}
        if self._stored:
            self.history = FileHistory(**self._stored)
            self._catch_up()
        else:
            content = _content(path)
            edited = content and not like_a_log and max(self._stamps)[0] / 1e9 > since
            self.history = FileHistory(None if edited else content, content)
        self._note_end()
        self._was_written = self.is_written

    @property
    def is_written(self) -> bool:
        seen = self.history
        at_most_calls = seen.changes >= max(_HABIT_OF_A_SCRIPT if self._is_script else _HABIT, seen.looks / 2)
        grows = seen.appends >= (1 if self.like_a_log else _HABIT) and not self._is_script
        return seen.created or at_most_calls or grows

    @property
    def edit(self) -> Any:
        """A change during a run counts even if it is undone, since some calls may have read it."""
        seen = self.history
        return (
            None if self.is_written or (seen.latest == seen.first and not seen.changes) else [seen.latest, seen.changes]
        )

    def _catch_up(self) -> None:
        """Takes in what has happened since the last run."""
        seen, extended = self.history, self._extends_the_last()
        if not extended and _size(self.path):
            seen.appends = 0
        if not self.is_written:
            # Until a call has been watched, a log that was cleared, or written by `check`, would pass for an edit.
            cleared_or_logged = not _size(self.path) or (self.like_a_log and extended)
            seen.latest = seen.latest if cleared_or_logged and not seen.looks else _content(self.path)

    def look(self) -> None:
        seen, before, self._stamps = self.history, self._stamps, _stamps(self.path)
        seen.looks += 1
        if self._stamps != before:
            self.changed = True
            seen.changes += 1
            seen.appends += _size(self.path) > seen.size and self._extends_the_last()
            seen.created |= not before and not seen.latest
            self._note_end()

    def records(self) -> Iterator[Record]:
        """Yields a record of the history if that has changed. A higher count of looks alone must have doubled."""
        now, stored = asdict(self.history), self._stored
        unchanged = self._was_written if self.is_written else {**now, "looks": 0} == {**stored, "looks": 0}
        if not (stored and unchanged and now["looks"] <= 2 * stored["looks"]):
            self._stored, self._was_written = now, self.is_written
            yield Record(self._key, ONE, False, encode(now))

    def _extends_the_last(self) -> bool:
        return _tail(self.path, self.history.size) == self.history.tail

    def _note_end(self) -> None:
        self.history.size = size = _size(self.path)
        self.history.tail = _tail(self.path, size)


class Watch(files.Disk):
    """This is the disk as a run knows it. It knows nothing until `grids` gives it the journal."""

    def __init__(self, out: Path) -> None:
        super().__init__(Path(os.path.abspath(out)))
        self.outdated = False
        """If true, the grid's keys hold a file which the program has turned out to write."""
        self._journal: Journal | None = None
        self._since = _last_use(out / JOURNAL)
        self._watched: dict[Path, _Watched] = {}
        self._in_keys: set[Path] = set()
        self._needed = False
        self._calls = 0.0

    def is_written(self, path: Path, like_a_log: bool) -> bool:
        self._needed = True
        if self._journal is None:
            return False
        if path not in self._watched:
            self._watched[path] = _Watched(path, like_a_log, self._journal, self._since)
        return self._watched[path].is_written

    def sort_out(self, named: Mapping[Path, bool], hashed: set[Path]) -> tuple[set[Path], bytes]:
        written = {path for path, like_a_log in named.items() if self.is_written(path, like_a_log)}
        inputs = (named.keys() & self._watched.keys()) - written
        edits = {str(path): edit for path in inputs - hashed if (edit := self._watched[path].edit)}
        self._in_keys |= (inputs & hashed) | set(map(Path, edits))
        return written, digest(edits) if edits else b""

    def grids(self, study: Study, grid: Grid, journal: Journal) -> Iterator[Grid]:
        """Yields the grid under the keys that the journal calls for, and again if those become outdated."""
        self._journal = journal
        grid = study.grid(self) if self._needed else grid
        if self.met_results and self._since < float("inf") and not any(map(journal.holds, grid.keys)):
            grid = self._with_results(study, journal) or grid
        if self.met_rights and self._since < float("inf") and not _has_work(grid, journal):
            grid = self._with_other_rights(study, journal) or grid
        while True:
            self._save()
            yield grid
            if not self.outdated:
                break
            self.outdated, self._in_keys, self._calls = False, set(), 0
            grid = study.grid(self)
        for each in self._watched.values():
            if each.changed and not each.is_written:
                tell(f"warning: {printable(str(each.path))} changed during the run. Run again to compute afresh.")

    def _with_results(self, study: Study, journal: Journal) -> Grid | None:
        """Returns the grid whose files hold other runs' results, if the first release left work under its keys."""
        self.keeps_results = True
        try:
            grid = study.grid(self)
        except StudyError:  # they cannot be read
            self.keeps_results = False
            return None
        self.keeps_results = _has_work(grid, journal)
        return grid if self.keeps_results else None

    def _with_other_rights(self, study: Study, journal: Journal) -> Grid | None:
        """Returns the grid under the keys of another system, or of the first release on Windows, if it has work."""
        plain = self.guessed_rights
        for guess in (files.is_a_unix_program, files.is_script, files.is_executable):
            self.guessed_rights = guess
            if _has_work(grid := study.grid(self), journal):
                return grid
        self.guessed_rights = plain
        return None

    def look(self, calls: float) -> None:
        """Looks at the files, if the run's count of calls has risen."""
        if calls > self._calls:
            self._calls = calls
            for each in self._watched.values():
                each.look()
            self.outdated = any(self._watched[path].is_written for path in self._in_keys)
            self._save()

    def _save(self) -> None:
        assert self._journal is not None
        self._journal.append(record for each in self._watched.values() for record in each.records())


def _has_work(grid: Grid, journal: Journal) -> bool:
    cells = map(grid.cell, range(len(grid)))
    return any(journal.holds(cell.key) or journal.holds(begun(cell).key) for cell in cells)


def _last_use(journal: Path) -> float:
    """Returns the time after which a file must have been edited since the journal's last call."""
    try:
        status = journal.stat()
    except OSError:
        return float("inf")
    return status.st_mtime if status.st_ctime == status.st_mtime else status.st_ctime + _COPYING_SECONDS


def _members(path: Path) -> list[Path]:
    """Returns the file itself, or the files of a folder."""
    with suppress(OSError):
        found = islice(files.contents(path), files.MOST_IN_A_FOLDER)
        return [member for member in found if os.path.isfile(member) and not files.is_result(member)]
    return []


def _stamps(path: Path, members_only: bool = False) -> list[tuple[int, int, str]]:
    """Returns the time, size and name of a file, or of a folder and its files, oldest first."""
    found = []
    for member in {*_members(path), *([] if members_only else [path])}:
        with suppress(OSError):
            status = member.stat()
            found.append((status.st_mtime_ns, status.st_size, str(member)))
    return sorted(found)


def _size(path: Path) -> int:
    """Returns the number of a file's bytes, or of a folder's files."""
    return len(_members(path)) if os.path.isdir(path) else sum(size for _, size, _ in _stamps(path))


def _tail(path: Path, size: int) -> bytes:
    """Returns a hash of how a file or folder ends when it is cut to this size."""
    if os.path.isdir(path):
        return digest(_stamps(path, members_only=True)[:size])
    with suppress(OSError), path.open("rb") as file:
        return digest(file.read(size - file.seek(max(size - _TAIL, 0))))
    return digest(b"")


def _content(path: Path) -> bytes:
    with suppress(Mistake):  # what relstudy may not read, the program may not either
        return files.checksum(_members(path), "") if _size(path) else b""
    return b""
