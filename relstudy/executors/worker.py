"""The client calls these functions on a dask worker. Runs keep their resources apart, so they can share a cluster."""

import threading
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from relstudy.bundle import Bundle
from relstudy.executors import isolation, outcome, versions
from relstudy.models.scratch import abandon

_ABANDONED_SECONDS = 3600


@dataclass
class _RunResources:
    bundles: dict[str, Bundle] = field(default_factory=dict)
    children: dict[int, isolation.Child] = field(default_factory=dict)  # by the thread that uses each
    running: set[int] = field(default_factory=set)
    last_used: float = field(default_factory=time.monotonic)


_runs: dict[str, _RunResources] = {}


def admit(run: str) -> dict[str, str]:
    """Registers the run, frees the resources of clients that were killed, and describes this worker."""
    for name, other in list(_runs.items()):
        if not other.running and time.monotonic() - other.last_used > _ABANDONED_SECONDS:
            forget(name)
    _runs.setdefault(run, _RunResources())
    return versions.describe()


def store(run: str, files: Mapping[str, bytes]) -> None:
    if resources := _runs.get(run):
        bundle = Bundle(files)
        resources.bundles[bundle.name] = bundle


def forget(run: str) -> None:
    if resources := _runs.pop(run, None):
        abandon(list(resources.running))
        for child in list(resources.children.values()):
            child.close()


def execute(run: str, payload: bytes, bundles: Collection[str], isolated: bool, memory: int) -> tuple[str, Any, float]:
    """Runs as the dask task. Returns an `Ending`'s value, what comes with it, and the seconds taken."""
    if (resources := _runs.get(run)) is None or not resources.bundles.keys() >= set(bundles):
        return outcome.Ending.UNCHECKED.value, "", 0.0
    thread, start = threading.get_ident(), time.monotonic()
    resources.running.add(thread)
    try:
        if isolated:
            if thread not in resources.children or not resources.children[thread].alive:
                resources.children[thread] = isolation.Child()
            needed = [resources.bundles[name] for name in bundles]
            ending, value = resources.children[thread].run(payload, needed, memory)
        else:
            ending, value = outcome.run_pickled(payload)
    finally:
        resources.last_used = time.monotonic()
        resources.running.discard(thread)
        if run not in _runs and thread in resources.children:  # forgotten while the child was being started
            resources.children[thread].close()
    return ending.value, value, resources.last_used - start
