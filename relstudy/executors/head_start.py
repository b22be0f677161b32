"""Work that cannot crash the client begins there, and moves to a local cluster once that has a worker."""

import sys
import time
from collections.abc import Callable
from typing import Any

from relstudy.executors.base import Executor, Task
from relstudy.executors.serial import SerialExecutor

# Starting a cluster takes over a second of the processor's time, so none is started for less work than this.
_ALONE_SECONDS = 1.0


class HeadStart:
    def __init__(self, start: Callable[[], Executor]) -> None:
        self._start, self._seconds_left = start, _ALONE_SECONDS
        self._clock, self._modules = time.process_time(), len(sys.modules)
        self._client = SerialExecutor()
        self._cluster: Executor | None = None
        self._taking: Executor = self._client

    @property
    def ready(self) -> bool:
        return True

    @property
    def slots(self) -> int:
        return self._taking.slots

    @property
    def capacity(self) -> int:
        return self._taking.capacity

    @property
    def task_seconds(self) -> float:
        return self._taking.task_seconds

    def submit(self, task: Task) -> None:
        self._taking.submit(task)

    def collect(self, timeout: float) -> list[tuple[Task, Any]]:
        if self._taking is not self._client:
            return self._taking.collect(timeout)
        if self._cluster:
            self._cluster.collect(0)  # for its messages and faults
        elif self._is_due():
            self._cluster = self._start()
        finished = self._client.collect(timeout)  # the only task in flight
        if self._cluster and self._cluster.ready:
            self._taking = self._cluster
        return finished

    def _is_due(self) -> bool:
        """A turn in which modules were imported does not count, since the workers would have to import them too."""
        clock, modules = time.process_time(), len(sys.modules)
        self._seconds_left -= (clock - self._clock) * (modules == self._modules)
        self._clock, self._modules = clock, modules
        return self._seconds_left <= 0

    def close(self) -> None:
        if self._cluster:
            self._cluster.close()
