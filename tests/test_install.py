"""relstudy works outside the checkout, with only the dependencies that it declares, and brings its examples."""

import os
import re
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
SMALLER_BUDGETS = dict(
    re.findall(r"^relstudy run (\w+)\.toml (--set .*)", (ROOT / "docs/examples.md").read_text("utf-8"), re.MULTILINE)
)
"""The manual suggests these options for the longest examples. `make papers` runs them in full."""

pytestmark = [
    pytest.mark.platforms,
    pytest.mark.skipif(not shutil.which("git") or not (ROOT / ".git").exists(), reason="needs a git checkout"),
]


def call(*line, cwd, status=0):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(list(map(str, line)), cwd=cwd, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def pip(verb, environment, *arguments):
    call(find_uv_bin(), "pip", verb, "--python", environment, *arguments, cwd=environment)


@pytest.fixture(scope="module", params=["wheel", "git"])
def program(request, tmp_path_factory):
    """Returns the command `relstudy` of a new environment. Git gives the last commit, without any later edits."""
    folder, source = tmp_path_factory.mktemp(request.param), f"git+{ROOT.as_uri()}"
    if request.param == "wheel":  # It is built from the source distribution, so both must hold the examples.
        call(find_uv_bin(), "build", "--out-dir", folder, ROOT, cwd=folder)
        [source] = folder.glob("relstudy-*.whl")
    call(find_uv_bin(), "venv", "--python", sys.executable, "env", cwd=folder)
    pip("install", folder / "env", "--compile-bytecode", source)
    return folder / "env" / ("Scripts" if sys.platform == "win32" else "bin") / "relstudy"


def follow(program, printed, verb, folder, *options):
    """Runs the command that the last one printed."""
    [line] = [line for line in printed.stdout.splitlines() if f"relstudy {verb} " in line]
    return call(program, *shlex.split(line.partition("relstudy ")[2], posix=os.name != "nt"), *options, cwd=folder)


def run_to_the_report(program, written, folder, *options):
    reported = follow(program, follow(program, written, "run", folder, *options), "report", folder)
    page = folder / reported.stdout.splitlines()[-1]
    assert "<table" in page.read_text("utf-8")
    assert openpyxl.load_workbook(page.with_name("results.xlsx"))["Estimates"].max_row > 1


def test_the_template_runs_to_its_report(program, tmp_path):
    run_to_the_report(program, call(program, "new", "bar.toml", cwd=tmp_path), tmp_path)


@pytest.mark.parametrize("example", examples(), ids=lambda example: example.name)
def test_each_example_runs_to_its_report(example, program, tmp_path, request):
    written = call(program, "new", "mine.toml", "--example", example.name, cwd=tmp_path)
    if example.needs == "OpenSeesPy" or example.lack:
        assert f"needs {example.needs}" in written.stderr
        refused = call(program, "check", "mine.toml", cwd=tmp_path, status=2)
        assert {"CalculiX": "ccx", "OpenSeesPy": "openseespy"}[example.needs] in refused.stderr
    if example.lack and os.environ.get("RELSTUDY_REQUIRE_TOOLS") != "1":
        pytest.skip(example.lack)
    if example.needs == "OpenSeesPy":
        pip("install", program.parents[1], "openseespy")
        request.addfinalizer(lambda: pip("uninstall", program.parents[1], "openseespy"))
    run_to_the_report(program, written, tmp_path, *SMALLER_BUDGETS.get(example.name, "").split())
