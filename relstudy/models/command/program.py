"""This source runs an external program once for each sample."""

import errno
import itertools
import math
import os
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, ClassVar
from weakref import WeakKeyDictionary

from relstudy.bundle import Bundle
from relstudy.errors import CellError, remedy_for
from relstudy.keys import digest
from relstudy.models import files, samples, source
from relstudy.models.command import reading
from relstudy.models.command.template import Template
from relstudy.models.scratch import Scratch, awaiting, ending
from relstudy.problem import Outputs, Shapes, Values
from relstudy.system.offspring import STDERR, STDOUT

KEPT_FAILURES = 3
"""Each process keeps the scratch folders of this many failed calls, for the user to inspect."""

_failures: WeakKeyDictionary[Bundle, Iterator[int]] = WeakKeyDictionary()
_templates: WeakKeyDictionary[Bundle, dict[Any, Template]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Inputs:
    """These inputs go into each scratch folder."""

    bundle: Bundle  # the files and the templates
    templates: tuple[str, ...]
    executables: tuple[str, ...]
    program: str | None
    """This is the program's path from the scratch folder, unless the command gives it or it is on the PATH."""
    outside: bytes
    """This is the hash of the programs and scripts that the command names by absolute path."""
    unlisted: tuple[str, ...]
    """The command names these files beside the study, but they are not copied."""
    from_windows: bool = False
    """If true, any file may be a program, which matters on a worker of another system."""

    def template(self, name: str, names: frozenset[str]) -> Template:
        parsed = _templates.setdefault(self.bundle, {})
        if (name, names) not in parsed:
            parsed[name, names] = Template.of_file(self.bundle.files[name], names)
        return parsed[name, names]


@dataclass(frozen=True)
class Program(source.Source):
    journal_calls: ClassVar[bool] = True
    revision: ClassVar[int] = 1
    batch: ClassVar[int] = 1

    arguments: tuple[Template, ...]
    inputs: Inputs
    parameters: frozenset[str]
    patterns: Mapping[str, tuple[str, str]]
    """Each output has a file and a pattern. Without any, the last line printed holds the outputs."""
    # Without defaults, the dataclass would take the properties of `Source` for those of the next two fields.
    reads: frozenset[str] = frozenset()
    time_limit: float | None = None
    has_signs: bool = False
    """If true, a sign may stand before a number, and some calls of the first release were then wrong."""
    edits: bytes = b""
    """This is the hash of the inputs that the program reads in place, if any has been edited."""
    written: Mapping[str, bytes] = field(default_factory=dict)
    """These files go into the scratch folder too. Whoever gives them must put them into the call's key."""

    @property
    def identity(self) -> Any:
        return [self._unsigned_identity, "signs"] if self.has_signs else self._unsigned_identity

    @property
    def _unsigned_identity(self) -> Any:
        inputs = self.inputs
        copied = [inputs.bundle.name, inputs.templates, inputs.executables, inputs.outside + self.edits]
        return ["command", self.revision, self.arguments, copied, sorted(self.parameters), self.patterns]

    @cached_property
    def _unsigned_key(self) -> bytes:
        return digest(self._unsigned_identity)

    def earlier_key(self, values: Values) -> bytes | None:
        if not self.has_signs:
            return None
        [sample] = samples.split(values, 1)
        templates = [*self.arguments, *(self.inputs.template(name, self.reads) for name in self.inputs.templates)]
        return None if any(each.needs_care(sample, self.parameters) for each in templates) else self._unsigned_key

    @property
    def outputs(self) -> Shapes | None:
        return dict.fromkeys(self.patterns) or None

    @property
    def bundle(self) -> Bundle:
        return self.inputs.bundle

    def __call__(self, values: Values, n: int) -> Outputs:
        return samples.one_by_one(self._call, values, n)

    def _call(self, sample: dict[str, Any]) -> dict[str, Any]:
        arguments = [argument.fill(sample, self.parameters) for argument in self.arguments]
        filled = {
            name: self.inputs.template(name, self.reads).fill_file(sample, self.parameters)
            for name in self.inputs.templates
        }
        try:
            with closing(Scratch()) as scratch:
                executables = self.bundle.files if self.inputs.from_windows else self.inputs.executables
                files.write(scratch.path, {**self.bundle.files, **filled, **self.written}, executables)
                try:
                    self._run(scratch, arguments)
                    return self._read(scratch.path)
                except samples.Invalid as error:
                    raise samples.Invalid(f"{Path(arguments[0]).name} failed: {error}{self._hints(scratch)}") from None
        except OSError as error:
            remedy = f"{remedy_for(error)}, or point TMPDIR to another temporary directory."
            raise CellError(f"Cannot use a scratch folder on {socket.gethostname()}: {error}. {remedy}") from None

    def _run(self, scratch: Scratch, arguments: list[str]) -> None:
        process = self._start(scratch, arguments)
        # Waiting with a timeout polls, which would add up to 50 ms to every call.
        waiter = threading.Thread(target=process.wait, daemon=True)
        waiter.start()
        with awaiting(process):
            deadline = time.monotonic() + (self.time_limit or math.inf)
            while waiter.is_alive() and (left := deadline - time.monotonic()) > 0:
                waiter.join(min(left, 0.5))  # on Windows, Ctrl-C does not end a wait
        timed_out = waiter.is_alive()
        scratch.end_program()
        if timed_out:
            raise samples.Invalid(f"it timed out after {self.time_limit:g} s; raise timeout if it needs longer")
        if process.returncode:
            said = reading.complaint(scratch.path / STDERR) or reading.complaint(scratch.path / STDOUT)
            raise samples.Invalid(f"it {ending(process.returncode)}" + (f": {said}" if said else ""))

    def _start(self, scratch: Scratch, arguments: list[str]) -> subprocess.Popen[bytes]:
        folder = scratch.path
        program = str(folder / self.inputs.program) if self.inputs.program else os.path.expanduser(arguments[0])
        if sys.platform == "win32":
            program = _on_windows(program, arguments[1:])
        environment = {"OMP_NUM_THREADS": "1", **os.environ, "PWD": str(folder)}
        # Files, unlike pipes, take any amount of output, and stay in a folder that is kept.
        with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
            options: dict[str, Any] = {"cwd": folder, "env": environment, "stdout": out, "stderr": err}
            deadline = time.monotonic() + 5
            while True:
                try:
                    return scratch.start([program, *arguments[1:]], stdin=subprocess.DEVNULL, **options)
                except OSError as error:
                    # Another thread's child may hold the freshly written program open for a moment.
                    if error.errno != errno.ETXTBSY or time.monotonic() > deadline:
                        raise CellError(_cannot_start(arguments[0], os.path.isfile(program), error)) from None
                    time.sleep(0.01)

    def _read(self, folder: Path) -> dict[str, Any]:
        if not self.patterns:
            return reading.from_last_line(folder / STDOUT)
        return {name: reading.from_pattern(folder, *where) for name, where in self.patterns.items()}

    def _placing_hint(self) -> str:
        """A program looks for its input in its working folder, unless something names the subfolder that it is in."""
        texts = [part for argument in self.arguments for part in argument.parts if isinstance(part, str)]
        for path in map(PurePosixPath, self.inputs.templates):
            if len(path.parts) > 1 and not any(path.parts[0] in text for text in texts):
                return (
                    f"; the template is written to {path}, so if it looks for {path.name}, move that beside the study"
                )
        return ""

    def _hints(self, scratch: Scratch) -> str:
        hints = "".join(f"; if it needs {name}, list that in files under [model]" for name in self.inputs.unlisted)
        hints += self._placing_hint()
        if next(_failures.setdefault(self.bundle, itertools.count())) < KEPT_FAILURES:
            hints += f" (its files are kept in {scratch.keep()} on {socket.gethostname()})"
        return hints


def _on_windows(program: str, arguments: list[str]) -> str:
    """Returns the program with its suffix, since Windows itself adds only `.exe`."""
    found = files.windows_program(Path(program)) if os.path.isabs(program) else shutil.which(program)
    program = os.path.abspath(found) if found else program
    for argument in arguments if program.lower().endswith((".bat", ".cmd")) else ():
        if sign := re.search(r'["%&|<>^\r\n]', argument):
            raise CellError(
                f"Windows would read the {sign[0]!r} in {argument!r:.60} as a command, since {Path(program).name} is a "
                "batch file. Pass that text in a template."
            )
    return program


def _cannot_start(program: str, exists: bool, error: OSError) -> str:
    host = socket.gethostname()
    if error.errno == errno.ENOENT and not exists:
        remedy = "Install it there, give its full path, or put it beside the study."
        if " " in program:
            remedy = 'There is no shell, so give each argument its own item: ["solver", "-i", "job"].'
        return f"The program {program!r} was not found on {host}. {remedy}"
    remedy = "It must be executable, and a script needs a first line such as #!/bin/sh, with Unix line endings."
    if sys.platform == "win32":
        remedy = 'Windows starts only .exe, .bat and .cmd files. Name the interpreter first: ["python", "solver.py"].'
    return f"The program {program!r} cannot be started on {host}: {error.strerror}. {remedy}"
