"""These small tasks are in a module that workers can import."""

import ctypes
import os
import time
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_info

from tests.cluster.rig import until


@dataclass(frozen=True)
class Call:
    function: object
    arguments: tuple = ()
    bundles: tuple = ()
    urgent: bool = False

    def __call__(self):
        return self.function(*self.arguments)


def gather(executor, count):
    """Returns the next `count` finished tasks, with their results."""
    done = []
    until(lambda: done.extend(executor.collect(0.1)) or len(done) >= count)
    assert len(done) == count
    return done


def results(executor, *tasks):
    for task in tasks:
        executor.submit(task)
    by_task = {id(task): result for task, result in gather(executor, len(tasks))}
    return [by_task[id(task)] for task in tasks]


def segfault():
    import faulthandler
    import resource

    faulthandler.disable()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    ctypes.string_at(0)


def hold_the_gil(seconds):
    ctypes.PyDLL(None).sleep(seconds)
    return "done"


def hoard(megabytes):
    held = b"x" * (megabytes * 10**6)
    time.sleep(60)
    return len(held)


def blas_threads():
    return {library["num_threads"] for library in threadpool_info()}


def read(bundle):
    return bundle.files["data"]


def wait_at(gate):
    """Notes this process in the folder, and waits until a file `open` appears there."""
    Path(gate, f"{os.getpid()}.pid").touch()
    until(Path(gate, "open").exists)
    return os.getpid()


def waiting_at(gate):
    return {int(path.stem) for path in Path(gate).glob("*.pid")}
