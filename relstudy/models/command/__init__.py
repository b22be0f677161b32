"""This model fills an external program's input files, runs it in a scratch folder, and reads its outputs."""

import os
import re
from pathlib import Path, PurePosixPath
from typing import Annotated, Any

from pydantic import BeforeValidator, field_validator

from relstudy.bundle import Bundle
from relstudy.errors import Mistake, StudyError
from relstudy.formula import check_name
from relstudy.models import files, source
from relstudy.models.command.program import STDERR, STDOUT, Inputs, Program
from relstudy.models.command.template import Placeholder, Template
from relstudy.models.files import FileNames
from relstudy.problem import Shapes
from relstudy.settings import Positive, Settings

_SCRIPTS = {".py", ".sh", ".bash", ".m", ".r", ".jl", ".tcl", ".pl", ".rb", ".lua", ".js", ".awk", ".ps1", ".jar"}


def _arguments(raw: Any) -> list[str]:
    if not isinstance(raw, list | tuple) or not raw or raw[0] == "":
        raise Mistake(
            "must be a list of the program and its arguments",
            'There is no shell, so give each argument its own item: ["solver", "-i", "{{R}}"].',
        )
    for item in raw:
        if isinstance(item, bool) or not isinstance(item, str | int | float | os.PathLike) or "\0" in str(item):
            raise Mistake(f"an argument must be text or a number, got {item!r:.60}", "Put it in quotes.")
    return [str(item) for item in raw]


class OutputSettings(Settings):
    """Where to find one output."""

    file: str = STDOUT
    """A file that the program writes in its scratch folder; by default, what it prints."""
    pattern: str
    """A regular expression with one group, which holds the number. Its last match counts."""

    @field_validator("file")
    @classmethod
    def _in_scratch(cls, file: str) -> str:
        path = PurePosixPath(os.path.normpath(file).replace("\\", "/"))
        if os.path.isabs(file) or ".." in path.parts:
            raise Mistake(
                f"{file!r} lies outside the scratch folder",
                "Calls run side by side, so let each write in its working folder.",
            )
        return str(path)

    @field_validator("pattern")
    @classmethod
    def _one_group(cls, pattern: str) -> str:
        remedy = r"Put one pair of brackets around the number, as in 'stress = (\S+)'; (?:...) does not count."
        try:
            groups = re.compile(pattern).groups
        except re.error as error:
            raise Mistake(f"is not a regular expression: {error}", remedy) from None
        if groups != 1:
            raise Mistake(f"must have one group, but has {groups}", remedy)
        return pattern


