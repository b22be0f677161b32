"""These tests run Windows' Python under wine. `install_windows_python.sh` makes the folder RELSTUDY_WINDOWS_PYTHON."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import relstudy
from tests.cluster.rig import PATIENCE, ROOT, until
from tests.cluster.watched import Watch, bits, write_study
from tests.platforms.tools import need

pytestmark = pytest.mark.platforms
STUDY = """
[variables]
R = {{ dist = "normal", mean = 10, sd = 1 }}
[model]
{model}
[methods.aux]
kind = "mc"
samples = {samples}
"""


def windows_path(path):
    return "Z:" + str(path).replace("/", "\\")


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = Path(os.environ.get("RELSTUDY_WINDOWS_PYTHON", ""))
    need(shutil.which("wine") and (folder / "python.exe").exists(), "wine and RELSTUDY_WINDOWS_PYTHON")
    prefix, metadata = tmp_path_factory.mktemp("wine"), tmp_path_factory.mktemp("metadata")
    (metadata / "relstudy.dist-info").mkdir()
    (metadata / "relstudy.dist-info/METADATA").write_text(f"Name: relstudy\nVersion: {relstudy.__version__}\n")
    env = os.environ | {
        "WINEPREFIX": str(prefix),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree,mshtml=",
        "WINEPATH": f"{windows_path(folder)};{windows_path(folder / 'Library/bin')}",
        "PYTHONPATH": f"{windows_path(ROOT)};{windows_path(metadata)}",
    }
    subprocess.run(["wineserver", "--persistent"], env=env, check=True)
    subprocess.run(["wine", "wineboot"], env=env, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
    yield env
    subprocess.run(["wineserver", "--kill"], env=env, check=True)  # that of this prefix alone
    subprocess.run(["wineserver", "--wait"], env=env, check=True)
    shutil.rmtree(prefix)


@pytest.fixture
def python(environment, tmp_path):
    def python(*arguments, status=0, **env):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}  # wine needs pipes
        with subprocess.Popen(["wine", "python", *arguments], cwd=tmp_path, env=environment | env, **pipes) as process:
            try:
                process.wait(5 * PATIENCE)  # wine is slow on a busy machine
            finally:
                process.kill()
            os.set_blocking(process.stdout.fileno(), False)  # wine's own processes keep the pipe open
            output = (process.stdout.read() or b"").decode(errors="replace")
        assert process.returncode == status, output
        assert "Traceback" not in output, output
        return output

    return python


@pytest.fixture
def command(python):
    return lambda *arguments, **options: python("-m", "relstudy", *arguments, **options)


def test_the_demo_and_its_report(command, tmp_path):
    shutil.copy(ROOT / "studies/resistance_load.toml", tmp_path / "demo.toml")
    assert "INFO" not in command("run", "demo.toml", "--workers", "1")
    here = relstudy.run(tmp_path / "demo.toml", tmp_path / "here", workers=0, quiet=True)
    for label, group in relstudy.open_results(tmp_path / "results/demo").children.items():
        np.testing.assert_allclose(group.pf, here[label].pf, rtol=1e-6)
    command("report", "results/demo")
    assert list(tmp_path.glob("results/demo/figures/*.png"))
    assert "<table" in (tmp_path / "results/demo/report.html").read_text()


def test_a_detached_python_model_is_killed_then_stopped_then_resumed(command, python, tmp_path):
    write_study(tmp_path / "study")
    run, watch = ("run", "study/study.toml", "--out", "out"), Watch(tmp_path / "watch")
    env = {"WATCH": windows_path(watch.folder)}
    command(*run, "--detach", "--workers", "1", **env)
    [worker] = until(lambda: watch.held)
    pid = command("status", "out").partition("as process ")[2].partition(":")[0]
    python("-c", f"import psutil; w = psutil.Process({worker}); psutil.Process({pid}).kill(); w.wait(60)")
    assert command("status", "out").startswith("Killed")

    (watch.folder / f"{worker}.pid").unlink()
    command(*run, "--detach", "--serial", **env)
    until(lambda: watch.held)
    assert command("stop", "out").startswith("Interrupted")

    command(*run, "--serial")
    command("run", "study/study.toml", "--out", "whole", "--serial")
    assert bits(tmp_path / "out") == bits(tmp_path / "whole")


def test_a_batch_file_is_found_without_its_suffix_and_gets_no_commands(command, tmp_path):
    (tmp_path / "solver.bat").write_bytes(b"@echo off\r\necho %1\r\n")
    model = 'command = ["solver", "{{R}}"]\noutputs.r.pattern = "(\\\\S+)"\ng = "r - 10"'
    (tmp_path / "bat.toml").write_text(STUDY.format(model=model, samples=20))
    command("run", "bat.toml", "--serial")
    calls = relstudy.open_calls(tmp_path / "results/bat")
    assert len(calls) == 20
    np.testing.assert_allclose(calls["r"], calls["R"])

    (tmp_path / "bat.toml").write_text(STUDY.format(model=model.replace('}}"', '}}", "R&D"'), samples=20))
    assert "Windows would read the '&'" in command("run", "bat.toml", "--serial", status=1)


def test_a_solvers_folder_from_linux_resumes_without_a_call(command, tmp_path):
    (tmp_path / "solver.sh").write_text('#!/bin/sh\necho "$1"\n')
    (tmp_path / "solver.sh").chmod(0o755)
    (tmp_path / "Data.txt").write_text("1")
    model = 'command = ["sh", "solver.sh", "{{R}}"]\nfiles = ["solver.sh", "Data.txt"]'
    (tmp_path / "moved.toml").write_text(STUDY.format(model=model, samples=5))
    before = bits(relstudy.run(tmp_path / "moved.toml", tmp_path / "out", workers=0, quiet=True))
    size = (tmp_path / "out/relstudy.journal").stat().st_size
    command("run", "moved.toml", "--out", "out", "--serial")
    assert (tmp_path / "out/relstudy.journal").stat().st_size == size
    assert bits(tmp_path / "out") == before


SCANNED = """
import relstudy

relstudy.run("first.toml", "out", workers=0)
with open("out/results.zarr/.zgroup"):
    relstudy.run("second.toml", "out", workers=0)
print("samples:", int(relstudy.open_results("out")["aux"].n_evals))
"""


def test_a_file_that_is_held_open_ends_no_run_and_a_label_may_be_aux(python, tmp_path):
    for name, samples in ("first", 1000), ("second", 2000):
        (tmp_path / f"{name}.toml").write_text(STUDY.format(model='g = "R - 9"', samples=samples))
    assert "samples: 2000" in python("-c", SCANNED)


ORPHAN = """
import os, sys
from relstudy.models.scratch import Scratch

scratch = Scratch()
print(scratch.start([sys.executable, "-c", "import time; time.sleep(600)"], os.environ).pid, flush=True)
os._exit(0)
"""


def test_a_program_ends_with_the_process_that_started_it(python):
    pid = int(python("-c", ORPHAN))
    python("-c", f"import psutil; psutil.pid_exists({pid}) and psutil.Process({pid}).wait(20)")
