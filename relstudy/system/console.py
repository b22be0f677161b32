"""The reader of standard output or error may leave at any time, as `| head` does. That never ends a run."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from relstudy.errors import RunError


def tell(text: str) -> None:
    """Writes a line to standard error, if it can."""
    try:
        print(text, file=sys.stderr, flush=True)
    except OSError:
        _silence(sys.stderr)


@contextmanager
def printing() -> Iterator[None]:
    """Ends the block quietly once nothing reads standard output. Raises `RunError` if it goes to a full disk."""
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        _silence(sys.stdout)
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # the second is how Windows reports a closed pipe
            raise RunError(f"Cannot write the output: {error.strerror}. Send it somewhere else.") from None


def _silence(file: TextIO) -> None:
    """Discards a file's output, or its buffer would fail again when Python exits, and change the exit status."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), file.fileno())
