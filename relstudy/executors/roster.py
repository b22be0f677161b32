"""The roster knows which workers there are, and which of them may be given tasks."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from relstudy.errors import RunError
from relstudy.executors import versions, waiting

_SILENT_WAIT_FACTOR = 10
"""Silent workers are waited for this many times longer than absent ones: their model may only be holding the GIL."""


@dataclass(eq=False)
class Member:
    """A member is a worker, as this run knows it."""

    address: str
    label: str
    threads: int
    memory: int
    fit: bool = False  # If true, it has been checked and has not been refused.
    objection: str = ""
    running: bool = True  # This is false while dask pauses or retires it.
    silent: bool = False
    heartbeat: float = 0.0
    silence: waiting.Stopwatch = field(default_factory=waiting.Stopwatch)
    bundles: set[str] = field(default_factory=set)
    sending: asyncio.Lock = field(default_factory=asyncio.Lock)
    attempts: dict[Any, asyncio.Task[None]] = field(default_factory=dict)
    """Each ticket that it has been given has its attempt here."""

    @classmethod
    def of(cls, address: str, info: dict[str, Any]) -> "Member":
        name = str(info.get("name", address))
        label = address if name == address else f"{name} ({address})"
        return cls(address, label, info["nthreads"], info.get("memory_limit") or 0)

    @property
    def usable(self) -> bool:
        return self.fit and self.running and not self.silent

    def note_heartbeat(self, info: dict[str, Any], frozen_seconds: float) -> None:
        """Looks for a change in the heartbeat's time rather than at its value, since clocks differ."""
        self.running = info["status"] == "running"
        if self.running and info["last_seen"] != self.heartbeat:
            self.heartbeat, self.silence = info["last_seen"], waiting.Stopwatch()
        self.silent = self.silence.read() > frozen_seconds


class Roster:
    def __init__(self, place: str, timeouts: waiting.Timeouts, notify: Callable[[str], None], *, local: bool) -> None:
        self.members: dict[str, Member] = {}
        self._place, self._timeouts, self._notify, self._local = place, timeouts, notify, local
        self._here = versions.describe()
        self._processors = {self._here["processor"]}
        self._objections: set[str] = set()
        self._had_workers = False
        self._wait: waiting.Wait | None = None

    def judge(self, member: Member, description: dict[str, str]) -> None:
        if objection := versions.objection(self._here, description, same_files=self._local):
            self.refuse(member, objection)
            return
        member.fit = True
        if description["processor"] not in self._processors:
            self._processors.add(description["processor"])
            self._notify(
                f"Worker {member.label} has another kind of processor or system ({description['processor']}) than "
                f"this machine ({self._here['processor']}). Results are as valid, but their last bits may differ."
            )

    def refuse(self, member: Member, objection: str) -> None:
        member.fit, member.objection = False, objection
        if objection in self._objections:  # a thousand workers may share one fault
            objection = "the same fault as above."
        self._objections.add(member.objection)
        self._notify(f"Worker {member.label} is left out: {objection}")

    def require_workers(self) -> None:
        """Raises `RunError` once there has been no usable worker for too long."""
        members = self.members.values()
        if any(member.usable for member in members):
            self._had_workers, self._wait = True, None
            return
        refused = [member for member in members if member.objection]
        if refused and len(refused) == len(members) and not self._had_workers:
            raise RunError(f"No worker of {self._place} can be used. {_objections(refused)}")

        what, limit = f"a worker to join {self._place}", self._timeouts.workers
        if any(member.fit for member in members):
            what, limit = "a silent or paused worker to come back", limit * _SILENT_WAIT_FACTOR
        if self._wait is None or self._wait.what != what:
            self._wait = waiting.Wait(what, limit, self._timeouts.unannounced, self._notify)
        if self._wait.is_over():
            remedy = _objections(refused) or "Start workers, and check that they and the scheduler reach each other."
            raise RunError(
                f"No usable workers: waited {limit:g} s for {what}. {remedy} "
                "Then run again to resume. RELSTUDY_WORKERS_TIMEOUT sets the wait."
            )


def _objections(refused: list[Member]) -> str:
    """Names one worker for each distinct fault."""
    examples = {member.objection: member for member in refused}
    return " ".join(f"Worker {member.label}: {objection}" for objection, member in examples.items())
