"""This module starts Python in a child process of a model or an executor, talks to it, and ends it."""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from io import BufferedReader
from typing import IO, Any

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""In this environment the numerical libraries start with one thread. Apple's Accelerate can be told in no other way."""
WATCHER = "relstudy-watcher"
"""The shell that tidies up a scratch folder has this argument, and then the folder."""


def python_command(function: Callable[..., None], *arguments: object) -> list[str]:
    """Returns a command that calls `function` with literal arguments, in an interpreter with this one's `sys.path`.

    Unlike `multiprocessing`, it never imports the user's script again.
    """
    name = function.__name__
    code = f"import sys; sys.path[:] = sys.argv[1:]; from {function.__module__} import {name}; {name}(*{arguments!a})"
    return [sys.executable, "-c", code, *map(os.path.abspath, sys.path)]


def take_pipes() -> tuple[BufferedReader, IO[bytes]]:
    """Returns the child's pipes from and to its parent, moved out of the way of a model that reads or prints."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return requests, answers


def send(message: Any, pipe: IO[bytes] | None) -> None:
    assert pipe is not None
    pickle.dump(message, pipe, protocol=5)
    pipe.flush()


def kill_group(leader: int) -> None:
    """Kills a process group. Except on Windows, that includes orphans, which cannot be found through a parent."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True, check=False)
    else:
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)
