"""The client calls these functions on a dask worker. Runs keep their resources apart, so they can share a cluster."""

import threading
import time
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from relstudy.bundle import Bundle
from relstudy.executors import isolation, outcome
from relstudy.models.scratch import abandon

_ABANDONED_SECONDS = 3600
_SUPPLY_SECONDS = 10  # after which a task gives up waiting for its worker to be checked and supplied


@dataclass
class _RunResources:
    memory: int
    isolated: bool = False
    bundles: dict[str, Bundle] = field(default_factory=dict)
    children: dict[int, isolation.Child] = field(default_factory=dict)  # by the thread that uses each
    running: set[int] = field(default_factory=set)
    last_used: float = field(default_factory=time.monotonic)


_runs: dict[str, _RunResources] = {}
_forgotten: deque[str] = deque(maxlen=100)
_supplied = threading.Condition()


def supply(run: str, files: Collection[Mapping[str, bytes]], isolated: bool, memory: int) -> None:
    """Lets the run's tasks start on this checked worker. It also frees the resources of clients that were killed."""
    for name, other in list(_runs.items()):
        if name != run and not other.running and time.monotonic() - other.last_used > _ABANDONED_SECONDS:
            forget(name)
    with _supplied:
        resources = _runs.setdefault(run, _RunResources(memory))
        resources.bundles |= {bundle.name: bundle for bundle in map(Bundle, files)}
        resources.isolated = isolated
        _supplied.notify_all()


def result_of(key: str, dask_worker: Any) -> Any:
    return dask_worker.data[key]


def forget(run: str) -> None:
    with _supplied:
        _forgotten.append(run)
        _supplied.notify_all()
    if resources := _runs.pop(run, None):
        abandon(list(resources.running))
        for child in list(resources.children.values()):
            child.close()


def execute(run: str, payload: bytes, bundles: Collection[str], isolated: bool) -> tuple[str, Any, float]:
    """Runs as the dask task. Returns an `Ending`'s value, what comes with it, and the seconds taken."""

    def is_supplied() -> bool:
        return run in _runs and _runs[run].bundles.keys() >= set(bundles)

    with _supplied:
        _supplied.wait_for(lambda: is_supplied() or run in _forgotten, _SUPPLY_SECONDS)
    if not is_supplied() or (resources := _runs.get(run)) is None:
        return outcome.Ending.UNCHECKED.value, "", 0.0
    thread, start = threading.get_ident(), time.monotonic()
    resources.running.add(thread)
    try:
        if isolated or resources.isolated:
            if thread not in resources.children or not resources.children[thread].alive:
                resources.children[thread] = isolation.Child()
            needed = [resources.bundles[name] for name in bundles]
            ending, value = resources.children[thread].run(payload, needed, resources.memory)
        else:
            ending, value = outcome.run_pickled(payload)
    finally:
        resources.last_used = time.monotonic()
        resources.running.discard(thread)
        if run not in _runs and thread in resources.children:  # forgotten while the child was being started
            resources.children[thread].close()
    return ending.value, value, resources.last_used - start
