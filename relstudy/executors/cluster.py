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

from relstudy.executors import base, connection, dispatch, shared, waiting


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
        self._local = target.local
        self._notify = notify
        self._events: queue.SimpleQueue[str | tuple[base.Task, bytes | base.Crashed] | None] = queue.SimpleQueue()
        """The queue holds messages for the user, finished tasks, and None to say that there is a fault."""
        self._fault: Exception | None = None
        self._dispatcher = dispatch.Dispatcher(target, timeouts, self._events.put, lambda *done: self._events.put(done))
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda loop, context: None)  # dask's own tasks, cut off by a lost scheduler
        self._closing = asyncio.Event()
        self._thread = threading.Thread(target=self._run_loop, name="relstudy-cluster", daemon=True)
        self._thread.start()

    def _run_loop(self) -> None:
        with _quiet_dask(), asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve_until_closed())

    async def _serve_until_closed(self) -> None:
        serving = asyncio.create_task(self._dispatcher.serve())
        closing = asyncio.create_task(self._closing.wait())
        await asyncio.wait([serving, closing], return_when=asyncio.FIRST_COMPLETED)
        serving.cancel()
        try:
            await serving
        except asyncio.CancelledError:
            pass
        except Exception as fault:
            self._fault = fault
            self._events.put(None)

    def _call_soon(self, function: Callable[..., None], *arguments: Any) -> None:
        with suppress(RuntimeError):  # the loop has ended with a fault, which `collect` raises
            self._loop.call_soon_threadsafe(function, *arguments)

    def wait_for_a_worker(self) -> None:
        try:
            while not self._dispatcher.slots:
                self.collect(0.02)
            self.collect(0)
        except BaseException:
            self.close()
            raise

    @property
    def slots(self) -> int:
        return self._local.workers if self._local else max(1, self._dispatcher.slots)

    @property
    def capacity(self) -> int:
        """Each thread gets two spare tasks, up to a few seconds' supply for a cluster of any size."""
        return self.slots + min(2 * self.slots, 200)

    @property
    def task_seconds(self) -> float:
        return dispatch.task_seconds(self.slots)

    def submit(self, task: base.Task) -> None:
        self._call_soon(self._dispatcher.add, dispatch.Ticket(task, cloudpickle.dumps(task)))

    def collect(self, timeout: float) -> list[tuple[base.Task, Any]]:
        deadline = time.monotonic() + timeout
        finished: list[tuple[base.Task, Any]] = []
        with suppress(queue.Empty):
            while True:
                fault = self._fault  # read first: whatever came before the fault is then in the queue
                event = self._events.get(timeout=0 if finished or fault else max(0, deadline - time.monotonic()))
                if isinstance(event, str):
                    self._notify(event)
                elif event:
                    task, result = event
                    finished.append((task, result if isinstance(result, base.Crashed) else pickle.loads(result)))
        if fault and not finished:
            raise fault
        return finished

    def close(self) -> None:
        try:
            self._call_soon(self._closing.set)
            self._thread.join(timeout=5)
        finally:
            if self._local:
                self._local.close()
