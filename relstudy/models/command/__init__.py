"""This model fills an external program's input files, runs it in a scratch folder, and reads its outputs."""

import os
import re
from pathlib import PurePosixPath
from typing import Annotated, Any

from pydantic import BeforeValidator, field_validator

from relstudy.errors import Mistake, StudyError, under
from relstudy.formula import check_name
from relstudy.models import files, source
from relstudy.models.command.gathering import Gathered
from relstudy.models.command.program import Program
from relstudy.models.command.template import Placeholder, Template
from relstudy.models.files import FileNames
from relstudy.problem import Shapes
from relstudy.settings import Positive, Settings
from relstudy.system.offspring import STDERR, STDOUT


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

    def build(self, context: source.Context) -> source.Source:
        shapes, memo, folder = context.shapes, context.memo, files.locate(context.folder, ".")
        patterns = {name: (output.file, output.pattern) for name, output in self.outputs.items()}
        texts = frozenset(name for name, value in context.parameters.items() if isinstance(value, str))
        key = ("command", self.command, self.templates, self.files, *patterns.items(), *shapes.items(), texts)
        if key not in memo:
            # An old copy of a result file would be read as new whenever the program fails to write one.
            results = {STDOUT, STDERR, *(output.file for output in self.outputs.values())}
            gathered = Gathered(folder, self.command, self.templates, self.files, results, context.disk)
            memo[key] = gathered, *self._prepare(gathered, shapes, texts)
        gathered, arguments, reads, signs = memo[key]
        inputs, edits = gathered.at(context.parameters)
        parameters = reads.intersection(context.parameters)
        return Program(arguments, inputs, parameters, patterns, reads, self.timeout, signs, edits)

    def _prepare(
        self, gathered: Gathered, shapes: Shapes, texts: frozenset[str]
    ) -> tuple[tuple[Template, ...], frozenset[str], bool]:
        for name in self.outputs:
            with under(f"outputs.{name}"):
                check_name(name)
        inputs = gathered.inputs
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
        templates = [*arguments, *(inputs.template(name, frozenset(shapes)) for name in inputs.templates)]
        signs = any(template.has_signs(texts) for template in templates)
        gathered.read(templates)
        return arguments, frozenset(found.name for _, _, found in places), signs
