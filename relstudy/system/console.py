"""The reader of standard output or error may leave at any time, as `| head` does. That never ends a run."""

import codecs
import errno
import io
import os
import re
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from relstudy.errors import RunError, printable

_IN_ASCII = {"β": "beta", "α": "alpha", "≥": ">=", "≤": "<=", "±": "+-", "–": "-", "−": "-", "²": "2", "³": "3"}


def spell_out_symbols() -> None:
    """Lets standard output write what its encoding lacks, as that of a file on Windows lacks β."""

    def spelled(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        lacking = error.object[error.start : error.end]
        return "".join(_IN_ASCII.get(each) or ascii(each)[1:-1] for each in lacking), error.end

    codecs.register_error("relstudy", spelled)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="relstudy")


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


def command_line(*words: str | os.PathLike[str]) -> str:
    """Returns a command that can be pasted into this system's shell. A path is never taken for an option."""
    texts = [os.fspath(word) for word in words]
    dotted = (
        text if text is word or text[:1] != "-" else os.path.join(".", text)
        for text, word in zip(texts, words, strict=True)
    )
    return " ".join(map(_quoted, dotted))


def _quoted(text: str) -> str:
    if sys.platform == "win32":
        return text if re.fullmatch(r"[\w.:\\/-]+", text) else '"' + printable(text).replace('"', '""') + '"'
    if text.isprintable():
        return shlex.quote(text)
    # The characters that would steer a terminal are spelled as bytes, which bash and zsh read back.
    return (
        "$'"
        + "".join(chr(b) if 32 <= b < 127 and chr(b) not in "'\\" else f"\\x{b:02x}" for b in os.fsencode(text))
        + "'"
    )


def _silence(file: TextIO) -> None:
    """Discards a file's output, or its buffer would fail again when Python exits, and change the exit status."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), file.fileno())
