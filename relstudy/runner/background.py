"""This module starts a run that outlives its terminal, says how any run is doing, and stops it."""

import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from relstudy.errors import RunError, UsageError
from relstudy.runner.progress import duration
from relstudy.store.activity import Activity
from relstudy.store.lock import is_in_use
from relstudy.system.child import python_command

LOG = "relstudy.log"
_STOP_SECONDS = 60


def detach(arguments: Sequence[str], folder: Path) -> None:
    """Starts `relstudy` with these arguments, and returns once that run holds the folder."""
    before = Activity.read(folder)
    flags = 0
    if sys.platform == "win32":  # a console of its own, so that closing this one does not end it
        flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
    with (folder / LOG).open("a+b") as log:
        start = log.tell()
        process = subprocess.Popen(
            python_command(run_detached, *arguments),
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
            creationflags=flags,
        )
        while True:
            ended = process.poll() is not None
            if (now := Activity.read(folder)) and (before is None or now.name != before.name):
                return
            if ended:
                log.seek(start)
                raise RunError(f"The run ended at once.\n{log.read().decode(errors='replace').strip()}")
            time.sleep(0.05)


def run_detached(*arguments: str) -> None:
    import runpy

    sys.argv = ["relstudy", *arguments]
    runpy.run_module("relstudy", run_name="__main__")


def status(folder: Path) -> str:
    running = is_in_use(folder)  # first, since a run writes its ending before it lets go of the folder
    if (run := Activity.read(folder)) is None:
        raise UsageError(f"No run has left a note in {folder}. Give the folder that `relstudy run` writes to.")
    cells = f"{run.done:,}/{run.total:,} cells" + (f", {run.errors:,} with the status error" if run.errors else "")
    spent, when = (
        duration(max(run.updated - run.started, 0)),
        time.strftime("%Y-%m-%d %H:%M", time.localtime(run.updated)),
    )
    if running and not run.ending:
        left = "" if run.seconds_left is None else f", about {duration(run.seconds_left)} left"
        lines = [f"Running for {spent} on {run.host}, as process {run.pid}: {cells}{left}."]
        lines += [f"Its last message: {run.message}"] if run.message else []
    else:
        lines = [f"{(run.ending or 'killed').capitalize()} at {when}, after {spent}: {cells}."]
        lines += [run.message] if run.ending == "failed" else []
        lines += [] if run.ending == "finished" else ["Finished work is kept: the same command resumes."]
    return "\n".join(lines)


def stop(folder: Path) -> str:
    """Asks the folder's run to stop, waits until it has, and says how it ended."""
    run = Activity.read(folder)
    if run is None or not is_in_use(folder):
        return f"No run is using {folder}.\n{status(folder)}"
    try:
        run.ask_to_stop(folder)
    except OSError as error:
        raise RunError(f"Cannot write in {folder}: {error.strerror}. End process {run.pid} on {run.host}.") from None
    deadline = time.monotonic() + _STOP_SECONDS
    while is_in_use(folder):
        if time.monotonic() > deadline:
            raise RunError(
                f"The run has not stopped within {_STOP_SECONDS} s, but will when it can. "
                f"It is process {run.pid} on {run.host}, and killing that loses only the work in flight."
            )
        time.sleep(0.1)
    return status(folder)
