"""A task that is suspected of crashing runs alone in a child process of the worker.

A crash there harms no other task, not even another client's, and is certainly this task's doing. The worker lives on,
so it can say how the child died, and its heartbeat goes on while the model holds the GIL.
"""

import os
import pickle
import queue
import signal
import subprocess
import threading
from collections.abc import Collection
from contextlib import suppress
from typing import IO, Any

from relstudy.bundle import Bundle
from relstudy.executors.outcome import Ending, run_pickled
from relstudy.system import child, processes


class Child:
    """A child is a process that runs one task at a time, until it dies or is closed."""

    def __init__(self) -> None:
        self._process = processes.start_python(serve, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._bundles: set[str] = set()
        self._answers: queue.SimpleQueue[tuple[Ending, Any] | None] = queue.SimpleQueue()
        threading.Thread(target=_read_all, args=(self._process.stdout, self._answers), daemon=True).start()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def run(self, payload: bytes, bundles: Collection[Bundle], memory: int) -> tuple[Ending, Any]:
        """Runs a pickled task. `memory` is the most bytes that the child may hold, or 0 for no limit."""
        new = [bundle.files for bundle in bundles if bundle.name not in self._bundles]
        self._bundles.update(bundle.name for bundle in bundles)
        with suppress(OSError, ValueError):  # it has died, which shows below
            child.send((payload, new), self._process.stdin)
        while True:
            with suppress(queue.Empty):
                return self._answers.get(timeout=0.05) or self._death()
            if not self.alive:  # a process that the model forked may hold the pipe open
                return self._death()
            if memory and processes.resident_bytes(self._process.pid) > memory:
                self.close()
                return Ending.CRASHED, (
                    f"the model used more than the worker's {memory / 1e9:.2g} GB of memory. "
                    "Lower model.batch, or give the workers more memory."
                )

    def _death(self) -> tuple[Ending, str]:
        status = self._process.wait()
        self.close()
        cause = f"exit status {status}" if status >= 0 else f"signal {-status}, {signal.strsignal(-status)}"
        if -status in (signal.SIGTERM, getattr(signal, "SIGKILL", None)):
            return Ending.KILLED, f"the model's process was killed ({cause}). Check that it has enough memory."
        return Ending.CRASHED, f"the model crashed its process ({cause}). Run it with --serial to see where."

    def close(self) -> None:
        if self.alive:
            processes.kill_tree(self._process.pid)
        self._process.wait()
        if self._process.stdin:
            with suppress(OSError):
                self._process.stdin.close()


def _read_all(stream: IO[bytes], messages: queue.SimpleQueue[Any]) -> None:
    """Passes on each message, and None when the other side has gone."""
    with stream, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(stream))
    messages.put(None)


def serve() -> None:
    """Runs in the child, and answers each task until the worker has gone."""
    requests, answers = child.take_pipes()
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        _read_all(requests, inbox)
        os._exit(1)  # the worker has gone, so do not finish its task

    threading.Thread(target=listen, daemon=True).start()
    bundles: list[Bundle] = []  # held, so that the tasks find them
    while request := inbox.get():
        payload, new = request
        bundles += map(Bundle, new)
        child.send(run_pickled(payload), answers)
