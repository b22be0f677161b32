"""These tests use clusters that someone else started."""

import logging
import os
import signal
import socket
import sys
from contextlib import closing
from importlib import import_module

import numpy as np
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info

from relstudy.bundle import Bundle
from relstudy.errors import RunError, UsageError
from relstudy.executors import open_executor, versions
from relstudy.executors.dispatch import task_seconds
from tests.cluster.rig import PATIENCE, Cluster, kill, reserved_port, until
from tests.executors.tasks import Call, blas_threads, gather, hold_the_gil, read, results, wait_at, waiting_at


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """The cluster has one worker with two threads, under a scheduler that cannot import relstudy."""
    with Cluster(tmp_path_factory.mktemp("shared")) as cluster:
        cluster.start_scheduler(env=without("relstudy", cluster.folder))
        cluster.add_worker("--nthreads", 2, env={"OPENBLAS_NUM_THREADS": "2"})
        with Client(cluster.address, set_as_default=False, timeout=PATIENCE) as cluster.client:
            cluster.client.wait_for_workers(1, timeout=PATIENCE)
            cluster.client.run(versions.describe)  # so that short timeouts need not cover the imports
            yield cluster


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path / "cluster") as cluster:
        yield cluster.start_scheduler()


def without(package, folder):
    """Returns an environment in which Python cannot import that package."""
    site = folder / f"without_{package}"
    site.mkdir()
    (site / "sitecustomize.py").write_text(f"import sys; sys.modules[{package!r}] = None")
    return {"PYTHONPATH": os.pathsep.join([str(site), *sys.path])}


def hear(executor, notes, words):
    return until(lambda: executor.collect(0.05) or next((note for note in notes if words in note), None))


def test_the_cluster_is_left_as_it_was_found(shared, tmp_path):
    def state():
        def of_scheduler(dask_scheduler):
            return [sorted(getattr(dask_scheduler, name)) for name in ("tasks", "clients", "plugins", "workers")]

        def of_worker(dask_worker):
            runs = import_module("relstudy.executors.worker")._runs
            return sorted(dask_worker.plugins), sorted(runs), dask_worker.state.executing_count, blas_threads()

        level = logging.getLogger("distributed").level
        return shared.client.run_on_scheduler(of_scheduler), shared.client.run(of_worker), level

    theirs = shared.client.submit(abs, -7)
    theirs.result()
    before = state()
    with closing(open_executor(client=shared.client)) as executor:
        assert executor.slots == 2
        assert results(executor, Call(blas_threads)) == [{1}]
        for _ in range(2):
            executor.submit(Call(wait_at, (tmp_path,)))
        for number in range(4):
            executor.submit(Call(os.mkdir, (tmp_path / f"cancelled{number}",)))
        until(lambda: waiting_at(tmp_path))
    until(lambda: state()[0] == before[0])
    (tmp_path / "open").touch()
    until(lambda: state() == before)
    assert theirs.result() == 7
    assert not list(tmp_path.glob("cancelled*"))


def test_equal_tasks_of_two_runs_are_both_computed_with_their_own_files(shared):
    first, second = Bundle({"data": b"first"}), Bundle({"data": b"second"})
    with closing(open_executor(scheduler=shared.address)) as one, closing(open_executor(scheduler=shared.file)) as two:
        assert results(one, Call(os.urandom, (16,))) != results(two, Call(os.urandom, (16,)))
        assert results(one, Call(read, (first,), (first,))) == [b"first"]
        assert results(two, Call(read, (second,), (second,))) == [b"second"]


@pytest.mark.filterwarnings("error::UserWarning")
def test_large_tasks_and_results_travel_quietly(shared):
    array = np.arange(2e6)
    with closing(open_executor(client=shared.client)) as executor:
        np.testing.assert_array_equal(results(executor, Call(np.negative, (array,)))[0], -array)


