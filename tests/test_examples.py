"""`relstudy new --example` gives each shipped study with its files. tests/test_install.py runs them."""

import subprocess
import sys
from pathlib import Path

import pytest

import relstudy
from relstudy import examples
from relstudy.system.console import command_line
from tests.running import command

STUDIES = Path(__file__).parents[1] / "studies"
NAMES = sorted(path.stem for path in STUDIES.glob("*.toml"))


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files():
    return {path.as_posix(): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("option", ["--list", "--example"])
def test_the_list_names_every_study_and_what_it_needs(option):
    lines = {line.split()[0]: line for line in command("new", option).stdout.splitlines()}
    assert list(lines) == NAMES
    needs = {name: line.partition("(needs ")[2] for name, line in lines.items() if "(needs" in line}
    assert needs == {"calculix_truss": "CalculiX)", "truss_23_bar": "CalculiX)", "opensees_oscillator": "OpenSeesPy)"}


@pytest.mark.parametrize("name", [each.name for each in examples.examples() if each.companions and not each.lack])
def test_an_example_brings_the_files_that_it_names(name):
    assert command("new", "a b/mine.toml", "--example", name).stdout.endswith(f"{command_line('a b/mine.toml')}\n")
    assert relstudy.load("a b/mine.toml").grid().keys


def test_the_examples_fit_into_one_folder_and_hold_every_shipped_file():
    assert {command("new", "--example", name).exit_code for name in NAMES} == {0}
    shipped = [path for path in STUDIES.rglob("*.*") if path.suffix != ".pyc" and not path.name.startswith("make_")]
    assert files() == {path.relative_to(STUDIES).as_posix(): path.read_bytes() for path in shipped}


@pytest.mark.parametrize(
    ("taken", "file"),
    [("a.toml", "a.toml"), ("settlement_layers.csv", "a.toml"), ("other", "settlement.py"), ("other", "other/a.toml")],
)
def test_nothing_is_written_if_a_name_is_taken(taken, file):
    Path(taken).write_text("mine")
    assert command("new", file, "--example", "settlement").exit_code == 2
    assert files() == {taken: b"mine"}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["a.toml", "--example", "footing"], "Did you mean 'footing_width'?"),
        (["a.toml", "--example", "dyke"], "Did you mean 'dike'?"),
        (["a.toml", "--example", "../pyproject"], "There is no example"),
        (["a.toml", "--example"], "--list"),
        (["a.toml", "--list"], "only names"),
        ([], "Say which file"),
    ],
)
def test_a_wrong_request_is_explained(arguments, words):
    done = command("new", *arguments)
    assert (done.exit_code, files()) == (2, {})
    assert words in done.stderr


def test_a_missing_solver_is_named(monkeypatch):
    monkeypatch.setenv("PATH", "")
    done = command("new", "--example", "calculix_truss")
    assert done.exit_code == 0
    assert "needs CalculiX" in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs bash")
@pytest.mark.parametrize("name", ["a b", "it's $HOME; `x` *", "~", "-x", "北", "a\nb\x1b[2J'\\"])
def test_a_printed_command_gives_the_shell_the_same_path(name):
    line = command_line("printf", "%s", Path(name))
    assert line.isprintable()
    given = subprocess.run(["bash", "-c", line], capture_output=True, text=True, check=True).stdout
    assert Path(given) == Path(name)
    assert not given.startswith("-")
