"""Starting and ending helper processes."""

import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psutil

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def start_python(function: Callable[..., None], *arguments: object, **options: Any) -> subprocess.Popen[bytes]:
    """Calls `function` with literal arguments in a new interpreter that finds the same modules as this one.

    Unlike `multiprocessing`, it never imports the user's script again. The terminal's Ctrl-C does not reach it.
    """
    name = function.__name__
    code = f"import sys; sys.path[:] = sys.argv[1:]; from {function.__module__} import {name}; {name}(*{arguments!a})"
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, sys.path)],
        env=_ONE_THREAD | dict(os.environ),
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        **options,
    )


def kill_descendants(root: psutil.Process) -> None:
    # A running process could start another between the listing and the killing, so they are stopped first.
    for act in (psutil.Process.suspend, psutil.Process.kill):
        for process in root.children(recursive=True):
            with suppress(psutil.Error):
                act(process)


def kill_tree(pid: int) -> None:
    """Kills a process with all that it started, such as a model's solvers."""
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        try:
            root.suspend()
            kill_descendants(root)
        finally:
            root.kill()


def resident_bytes(pid: int) -> int:
    try:
        return int(psutil.Process(pid).memory_info().rss)
    except psutil.Error:
        return 0