def test_a_package_that_a_task_needs_is_named(shared, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("def work(): pass")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("RELSTUDY_WORKERS_TIMEOUT", "4")
    with closing(open_executor(client=shared.client)) as executor, pytest.raises(RunError, match="package only_here"):
        results(executor, Call(import_module("only_here").work))


def test_a_model_that_holds_the_gil_finishes_and_then_silences_no_worker(shared, monkeypatch):
    monkeypatch.setenv("RELSTUDY_FROZEN_TIMEOUT", "1.5")
    notes = []
    with closing(open_executor(client=shared.client, notify=notes.append)) as executor:
        assert results(executor, Call(hold_the_gil, (3,))) == ["done"]
        assert any("silent" in note for note in notes)
        assert results(executor, Call(os.getppid)) == list(shared.client.run(os.getpid).values())


def test_workers_that_differ_are_named_and_never_used(cluster, tmp_path):
    old_scipy = "--preload", "import scipy; scipy.__version__ = '0.9'"
    old = cluster.add_worker("--name", "old", *old_scipy)
    with pytest.raises(RunError, match=r"Worker old .*scipy is 0\.9 there.*Install scipy=="):
        open_executor(scheduler=cluster.address)
    kill(old)

    notes = []
    good = cluster.add_worker("--preload", "import platform; platform.machine = lambda: 'abacus'")
    with closing(open_executor(scheduler=cluster.address, notify=notes.append)) as executor:
        assert "last bits" in hear(executor, notes, "abacus")
        cluster.add_worker("--name", "late", *old_scipy)
        cluster.add_worker("--name", "bare", env=without("relstudy", tmp_path))
        assert "scipy is 0.9" in hear(executor, notes, "Worker late")
        assert "lacks the package relstudy" in hear(executor, notes, "Worker bare")
        assert executor.slots == 1
        assert set(results(executor, *(Call(os.getpid) for _ in range(12)))) == {good.pid}


@pytest.mark.parametrize("name", ["Python", "relstudy", "numpy", "scipy", "numba", "llvmlite", "source"])
def test_each_difference_is_an_objection(name):
    here = versions.describe()
    assert not versions.objection(here, here, same_files=False)
    assert name in versions.objection(here, here | {name: "0"}, same_files=False)


def test_the_processor_includes_the_kernels_that_blas_has_chosen():
    kernels = {library["architecture"] for library in threadpool_info() if library["internal_api"] == "openblas"}
    if not kernels:
        pytest.skip("NumPy does not use OpenBLAS here")
    assert all(kernel in versions.describe()["processor"] for kernel in kernels)


def test_a_worker_that_restarts_at_its_old_address_gets_the_files_again(cluster, tmp_path):
    with reserved_port() as port:
        pass
    cluster.add_worker("--worker-port", port, nanny=True)
    bundle = Bundle({"data": b"kept"})
    with closing(open_executor(scheduler=cluster.address)) as executor:
        [pid] = results(executor, Call(os.getpid, (), (bundle,)))
        os.kill(pid, signal.SIGKILL)
        assert results(executor, Call(read, (bundle,), (bundle,))) == [b"kept"]


def test_a_frozen_scheduler_ends_the_run(shared, monkeypatch):
    monkeypatch.setenv("RELSTUDY_SCHEDULER_TIMEOUT", "3")
    with closing(open_executor(scheduler=shared.address)) as executor:
        shared.scheduler.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(RunError, match=r"No answer from the scheduler .* for 3 s"):
                gather(executor, 1)
        finally:
            shared.scheduler.send_signal(signal.SIGCONT)


def test_what_is_not_a_scheduler_is_waited_for_aloud_and_given_up(tmp_path, monkeypatch):
    monkeypatch.setenv("RELSTUDY_SCHEDULER_TIMEOUT", "0.6")
    (tmp_path / "other.json").write_text("[1, 2]")
    with socket.create_server(("127.0.0.1", 0)) as mute:
        for place, words in [
            (f"127.0.0.1:{mute.getsockname()[1]}", "No answer"),
            (tmp_path / "absent.json", "does not exist"),
            (tmp_path / "other.json", "not a dask scheduler file"),
        ]:
            notes = []
            with pytest.raises(RunError, match=words):
                open_executor(scheduler=place, notify=notes.append)
            assert notes[0].startswith("Waiting up to 0.6 s for the scheduler")


def test_the_port_of_a_worker_or_of_the_dashboard_gives_a_message(shared, monkeypatch):
    monkeypatch.setenv("RELSTUDY_SCHEDULER_TIMEOUT", "2")
    info = shared.client.scheduler_info()
    for address in (*info["workers"], f"127.0.0.1:{info['services']['dashboard']}"):
        with pytest.raises(RunError, match="Check"):
            open_executor(scheduler=address)


def test_an_adaptive_cluster_in_this_process_is_woken_and_a_closed_client_refused():
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, processes=False, threads_per_worker=1, **loopback) as local:
        local.adapt(minimum=0, maximum=1, interval="50ms", wait_count=1000)
        with Client(local, set_as_default=False) as client, closing(open_executor(client=client)) as executor:
            assert results(executor, Call(abs, (-2,))) == [2]
    with pytest.raises(UsageError, match="closed"):
        open_executor(client=client)


@pytest.mark.parametrize("slots", [1, 100, 1000, 10_000])
def test_tasks_grow_so_that_their_rate_is_bounded(slots):
    assert slots / task_seconds(slots) < 50


def test_an_installed_copy_with_its_studies_has_the_source_of_its_checkout(tmp_path, monkeypatch):
    monkeypatch.setattr(versions, "__file__", str(tmp_path / "executors" / "versions.py"))
    hashes = []
    for name in ("cli.py", "studies/model.py", "models/model.py"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("g = 1")
        hashes.append(versions._source_hash.__wrapped__())
    assert hashes[0] == hashes[1] != hashes[2]
