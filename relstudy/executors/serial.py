"""This executor runs tasks in the calling process."""

from collections import deque
from typing import Any

from relstudy.executors.base import Task


class SerialExecutor:
    ready = True
    slots = 1
    capacity = 1
    task_seconds = 0.25

    def __init__(self) -> None:
        self._waiting: deque[Task] = deque()

    def submit(self, task: Task) -> None:
        self._waiting.append(task)

    def collect(self, timeout: float) -> list[tuple[Task, Any]]:
        if not self._waiting:
            return []
        task = self._waiting.popleft()
        return [(task, task())]

    def close(self) -> None:
        self._waiting.clear()
