"""dask places the tasks, and sees enough of them to size a cluster."""

import time
from contextlib import closing

import dask
from distributed import Client, LocalCluster

from relstudy.executors import open_executor
from tests.cluster.rig import until
from tests.executors.tasks import Call, gather, wait_at, waiting_at

LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}


def restrictions(cluster):
    return [task.worker_restrictions for task in list(cluster.scheduler.tasks.values())]


def test_an_adaptive_cluster_grows_recovers_from_losing_every_worker_and_shrinks():
    with LocalCluster(n_workers=0, processes=False, threads_per_worker=1, **LOOPBACK) as cluster:
        cluster.adapt(minimum=0, maximum=6, interval="200ms")
        with Client(cluster, set_as_default=False) as client:
            with closing(open_executor(client=client)) as executor:
                flying = 0

                def has_grown():
                    nonlocal flying
                    for _ in range(executor.capacity - flying):
                        executor.submit(Call(time.sleep, (0.5,)))
                        flying += 1
                    flying -= len(executor.collect(0.1))
                    assert not any(restrictions(cluster))
                    return executor.slots == 6

                until(has_grown)
                lost = set(cluster.scheduler.workers)
                with dask.config.set({"distributed.deploy.lost-worker-timeout": "0.1s"}):
                    for address in lost:
                        cluster.sync(cluster.scheduler.remove_worker, address, stimulus_id="test")
                    until(lambda: has_grown() and len(cluster.scheduler.workers.keys() - lost) == 6)
            until(lambda: not cluster.scheduler.workers)


def test_a_task_behind_a_long_one_moves_to_a_free_worker_and_an_urgent_one_goes_first(tmp_path):
    with closing(open_executor(2)) as executor:
        executor.submit(Call(wait_at, (tmp_path,)))
        until(lambda: waiting_at(tmp_path))
        for _ in range(12):
            executor.submit(Call(time.sleep, (0.1,)))
        executor.submit(urgent := Call(abs, (-1,), urgent=True))
        assert urgent in [task for task, _ in gather(executor, 13)[:-2]]
