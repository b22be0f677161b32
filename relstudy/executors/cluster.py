"""This executor runs tasks on a dask cluster. A thread of its own uses the network, so that no call here can hang."""

import asyncio
import logging
import pickle
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import cloudpickle

from relstudy.errors import RunError
from relstudy.executors import base, connection, dispatch, shared, waiting

# An adaptive cluster asks for one thread for each 5 s of waiting work. With this much for each thread, it can treble.
_BACKLOG_SECONDS = 15
_MOST_SPARE = 100  # tasks for each thread


@shared.SharedContext
@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Silences dask, which logs a traceback for each fault that the dispatcher handles and reports in a line."""
    with ExitStack() as undo:
        for logger in map(logging.getLogger, ("distributed", "distributed.client", "tornado.application")):
            undo.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield


class ClusterExecutor:
    def __init__(self, target: connection.Target, timeouts: waiting.Timeouts, notify: Callable[[str], None]) -> None:
        self._target, self._notify = target, notify
        self._events: queue.SimpleQueue[str | Exception | tuple[base.Task, bytes | base.Crashed]] = queue.SimpleQueue()
        """The queue holds messages for the user, finished tasks, and the fault that ends the run."""
        self._dispatcher = dispatch.Dispatcher(target, timeouts, self._events.put)
        self._submitted: asyncio.Queue[tuple[base.Task, bytes] | None] = asyncio.Queue()
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda loop, context: None)  # dask's own tasks, cut off by a lost scheduler
        self._thread = threading.Thread(target=self._run_loop, name="relstudy-cluster", daemon=True)
        self._thread.start()

    def _run_loop(self) -> None:
        try:
            with _quiet_dask(), asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(self._serve())
        except ExceptionGroup as faults:
            self._events.put(faults.exceptions[0])

    async def _serve(self) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(self._dispatcher.serve())
            while submitted := await self._submitted.get():
                group.create_task(self._run(*submitted))
            raise RunError("The executor is closed.")  # which cancels the group

    async def _run(self, task: base.Task, payload: bytes) -> None:
        self._events.put((task, await self._dispatcher.run(task, payload)))

    def _send(self, message: tuple[base.Task, bytes] | None) -> None:
        with suppress(RuntimeError):  # the loop has ended with a fault, which `collect` raises
            self._loop.call_soon_threadsafe(self._submitted.put_nowait, message)

    def wait_for_a_worker(self) -> None:
        try:
            while not self.ready:
                self.collect(0.02)
            self.collect(0)
        except BaseException:
            self.close()
            raise

    @property
    def ready(self) -> bool:
        return self._dispatcher.roster.slots > 0

    @property
    def slots(self) -> int:
        own = self._target.own
        return own.workers if own and self._target.local else max(1, self._dispatcher.roster.slots)

    @property
    def capacity(self) -> int:
        """Each thread gets two spare tasks, or where the cluster may grow, enough to make it."""
        wanted = 0 if self._target.local else min(_BACKLOG_SECONDS / self._dispatcher.seconds, _MOST_SPARE) * self.slots
        return self.slots + max(min(2 * self.slots, 200), min(round(wanted), 1000))

    @property
    def task_seconds(self) -> float:
        return dispatch.task_seconds(self.slots)

    def submit(self, task: base.Task) -> None:
        self._send((task, cloudpickle.dumps(task)))

    def collect(self, timeout: float) -> list[tuple[base.Task, Any]]:
        deadline = time.monotonic() + timeout
        finished: list[tuple[base.Task, Any]] = []
        with suppress(queue.Empty):
            while True:
                match self._events.get(timeout=0 if finished else max(0, deadline - time.monotonic())):
                    case str(message):
                        self._notify(message)
                    case (task, result):
                        finished.append((task, result if isinstance(result, base.Crashed) else pickle.loads(result)))
                    case Exception() as fault:
                        self._events.put(fault)  # for the next call, so that finished work is kept
                        if finished:
                            break
                        raise fault
        return finished

    def close(self) -> None:
        try:
            self._send(None)
            self._thread.join(timeout=5)
        finally:
            if self._target.own:
                self._target.own.close()
