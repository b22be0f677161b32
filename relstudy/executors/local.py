"""The local cluster is a keeper process that runs a dask scheduler and workers on 127.0.0.1, and restarts them.

It stands in for dask's `LocalCluster`, whose workers import the user's script again, share its Ctrl-C, and outlive a
killed client while a model holds the GIL. Those of `SubprocessCluster` outlive it too, and it refuses Windows.
Where it can fork, the keeper imports the libraries once for all workers.
"""

import asyncio
import logging
import multiprocessing
import multiprocessing.connection
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from relstudy.errors import RunError, UsageError
from relstudy.executors.waiting import Stopwatch
from relstudy.system import child, processes

_LEAST_MEMORY = 2e9  # bytes for each worker, however many there are
_MOST_HANDLES = 60  # Windows waits on no more than 63; the other workers are looked at after the timeout
_SCHEDULER_FILE = "scheduler.json"
_LOOPBACK = {"host": "127.0.0.1", "port": 0, "protocol": "tcp", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
_DASK_CONFIG: dict[str, Any] = {
    "distributed.comm.require-encryption": False,
    # The client hears of each death at once, and the keeper tells a frozen worker from one whose model holds the GIL.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.work-stealing": True,
    "distributed.scheduler.work-stealing-interval": "100ms",
    # Tasks leave no data on a worker, so there is nothing to spill or balance, and a pause would never end.
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    # What only a dashboard would show costs start-up time and a share of each core.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
}


class LocalCluster:
    """The client starts, checks and ends the keeper through this handle."""

    def __init__(self, workers: int | None, frozen_seconds: float) -> None:
        self.workers = int(workers or _usable_cores())
        memory = _memory_setting()
        self._folder = tempfile.mkdtemp(prefix="relstudy-cluster-")
        self.scheduler_file = Path(self._folder, _SCHEDULER_FILE)
        arguments = os.getpid(), self._folder, self.workers, memory, min(frozen_seconds, sys.float_info.max)
        self._keeper = processes.start_python(keep, *arguments, stdin=subprocess.DEVNULL)

    def check(self) -> None:
        if (status := self._keeper.poll()) is not None:
            raise RunError(f"The local cluster ended with status {status}. Run again to resume, or use --serial.")

    def close(self) -> None:
        if self._keeper.returncode is None:
            processes.kill_tree(self._keeper.pid)
            child.kill_group(self._keeper.pid)
            self._keeper.wait()
        shutil.rmtree(self._folder, ignore_errors=True)


def _usable_cores() -> int:
    from dask.system import CPU_COUNT  # heeds the affinity mask and a container's quota

    return int(CPU_COUNT)


def _memory_setting() -> int:
    """Returns the bytes that the user allows each worker, or 0."""
    if not (text := os.environ.get("RELSTUDY_WORKER_MEMORY")):
        return 0
    from dask.utils import parse_bytes

    with suppress(ValueError):
        if (memory := parse_bytes(text)) >= 200e6:
            return memory
    raise UsageError(f"RELSTUDY_WORKER_MEMORY must be a size of at least 200MB, such as 4GB, got {text!r}.")


def keep(client_pid: int, folder: str, workers: int, memory: int, frozen_seconds: float) -> None:
    """Runs in the keeper until the client ends, and replaces a process that dies, stays stopped or outgrows its memory.

    It has one thread, so that forking is safe.
    """
    try:
        with suppress(psutil.NoSuchProcess):
            client = psutil.Process(client_pid)
            from distributed.system import MEMORY_LIMIT

            import relstudy.executors.worker  # noqa: F401  (imported here once, not in each worker)

            memory = memory or int(max(0.9 * MEMORY_LIMIT / workers, _LEAST_MEMORY))
            scheduler = _Restartable(_scheduler, folder)
            kept = [_Restartable(_worker, folder, memory) for _ in range(workers)]
            while client.is_running() and client.status() != psutil.STATUS_ZOMBIE:
                multiprocessing.connection.wait([each.process.sentinel for each in kept[:_MOST_HANDLES]], timeout=0.1)
                if not scheduler.is_healthy(frozen_seconds):
                    Path(folder, _SCHEDULER_FILE).unlink(missing_ok=True)
                    for each in [scheduler, *kept]:
                        each.restart()
                for each in kept:
                    if not each.is_healthy(frozen_seconds) or processes.resident_bytes(each.process.pid) > memory:
                        each.restart()
    finally:
        processes.kill_descendants(psutil.Process())
        shutil.rmtree(folder, ignore_errors=True)
    child.kill_group(os.getpid())


class _Restartable:
    """This holds the scheduler's or a worker's process, and can replace it with a new one."""

    def __init__(self, *arguments: Any) -> None:
        self._arguments = arguments
        self._start()

    def _start(self) -> None:
        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self.process = context.Process(target=_serve, args=self._arguments)
        self.process.start()
        self._stopped_for = Stopwatch()

    def restart(self) -> None:
        if self.process.is_alive():
            processes.kill_tree(self.process.pid)
        self.process.join()
        self.process.close()
        self._start()

    def is_healthy(self, frozen_seconds: float) -> bool:
        with suppress(psutil.Error):
            if psutil.Process(self.process.pid).status() != psutil.STATUS_STOPPED:
                self._stopped_for = Stopwatch()
        return self.process.is_alive() and self._stopped_for.read() < frozen_seconds


def _serve(server: Callable[..., Any], folder: str, *arguments: Any) -> None:
    import dask.config
    import distributed  # noqa: F401  (this resets the log level, so in a spawned process it must come first)
    import numpy as np

    threading.Thread(target=_exit_with_keeper, daemon=True).start()
    np.random.seed()  # or a model that draws from NumPy's global generator would repeat itself on every worker
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    logging.getLogger("tornado.application").setLevel(logging.CRITICAL)
    tempfile.tempdir = folder  # a killed worker cannot clear its scratch files, so they go where the keeper clears up
    dask.config.set({**_DASK_CONFIG, "temporary-directory": folder})
    with suppress(OSError):  # the scheduler has gone, and the keeper starts afresh
        asyncio.run(server(Path(folder, _SCHEDULER_FILE), *arguments))
    os._exit(0)  # without waiting for a task's thread


def _exit_with_keeper() -> None:
    if keeper := multiprocessing.parent_process():
        keeper.join()
        os._exit(1)


async def _scheduler(file: Path) -> None:
    from distributed import Scheduler

    scheduler = await Scheduler(**_LOOPBACK)  # type: ignore[arg-type]
    file.with_suffix(".new").write_text(f'{{"address": "{scheduler.address}"}}')
    file.with_suffix(".new").replace(file)
    await scheduler.finished()


async def _worker(file: Path, memory: int) -> None:
    from distributed import Worker

    while not file.exists():
        await asyncio.sleep(0.01)
    worker = await Worker(scheduler_file=str(file), nthreads=1, memory_limit=memory, **_LOOPBACK)  # type: ignore[arg-type]
    await worker.finished()
