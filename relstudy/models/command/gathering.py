"""This module gathers what a program needs: the files that are copied for it, and those that it reads in place."""

import os
import re
import sys
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

from relstudy.bundle import Bundle
from relstudy.errors import Mistake
from relstudy.keys import digest
from relstudy.models import files
from relstudy.models.command.mentions import Mentions, as_text
from relstudy.models.command.program import Inputs
from relstudy.models.command.template import Placeholder, Template
from relstudy.models.samples import Invalid
from relstudy.settings import Parameter

_UNKNOWN = "0"  # stands for a number that is no part of a path
_OPEN_PATH = re.compile(r"""(?<![\w.)\]])[/\\]\w[^\s"',]*$""")


class Gathered:
    """These are a command's files, read once for all points. `results` names those that it writes in its folder."""

    def __init__(
        self,
        folder: Path,
        command: tuple[str, ...],
        templates: tuple[str, ...],
        listed: tuple[str, ...],
        results: Collection[str],
        disk: files.Disk,
    ) -> None:
        self._folder, self._command, self._results, self._disk = folder, command, results, disk
        self._templates = _gather(folder, templates, "templates", disk)
        self._paths = {
            name: path for name, path in _gather(folder, listed, "files", disk).items() if name not in results
        }
        self._paths.update(self._templates)
        self._by_name = {*self._templates.values(), *(files.locate(folder, entry) for entry in listed)}
        self._program = self._own_program()
        self._content = {
            name: files.read(path, "templates" if name in self._templates else "files")
            for name, path in self._paths.items()
        }
        self._outside = [
            path
            for position, path in enumerate(map(Path, map(os.path.expanduser, [self._program or "", *command])))
            if path.is_absolute() and (position < 2 or path.suffix.lower() in files.SCRIPTS)
            if os.access(path, os.R_OK) and os.path.isfile(path)
        ]
        self.inputs = self._inputs(set())
        self._parsed: list[Template] = []
        self._names: set[str] = set()  # of all placeholders
        self._in_paths: set[str] = set()  # of those that go on with a path
        self._known: dict[bytes, tuple[Inputs, bytes]] = {}

    def read(self, templates: list[Template]) -> None:
        """Takes the parsed arguments and templates, and notes the placeholders that go on with a path."""
        self._parsed = templates
        for template in templates:
            token = ""
            for part in template.parts:
                if isinstance(part, Placeholder) and _OPEN_PATH.search(token):
                    self._in_paths.add(part.name)
                token = (token + (part if isinstance(part, str) else _UNKNOWN))[-300:]
        self._names = {found.name for template in templates for found in template.placeholders}

    def at(self, parameters: Mapping[str, Parameter]) -> tuple[Inputs, bytes]:
        """Returns what is copied at a point, and the hash of the edits to what is read in place, if there are any."""
        shown = {
            name: value
            for name, value in parameters.items()
            if name in self._in_paths or (name in self._names and isinstance(value, str))
        }
        if (key := digest(shown)) not in self._known:
            self._known[key] = self._search(shown)
        return self._known[key]

    def _search(self, shown: Mapping[str, Parameter]) -> tuple[Inputs, bytes]:
        filled = ["".join(_shown(part, shown) for part in template.parts) for template in self._parsed]
        arguments, decks = filled[: len(self._command)], filled[len(self._command) :]
        copied = {
            name: as_text(content)
            for name, content in self._content.items()
            if name not in self._templates and not files.is_named_as_a_log(Path(name))
        }
        # A listed folder may hold scripts that the program never runs, such as one that plots the results.
        scripts = {
            name: copied.pop(name)
            for name in list(copied)
            if name != self._program and self._paths[name] not in self._by_name and files.is_script(self._paths[name])
        }
        program = "" if self._program in self._paths else self._program or arguments[0]
        mentions = Mentions(self._folder, {*self._paths, *self._results}, self._disk)
        named = mentions.search(program, arguments[1:], [*decks, *copied.values()], scripts)
        named = {path: like_a_log for path, like_a_log in named.items() if path not in self._by_name}
        written, edits = self._disk.sort_out(named, hashed := {*self._paths.values(), *self._outside})
        return self._inputs(written) if written & hashed else self.inputs, edits

    def _inputs(self, logs: Collection[Path]) -> Inputs:
        folder = self._folder
        paths = {name: path for name, path in self._paths.items() if path not in logs}
        unlisted = [
            argument
            for argument in self._command[1:]
            if not os.path.isabs(argument) and os.path.isfile(folder / argument)
            if _scratch_name(folder, files.locate(folder, argument)) not in {*paths, *self._results}
        ]
        return Inputs(
            Bundle({name: self._content[name] for name in paths}),
            tuple(sorted(self._templates)),
            tuple(sorted(name for name, path in paths.items() if name == self._program or self._disk.may_run(path))),
            self._program,
            files.checksum([path for path in self._outside if path not in logs], "command"),
            tuple(unlisted),
            from_windows=sys.platform == "win32",
        )

    def _own_program(self) -> str | None:
        """Returns the program's path, if it is found from the study's folder. One to be copied joins the files."""
        given = self._command[0].replace("\\", "/")
        if os.path.isabs(os.path.expanduser(given)) or "{{" in given:
            return None
        path = files.locate(self._folder, given)
        path = (runnable := files.windows_program(path)) or path
        if (name := _scratch_name(self._folder, path)) in self._paths:
            return name
        if "/" not in given and not (runnable if sys.platform == "win32" else files.is_executable(path)):
            return None
        if not os.path.isfile(path):
            raise files.missing(path, given, "command")
        if path.is_symlink():  # to an installed program, such as a virtual environment's Python, which must stay put
            return str(path)
        self._paths[name] = path
        return name


def _shown(part: str | Placeholder, parameters: Mapping[str, Any]) -> str:
    if isinstance(part, Placeholder) and part.name in parameters:
        with suppress(Invalid):
            return part.text(parameters, parameters)
    return part if isinstance(part, str) else _UNKNOWN


def _gather(folder: Path, entries: Iterable[str], key: str, disk: files.Disk) -> dict[str, Path]:
    """Returns the files that the entries stand for, by their names in the scratch folder."""
    paths: dict[str, Path] = {}
    for entry in entries:
        for top, path in files.listed(folder, entry, key, disk):
            name = str(PurePosixPath(_scratch_name(folder, top), path.relative_to(top).as_posix()))
            if paths.setdefault(name, path) != path:
                raise Mistake(f"{paths[name]} and {path} would both be copied to {name}", "Rename one.", key)
    return paths


def _scratch_name(folder: Path, path: Path) -> str:
    """In the scratch folder, a file from the study's folder keeps its relative path, and any other only its name."""
    return path.relative_to(folder).as_posix() if path.is_relative_to(folder) else path.name
