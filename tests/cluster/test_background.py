"""A run is detached, asked how it is doing, and stopped."""

import json
import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import relstudy
from relstudy.store.activity import Activity
from relstudy.system.processes import kill_tree
from tests.cluster.rig import PATIENCE, alive, until
from tests.cluster.watched import STUDY, bits, write_study
from tests.running import command


def says(*arguments):
    done = command(*arguments)
    assert done.exit_code == 0, done.output
    return done.output


@pytest.fixture
def detach(start, study, out, watch):
    """Returns the process of a detached run, once the model holds it."""
    runs = []

    def detach(*options, **env):
        parent = start("run", study, "--out", out, "--detach", *options, env=watch.env | env)
        assert "The run goes on" in parent.ends_with(0)
        runs.append(psutil.Process(Activity.read(out).pid))
        assert os.getsid(runs[-1].pid) != parent.process.pid, "a logout would end it"
        until(lambda: watch.held)
        return runs[-1]

    yield detach
    for run in filter(alive, runs):
        kill_tree(run.pid)


def test_a_detached_run_is_watched_stopped_and_finished(detach, study, out, watch, undisturbed):
    # The time left needs two tasks of one method. With such calls, five tasks end before the model holds the run.
    run = detach("--workers", 1, CALL_SECONDS="0.08")
    started = [run, *run.children(recursive=True)]
    assert f"as process {run.pid}: " in until(lambda: "left" in (text := says("status", out)) and text)
    second = command("run", study, "--out", out, "--detach")
    assert (second.exit_code, "Another run" in second.output) == (1, True)

    assert says("stop", out).startswith("Interrupted")
    until(lambda: not any(map(alive, started)))
    watch.open()
    run = detach("--serial", "--set", "title=-a 'b'")
    until(lambda: not alive(run))
    assert says("status", out).startswith("Finished")
    assert "12/12 cells" in says("status", out)
    assert "Results are in" in (out / "relstudy.log").read_text()
    assert relstudy.open_results(out).attrs["title"] == "-a 'b'"
    assert bits(out) == undisturbed


def test_stop_leaves_alone_the_process_that_has_a_killed_runs_number(detach, out):
    run = detach("--serial")
    run.send_signal(signal.SIGKILL)
    until(lambda: says("status", out).startswith("Killed"))
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as other:
        note = out / ".relstudy-run"
        note.write_text(json.dumps(json.loads(note.read_text()) | {"pid": other.pid}))
        assert says("stop", out).startswith("No run is using")
    assert other.returncode == 0


def test_a_run_in_a_thread_is_stopped_too_but_not_by_the_request_for_another(tmp_path, out):
    study = write_study(tmp_path / "long", study=STUDY.replace("2e4", "1e9"))
    out.mkdir()
    Activity().ask_to_stop(out)
    with ThreadPoolExecutor() as threads:
        run = threads.submit(relstudy.run, study, out, workers=0, quiet=True)
        until(lambda: (note := Activity.read(out)) and note.seconds_left)
        assert says("stop", out).startswith("Interrupted")
        assert isinstance(run.exception(PATIENCE), KeyboardInterrupt)


def test_a_bad_study_is_not_detached_and_a_failed_run_says_why(study, out):
    assert command("run", study, "--out", out, "--detach", "--set", "variables.R.sd=-1").exit_code == 2
    assert command("status", out).exit_code == command("stop", out).exit_code == 2
    assert not out.exists()
    command("run", study, "--out", out, "--scheduler", "nonsense://")
    assert says("status", out).startswith("Failed")
    assert "not a scheduler's address" in says("status", out)
