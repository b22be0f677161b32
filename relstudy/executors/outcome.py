"""Runs one pickled task, and says how it went in plain data."""

import pickle
import re
import traceback
from enum import StrEnum
from typing import Any

from relstudy.executors.shared import SharedContext
from relstudy.executors.threads import one_thread

_one_thread = SharedContext(one_thread)


class Ending(StrEnum):
    DONE = "done"
    """With the pickled result. The others come with a text."""
    CRASHED = "crashed"
    KILLED = "killed"
    """Its process got a signal that may have come from outside."""
    FAILED = "failed"
    """A fault in relstudy: tasks catch the model's exceptions."""
    UNFIT = "unfit"
    """The worker lacks a package."""
    STRANGER = "stranger"
    """The worker was restarted at the same address, and has not been checked."""


def run_pickled(payload: bytes) -> tuple[Ending, Any]:
    try:
        try:
            task = pickle.loads(payload)
        except ImportError as error:
            return Ending.UNFIT, lacking(error)
        # The shared limit keeps other threads from lifting BLAS's, which is the process's; OpenMP's is the thread's.
        with _one_thread(), one_thread():
            return Ending.DONE, pickle.dumps(task(), protocol=5)
    except MemoryError:
        return Ending.CRASHED, "the model ran out of memory. Lower model.batch, or give the workers more memory."
    except Exception:
        return Ending.FAILED, traceback.format_exc()
    except BaseException as error:  # dask would shut the worker down
        return Ending.CRASHED, f"the model tried to end its process with {error!r}. Make it raise an error instead."


def lacking(error: BaseException) -> str:
    """Why a worker that raised this cannot be used, with the remedy."""
    if missing := re.search(r"No module named \W+(\w+)", str(error)):  # dask passes some errors on as text only
        return f"it lacks the package {missing[1]}. Install the client's version on the worker and restart it."
    return f"it raised {error!r}. Install the client's version of relstudy on the worker and restart it."
