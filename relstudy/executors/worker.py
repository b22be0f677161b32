"""What the client calls on a dask worker. Each run has its own corner there, so that several can share a cluster."""

import threading
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from relstudy.bundle import Bundle
from relstudy.executors.isolation import Child
from relstudy.executors.outcome import Ending, run_pickled
from relstudy.executors.versions import describe
from relstudy.models.scratch import abandon

_ABANDONED_SECONDS = 3600


@dataclass
class _Run:
    bundles: dict[str, Bundle] = field(default_factory=dict)
    children: dict[int, Child] = field(default_factory=dict)
    """By the thread that uses each."""
    running: set[int] = field(default_factory=set)
    last_used: float = field(default_factory=time.monotonic)


_runs: dict[str, _Run] = {}


def admit(run: str) -> dict[str, str]:
    """Opens the run's corner, clears those of clients that were killed, and describes this worker."""
    for name, other in list(_runs.items()):
        if not other.running and time.monotonic() - other.last_used > _ABANDONED_SECONDS:
            forget(name)
    _runs.setdefault(run, _Run())
    return describe()


def store(run: str, files: Mapping[str, bytes]) -> None:
    if corner := _runs.get(run):
        bundle = Bundle(files)
        corner.bundles[bundle.name] = bundle


def forget(run: str) -> None:
    if corner := _runs.pop(run, None):
        abandon(list(corner.running))
        for child in list(corner.children.values()):
            child.close()


def execute(run: str, payload: bytes, bundles: Collection[str], isolated: bool, memory: int) -> tuple[str, Any, float]:
    """The dask task. Returns an `Ending`'s value, what comes with it, and the seconds taken."""
    corner = _runs.get(run)
    if corner is None or not corner.bundles.keys() >= set(bundles):
        return Ending.STRANGER.value, "", 0.0
    thread, start = threading.get_ident(), time.monotonic()
    corner.running.add(thread)
    try:
        if isolated:
            if thread not in corner.children or not corner.children[thread].alive:
                corner.children[thread] = Child()
            ending, value = corner.children[thread].run(payload, [corner.bundles[name] for name in bundles], memory)
        else:
            ending, value = run_pickled(payload)
    finally:
        corner.last_used = time.monotonic()
        corner.running.discard(thread)
        if run not in _runs and thread in corner.children:  # forgotten while the child was being started
            corner.children[thread].close()
    return ending.value, value, corner.last_used - start
