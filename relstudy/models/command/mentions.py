"""This module finds the files that a program may use where they lie, by reading its command, decks and scripts."""

import os
import re
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path

from relstudy.models import files

_LONGEST_TEXT = 2**25  # bytes; a longer file is taken to name no others
_LONGEST_SCRIPT = 2**20  # characters; in a longer text only whole paths are looked for

_COMMENT = re.compile(r"\s*(\*\*|//|[#%!$]\s)")
# A path may also follow a one-letter option, as in -f/home/me/solver.awk.
_START = re.compile(r"(?:(?<![\w.})\]/\\])|(?<=\W-\w)|(?<=^-\w)|(?<=://))(~|\$HOME|\$\{HOME\}|[A-Za-z]:)?[/\\](?=\S)")
_END = re.compile(r"""[\s"'`,;:()<>|&\]}]|$""")
_UNDER_A_VARIABLE = re.compile(r"""\$\{?\w+\}?"?/([\w.-]+)""")
_REDIRECTION = re.compile(r""">\s*["']?$""")


class Mentions:
    """This search follows the paths in each text that it finds. Where in doubt it takes a file too many."""

    def __init__(self, study_folder: Path, copied: Collection[str], disk: files.Disk) -> None:
        self.paths: dict[Path, bool] = {}
        """These files and folders are named, and need not exist. Each says whether it looks like a log."""
        self._study_folder, self._copied, self._disk = study_folder, copied, disk
        self._folders: set[Path] = set()
        self._words: set[str] = set()
        self._names: dict[str, bool] = {}  # of files under a variable, as in "$1/k.txt"

    def search(
        self, program: str, arguments: Iterable[str], texts: Iterable[str], scripts: Mapping[str, str]
    ) -> dict[Path, bool]:
        """Returns `paths`. Each of the copied `scripts` is read only once another text has named it."""
        if (found := shutil.which(program)) and files.is_script(Path(found)):
            self._note(Path(found).absolute())
        for argument in [program, *arguments]:
            # An argument may be one path with blanks, even of a file that is yet to be written.
            self._scan(f'"{argument}"' if os.path.isabs(argument) else argument)
        for folder in filter(self._holds_data, sorted(self._folders)):
            self.paths[folder] = False
        for text in texts:
            self._scan(text)
        followed: set[Path] = set()
        waiting = dict(scripts)
        while True:
            called = [name for name in waiting if set(re.findall(r"\w+", Path(name).stem)) <= self._words]
            if not (unread := {*self.paths, *self._folders} - followed) and not called:
                return self.paths
            followed |= unread
            for name in called:
                self._scan(waiting.pop(name))
            for path in sorted(unread.intersection(self.paths)):
                self._follow(path)
            for folder in sorted(self._folders):
                self._look_into(folder)

    def _follow(self, path: Path) -> None:
        if self._disk.is_written(path, self.paths[path]) or not os.path.isfile(path):
            return
        with suppress(OSError):
            if files.is_script(path):
                self._note(path.resolve().parent)
            if not self.paths[path] and path.stat().st_size <= _LONGEST_TEXT:
                self._scan(as_text(path.read_bytes()))

    def _scan(self, text: str) -> None:
        if len(text) <= _LONGEST_SCRIPT:
            self._words.update(re.findall(r"[\w.-]+", text), re.findall(r"\w+", text))
        for line in dict.fromkeys(line for line in text.splitlines() if "/" in line or os.sep in line):
            if _COMMENT.match(line):
                continue
            for start, path in _paths_in(line):
                self._note(path, _is_redirected(line, start))
            for match in _UNDER_A_VARIABLE.finditer(line):
                self._names[match[1]] = self._names.get(match[1]) or _is_redirected(line, match.start())

    def _note(self, path: Path, redirected: bool = False) -> None:
        if not files.may_be_an_input(path):
            return
        if os.path.isdir(path):
            if path not in (Path(path.anchor), Path("/tmp"), Path(tempfile.gettempdir())):
                self._folders.add(path)
        else:
            self.paths[path] = self.paths.get(path) or redirected or files.is_named_as_a_log(path)

    def _look_into(self, folder: Path) -> None:
        """Notes those files of a folder that some text names, or imports as a module."""
        for name, redirected in self._names.items():
            if name.strip("."):
                self._note(folder / name, redirected)
        with suppress(OSError):
            for path in folder.iterdir():
                word = path.stem if path.suffix.lower() in (".py", ".m") else path.name
                if word in self._words and not (folder == self._study_folder and path.name in self._copied):
                    self._note(path)

    def _holds_data(self, folder: Path) -> bool:
        """Says whether all of a folder counts. The study's holds much that is no input, and so does a large one."""
        if any(path.is_relative_to(folder) for path in (self._study_folder, self._disk.out or self._study_folder)):
            return False
        try:
            sizes = [path.stat().st_size for path in islice(files.contents(folder), files.MOST_IN_A_FOLDER + 1)]
        except OSError:
            return False
        return len(sizes) <= files.MOST_IN_A_FOLDER and sum(sizes) <= files.MOST_BYTES_IN_A_FOLDER


def as_text(content: bytes) -> str:
    """Returns the text of a file in which paths are worth looking for."""
    return "" if len(content) > _LONGEST_TEXT or b"\0" in content else content.decode(errors="surrogateescape")


def _paths_in(line: str) -> Iterator[tuple[int, Path]]:
    """Yields each absolute path with its position. It may hold blanks, so it is the longest that exists."""
    for match in _START.finditer(line):
        at_home = match[1] and not match[1].endswith(":")
        rest = "~/" + line[match.end() :][:1000] if at_home else line[match.start() :][:1000]
        names = [rest[: end.start()].replace("\\ ", " ") for end in islice(_END.finditer(rest, 3), 20)]
        paths = [Path(os.path.normpath(os.path.expanduser(name))) for name in names]
        if not paths or not paths[0].is_absolute():
            continue
        quote = line[match.start() - 1 : match.start()]
        quoted = [path for name, path in zip(names, paths, strict=True) if quote and rest.startswith(name + quote)]
        # A file that is yet to be written has no such clue to its end, and "a /b" may be a division.
        unwritten = (quoted if quote in "\"'" and quoted else paths)[0]
        may_appear = len(unwritten.parts) > 2 and os.path.isdir(unwritten.parent)
        existing = next(filter(os.path.exists, reversed(paths)), None)
        if existing and not (may_appear and len(str(unwritten)) > len(str(existing))):
            yield match.start(), existing
        elif may_appear:
            yield match.start(), unwritten


def _is_redirected(line: str, start: int) -> bool:
    before = line[max(start - 40, 0) : start]
    return bool(_REDIRECTION.search(before)) and not re.search(r"<\w+>$", before)
