"""The dispatcher gives tasks to dask, which places them, moves them, and runs them again when a worker is lost.

It adds what dask lacks: it keeps tasks from workers that have proved unfit or silent, and finds out which task is to
blame for a crash. All of this runs in one event loop.
"""

import asyncio
import uuid
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from distributed import KilledWorker

from relstudy.errors import RunError
from relstudy.executors import base, connection, roster, waiting, worker
from relstudy.executors.outcome import Ending

_LOSSES_BEFORE_ALONE = 2
_LOSSES_BEFORE_BLAME = 5
_MOST_ERRORS = 5  # of one task, on workers that passed their check


def task_seconds(slots: int) -> float:
    """Returns a task length at which at most 50 tasks end each second, however large the cluster."""
    return 0.5 + slots / 50


class Dispatcher:
    def __init__(self, target: connection.Target, timeouts: waiting.Timeouts, notify: Callable[[str], None]) -> None:
        self.roster = roster.Roster(target, timeouts, notify)
        self.seconds = task_seconds(1)
        """The latest tasks took about this long."""
        self._target, self._notify = target, notify
        self._attempts: dict[str, tuple[asyncio.Task[Any], list[str] | None]] = {}
        """Each key on the scheduler has the wait for its result, and the workers that it is restricted to."""
        self._alone = asyncio.Lock()

    async def serve(self) -> None:
        """Keeps a connection and watches the workers, until it is cancelled or raises `RunError`."""
        while True:
            try:
                await self.roster.scheduler.open()
                while True:
                    await self._look()
                    # Asking costs the scheduler time for each worker.
                    await asyncio.sleep(min(0.25 + len(self.roster.members) / 200, 4) if self.roster.slots else 0.05)
            except OSError:
                self._notify(f"Lost the connection to {self._target}. Reconnecting.")
            finally:
                for attempt, _ in self._attempts.values():
                    attempt.cancel()
                await self.roster.dismiss()

    async def _look(self) -> None:
        """Takes back the tasks that a shunned worker holds, and those that are restricted to workers that have gone."""
        stuck = await self.roster.update()
        usable = set(self.roster.usable)
        for key, (attempt, allowed) in self._attempts.items():
            if key in stuck or (allowed and usable and usable.isdisjoint(allowed)):
                attempt.cancel()

    async def run(self, task: base.Task, payload: bytes) -> bytes | base.Crashed:
        """Returns the pickled result of a task, after as many attempts as that takes."""
        self.roster.bundles |= {bundle.name: bundle for bundle in task.bundles}
        losses = errors = kills = 0
        while losses < _LOSSES_BEFORE_BLAME:
            # A dead worker does not show which of its tasks killed it. So they run in child processes, then in turn.
            async with self._alone if losses >= _LOSSES_BEFORE_ALONE else nullcontext():
                attempt = await self._attempt(task, payload, isolated=losses > 0 or self.roster.isolated)
            if attempt.cancelled():
                continue
            if isinstance(error := attempt.exception(), KilledWorker):
                losses += 1
            elif error:  # the scheduler has gone, or the worker is about to fail its check
                all_checked = all(member.objection is not None for member in self.roster.members.values())
                errors += all_checked and not isinstance(error, OSError)
                if errors > _MOST_ERRORS:
                    raise RunError(f"A task could not be run: {error!r}. Check that the cluster has this dask version.")
                await asyncio.sleep(1)
            else:
                address, (ending, value, seconds) = attempt.result()
                kills += ending == Ending.KILLED  # the first might be someone else's doing
                if ending == Ending.DONE:
                    self.seconds += (seconds - self.seconds) / 4
                    return bytes(value)
                if ending == Ending.FAILED:
                    raise RunError(f"A task failed on worker {address}. This is a fault in relstudy.\n{value}")
                if ending == Ending.CRASHED or kills > 1:
                    self.roster.isolated = True
                    return base.Crashed(value)
                self.roster.hear(address, ending, value)
        return base.Crashed(f"{losses} workers died while running the model. Check that it has enough memory.")

    async def _attempt(self, task: base.Task, payload: bytes, *, isolated: bool) -> asyncio.Task[Any]:
        """Submits the task, and returns the wait for its result once that has ended or been cancelled."""
        await (scheduler := self.roster.scheduler).ready.wait()
        self.roster.tend()
        key = f"relstudy-{uuid.uuid4().hex}"  # dask answers a known key from memory
        allowed = (self.roster.usable or ["nobody"]) if self.roster.shunned else None  # dask has no list to avoid
        arguments = self.roster.run, payload, frozenset(bundle.name for bundle in task.bundles), isolated
        attempt = asyncio.create_task(scheduler.compute(key, allowed, task.urgent, worker.execute, *arguments))
        self._attempts[key] = attempt, allowed
        await asyncio.wait([attempt])
        del self._attempts[key]
        return attempt
