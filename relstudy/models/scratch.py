"""A program runs in a temporary folder. Neither outlives the process that made them."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from relstudy.errors import CellError
from relstudy.system import offspring
from relstudy.system.child import WATCHER, kill_group
from relstudy.system.windows import ProcessFamily

# A worker that is killed cannot tidy up, and Ctrl-C does not reach a program in a session of its own. So a tiny shell
# waits on a pipe from this process: it notes the program's group, and tidies up when the pipe closes. The script is
# fixed, and no text from a study enters it.
_WATCH = """
while read -r line; do group=$line; done
"$2" -I -S "$3" "$1" "${group:--1}"
[ -n "$group" ] && kill -s KILL -- "-$group"
rm -rf -- "$1"
"""

_awaited: dict[int, subprocess.Popen[bytes]] = {}
"""This holds the program that each thread is waiting for."""


class Scratch:
    """This is a new folder in the system's temporary directory, which lasts until `close`."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="relstudy-")).resolve()
        self._program: subprocess.Popen[bytes] | None = None
        self._watcher: subprocess.Popen[bytes] | None = None
        self._owner = os.getpid()
        if sys.platform != "win32":
            self._watcher = subprocess.Popen(
                ["/bin/sh", "-c", _WATCH, WATCHER, self.path, sys.executable, offspring.__file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                start_new_session=True,
            )

    def start(self, arguments: Sequence[str], env: Mapping[str, str], **options: Any) -> subprocess.Popen[bytes]:
        """Starts the program, as the leader of a new session."""
        env = {**env, offspring.variable(str(self.path)): "1"}
        try:
            self._program = subprocess.Popen(arguments, env=env, start_new_session=True, **options)
        except KeyboardInterrupt:  # the program may be running already
            offspring.end(str(self.path))
            raise
        self._family = ProcessFamily(self._program.pid)
        offspring.mark(self._program.pid, str(self.path))
        self._tell(str(self._program.pid))
        return self._program

    def end_program(self) -> None:
        """Ends the program and all that it started."""
        if (program := self._program) is None:
            return
        offspring.end(str(self.path), program.pid)
        if not self._family.kill():
            kill_group(program.pid)
        self._program = None
        self._tell("")
        with suppress(OSError), program:  # closes its pipes and waits for it
            pass

    def keep(self) -> Path:
        """Moves the folder to where it stays. A local cluster's own temporary directory goes with the cluster."""
        self.end_program()
        places = [*filter(None, map(os.environ.get, ("TMPDIR", "TEMP", "TMP"))), "/tmp"]
        place = next((place for place in places if os.access(place, os.W_OK)), self.path.parent)
        kept = Path(place, self.path.name.replace("relstudy-", "relstudy-failed-")).absolute()
        shutil.move(self.path, kept)
        return kept

    def close(self) -> None:
        if os.getpid() != self._owner:  # a model forked this process, and the copy is ending
            return
        self.end_program()
        shutil.rmtree(self.path, ignore_errors=True)
        if self._watcher is not None:
            with self._watcher:
                self._watcher.kill()

    def _tell(self, group: str) -> None:
        if self._watcher is not None and self._watcher.stdin is not None:
            with suppress(BrokenPipeError):
                self._watcher.stdin.write(f"{group}\n".encode())


@contextmanager
def awaiting(program: subprocess.Popen[bytes]) -> Iterator[None]:
    """Marks a wait that `abandon` may cut short. What the program gave then says nothing about the sample."""
    _awaited[threading.get_ident()] = program
    try:
        yield
    finally:
        if _awaited.pop(threading.get_ident(), None) is None:
            raise CellError("The run was interrupted. Run it again to resume.")


def abandon(threads: Iterable[int]) -> None:
    """Ends the programs that these threads wait for, since the tasks of a cancelled run cannot be interrupted."""
    for thread in threads:
        if program := _awaited.pop(thread, None):
            kill_group(program.pid)


def ending(status: int) -> str:
    """Says how a process ended, from its return code."""
    if status < 0:
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"exited with status {status}"
