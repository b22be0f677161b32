"""This module says how much more memory the process can get, so that what cannot fit is refused before it starts."""

import gc
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from relstudy.errors import RunError

_ALWAYS_THERE = 100e6  # bytes; asking the system takes a millisecond, which is too long for each point of a sweep
_YOUNG_PER_FULL = 1000  # collections of garbage, where Python's own number is 10
_REMEDY = "Lower keep_samples or samples, split the study, or give it more memory."


@contextmanager
def growing() -> Iterator[None]:
    """Makes full garbage collections rare, since they find nothing while many lasting objects are being made."""
    first, second, full = gc.get_threshold()
    gc.set_threshold(first, second, max(full, _YOUNG_PER_FULL))
    try:
        yield
    finally:
        if full < _YOUNG_PER_FULL:  # or else another thread has raised it, and will lower it
            gc.set_threshold(first, second, full)


def shortage(needed: float) -> str:
    """Compares the `needed` bytes with the free memory, as the end of a sentence. It is empty if they fit."""
    if needed <= _ALWAYS_THERE or needed <= (free := available()):
        return ""
    return f"{needed / 1e9:,.2f} GB of memory, but only {free / 1e9:,.2f} GB are free"


def available() -> float:
    """Returns the bytes that the machine, the process's limits and its control groups all leave. Swap counts."""
    process = psutil.Process()
    used, swap = process.memory_info(), _free_swap()
    room = [psutil.virtual_memory().available + swap]
    if sys.platform == "linux":
        for kind, taken in (psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                room.append(limit - taken)
        # A group's own count of its use includes cached files, which give way.
        room += [limit - (used.rss - used.shared) for limit in group_limits(Path("/"), swap)]
    return max(min(room), 0)


def _free_swap() -> int:
    if sys.platform == "darwin":  # which makes swap files as it needs them
        return int(psutil.disk_usage("/").free)
    return int(psutil.swap_memory().free)


def group_limits(root: Path, swap: int) -> Iterator[int]:
    """Yields the limits of this process's control group and of those above it, each with the swap that it may use."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers in ("", "memory"):
                own = Path(name.lstrip("/"))
                for group in (root / "sys/fs/cgroup" / controllers / part for part in [own, *own.parents]):
                    for limit in _number(group / "memory.max"):
                        yield limit + min([swap, *_number(group / "memory.swap.max")])
                    for limit in _number(group / "memory.limit_in_bytes"):
                        yield min([limit + swap, *_number(group / "memory.memsw.limit_in_bytes")])


def _number(path: Path) -> list[int]:
    """Returns a list that is empty if the file is missing, or says "max"."""
    try:
        return [int(path.read_text())]
    except (OSError, ValueError):
        return []


@contextmanager
def explained(error: Callable[[str], Exception] = RunError) -> Iterator[None]:
    """Turns a `MemoryError` into an error with a remedy. It also serves as a decorator."""
    try:
        yield
    except MemoryError as raised:
        traceback.clear_frames(raised.__traceback__)  # frees what filled the memory
        raise error(f"Out of memory{f' ({raised})' if str(raised) else ''}. {_REMEDY}") from None
