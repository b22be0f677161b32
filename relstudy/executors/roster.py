"""The roster checks each worker that joins, sends it the model's files, and knows which workers to shun."""

import asyncio
import uuid
from collections.abc import Callable, Iterable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field

from relstudy.bundle import Bundle
from relstudy.errors import RunError
from relstudy.executors import connection, outcome, versions, waiting, worker

_SILENT_WAIT_FACTOR = 10
"""Silent workers are waited for this many times longer than absent ones: their model may only be holding the GIL."""


@dataclass(eq=False)
class Member:
    """A member is a worker, as this run knows it."""

    label: str
    threads: int
    tending: asyncio.Task[None]
    objection: str | None = None
    """This says why it is unfit. It is empty for a fit worker, and None until the worker has been checked."""
    heartbeat: float = 0.0
    silence: waiting.Stopwatch = field(default_factory=waiting.Stopwatch)
    silent: bool = False
    busy: bool = False
    supplied: bool = False


class Roster:
    def __init__(self, target: connection.Target, timeouts: waiting.Timeouts, notify: Callable[[str], None]) -> None:
        self.run = uuid.uuid4().hex
        self.members: dict[str, Member] = {}
        self.slots = 0
        self._target, self._timeouts, self._notify = target, timeouts, notify
        self._here = versions.describe(target.local)
        self._told = {self._here["processor"]}  # a thousand workers may share one fault
        self._bundles: dict[str, Bundle] = {}
        self.isolated = self._had_workers = False
        self._news, self._uploads = asyncio.Event(), asyncio.Semaphore(16)
        self._wait: waiting.Wait | None = None

    @property
    def usable(self) -> list[str]:
        return [address for address, member in self.members.items() if member.objection == "" and not member.silent]

    @property
    def allowed(self) -> list[str] | None:
        """Tasks are restricted to these workers while any other is unfit or silent. dask has no list to avoid."""
        shunning = any(member.objection or member.silent for member in self.members.values())
        return self.usable or ["nobody"] if shunning else None

    @property
    def all_checked(self) -> bool:
        return all(member.objection is not None for member in self.members.values())

    def share(self, bundles: Iterable[Bundle]) -> None:
        if new := {bundle.name: bundle for bundle in bundles if bundle.name not in self._bundles}:
            self._bundles |= new
            self._announce()

    def isolate(self) -> None:
        """Has all later tasks run in child processes, which spares the workers a model that crashes or hangs them."""
        if not self.isolated:
            self.isolated = True
            self._announce()

    def _announce(self) -> None:
        self._news.set()
        self._news = asyncio.Event()

    def hear(self, address: str, ending: str, text: str) -> None:
        """Takes note of what a task has found out about its worker."""
        if (member := self.members.get(address)) and member.objection == "":
            if ending == outcome.Ending.UNFIT:
                self._judge(member, text)
            elif ending == outcome.Ending.UNCHECKED and member.supplied:
                self.members.pop(address).tending.cancel()  # so it joins anew

    async def update(self, scheduler: connection.Connection) -> set[str]:
        """Returns the keys that shunned workers hold. Raises `RunError` if no worker has been usable for too long."""
        present, held = await scheduler.workers()
        for address in self.members.keys() - present.keys():
            (member := self.members.pop(address)).tending.cancel()
            if member.busy and not self._target.local:
                self._notify(f"Lost worker {member.label}. Its tasks will run again.")
                self.isolate()
        stuck: set[str] = set()
        for address, info in present.items():
            if address not in self.members:
                label = address if info["name"] == address else f"{info['name']} ({address})"
                tending = asyncio.create_task(self._tend(scheduler, address, info["memory_limit"] or 0))
                self.members[address] = Member(label, info["nthreads"], tending)
            member = self.members[address]
            # A change in the heartbeat's time counts, not its value, since clocks differ.
            if info["status"] == "running" and info["last_seen"] != member.heartbeat:
                member.heartbeat, member.silence = info["last_seen"], waiting.Stopwatch()
            was_silent, member.busy = member.silent, bool(held.get(address))
            member.silent = member.silence.read() > self._timeouts.frozen
            if member.silent and member.busy and not was_silent:
                state = "silent" if info["status"] == "running" else "paused"
                self._notify(
                    f"Worker {member.label} has been {state} for {self._timeouts.frozen:g} s. Moving its tasks."
                )
                self.isolate()
            if member.silent or member.objection:
                stuck.update(held.get(address, ()))
        self.slots = sum(self.members[address].threads for address in self.usable)
        self._require_workers()
        return stuck

    async def _tend(self, scheduler: connection.Connection, address: str, memory: int) -> None:
        """Checks a worker, and then keeps it supplied. Its tasks wait there until it has been."""
        member, sent = self.members[address], set[str]()
        try:
            there = await scheduler.call(address, versions.describe, self._target.local)
            self._judge(member, versions.objection(self._here, there, same_files=self._target.local))
            if not member.objection and there["processor"] not in self._told:
                self._told.add(there["processor"])
                self._notify(
                    f"Worker {member.label} has another kind of processor or system ({there['processor']}) than "
                    f"this machine ({self._here['processor']}). Results are as valid, but their last bits may differ."
                )
            while not member.objection:
                news, new, member.supplied = self._news, self._bundles.keys() - sent, False
                async with self._uploads if new else nullcontext():
                    files = [self._bundles[name].files for name in new]
                    await scheduler.call(address, worker.supply, self.run, files, self.isolated, memory)
                sent, member.supplied = sent | new, True
                await news.wait()
        except OSError:
            await asyncio.sleep(0.5)
            del self.members[address]  # it joins anew if the scheduler still lists it
        except Exception as error:
            self._judge(member, outcome.lacking(error))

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
        objections = [member.objection for member in self.members.values()]
        examples = {member.objection: member.label for member in self.members.values() if member.objection}
        faults = " ".join(f"Worker {label}: {objection}" for objection, label in examples.items())
        if faults and all(objections) and not self._had_workers:
            raise RunError(f"No worker of {self._target} can be used. {faults}")
        what, limit = f"a worker to join {self._target}", self._timeouts.workers
        if "" in objections:
            what, limit = "a silent or paused worker to come back", limit * _SILENT_WAIT_FACTOR
        if self._wait is None or self._wait.what != what:
            self._wait = waiting.Wait(what, limit, self._timeouts.unannounced, self._notify)
        if self._wait.is_over():
            remedy = faults or "Start workers, and check that they and the scheduler reach each other."
            raise RunError(
                f"No usable workers: waited {limit:g} s for {what}. {remedy} "
                "Then run again to resume. RELSTUDY_WORKERS_TIMEOUT sets the wait."
            )

    async def dismiss(self, scheduler: connection.Connection) -> None:
        """Has the workers end this run's solvers, and free its files."""
        members, run = self.members, self.run
        self.members, self.run = {}, uuid.uuid4().hex
        for member in members.values():
            member.tending.cancel()
        if not self._target.local:
            calls = (scheduler.call(address, worker.forget, run) for address in members)
            with suppress(TimeoutError):
                await asyncio.wait_for(asyncio.gather(*calls, return_exceptions=True), 2)
