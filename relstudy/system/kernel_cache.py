"""A generated kernel is compiled once per machine. numba caches only code that has a file, so each gets one."""

import hashlib
import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, cast

from relstudy.system.writing import write_whole

_lock = threading.Lock()


def load(text: str) -> Callable[..., Any]:
    """Returns the function `kernel` that the text defines. Its first call compiles it, or reads it from the cache."""
    name = _name(text)
    with _lock:
        if name not in sys.modules:
            module = ModuleType(name)
            # The text is run, never the file, which another program may have changed.
            exec(compile(text, _file(name, text), "exec"), module.__dict__)
            sys.modules[name] = module  # numba looks the module up when it reads its cache
    return cast(Callable[..., Any], sys.modules[name].kernel)


def holds(text: str) -> bool:
    """Says whether this machine has compiled the text before."""
    try:
        return _name(text) in sys.modules or _path(_name(text)).is_file()
    except (OSError, RuntimeError):
        return False


def _name(text: str) -> str:
    return f"relstudy_kernel_{hashlib.sha256(text.encode()).hexdigest()[:32]}"


def _path(name: str) -> Path:
    return cache_folder() / "kernels" / f"{name}.py"


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "relstudy")


def _file(name: str, text: str) -> str:
    """Returns a file that holds the text or, if none can be written, a name under which it compiles uncached."""
    try:
        path = _path(name)
        if not path.is_file() or path.read_bytes() != text.encode():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(path, text.encode())  # other processes may be writing the same text
    except (OSError, RuntimeError):  # the latter if the user has no home folder
        return f"<{name}>"
    return str(path)
