"""This module makes up for what Windows lacks: process groups, and freedom to name and to move files."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

_KILL_ON_CLOSE = 0x2000
_EXTENDED_LIMITS, _LIMITS_BYTES, _FLAGS_AT = 9, 144, 16  # JOBOBJECT_EXTENDED_LIMIT_INFORMATION, on 64 bits
_MAY_ASSIGN = 0x0101  # PROCESS_SET_QUOTA | PROCESS_TERMINATE


def literal(path: Path) -> Path:
    """Returns a form of a folder's path under which Windows allows names such as `aux`, and paths of any length."""
    if sys.platform != "win32" or str(path).startswith("\\\\?\\"):
        return path
    full = os.path.abspath(path)
    return Path("\\\\?\\" + (f"UNC{full[1:]}" if full.startswith("\\\\") else full))


def insist(action: Callable[[], object], seconds: float) -> None:
    """Repeats an action for a while. Windows cannot move a file that a virus scanner has open, nor its folders."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            action()
        except PermissionError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.05)
        else:
            return


class ProcessFamily:
    """This job object holds a process and all that it starts. Windows kills them when it is closed, or its owner dies.

    On other systems it does nothing.
    """

    def __init__(self, pid: int) -> None:
        self._handle = 0
        if sys.platform == "win32":
            import _winapi
            import ctypes

            kernel = ctypes.WinDLL("kernel32")
            job, limits = kernel.CreateJobObjectW(None, None), ctypes.create_string_buffer(_LIMITS_BYTES)
            ctypes.c_uint32.from_buffer(limits, _FLAGS_AT).value = _KILL_ON_CLOSE
            kernel.SetInformationJobObject(job, _EXTENDED_LIMITS, limits, _LIMITS_BYTES)
            process = kernel.OpenProcess(_MAY_ASSIGN, False, pid)
            if kernel.AssignProcessToJobObject(job, process):
                self._handle = job
            else:
                kernel.CloseHandle(job)
            kernel.CloseHandle(process)
            self._close = _winapi.CloseHandle

    def kill(self) -> bool:
        """Returns False if there is no job object, so that the caller must find the processes itself."""
        handle, self._handle = self._handle, 0
        if sys.platform == "win32" and handle:
            self._close(handle)
        return bool(handle)
