"""relstudy works outside the checkout, with only the dependencies that it declares, and brings its examples."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest
from uv import find_uv_bin

from relstudy.examples import examples

ROOT = Path(__file__).parents[1]
PAPERS = "bouc_wen", "shear_building"
"""These take many minutes, so only their check runs here. `make papers` runs them."""

pytestmark = [
    pytest.mark.platforms,
    pytest.mark.skipif(not shutil.which("git") or not (ROOT / ".git").exists(), reason="needs a git checkout"),
]


def call(*line, cwd, status=0):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(list(map(str, line)), cwd=cwd, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def installed(source, folder):
    """Returns the command `relstudy` of a new environment."""
    call(find_uv_bin(), "venv", "--python", sys.executable, "env", cwd=folder)
    call(find_uv_bin(), "pip", "install", "--compile-bytecode", "--python", "env", source, cwd=folder)
    return folder / "env" / ("Scripts" if sys.platform == "win32" else "bin") / "relstudy"


@pytest.fixture(scope="module")
def from_a_wheel(tmp_path_factory):
    """The wheel is built from the source distribution, so both must hold the examples."""
    folder = tmp_path_factory.mktemp("wheel")
    call(find_uv_bin(), "build", "--out-dir", folder, ROOT, cwd=folder)
    return installed(next(folder.glob("relstudy-*.whl")), folder)


def follow(program, printed, verb, folder, status=0):
    """Runs the command that the last one printed."""
    [line] = [line for line in printed.stdout.splitlines() if f"relstudy {verb} " in line]
    return call(program, *shlex.split(line.partition("relstudy ")[2], posix=os.name != "nt"), cwd=folder, status=status)


def run_to_the_report(program, written, folder):
    reported = follow(program, follow(program, written, "run", folder), "report", folder)
    page = folder / reported.stdout.splitlines()[-1]
    assert "<table" in page.read_text("utf-8")
    assert openpyxl.load_workbook(page.with_name("results.xlsx"))["Estimates"].max_row > 1


@pytest.mark.parametrize("example", examples(), ids=lambda example: example.name)
def test_each_example_runs_to_its_report_from_a_wheel(example, from_a_wheel, tmp_path):
    written = call(from_a_wheel, "new", "mine.toml", "--example", example.name, cwd=tmp_path)
    if example.needs == "OpenSeesPy" or example.lack:
        assert f"needs {example.needs}" in written.stderr
        refused = call(from_a_wheel, "check", "mine.toml", cwd=tmp_path, status=2)
        assert {"CalculiX": "ccx", "OpenSeesPy": "openseespy"}[example.needs] in refused.stderr
    elif example.name in PAPERS:
        assert "no mistakes" in call(from_a_wheel, "check", "mine.toml", cwd=tmp_path).stdout
    else:
        run_to_the_report(from_a_wheel, written, tmp_path)


def test_a_git_url_gives_the_template_and_the_same_examples(from_a_wheel, tmp_path):
    program = installed(f"git+{ROOT.as_uri()}", tmp_path)
    run_to_the_report(program, call(program, "new", "bar.toml", cwd=tmp_path), tmp_path)
    written = []
    for each, folder in ((program, tmp_path / "git"), (from_a_wheel, tmp_path / "wheel")):
        for example in examples():
            call(each, "new", folder / example.path.name, "--example", example.name, cwd=tmp_path)
        written.append({path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")})
    assert written[0] == written[1]