class CommandSettings(source.SourceSettings):
    """An external program that runs once for each sample."""

    command: Annotated[tuple[str, ...], BeforeValidator(_arguments)]
    """The program and its arguments, in which {{name}} is filled. No shell reads them."""
    templates: FileNames = ()
    """Input files in which {{name}}, {{x[0]}} or {{name:10.3e}} is filled."""
    files: FileNames = ()
    """Files and folders that are copied as they are."""
    timeout: Positive | None = None
    """Seconds after which a call is ended and its sample is invalid."""
    outputs: dict[str, OutputSettings] = {}  # noqa: RUF012
    """Where to read each output. Without them, the last line printed is a number or a JSON object."""

    def build(self, context: source.Context) -> Program:
        shapes = context.shapes
        patterns = {name: (output.file, output.pattern) for name, output in self.outputs.items()}
        texts = frozenset(name for name, value in context.parameters.items() if isinstance(value, str))
        key = ("command", self.command, self.templates, self.files, *patterns.items(), *shapes.items(), texts)
        if key not in context.memo:
            context.memo[key] = self._prepare(files.locate(context.folder, "."), shapes, texts)
        arguments, inputs, reads = context.memo[key]
        return Program(arguments, inputs, reads.intersection(context.parameters), patterns, reads, self.timeout)

    def _prepare(
        self, folder: Path, shapes: Shapes, texts: frozenset[str]
    ) -> tuple[tuple[Template, ...], Inputs, frozenset[str]]:
        for name in self.outputs:
            try:
                check_name(name)
            except Mistake as mistake:
                raise mistake.under(f"outputs.{name}") from None
        inputs = self._inputs(folder)
        arguments = tuple(Template.of_text(argument, shapes) for argument in self.command)
        places: list[tuple[str, str, Placeholder]] = [
            ("command", f"in {text!r}", found)
            for text, argument in zip(self.command, arguments, strict=True)
            for found in argument.placeholders
        ]
        for name in inputs.templates:
            try:
                template = inputs.template(name, frozenset(shapes))
            except Mistake as mistake:
                raise Mistake(f"{name} {mistake.cause}", mistake.remedy, "templates") from None
            places += [("templates", f"{name}, line {found.line}", found) for found in template.placeholders]
        mistakes: dict[str, Mistake] = {}
        for key, where, found in places:
            try:
                found.check(shapes, texts)
            except Mistake as mistake:
                mistakes.setdefault(mistake.cause, Mistake(f"{where}: {mistake.cause}", mistake.remedy, key))
        if mistakes:
            raise StudyError(mistakes.values())
        for name, content in inputs.bundle.files.items() if not places else ():
            if any(f"{{{{{known}}}}}".encode() in content for known in shapes):
                raise Mistake(f"{name} has placeholders, but none would be filled", "List it under templates.", "files")
        return arguments, inputs, frozenset(found.name for _, _, found in places)

    def _inputs(self, folder: Path) -> Inputs:
        templates = _gather(folder, self.templates, "templates")
        # An old copy of a result file would be read as new whenever the program fails to write one.
        results = {STDOUT, STDERR, *(output.file for output in self.outputs.values())}
        paths = {name: path for name, path in _gather(folder, self.files, "files").items() if name not in results}
        paths.update(templates)
        program = self._own_program(folder, paths)
        executables = [name for name, path in paths.items() if name == program or files.is_executable(path)]
        content = {
            name: files.read(path, "templates" if name in templates else "files") for name, path in paths.items()
        }
        outside = [
            path
            for position, path in enumerate(map(Path, map(os.path.expanduser, [program or "", *self.command])))
            if path.is_absolute() and (position < 2 or path.suffix.lower() in _SCRIPTS) and os.access(path, os.R_OK)
        ]
        unlisted = [
            argument
            for argument in self.command[1:]
            if not os.path.isabs(argument) and os.path.isfile(folder / argument)
            if _scratch_name(folder, files.locate(folder, argument)) not in {*paths, *results}
        ]
        return Inputs(
            Bundle(content),
            tuple(sorted(templates)),
            tuple(sorted(executables)),
            program,
            files.checksum(filter(os.path.isfile, outside), "command"),
            tuple(unlisted),
        )

    def _own_program(self, folder: Path, paths: dict[str, Path]) -> str | None:
        """Returns the program's path, if it is found from the study's folder. One to be copied is added to `paths`."""
        given = self.command[0].replace("\\", "/")
        if os.path.isabs(os.path.expanduser(given)) or "{{" in given:
            return None
        path = files.locate(folder, given)
        if (name := _scratch_name(folder, path)) in paths:
            return name
        if "/" not in given and not files.is_executable(path):
            return None
        if not os.path.isfile(path):
            raise files.missing(path, given, "command")
        if path.is_symlink():  # to an installed program, such as a virtual environment's Python, which must stay put
            return str(path)
        paths[name] = path
        return name


def _gather(folder: Path, entries: tuple[str, ...], key: str) -> dict[str, Path]:
    """Returns the files that the entries stand for, by their names in the scratch folder."""
    paths: dict[str, Path] = {}
    for entry in entries:
        for top in files.matches(folder, entry, key):
            for path in files.contents(top):
                name = str(PurePosixPath(_scratch_name(folder, top), path.relative_to(top).as_posix()))
                if paths.setdefault(name, path) != path:
                    raise Mistake(f"{paths[name]} and {path} would both be copied to {name}", "Rename one.", key)
    return paths


def _scratch_name(folder: Path, path: Path) -> str:
    """In the scratch folder, a file from the study's folder keeps its relative path, and any other only its name."""
    return path.relative_to(folder).as_posix() if path.is_relative_to(folder) else path.name
