"""This module gives a study in the form that users hold."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from relstudy.errors import Mistake, StudyError, nearest
from relstudy.models.files import Disk
from relstudy.study.grid import Grid
from relstudy.study.reading.study_file import as_text, override, parse_text, plain, read_text
from relstudy.study.schema import table_at
from relstudy.system import memory


class Study:
    """A study is checked when it is made. The keywords are the keys and tables of a study file.

    `model["python"]` may be a function. Paths are relative to the working folder at the time that the study is made.
    Raises `StudyError`.
    """

    tables: dict[str, Any]
    folder: Path
    file: str
    """The study was read from this path, if from any."""
    text: str
    overrides: tuple[str, ...]
    _added: Mapping[str, str] = {}
    """These are the keys of the parameters and definitions that `overrides` brought in, by name."""

    @memory.explained(lambda text: StudyError([Mistake(text)]))
    def __init__(self, **tables: Any) -> None:
        if isinstance(methods := tables.get("methods"), Mapping):
            tables["methods"] = {label: {} if table is None else table for label, table in methods.items()}
        try:
            self.tables = plain(tables)
        except Mistake as mistake:
            raise StudyError([mistake]) from None
        self.folder, self.file, self.text, self.overrides = Path.cwd(), "", as_text(self.tables), ()
        self.grid()

    @classmethod
    def unchecked(cls, path: str | os.PathLike[str], overrides: Sequence[str] = ()) -> Self:
        """Reads a file, and leaves all but its syntax for `grid` to check."""
        study = cls.__new__(cls)
        study.file, study.folder, study.overrides = os.fspath(path), Path(path).absolute().parent, tuple(overrides)
        try:
            study.text = read_text(Path(path))
            study.tables = parse_text(study.text)
            own = _definitions(study.tables)
            for assignment in overrides:
                override(study.tables, assignment)
            study._added = {name: key for name, key in _definitions(study.tables).items() if name not in own}
        except Mistake as mistake:
            raise StudyError([mistake], study.file) from None
        return study

    def grid(self, disk: Disk | None = None) -> Grid:
        """Returns the study's cells, with the model and the cases as their files are now."""
        with memory.explained(lambda text: StudyError([Mistake(text)], self.file)):
            grid = Grid(self.tables, self.folder, self.file, disk)
        # A misspelt --set would otherwise give the unchanged study's results.
        cause, used = "is set by --set, but nothing in the study uses it", grid.points.used
        if idle := [Mistake(cause, nearest(name, used), key) for name, key in self._added.items() if name not in used]:
            raise StudyError(idle, self.file)
        return grid

    def __repr__(self) -> str:
        methods = ", ".join(self.tables.get("methods") or ["auto"])
        return f"<relstudy.Study {self.tables.get('title') or self.file!r}: {methods}>"


def _definitions(tables: Mapping[str, Any]) -> dict[str, str]:
    return {name: f"{key}.{name}" for key in ("parameters", "model.define") for name in table_at(tables, key)}


def load(path: str | os.PathLike[str]) -> Study:
    """Reads and checks a study file. Raises `StudyError`."""
    study = Study.unchecked(path)
    study.grid()
    return study
