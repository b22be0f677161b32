"""This module sets how long the client waits, and tells the user about long waits."""

import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from relstudy.errors import UsageError


@dataclass(frozen=True)
class Timeouts:
    """All timeouts are in seconds."""

    scheduler: float = 30
    """The client waits this long for a scheduler that does not answer."""
    workers: float = 60
    """It waits this long for a cluster without a usable worker."""
    frozen: float = 30
    """It waits this long for a worker's heartbeat, before the worker's tasks go to the others."""
    unannounced: float = 3
    """A shorter wait is not worth a message."""

    @classmethod
    def from_environment(cls, workers: float = workers) -> "Timeouts":
        return cls(
            _seconds("RELSTUDY_SCHEDULER_TIMEOUT", cls.scheduler),
            _seconds("RELSTUDY_WORKERS_TIMEOUT", workers),
            _seconds("RELSTUDY_FROZEN_TIMEOUT", cls.frozen),
        )

    def for_local_cluster(self) -> "Timeouts":
        """Returns longer timeouts for a local cluster.

        Its processes are watched directly, so a silent one is only busy, or slow to start on a loaded machine.
        """
        return Timeouts(4 * self.scheduler, 4 * self.workers, math.inf, unannounced=20)


def _seconds(name: str, default: float) -> float:
    text = os.environ.get(name) or default
    with suppress(ValueError):
        if (seconds := float(text)) > 0:
            return seconds
    raise UsageError(f"{name} must be a positive number of seconds, got {text!r}. Use inf to wait for ever.")


class Stopwatch:
    """A stopwatch counts only the time that this process was awake, so a suspended laptop does not use up a timeout."""

    _LONGEST_STEP = 5.0

    def __init__(self) -> None:
        self._seconds = 0.0
        self._last = time.monotonic()

    def read(self) -> float:
        now = time.monotonic()
        self._seconds += min(now - self._last, self._LONGEST_STEP)
        self._last = now
        return self._seconds


class Wait:
    """A wait tells the user, once, what it is for and how long it may last."""

    def __init__(self, what: str, limit: float, unannounced: float, notify: Callable[[str], None]) -> None:
        self.what = what
        self.limit = limit
        self._announce_at = min(unannounced, limit / 2)
        self._notify = notify
        self._stopwatch = Stopwatch()

    def is_over(self) -> bool:
        if (seconds := self._stopwatch.read()) >= self._announce_at:
            self._announce_at = math.inf
            how_long = f" up to {self.limit:g} s" if math.isfinite(self.limit) else ""
            self._notify(f"Waiting{how_long} for {self.what}.")
        return seconds >= self.limit
