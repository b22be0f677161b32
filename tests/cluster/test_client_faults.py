"""The client is interrupted, killed and watched, and its model misbehaves."""

import asyncio
import os
import random
import signal
import time

import psutil
import pytest
from click.testing import CliRunner

import relstudy
from relstudy.cli import main
from tests.cluster.rig import Cluster, alive, until
from tests.cluster.watched import STUDY, bits, write_study


@pytest.mark.parametrize("workers", [1, 2])
def test_any_number_of_workers_gives_the_same_bits_in_a_notebook_too(workers, study, out, undisturbed):
    async def cell():  # a notebook runs its cells inside an event loop
        return relstudy.run(study, out, workers=workers)

    assert bits(asyncio.run(cell())) == undisturbed
    assert bits(out) == undisturbed


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)], ids=["ctrl-c", "kill"])
def test_a_stopped_client_leaves_no_process_and_resumes(sent, status, study, out, watch, start, undisturbed):
    run = start("run", study, "--out", out, "--workers", 2, env=watch.env, fresh=sent == signal.SIGINT)
    run.until(lambda: len(watch.held) == 2)
    started = psutil.Process(run.process.pid).children(recursive=True)
    os.killpg(run.process.pid, sent)
    run.ends_with(status)
    until(lambda: not any(map(alive, started)))
    relstudy.run(study, out, workers=0)
    assert bits(out) == undisturbed


@pytest.mark.repeats_but("4")
@pytest.mark.parametrize("kills", [4, 20])
def test_the_client_is_killed_at_random_moments(kills, tmp_path, out, watch, start):
    study = write_study(tmp_path / "study", study=STUDY.replace("2e4", f"{kills}e4"))
    moments = random.Random(0)
    watch.open()
    with Cluster(tmp_path / "cluster", watch.env) as cluster:
        cluster.start_scheduler().add_worker()
        command = "run", study, "--out", out, "--scheduler", cluster.address
        for _ in range(kills):
            # Moments are counted in model calls, so that they fall inside the run on a machine of any speed.
            calls = watch.calls + moments.randrange(1, 60)
            run = start(*command)
            run.until(lambda calls=calls: watch.calls >= calls)
            time.sleep(moments.uniform(0, 0.01))
            run.process.kill()
            run.ends_with(-signal.SIGKILL)
            assert set(relstudy.open_results(out)["mc"].status.values) <= {"pending", "ok"}
        calls = watch.calls
        start(*command).ends_with(0)
        resumed = watch.calls - calls
    calls = watch.calls
    start("run", study, "--out", tmp_path / "whole", "--serial", env=watch.env | {"CALL_SECONDS": "0"}).ends_with(0)
    assert resumed < watch.calls - calls, "the killed runs kept nothing"
    assert bits(out) == bits(tmp_path / "whole")


def test_show_works_throughout_a_run(study, out, watch, start, undisturbed):
    run = start("run", study, "--out", out, "--workers", 1, env=watch.env)
    run.until((out / "results.zarr").exists)
    pending = []

    def show_until_the_end():
        held, finished = watch.held, run.process.poll() is not None
        shown = CliRunner().invoke(main, ["show", str(out), "--csv"])
        assert shown.exit_code == 0, shown.output
        pending.append(shown.output.count("pending"))
        if held:
            watch.open()
        time.sleep(0.2)
        return finished

    until(show_until_the_end)
    run.ends_with(0)
    assert pending == sorted(pending, reverse=True)
    assert pending[0] > pending[-1] == 0
    assert bits(out) == undisturbed


FRAGILE = """
import ctypes, os, resource, time

def g(R, S, load):
    if load == 6.5 and os.environ.get("FAULT") == "crash":
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        ctypes.string_at(0)
    if load == 6.5 and os.environ.get("FAULT") == "memory":
        hoard = b"x" * 600_000_000
        time.sleep(60)
    return R - S
"""


@pytest.mark.parametrize(("fault", "words"), [("crash", "Segmentation fault"), ("memory", "0.5 GB of memory")])
def test_a_model_that_ends_its_process_spoils_only_its_own_cells(fault, words, tmp_path, out, start):
    study = write_study(tmp_path / "study", FRAGILE, STUDY.partition("[methods.importance]")[0])
    env = {"FAULT": fault, "RELSTUDY_WORKER_MEMORY": "500MB"}
    assert words in start("run", study, "--out", out, "--workers", 2, env=env).ends_with(1)
    whole = relstudy.run(study, tmp_path / "whole", workers=0)
    for label, group in relstudy.open_results(out).children.items():
        assert list(group.status.values == "error") == [False, True, False]
        assert words in group.message.values[1]
        assert list(group.pf.values[::2]) == list(whole[label].pf.values[::2])
    assert bits(relstudy.run(study, out, workers=0)) == bits(whole)
