"""The docs' examples run, and print what the pages show. `make docs` checks their links.

A comment on the line before a block says what to do with it:

    <!-- file: NAME -->      It is written to that file before anything runs.
    <!-- append: NAME -->    It is added to that file when its turn comes.
    <!-- run -->             Each line is a `relstudy` command, which must succeed and find no slip in the study.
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
    assert not re.search("^warning", done.stderr, re.MULTILINE), done.stderr
    return done.stdout


def split(text):
    """Returns the words, with `#` in place of each number, and the numbers."""
    return " ".join(NUMBER.sub("#", text).split()), [float(each.replace(",", "")) for each in NUMBER.findall(text)]


def was_printed(passage, printed):
    """Lines may break elsewhere, and another processor may change the last digits of the numbers."""
    (words, numbers), (all_words, all_numbers) = split(passage), split(printed)
    starts = (all_words.count("#", 0, found.start()) for found in re.finditer(re.escape(words), all_words))
    return any(all_numbers[start : start + len(numbers)] == pytest.approx(numbers, rel=0.01) for start in starts)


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
            for passage in text.split("...\n"):
                assert was_printed(passage, printed), f"{passage}is not in:\n{printed}"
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
