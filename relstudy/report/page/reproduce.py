"""The page ends with what it takes to compute the results again, and with the study itself."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from relstudy.plot.text import listed
from relstudy.report.page.blocks import PageBlock, Paragraph, Verbatim
from relstudy.report.page.written import written
from relstudy.report.table import noted
from relstudy.study.inputs import assignments_of
from relstudy.system.console import command_line

_MOST_STUDY = 200_000  # characters


def reproduce(attrs: Mapping[Any, Any], tables: Mapping[str, Any]) -> Iterator[PageBlock]:
    file, needed = Path(attrs["study_file"] or "study.toml"), list(dict.fromkeys(_files(tables)))
    function = str(tables.get("model", {}).get("python", ""))
    yield Paragraph(
        noted(
            "The study was made in Python, and the appendix writes it as a file." * (not attrs["study_file"]),
            f"There, {function} stands for a function, which must be given as FILE.py:NAME." * function.startswith("<"),
            f"Save the text of the appendix as {file}"
            + f", beside {listed(needed)}, which this report does not hold" * bool(needed)
            + ". Then run:",
        )
    )
    changes = [word for assignment in assignments_of(attrs) for word in ("--set", assignment)]
    lines = (
        command_line("relstudy", "run", file, *changes),
        command_line("relstudy", "report", Path("results", file.stem)),
    )
    yield Verbatim("\n".join(lines))
    yield Paragraph(
        f"The seed of the random numbers is {written(tables.get('seed', 0))}. With the same seed and versions, the "
        "results do not depend on the number of workers, or on whether the run was interrupted. "
        f"They were written{f' on {day}' if (day := attrs.get('written')) else ''} by {attrs['versions']}."
    )


def appendix(attrs: Mapping[Any, Any]) -> Iterator[PageBlock]:
    if attrs["overrides"]:
        yield Paragraph("The run changed the study with --set, and the whole report includes these changes:")
        yield Verbatim(attrs["overrides"])
        yield Paragraph("This is the text without them:")
    yield Verbatim(attrs["study"][:_MOST_STUDY].replace("\r\n", "\n").strip("\n"))
    if len(attrs["study"]) > _MOST_STUDY:
        yield Paragraph("This is its beginning. The attribute study of results.zarr holds all of it.")


def _files(raw: Any, key: str = "") -> Iterator[str]:
    """Yields the files that the keys of a study name."""
    if isinstance(raw, Mapping):
        # A program writes the files of its outputs itself, and the labels are free text.
        own = {
            name: each for name, each in raw.items() if name not in ("outputs", "define", "g", "units", "descriptions")
        }
        yield from (file for name, each in own.items() for file in _files(each, name))
    elif isinstance(raw, list) and key in ("files", "templates"):
        yield from map(str, raw)
    elif isinstance(raw, str) and key in ("file", "files", "templates"):
        yield raw
    elif isinstance(raw, str) and key == "python" and not raw.startswith("<"):
        yield raw.rpartition(":")[0] or raw
