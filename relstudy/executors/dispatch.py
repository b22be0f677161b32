"""The dispatcher hands tasks to workers, and hands them out again when a worker is lost.

Each task is pinned to one checked worker. So an unchecked worker never gets one, a model's files go only where they
are needed, and the client knows which tasks a dead worker held. All of this runs in one event loop.
"""

import asyncio
import itertools
import math
import uuid
from collections import deque
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from distributed import KilledWorker

from relstudy.errors import RunError
from relstudy.executors import base, connection, outcome, roster, waiting, worker

_LOSSES_BEFORE_ALONE = 2
_LOSSES_BEFORE_BLAME = 5


def task_seconds(slots: int) -> float:
    """Returns a task length at which at most 50 tasks end each second, however large the cluster."""
    return 0.5 + slots / 50


@dataclass(eq=False)
class Ticket:
    task: base.Task
    payload: bytes
    losses: int = 0
    """This many workers died holding the task. After one it runs in a child process; after two, with no other task."""
    killed: bool = False
    """If true, its child process was killed once, which might have been someone else's doing."""

    @property
    def alone(self) -> bool:
        return self.losses >= _LOSSES_BEFORE_ALONE


class Dispatcher:
    def __init__(
        self,
        target: connection.Target,
        timeouts: waiting.Timeouts,
        notify: Callable[[str], None],
        deliver: Callable[[base.Task, bytes | base.Crashed], None],
    ) -> None:
        self.slots = 0
        self._target, self._timeouts, self._notify, self._deliver = target, timeouts, notify, deliver
        self._connection = connection.Connection(target, timeouts, notify)
        self._roster = roster.Roster(str(target), timeouts, notify, local=target.local is not None)
        self._run = uuid.uuid4().hex  # dask would answer a key that it has seen before with the old result
        self._keys = (f"relstudy-{self._run}-{number}" for number in itertools.count())
        self._waiting: deque[Ticket] = deque()
        self._background: set[asyncio.Task[None]] = set()
        self._uploads = asyncio.Semaphore(16)
        self._fault: BaseException | None = None
        self._isolate_all = False
        """If true, the model has crashed or silenced a worker, so tasks run in child processes to spare the rest."""
        self._last_seconds = math.inf

    def add(self, ticket: Ticket) -> None:
        self._waiting.append(ticket)
        self._dispatch()

    async def serve(self) -> None:
        """Runs until it is cancelled, or raises `RunError`."""
        while True:
            try:
                await self._connection.open()
                await self._watch()
            except OSError:
                self._notify(f"Lost the connection to {self._target}. Reconnecting.")
            finally:
                await self._disconnect()
            self._connection = connection.Connection(self._target, self._timeouts, self._notify)

    async def _watch(self) -> None:
        members = self._roster.members
        if not self._target.local:  # an adaptive cluster starts no worker until it sees a task
            self._spawn(self._request_workers())
        while not self._fault:
            present = await self._connection.workers()
            for address in members.keys() - present.keys():
                self._lose(members[address])
            for address, info in present.items():
                if address not in members:
                    members[address] = roster.Member.of(address, info)
                    self._spawn(self._admit(members[address]))
                self._check_heartbeat(members[address], info)
            self._roster.require_workers()
            self._dispatch()
            # Asking costs the scheduler time for each worker.
            await asyncio.sleep(min(0.25 + len(members) / 200, 4) if self.slots else 0.05)
        raise self._fault

    async def _disconnect(self) -> None:
        members = list(self._roster.members.values())
        self._roster.members.clear()
        for member in members:
            self._withdraw(member)
        for task in self._background:
            task.cancel()
        try:
            if not self._target.local:
                addresses = [member.address for member in members]
                with suppress(OSError):
                    await asyncio.wait_for(self._connection.call_all(addresses, worker.forget, self._run), 2)
        finally:
            await self._connection.close()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        def finish(task: asyncio.Task[None]) -> None:
            self._background.discard(task)
            if not task.cancelled():
                self._fault = self._fault or task.exception()

        task = asyncio.create_task(work)
        self._background.add(task)
        task.add_done_callback(finish)
        return task

    async def _request_workers(self) -> None:
        with suppress(Exception):
            await self._connection.compute(next(self._keys), None, int)

    async def _admit(self, member: roster.Member) -> None:
        try:
            description = await self._connection.call(member.address, worker.admit, self._run)
        except OSError:
            await asyncio.sleep(0.5)
            self._lose(member)  # it is tried again if the scheduler still lists it
        except Exception as error:
            self._roster.refuse(member, outcome.lacking(error))
        else:
            self._roster.judge(member, description)
            self._dispatch()

    def _check_heartbeat(self, member: roster.Member, info: dict[str, Any]) -> None:
        member.note_heartbeat(info, self._timeouts.frozen)
        if member.silent and member.attempts:
            state = "silent" if member.running else "paused"
            self._notify(f"Worker {member.label} has been {state} for {self._timeouts.frozen:g} s. Moving its tasks.")
            self._isolate_all = True
            self._withdraw(member)

    def _lose(self, member: roster.Member) -> None:
        if self._roster.members.get(member.address) is not member:
            return
        del self._roster.members[member.address]
        if member.attempts and not self._target.local:
            self._notify(f"Lost worker {member.label}. Its tasks will run again.")
        for ticket in member.attempts:
            ticket.losses += 1
        self._withdraw(member)

    def _withdraw(self, member: roster.Member) -> None:
        while member.attempts:
            ticket, attempt = member.attempts.popitem()
            attempt.cancel()
            if ticket.losses < _LOSSES_BEFORE_BLAME:
                self._waiting.appendleft(ticket)
            else:
                message = f"{ticket.losses} workers died while running the model. Check that it has enough memory."
                self._deliver(ticket.task, base.Crashed(message))

    def _dispatch(self) -> None:
        usable = [member for member in self._roster.members.values() if member.usable]
        self.slots = sum(member.threads for member in usable)
        if not self._waiting:
            return
        free = [member for member in usable if not any(ticket.alone for ticket in member.attempts)]
        while self._waiting and free:
            member = min(free, key=lambda member: len(member.attempts) / member.threads)
            if len(member.attempts) >= self._task_limit(member):
                return
            ticket = self._waiting.popleft()
            member.attempts[ticket] = self._spawn(self._attempt(member, ticket))
            if ticket.alone:
                free.remove(member)

    def _task_limit(self, member: roster.Member) -> int:
        """Returns how many tasks a worker may hold, the next one included.

        A second task for each thread hides the round trip to the client. But it cannot move to a worker that falls
        idle, so it is sent only while tasks are short and plentiful.
        """
        if self._waiting[0].alone:
            return 1
        ahead = len(self._waiting) > self.slots / 2 and self._last_seconds < 4 * task_seconds(self.slots)
        return member.threads * (2 if ahead else 1)

    async def _attempt(self, member: roster.Member, ticket: Ticket) -> None:
        try:
            ending, value = await self._execute(member, ticket)
        except KilledWorker:
            self._lose(member)
        except OSError:  # if the worker or the scheduler has gone, `_watch` sees it meanwhile and cancels this
            await asyncio.sleep(1)
            self._lose(member)
        except Exception as error:
            raise RunError(
                f"A task could not be run on worker {member.label}: {error!r}. "
                "Check that the cluster has the client's version of dask."
            ) from error
        else:
            self._settle(member, ticket, ending, value)
        self._dispatch()

    async def _execute(self, member: roster.Member, ticket: Ticket) -> tuple[outcome.Ending, Any]:
        bundles = {bundle.name: bundle for bundle in ticket.task.bundles}
        async with member.sending:
            for name in bundles.keys() - member.bundles:
                async with self._uploads:
                    await self._connection.call(member.address, worker.store, self._run, bundles[name].files)
                member.bundles.add(name)
        isolated = self._isolate_all or ticket.losses > 0
        arguments = self._run, ticket.payload, frozenset(bundles), isolated, member.memory
        ending, value, self._last_seconds = await self._connection.compute(
            next(self._keys), member.address, worker.execute, *arguments
        )
        return outcome.Ending(ending), value

    def _settle(self, member: roster.Member, ticket: Ticket, ending: outcome.Ending, value: Any) -> None:
        if ending is outcome.Ending.FAILED:
            raise RunError(f"A task failed on worker {member.label}. This is a fault in relstudy.\n{value}")
        if ending is outcome.Ending.UNCHECKED:
            self._lose(member)
        elif ending is outcome.Ending.UNFIT:
            self._roster.refuse(member, value)
            self._withdraw(member)
        else:
            del member.attempts[ticket]
            if ending is outcome.Ending.DONE:
                self._deliver(ticket.task, value)
            elif ending is outcome.Ending.KILLED and not ticket.killed:
                ticket.killed = True
                self._waiting.appendleft(ticket)
            else:
                self._isolate_all = True
                self._deliver(ticket.task, base.Crashed(value))
