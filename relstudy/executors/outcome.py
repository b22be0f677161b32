"""This module runs one pickled task, and says how it went in plain data."""

import ctypes
import os
import pickle
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from typing import Any

from relstudy.executors.shared import SharedContext
from relstudy.system.threads import one_thread

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


@contextmanager
def _keeping_pages() -> Iterator[None]:
    """Has glibc keep freed arrays. Under a dask nanny it hands them back, and each block faults its pages in again."""
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if not mallopt or not trim.isdecimal() or "MALLOC_MMAP_THRESHOLD_" in os.environ:
        yield
        return
    mallopt(_M_TRIM_THRESHOLD, 2**26)
    mallopt(_M_MMAP_THRESHOLD, 2**25)
    try:
        yield
    finally:
        mallopt(_M_TRIM_THRESHOLD, int(trim))
        mallopt(_M_MMAP_THRESHOLD, 2**17)  # glibc's default


@SharedContext
@contextmanager
def _process_set_up() -> Iterator[None]:
    with one_thread(), _keeping_pages():
        yield


class Ending(StrEnum):
    DONE = "done"
    """This ending comes with the pickled result. The others come with a text."""
    CRASHED = "crashed"
    KILLED = "killed"
    """The task's process got a signal that may have come from outside."""
    FAILED = "failed"
    """The fault is relstudy's, since tasks catch the model's exceptions."""
    UNFIT = "unfit"
    """The worker lacks a package."""
    UNCHECKED = "unchecked"
    """The worker has not been checked and supplied, as after a restart at the same address."""


def run_pickled(payload: bytes) -> tuple[Ending, Any]:
    try:
        try:
            task = pickle.loads(payload)
        except ImportError as error:
            return Ending.UNFIT, lacking(error)
        # BLAS has one limit for the process, and OpenMP one for each thread.
        with _process_set_up(), one_thread():
            return Ending.DONE, pickle.dumps(task(), protocol=5)
    except MemoryError:
        return Ending.CRASHED, "the model ran out of memory. Lower model.batch, or give the workers more memory."
    except Exception:
        return Ending.FAILED, traceback.format_exc()
    except BaseException as error:  # dask would shut the worker down
        return Ending.CRASHED, f"the model tried to end its process with {error!r}. Make it raise an error instead."
    finally:
        with suppress(Exception):
            sys.stdout.flush()  # what the model printed would be lost when this process is killed


def lacking(error: BaseException) -> str:
    """Says why a worker that raised this cannot be used, with the remedy."""
    if missing := re.search(r"No module named \W+(\w+)", str(error)):  # dask passes some errors on as text only
        return f"it lacks the package {missing[1]}. Install the client's version on the worker and restart it."
    return f"it raised {error!r}. Install the client's version of relstudy on the worker and restart it."
