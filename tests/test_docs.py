"""The docs' examples run, and print what the pages show. `make docs` checks their links.

A comment on the line before a block says what to do with it:

    <!-- file: NAME -->      It is written to that file before anything runs.
    <!-- append: NAME -->    It is added to that file when its turn comes.
    <!-- run -->             Each line is a `relstudy` command, which must succeed without a warning.
    <!-- output -->          The last `run` block printed these lines. A line `...` stands for any that are left out.
    <!-- not run: WHY -->    It is skipped.

Python blocks without a comment run in order. A TOML block with methods, and with variables or a model, is a whole
study, which runs unless a command of the page runs it.
"""

import os
import re
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import pytest

import relstudy
from tests.running import command

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^(?:<!-- (.*) -->\n+)?```(\w*)\n((?s:.*?))^```$", re.MULTILINE)
NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?")


def run_study(path):
    tree = relstudy.run(path, f"checked/{Path(path).stem}", workers=0, quiet=True)
    assert not tree.attrs["warnings"]
    for group in tree.children.values():
        assert not {"error", "pending"} & set(group.status.values.ravel()), group.message.values


def run_command(line):
    program, *arguments = shlex.split(line, comments=True)
    done = command(*arguments, *["--serial"] * (arguments[0] == "run"))
    assert (program, done.exit_code) == ("relstudy", 0), done.output
    assert not re.search("^warning", done.output, re.MULTILINE), done.output
    return done.stdout


def reads_as(shown, printed):
    """The words must be the same. Another processor may change the last digits of the numbers."""
    words = [NUMBER.sub("#", line).split() for line in (shown, printed)]
    numbers = [[float(number.replace(",", "")) for number in NUMBER.findall(line)] for line in (shown, printed)]
    return words[0] == words[1] and numbers[0] == pytest.approx(numbers[1], rel=0.01)


def assert_printed(shown, printed):
    remaining = iter(printed.splitlines())
    for line in shown.splitlines():
        if line.strip() not in ("", "..."):
            assert any(reads_as(line, other) for other in remaining), f"{line!r} is not in:\n{printed}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)  # as in an activated environment
    shutil.copytree(ROOT / "studies", "studies")
    blocks = [block for block in BLOCK.findall(page.read_text(encoding="utf-8")) if not block[0].startswith("not run")]
    for note, _, text in blocks:
        if note.startswith("file: "):
            Path(note.removeprefix("file: ")).write_text(text, encoding="utf-8")
    commands = "".join(text for note, _, text in blocks if note == "run")
    namespace, printed = {"__name__": "__main__"}, ""
    for number, (note, language, text) in enumerate(blocks):
        action, _, name = note.partition(": ")
        if action == "append":
            with Path(name).open("a", encoding="utf-8") as file:
                file.write(text)
        elif action == "run":
            printed = "".join(map(run_command, text.splitlines()))
        elif action == "output":
            assert_printed(text, printed)
        elif language == "python" and not note:
            exec(compile(text, f"{page.name}, block {number}", "exec"), namespace)
        elif language == "toml" and not (name and f"relstudy run {name}" in commands):
            tables = tomllib.loads(text)
            if "methods" in tables and tables.keys() & {"variables", "model"}:
                Path(f"example{number}.toml").write_text(text, encoding="utf-8")
                run_study(f"example{number}.toml")


def test_the_page_of_examples_names_every_shipped_study():
    page = (ROOT / "docs/examples.md").read_text(encoding="utf-8")
    named = re.findall(r"`(\w+)`", "".join(re.findall(r"^\| (`.*?) \|", page, re.MULTILINE)))
    assert sorted(named) == sorted(path.stem for path in ROOT.glob("studies/*.toml"))
