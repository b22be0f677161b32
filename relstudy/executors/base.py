"""These protocols state what the runner asks of whatever runs its tasks."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Protocol

from relstudy.bundle import Bundle

BATCH_SYSTEMS = {
    "slurm": "squeue --all --noheader --format=%i --user={user}",
    "pbs": "qstat -u {user}",
    "lsf": "bjobs",
    "sge": "qstat",
}
"""Each has a command that lists the user's jobs with their numbers first."""


class Task(Protocol):
    """A task is picklable work that returns plain data. It catches the model's exceptions itself."""

    @property
    def bundles(self) -> Collection[Bundle]:
        """These bundles must be in a worker's process before the task is unpickled there."""

    @property
    def urgent(self) -> bool:
        """If true, a plan can go on once this task is done, so it goes ahead of the shares of long runs."""

    def __call__(self) -> Any: ...


@dataclass(frozen=True)
class Crashed:
    """This stands for the result of a task that kills the process that runs it, even when it runs alone."""

    message: str


class OwnCluster(Protocol):
    """Such a cluster was started for this run, and ends with it."""

    workers: int
    """It has at most this many workers."""

    def check(self) -> None:
        """Raises `RunError` if the cluster cannot go on."""

    def close(self) -> None: ...


class Executor(Protocol):
    """An executor gives each task one thread of the numerical libraries. The runner never sees a lost worker."""

    @property
    def ready(self) -> bool:
        """If true, a task that is submitted now need not wait for a worker to start."""

    @property
    def slots(self) -> int:
        """This many tasks can run at once just now. It is at least 1."""

    @property
    def capacity(self) -> int:
        """The runner should keep this many tasks in flight."""

    @property
    def task_seconds(self) -> float:
        """A task should take this long. It grows with the cluster, so that the client keeps up."""

    def submit(self, task: Task) -> None: ...

    def collect(self, timeout: float) -> list[tuple[Task, Any]]:
        """Returns the tasks that have finished, each once, with their results or `Crashed`.

        It waits up to `timeout` for the first, and raises `RunError` if the run cannot go on.
        """

    def close(self) -> None:
        """Cancels what is in flight, and stops what it started."""
