"""A run locks its folder. On a disk without locks, its note shows whether it is alive."""

import errno
import time
from contextlib import ExitStack
from pathlib import Path

from filelock import FileLock, Timeout

from relstudy.store.activity import Activity

_LOCK = ".relstudy-lock"
_NO_LOCKS = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS)
_PATIENCE = 0.3  # seconds, since `is_in_use` holds the lock for a moment
_SILENCE_SECONDS = 30  # after which a run on a disk without locks counts as dead


def take(folder: Path, stack: ExitStack, seconds: float = _PATIENCE) -> bool:
    """Raises `Timeout` if a run holds the folder. Returns False on a disk without locks, where its note decides."""
    try:
        stack.enter_context(FileLock(folder / _LOCK, timeout=seconds))
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
        if _seems_alive(folder):
            raise Timeout(_LOCK) from None
        return False
    return True


def _seems_alive(folder: Path) -> bool:
    run = Activity.read(folder)
    return run is not None and not run.ending and time.time() - run.updated < _SILENCE_SECONDS


def is_in_use(folder: Path) -> bool:
    if Activity.read(folder) is None:  # so that no lock file appears in a folder that is not a run's
        return False
    try:
        with ExitStack() as stack:
            take(folder, stack, 0.1)
    except Timeout:
        return True
    except OSError:  # someone else's folder
        return _seems_alive(folder)
    return False
