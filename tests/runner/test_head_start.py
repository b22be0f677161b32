"""A study's first answer does not wait for what it does not need."""

import os
import subprocess
import sys
import time

import pytest

import relstudy
from relstudy import cli, executors
from relstudy.executors import head_start
from relstudy.executors.cluster import ClusterExecutor
from relstudy.models import SOURCES
from tests import running

PYTHON_STUDY = running.STUDY_TEXT.replace('g = "R - S"', 'python = "model.py:g"')
MODEL = """
import os

def g(R, S):
    open(os.path.join({folder!r}, f"{{os.getpid()}}.pid"), "w").close()
    return R - S
"""


@pytest.fixture
def clusters(monkeypatch):
    """The local clusters that were started."""
    started, start = [], executors.LocalCluster
    monkeypatch.setattr(executors, "LocalCluster", lambda *given: started.append(start(*given)) or started[-1])
    return started


def imported_by(call, folder):
    """Returns the slow modules that a new process has at its end, and how many objects it has frozen."""
    slow = {"dask", "distributed", "numba", "matplotlib", "scipy.stats", "scipy.optimize", "scipy.sparse"}
    script = (
        "import atexit, gc, sys; from relstudy.cli import main; from relstudy.executors import head_start;"
        "head_start._ALONE_SECONDS = 1e9; sys.argv[1:] = 'run', 's.toml', '--serial', '--quiet';"
        f"atexit.register(lambda: print(*{slow} & sys.modules.keys(), gc.get_freeze_count())); {call}"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True, check=True)
    *modules, frozen = done.stdout.split()
    return set(modules), int(frozen)


def test_the_study_from_new_needs_no_cluster_and_no_slow_import(tmp_path):
    running.command("new", tmp_path / "s.toml")
    modules, frozen = imported_by("sys.argv.remove('--serial'); main()", tmp_path)
    assert not modules and frozen


def test_a_program_that_calls_the_command_keeps_its_xarray_and_its_garbage(tmp_path):
    (tmp_path / "s.toml").write_text(running.STUDY_TEXT)
    call = "main(standalone_mode=False); import xarray; assert xarray.DataArray([1, 2]).chunk().chunks"
    assert imported_by(call, tmp_path)[1] == 0


def test_a_function_in_the_commands_process_can_use_xarray_with_dask(tmp_path):
    (tmp_path / "s.toml").write_text(PYTHON_STUDY)
    (tmp_path / "model.py").write_text(
        "import xarray\ng = lambda R, S: xarray.DataArray(R - S).chunk().compute().values"
    )
    assert "dask" in imported_by("main()", tmp_path)[0]


def test_time_spent_on_imports_starts_no_cluster(monkeypatch):
    monkeypatch.setattr(head_start, "_ALONE_SECONDS", 1e-9)
    started = []
    executor = head_start.HeadStart(lambda: started.append(True))
    monkeypatch.setitem(sys.modules, "just_imported", os)
    for expected in ([], [True]):
        end = time.process_time() + 1e-6
        while time.process_time() < end:
            pass
        executor.collect(0)
        assert started == expected


def test_formulas_begin_in_the_client_and_move_to_the_cluster(tmp_path, monkeypatch, model_calls):
    monkeypatch.setattr(head_start, "_ALONE_SECONDS", 0)
    sent, submit, ready = [], ClusterExecutor.submit, ClusterExecutor.ready.fget
    monkeypatch.setattr(ClusterExecutor, "submit", lambda self, task: sent.append(task) or submit(self, task))

    def ready_after_a_task(cluster):
        while model_calls and not ready(cluster):
            cluster.collect(0.05)
        return ready(cluster)

    monkeypatch.setattr(ClusterExecutor, "ready", property(ready_after_a_task))
    sweep = {"load": {"start": 5, "stop": 7, "num": 50}}
    tree = relstudy.run(relstudy.Study(**running.tables(sweep=sweep)), tmp_path / "both", workers=1, quiet=True)
    assert sent and 0 < sum(model_calls) < 50 * 1e4
    running.assert_same_bits(tree, running.run(tmp_path / "serial", sweep=sweep))


def test_a_function_never_runs_in_the_client_and_its_cluster_starts_once(tmp_path, clusters):
    (tmp_path / "model.py").write_text(MODEL.format(folder=str(tmp_path)))
    (study := tmp_path / "study.toml").write_text(PYTHON_STUDY)
    assert cli._needs_a_cluster(study, tmp_path / "out")
    for _ in range(2):
        assert running.command("run", study, "--out", tmp_path / "out", "--workers", 1).exit_code == 0
    [pid] = tmp_path.glob("*.pid")
    assert int(pid.stem) != os.getpid() and len(clusters) == 1


def test_a_cluster_that_was_started_for_a_bad_study_is_ended(tmp_path, clusters):
    (study := tmp_path / "study.toml").write_text(PYTHON_STUDY)
    assert running.command("run", study, "--out", tmp_path / "out").exit_code == 2
    with pytest.raises(relstudy.RunError, match="ended"):
        clusters[0].check()


def test_the_command_line_knows_every_kind_of_source():
    assert set(cli.SOURCE_KEYS) == SOURCES.keys()
