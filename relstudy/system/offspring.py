"""This module ends all that a program has started, on Linux, even what has left its session and lost its parent.

The program gets marks that its offspring inherit, and which are named after its scratch folder. A process may shed any
one of them: its environment by `env -i`, or its output files by a redirection. A subreaper would need no marks, but it
would stand between relstudy and every program. This file also runs as a script, so it imports nothing of relstudy.
"""

import os
import signal
import sys
from contextlib import suppress

STDOUT = "stdout"
STDERR = "stderr"
_FILE_LOCKS = 10  # RLIMIT_LOCKS, which Linux hands down but does not enforce


def variable(folder: str) -> str:
    """Returns the name of the environment variable that marks the folder's program."""
    return f"RELSTUDY_CALL_{_number(folder):X}"


def mark(pid: int, folder: str) -> None:
    """Gives a program that has just started a mark that its offspring keep whatever they close or clear."""
    if sys.platform == "linux":
        import resource

        with suppress(OSError, ValueError):
            resource.prlimit(pid, _FILE_LOCKS, (_number(folder), resource.prlimit(pid, _FILE_LOCKS)[1]))


def _number(folder: str) -> int:
    return int.from_bytes(os.fsencode(folder)[-8:])  # the random part of a temporary folder's name


def end(folder: str, leader: int | None = None) -> None:
    """Kills the processes that are marked or in the leader's session, with their descendants."""
    if sys.platform != "linux":
        return
    stopped: set[int] = set()
    try:
        # A running process could start another after the search, so all are stopped first.
        while new := _find(folder, leader) - stopped:
            stopped |= new
            if not _signal(new, signal.SIGSTOP):
                break
    finally:
        _signal(stopped, signal.SIGKILL)


def _signal(pids: set[int], number: int) -> bool:
    """Returns False if none of the processes may be signalled."""
    refusals = 0
    for pid in pids:
        try:
            os.kill(pid, number)
        except OSError as error:
            refusals += isinstance(error, PermissionError)
    return refusals < len(pids)


def _find(folder: str, leader: int | None) -> set[int]:
    found, others = set(), []
    foreign = 0, os.getsid(0)  # the kernel's threads, and a session that the program has left for good
    with suppress(OSError):
        for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
            with suppress(OSError):
                if (session := os.getsid(pid)) not in foreign:
                    others.append(pid)
                    if session == leader or _is_marked(pid, folder):
                        found.add(pid)
    parents = {}
    for pid in others if found else ():
        with suppress(OSError, IndexError):
            parents[pid] = int(_read(pid, "stat").rpartition(b")")[2].split()[1])
    while children := {pid for pid, parent in parents.items() if parent in found} - found:
        found |= children
    return found


def _is_marked(pid: int, folder: str) -> bool:
    import resource

    if resource.prlimit(pid, _FILE_LOCKS)[0] == _number(folder):
        return True
    # The limit is set a moment after the start, so the first offspring may have only the other marks.
    if f"\0{variable(folder)}=".encode() in b"\0" + _read(pid, "environ"):
        return True
    return any(os.readlink(f"/proc/{pid}/fd/{fd}") == f"{folder}/{name}" for fd, name in ((2, STDERR), (1, STDOUT)))


def _read(pid: int, name: str) -> bytes:
    with open(f"/proc/{pid}/{name}", "rb", buffering=0) as file:
        return file.read()


if __name__ == "__main__":
    end(sys.argv[1], int(sys.argv[2]))
