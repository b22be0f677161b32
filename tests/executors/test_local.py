"""These tests cover the local cluster, and the choice of an executor."""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing

import psutil
import pytest

from relstudy.errors import RunError, UsageError
from relstudy.executors import Crashed, open_executor
from relstudy.executors.serial import SerialExecutor
from relstudy.executors.waiting import Stopwatch
from tests.cluster.rig import ROOT, alive, kill, until
from tests.executors.tasks import Call, gather, hoard, hold_the_gil, results, segfault, wait_at, waiting_at


@pytest.fixture
def executor(monkeypatch):
    monkeypatch.setenv("RELSTUDY_FROZEN_TIMEOUT", "0.5")
    monkeypatch.setenv("RELSTUDY_WORKER_MEMORY", "500MB")
    with closing(open_executor(2)) as executor:
        yield executor


def family(pid):
    """Returns the keeper of that worker, and all that it keeps."""
    keeper = psutil.Process(pid).parent()
    return [keeper, *keeper.children(recursive=True)]


def test_the_serial_executor_needs_no_dask():
    assert isinstance(open_executor(0), SerialExecutor)
    code = "import sys, relstudy.executors as e; e.open_executor(0); sys.exit('dask' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def test_a_worker_starts_without_the_libraries_of_the_results():
    modules = ", ".join(f"relstudy.runner.{name}" for name in ("bulk", "calls", "cells", "jobs"))
    code = f"import sys, relstudy.executors.worker, {modules}; print(*{{'pandas', 'xarray'}} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).split() == []


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"workers": -1}, "whole number"),
        ({"workers": 1.5}, "whole number"),
        ({"workers": 2, "scheduler": "scheduler.json"}, "only one"),
        ({"client": "a string"}, "distributed.Client"),
        ({"scheduler": ""}, "not a scheduler's address"),
        ({"scheduler": "tcp://127.0.0.1"}, "not a scheduler's address"),
        ({"scheduler": "tcp://127.0.0.1:99999"}, "not a scheduler's address"),
        ({"scheduler": "pigeon://127.0.0.1:1"}, "not a scheduler's address"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(UsageError, match=words):
        open_executor(**arguments)


@pytest.mark.parametrize("name", ["RELSTUDY_SCHEDULER_TIMEOUT", "RELSTUDY_WORKER_MEMORY"])
@pytest.mark.parametrize("value", ["soon", "-1", "nan"])
def test_bad_settings_are_named(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(UsageError, match=name):
        open_executor(1)


def test_a_suspended_machine_does_not_use_up_a_timeout(monkeypatch):
    stopwatch, an_hour_later = Stopwatch(), time.monotonic() + 3600
    monkeypatch.setattr(time, "monotonic", lambda: an_hour_later)
    assert stopwatch.read() <= 5


def test_it_listens_on_loopback_only_and_leaves_nothing_behind(tmp_path):
    environment = dict(os.environ)
    with closing(open_executor(2)) as executor:
        for _ in range(2):
            executor.submit(Call(wait_at, (tmp_path,)))
        until(lambda: len(waiting_at(tmp_path)) == 2)
        processes = family(min(waiting_at(tmp_path)))
        listening = [c.laddr.ip for each in processes for c in each.net_connections() if c.status == "LISTEN"]
        assert set(listening) == {"127.0.0.1"}
    until(lambda: not any(map(alive, processes)))
    assert dict(os.environ) == environment


def test_only_the_guilty_tasks_are_blamed(executor):
    innocent = [Call(pow, (number, 2)) for number in range(8)]
    guilty = [Call(segfault), Call(os._exit, (3,)), Call(sys.exit, (4,)), Call(hoard, (600,))]
    *squares, fault, exit_status, system_exit, memory = results(executor, *innocent, *guilty)
    assert squares == [number**2 for number in range(8)]
    assert "Segmentation fault" in fault.message
    assert "exit status 3" in exit_status.message
    assert "SystemExit(4)" in system_exit.message
    assert "0.5 GB of memory" in memory.message
    assert results(executor, *innocent) == squares


def test_a_task_that_takes_its_worker_along_is_blamed_in_the_end(executor):
    [worker] = results(executor, Call(os.getpid))
    keeper = psutil.Process(worker).ppid()

    def kill_the_worker():
        os.kill(os.getpid() if os.getppid() == keeper else os.getppid(), signal.SIGKILL)
        time.sleep(60)

    guilty, innocent = results(executor, Call(kill_the_worker), Call(abs, (-1,)))
    assert isinstance(guilty, Crashed)
    assert innocent == 1


def test_a_stopped_worker_is_replaced_but_one_that_holds_the_gil_is_not(executor, tmp_path):
    def note_and_hold():
        (tmp_path / f"{os.getpid()}.held").touch()
        return hold_the_gil(3)

    assert results(executor, Call(note_and_hold)) == ["done"]
    assert len(list(tmp_path.glob("*.held"))) == 1

    executor.submit(Call(wait_at, (tmp_path,)))
    [pid] = until(lambda: waiting_at(tmp_path))
    os.kill(pid, signal.SIGSTOP)
    (tmp_path / "open").touch()
    [(_, finisher)] = gather(executor, 1)
    assert finisher != pid


def test_a_killed_scheduler_is_replaced_and_a_killed_keeper_is_reported(executor, tmp_path):
    for _ in range(2):
        executor.submit(Call(wait_at, (tmp_path,)))
    until(lambda: len(waiting_at(tmp_path)) == 2)
    keeper, *kept = family(min(waiting_at(tmp_path)))
    [scheduler] = [each for each in kept if each.pid not in waiting_at(tmp_path)]
    scheduler.kill()
    until(lambda: not any(map(alive, kept)))
    (tmp_path / "open").touch()
    assert all(isinstance(pid, int) for _, pid in gather(executor, 2))

    kept = keeper.children()
    keeper.kill()
    with pytest.raises(RunError, match="local cluster ended"):
        gather(executor, 1)
    until(lambda: not any(map(alive, kept)))


def test_a_fault_in_a_task_stops_the_run_with_its_traceback(executor):
    with pytest.raises(RunError, match="ZeroDivisionError"):
        results(executor, Call(divmod, (1, 0)))


SCRIPT = """
import os, pathlib, subprocess, tempfile
from relstudy.executors import open_executor
from tests.executors.tasks import Call, hold_the_gil, results

print("started", flush=True)

def stubborn():
    subprocess.Popen(["sleep", "600"], start_new_session=True)
    tempfile.mkdtemp()
    pathlib.Path(f"{os.getpid()}.pid").touch()
    hold_the_gil(600)

results(open_executor(1), Call(stubborn))
"""


def test_a_script_without_a_guard_runs_once_and_its_death_ends_all_processes(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "scratch").mkdir()
    env = os.environ | {"PYTHONPATH": str(ROOT), "TMPDIR": str(tmp_path / "scratch")}
    script = subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, env=env, stdout=subprocess.PIPE, text=True)
    try:
        [worker] = until(lambda: waiting_at(tmp_path))
        processes = family(worker)
        assert "sleep" in [each.name() for each in processes]
        script.kill()
        until(lambda: not any(map(alive, processes)))
        assert script.communicate()[0] == "started\n"
        assert not list((tmp_path / "scratch").iterdir())
    finally:
        kill(script)
