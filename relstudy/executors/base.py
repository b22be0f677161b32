"""What the runner asks of whatever runs its tasks."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Protocol

from relstudy.bundle import Bundle


class Task(Protocol):
    """Picklable work that returns plain data. It catches the model's exceptions itself."""

    @property
    def bundles(self) -> Collection[Bundle]:
        """What must be in a worker's process before the task is unpickled there."""

    def __call__(self) -> Any: ...


@dataclass(frozen=True)
class Crashed:
    """The result of a task that kills the process that runs it, even when it runs alone."""

    message: str


class Executor(Protocol):
    """Runs tasks with one thread of numerical libraries each. Lost workers are its concern, not the runner's."""

    @property
    def slots(self) -> int:
        """How many tasks can run at once just now; at least 1."""

    @property
    def capacity(self) -> int:
        """How many tasks the runner should keep in flight."""

    @property
    def task_seconds(self) -> float:
        """How long a task should take. It grows with the cluster, so that the client keeps up."""

    def submit(self, task: Task) -> None: ...

    def collect(self, timeout: float) -> list[tuple[Task, Any]]:
        """Tasks that have finished, each once, with their results or `Crashed`. Waits up to `timeout` for the first.

        Raises `RunError` if the run cannot go on.
        """

    def close(self) -> None:
        """Cancels what is in flight, and stops what it started."""
