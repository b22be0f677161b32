"""An executor runs tasks, either in this process or on a dask cluster."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any

from relstudy.errors import UsageError
from relstudy.executors import serial, waiting
from relstudy.executors.base import BATCH_SYSTEMS, Crashed, Executor, Task
from relstudy.executors.local import LocalCluster
from relstudy.system.console import tell

__all__ = ["Crashed", "Executor", "Task", "check_choice", "open_executor", "starting_early"]

_started_early: list[LocalCluster] = []


def check_choice(workers: object, scheduler: object, client: object, cluster: object = None) -> None:
    """Raises `UsageError` if more than one of these says where to run, or if `workers` is not a count."""
    choices = {"workers": workers, "scheduler": scheduler, "client": client}
    given = [name for name, value in choices.items() if value is not None]
    if len(given) > 1:
        raise UsageError(f"{' and '.join(given)} each say where to run. Give only one of them.")
    if workers is not None and (isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 0):
        raise UsageError(f"workers must be a whole number, got {workers!r}. Use 0 to run in this process.")
    if cluster is None:
        return
    if not isinstance(cluster, str) or cluster not in BATCH_SYSTEMS:
        raise UsageError(f"cluster must be one of {', '.join(BATCH_SYSTEMS)}, got {cluster!r:.60}.")
    if not workers:
        raise UsageError(
            f"A {cluster} cluster needs the most workers that it may start. Give that, as in --workers 32."
        )
    from relstudy.executors.batch import cluster_class

    cluster_class(cluster)


def open_executor(
    workers: int | None = None,
    scheduler: str | os.PathLike[str] | None = None,
    client: Any = None,
    notify: Callable[[str], None] = tell,
    cluster: str | None = None,
) -> Executor:
    """Starts a local cluster of `workers` (None: all cores; 0: no cluster), or borrows one. The caller must `close` it.

    `scheduler` is an address or a scheduler file, and `client` a `distributed.Client`. With `cluster`, the name of a
    batch system, the workers are its jobs. `notify` gets warnings and what is being waited for, always in the caller's
    thread. A borrowed cluster has a usable worker when this returns; any other goes on starting in the background.
    """
    check_choice(workers, scheduler, client, cluster)
    if workers == 0:
        return serial.SerialExecutor()

    if cluster and workers:
        return _start_batch(cluster, workers, notify)
    timeouts = waiting.Timeouts.from_environment()
    if scheduler is None and client is None:
        return _start_local(workers, timeouts, notify)

    from relstudy.executors.cluster import ClusterExecutor
    from relstudy.executors.connection import Target

    target = Target.of_client(client) if scheduler is None else Target.named(os.fspath(scheduler))
    executor = ClusterExecutor(target, timeouts, notify)
    executor.wait_for_a_worker()
    return executor


@contextmanager
def starting_early(workers: int | None) -> Iterator[None]:
    """Starts a local cluster at once, for the first `open_executor` within that wants one."""
    _started_early.append(LocalCluster(workers, waiting.Timeouts.from_environment().frozen))
    try:
        yield
    finally:
        if _started_early:
            _started_early.pop().close()


def _start_local(workers: int | None, timeouts: waiting.Timeouts, notify: Callable[[str], None]) -> Executor:
    # The cluster comes first, so that it starts while this process imports dask.
    local = _started_early.pop() if _started_early else LocalCluster(workers, timeouts.frozen)
    try:
        from relstudy.executors.cluster import ClusterExecutor
        from relstudy.executors.connection import Target

        return ClusterExecutor(Target.of_local(local.scheduler_file, local), timeouts.for_local_cluster(), notify)
    except BaseException:
        local.close()
        raise


def _start_batch(system: str, workers: int, notify: Callable[[str], None]) -> Executor:
    from relstudy.executors.batch import BatchCluster
    from relstudy.executors.cluster import ClusterExecutor
    from relstudy.executors.connection import Target

    timeouts = waiting.Timeouts.from_environment(workers=math.inf)  # jobs may wait in the queue for days
    batch = BatchCluster(system, workers)
    try:
        return ClusterExecutor(Target(batch.dask.scheduler_address, batch.dask.security, batch), timeouts, notify)
    except BaseException:
        batch.close()
        raise
