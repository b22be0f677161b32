"""The docs' examples run. `make docs` checks their links.

A TOML block with variables or a model, and with methods, is a whole study. A block after `<!-- file: NAME -->` is
written to that file. A page's Python blocks run in order, but for those after `<!-- not run: WHY -->`. So do its shell
lines that start with `relstudy`, if the block comes after `<!-- run -->`.
"""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

import relstudy
from tests.running import command

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^(?:<!-- (.*) -->\n+)?```(\w*)\n((?s:.*?))^```$", re.MULTILINE)


def run_study(path):
    tree = relstudy.run(path, f"checked/{Path(path).stem}", workers=0, quiet=True)
    assert not tree.attrs["warnings"]
    for group in tree.children.values():
        assert not {"error", "pending"} & set(group.status.values.ravel()), group.message.values


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    shutil.copytree(ROOT / "studies", "studies")
    blocks = [block for block in BLOCK.findall(page.read_text(encoding="utf-8")) if not block[0].startswith("not run")]
    for note, _, text in blocks:
        if note.startswith("file: "):
            Path(note.removeprefix("file: ")).write_text(text, encoding="utf-8")
    namespace = {"__name__": "__main__"}
    for number, (note, language, text) in enumerate(blocks):
        if language == "toml":
            tables = tomllib.loads(text)
            if "methods" in tables and tables.keys() & {"variables", "model"}:
                Path(f"example{number}.toml").write_text(text, encoding="utf-8")
                run_study(f"example{number}.toml")
        elif language == "python" and not note:
            exec(compile(text, f"{page.name}, block {number}", "exec"), namespace)
        elif note == "run":
            for line in text.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                done = command(*arguments, *["--serial"] * (arguments[0] == "run"))
                assert (program, done.exit_code) == ("relstudy", 0), done.output
