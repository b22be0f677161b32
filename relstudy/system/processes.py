"""This module starts and ends helper processes."""

import os
import subprocess
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psutil

from relstudy.system import offspring
from relstudy.system.child import ONE_THREAD, WATCHER, python_command


def start_python(function: Callable[..., None], *arguments: object, **options: Any) -> subprocess.Popen[bytes]:
    """Runs `python_command` where the terminal's Ctrl-C does not reach it."""
    return subprocess.Popen(
        python_command(function, *arguments),
        env=ONE_THREAD | dict(os.environ),
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        **options,
    )


def kill_descendants(root: psutil.Process) -> None:
    # A running process could start another between the listing and the killing, so they are stopped first.
    for act in (psutil.Process.suspend, _relieve_watcher, psutil.Process.kill):
        for process in root.children(recursive=True):
            with suppress(psutil.Error):
                act(process)


def _relieve_watcher(process: psutil.Process) -> None:
    """Does the work of a watcher that is about to be killed, since its program's orphans are nobody's descendants."""
    match process.cmdline():
        case [_, "-c", _, name, folder, *_] if name == WATCHER:
            offspring.end(folder)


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
