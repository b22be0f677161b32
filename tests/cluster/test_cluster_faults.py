"""Workers and schedulers fail in the middle of a run, which ends with the bits of an undisturbed one."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client

import relstudy
from tests.cluster.rig import PATIENCE, Cluster, kill, reserved_port, until
from tests.cluster.watched import MODEL, bits, write_study


@pytest.fixture
def cluster(tmp_path, watch):
    with Cluster(tmp_path / "cluster", watch.env) as cluster:
        yield cluster.start_scheduler()


@pytest.fixture
def held_run(cluster, study, out, watch, start):
    """Starts workers and a run, and returns when each worker is held in the middle of a task."""

    def held_run(workers, place=cluster.address, **env):
        processes = [cluster.add_worker() for _ in range(workers)]
        run = start("run", study, "--out", out, "--scheduler", place, env=env)
        run.until(lambda: watch.held == {process.pid for process in processes})
        return run, *processes

    return held_run


def test_a_worker_is_killed(held_run, watch, out, undisturbed):
    run, victim, _ = held_run(2)
    victim.kill()
    run.says("Lost worker")
    watch.open()
    run.ends_with(0)
    assert bits(out) == undisturbed


def test_all_workers_are_killed_and_replaced(held_run, cluster, watch, out, undisturbed):
    run, *workers = held_run(2, RELSTUDY_WORKERS_TIMEOUT=str(PATIENCE))
    for worker in workers:
        worker.kill()
    until(lambda: "for a worker to join" in run.output.partition("Lost worker")[2])
    watch.open()
    cluster.add_worker()
    run.ends_with(0)
    assert bits(out) == undisturbed


def test_a_worker_is_frozen(held_run, watch, out, undisturbed):
    run, victim, _ = held_run(2, RELSTUDY_FROZEN_TIMEOUT="2")
    victim.send_signal(signal.SIGSTOP)
    watch.open()
    assert "has been silent for 2 s" in run.ends_with(0)
    assert bits(out) == undisturbed


def test_a_worker_is_added_midway(held_run, cluster, watch, out, undisturbed):
    run, _ = held_run(1)
    late = cluster.add_worker()
    run.until(lambda: late.pid in watch.held)
    watch.open()
    run.ends_with(0)
    assert bits(out) == undisturbed


def test_the_scheduler_is_restarted_elsewhere(held_run, cluster, watch, out, undisturbed):
    run, worker = held_run(1, cluster.file, RELSTUDY_SCHEDULER_TIMEOUT=str(PATIENCE))
    kill(cluster.scheduler)
    kill(worker)
    watch.open()
    cluster.start_scheduler().add_worker()
    assert "Reconnecting" in run.ends_with(0)
    assert bits(out) == undisturbed


def test_the_scheduler_is_killed_and_the_run_resumed(held_run, cluster, study, out, undisturbed):
    run, _ = held_run(1, RELSTUDY_SCHEDULER_TIMEOUT="5")
    kill(cluster.scheduler)
    assert f"No answer from the scheduler at {cluster.address} for 5 s" in run.ends_with(1)
    assert (relstudy.open_results(out)["subset"].status == "pending").any()
    relstudy.run(study, out, workers=0)
    assert bits(out) == undisturbed


def test_ctrl_c_cancels_the_tasks_on_a_borrowed_cluster(held_run, cluster, watch, study, out, undisturbed):
    run, _ = held_run(1)
    with Client(cluster.address, set_as_default=False, timeout=PATIENCE) as client:

        def tasks():
            return client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))

        assert tasks()
        os.killpg(run.process.pid, signal.SIGINT)
        run.ends_with(130)
        until(lambda: not tasks())
        watch.open()
        relstudy.run(study, out, client=client)
        assert client.submit(abs, -1).result() == 1
    assert bits(out) == undisturbed


def test_two_studies_with_different_models_share_a_worker(cluster, watch, study, out, tmp_path, undisturbed):
    other = write_study(tmp_path / "other", MODEL.replace("R - S", "R - 1.1 * S"))
    alone = bits(relstudy.run(other, tmp_path / "alone", workers=0))
    assert alone != undisturbed
    cluster.add_worker()
    watch.open()
    with ThreadPoolExecutor() as threads:
        runs = [
            threads.submit(relstudy.run, path, out / path.parent.name, scheduler=cluster.address)
            for path in (study, other)
        ]
        assert [bits(run.result()) for run in runs] == [undisturbed, alone]


def test_a_package_that_the_workers_lack_is_named(cluster, tmp_path, out, monkeypatch):
    (tmp_path / "soil_tables.py").touch()
    cluster.add_worker()
    monkeypatch.syspath_prepend(tmp_path)
    tree = relstudy.run(write_study(tmp_path / "study", "import soil_tables" + MODEL), out, scheduler=cluster.address)
    assert (tree["mc"].status == "error").all()
    assert "soil_tables" in tree["mc"].message.values[0]


def test_a_cluster_without_workers_gives_a_message(cluster, study, out, start):
    run = start("run", study, "--out", out, "--scheduler", cluster.address, env={"RELSTUDY_WORKERS_TIMEOUT": "1"})
    output = run.ends_with(1)
    assert f"Waiting up to 1 s for a worker to join the scheduler at {cluster.address}" in output
    assert "RELSTUDY_WORKERS_TIMEOUT" in output


def test_a_wrong_address_gives_a_message(study, out, start):
    with reserved_port() as port:
        address = f"tcp://127.0.0.1:{port}"
        run = start("run", study, "--out", out, "--scheduler", address, env={"RELSTUDY_SCHEDULER_TIMEOUT": "1"})
        output = run.ends_with(1)
    assert f"Waiting up to 1 s for the scheduler at {address}" in output
    assert "Check the address" in output
