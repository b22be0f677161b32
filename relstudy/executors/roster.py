"""The roster checks each worker that joins, sends it the model's files, and knows which workers to shun."""

import asyncio
import uuid
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

from relstudy import bundle, errors
from relstudy.executors import connection, outcome, versions, waiting, worker

_SILENT_WAIT_FACTOR = 10
"""Silent workers are waited for this many times longer than absent ones: their model may only be holding the GIL."""


@dataclass(eq=False)
class Member:
    """A member is a worker, as this run knows it."""

    label: str
    info: dict[str, Any]
    """This is what the scheduler knew of it at its latest heartbeat."""
    silence: waiting.Stopwatch = field(default_factory=waiting.Stopwatch)
    silent: bool = False
    busy: bool = False
    objection: str | None = None
    """This says why it is unfit. It is empty for a fit worker, and None until the worker has been checked."""
    tending: asyncio.Task[None] | None = None
    supplied: tuple[int, bool | None] = 0, None
    """This is the number of bundles that it has got, and what it was last told about isolating its tasks."""


class Roster:
    def __init__(self, target: connection.Target, timeouts: waiting.Timeouts, notify: Callable[[str], None]) -> None:
        self.run = uuid.uuid4().hex
        self.members: dict[str, Member] = {}
        self.bundles: dict[str, bundle.Bundle] = {}
        self.slots = 0
        """This is the number of threads that the usable workers had at the latest look."""
        self.isolated = False
        """If true, all later tasks run in child processes, which spares the workers a model that crashes them."""
        self.scheduler = connection.Connection(target, timeouts, notify)
        self._target, self._timeouts, self._notify = target, timeouts, notify
        self._here = versions.describe(target.local)
        self._told = {self._here["processor"]}  # a thousand workers may share one fault
        self._uploads = asyncio.Semaphore(16)
        self._wait: waiting.Wait | None = None
        self._had_workers = False

    @property
    def usable(self) -> list[str]:
        return [address for address, member in self.members.items() if member.objection == "" and not member.silent]

    @property
    def shunned(self) -> list[str]:
        return [address for address, member in self.members.items() if member.objection or member.silent]

    async def update(self) -> set[str]:
        """Returns the keys that shunned workers hold. Raises `RunError` if no worker has been usable for too long."""
        present, held = await self.scheduler.workers()
        for address in self.members.keys() - present.keys():
            if (member := self._drop(address)).busy and not self._target.local:
                self._give_up(f"Lost worker {member.label}. Its tasks will run again.")
        for address, info in present.items():
            label = address if info["name"] == address else f"{info['name']} ({address})"
            member = self.members.setdefault(address, Member(label, info))
            # A change in the heartbeat's time counts, not its value, since clocks differ.
            if info["status"] == "running" and info["last_seen"] != member.info["last_seen"]:
                member.info, member.silence = info, waiting.Stopwatch()
            member.busy, silent = bool(held.get(address)), member.silence.read() > self._timeouts.frozen
            if silent and member.busy and not member.silent:
                state = "silent" if info["status"] == "running" else "paused"
                self._give_up(f"Worker {label} has been {state} for {self._timeouts.frozen:g} s. Moving its tasks.")
            member.silent = silent
        self.slots = sum(self.members[address].info["nthreads"] for address in self.usable)
        self.tend()
        self._require_workers()
        return {key for address in self.shunned for key in held.get(address, ())}

    def _drop(self, address: str) -> Member:
        if tending := self.members[address].tending:
            tending.cancel()
        return self.members.pop(address)

    def _give_up(self, message: str) -> None:
        """The model may be what killed or froze the worker."""
        self._notify(message)
        self.isolated = True

    def tend(self) -> None:
        """Starts to check and supply each worker that needs it. Its tasks wait there until that is done."""
        for address, member in self.members.items():
            if not (member.objection or member.tending or member.supplied == self._supplies):
                member.tending = asyncio.create_task(self._tend(address, member))

    @property
    def _supplies(self) -> tuple[int, bool]:
        return len(self.bundles), self.isolated

    async def _tend(self, address: str, member: Member) -> None:
        try:
            if member.objection is None:
                there = await self.scheduler.call(address, versions.describe, self._target.local)
                self._judge(member, versions.objection(self._here, there, same_files=self._target.local))
                if not member.objection and there["processor"] not in self._told:
                    self._told.add(there["processor"])
                    self._notify(
                        f"Worker {member.label} has another kind of processor or system ({there['processor']}) than "
                        f"this machine ({self._here['processor']}). Results are as valid, but their last bits may "
                        "differ."
                    )
            if not member.objection:
                supplies, files = self._supplies, [each.files for each in self.bundles.values()][member.supplied[0] :]
                async with self._uploads if files else nullcontext():
                    memory = member.info["memory_limit"] or 0
                    await self.scheduler.call(address, worker.supply, self.run, files, self.isolated, memory)
                member.supplied = supplies
        except OSError:
            await asyncio.sleep(0.5)  # it is tried again if the scheduler still lists it
        except Exception as error:
            self._judge(member, outcome.lacking(error))
        member.tending = None

    def hear(self, address: str, ending: str, text: str) -> None:
        """Takes note of what a task has found out about its worker."""
        if (member := self.members.get(address)) and member.objection == "":
            if ending == outcome.Ending.UNFIT:
                self._judge(member, text)
            elif ending == outcome.Ending.UNCHECKED and member.supplied == self._supplies:
                self._drop(address)  # so it joins anew

    def _judge(self, member: Member, objection: str) -> None:
        member.objection = objection
        if objection:
            cause = "the same fault as above." if objection in self._told else objection
            self._told.add(objection)
            self._notify(f"Worker {member.label} is left out: {cause}")

    def _require_workers(self) -> None:
        if self.slots:
            self._had_workers, self._wait = True, None
            return
        labels = {member.objection: member.label for member in self.members.values()}
        faults = " ".join(f"Worker {label}: {objection}" for objection, label in labels.items() if objection)
        if faults and all(labels) and not self._had_workers:
            raise errors.RunError(f"No worker of {self._target} can be used. {faults}")
        what, limit = f"a worker to join {self._target}", self._timeouts.workers
        if "" in labels:
            what, limit = "a silent or paused worker to come back", limit * _SILENT_WAIT_FACTOR
        if self._wait is None or self._wait.what != what:
            self._wait = waiting.Wait(what, limit, self._timeouts.unannounced, self._notify)
        if self._wait.is_over():
            remedy = faults or "Start workers, and check that they and the scheduler reach each other."
            raise errors.RunError(
                f"No usable workers: waited {limit:g} s for {what}. {remedy} "
                "Then run again to resume. RELSTUDY_WORKERS_TIMEOUT sets the wait."
            )

    async def dismiss(self) -> None:
        """Has the workers end this run's solvers and free its files, and closes the connection."""
        gone = {address: self._drop(address) for address in list(self.members)}
        run, self.run = self.run, uuid.uuid4().hex
        if gone and not self._target.local:
            calls = (asyncio.wait_for(self.scheduler.call(address, worker.forget, run), 2) for address in gone)
            await asyncio.gather(*calls, return_exceptions=True)
        await self.scheduler.close()
