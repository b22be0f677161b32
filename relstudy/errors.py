"""These errors say what went wrong, in the words that users see."""

import difflib
import errno
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class Mistake(ValueError):
    """A mistake is one thing wrong in a study. `key` is relative to the table being checked; `under` prefixes it."""

    def __init__(self, cause: str, remedy: str = "", key: str = "", where: str = "") -> None:
        super().__init__(cause, remedy, key, where)
        self.cause, self.remedy, self.key, self.where = cause, remedy, key, where

    def under(self, table: str) -> "Mistake":
        return type(self)(self.cause, self.remedy, ".".join(filter(None, [table, self.key])), self.where)

    def __str__(self) -> str:
        text = f"{self.key}: {self.cause}" if self.key else self.cause
        if self.where:
            text += f" (at {self.where})"
        return f"{text}. {self.remedy}" if self.remedy else text


@contextmanager
def under(table: str) -> Iterator[None]:
    """Puts the keys of the mistakes that the block raises under this table."""
    try:
        yield
    except Mistake as mistake:
        raise mistake.under(table) from None
    except StudyError as error:
        raise StudyError((mistake.under(table) for mistake in error.mistakes), error.file) from None


class Slip(Mistake):
    """A slip is legal, but probably not meant. It is yielded or added to the findings, and becomes a warning."""

    def __str__(self) -> str:
        return printable(f"warning: {super().__str__()}")


class StudyError(ValueError):
    """A study cannot be run. The error holds all of its mistakes."""

    def __init__(self, mistakes: Iterable[Mistake], file: str = "") -> None:
        self.mistakes = tuple(mistakes)
        self.file = file
        super().__init__(self.mistakes, file)

    def __str__(self) -> str:
        prefix = f"{self.file}: " if self.file else ""
        return "\n".join(f"{prefix}{mistake}" for mistake in self.mistakes)


class CellError(Exception):
    """A cell cannot be computed. The text becomes its `message`, so it says what to change."""


class OutOfCalls(Exception):
    """The next model calls would pass a cell's `max_evals`. A plan gets this in place of its round's results."""


class RunError(RuntimeError):
    """The run cannot go on. Finished work is kept, and the text says what to do."""


class UsageError(RunError):
    """An argument, such as the output folder, cannot be used."""


def nearest(name: str, known: Iterable[str]) -> str:
    """Returns the remedy for an unknown name: the closest known one, or else the choices."""
    choices = sorted(known)
    by_lower = {choice.lower(): choice for choice in choices}
    if close := difflib.get_close_matches(name.lower(), by_lower, n=1):
        return f"Did you mean {by_lower[close[0]]!r}?"
    if not choices:
        return "Define it or remove it."
    return f"Use one of: {', '.join(choices[:20])}{', ...' if len(choices) > 20 else ''}."


def printable(text: str) -> str:
    """Returns a user's text, with the characters that would steer a terminal spelled out."""
    return re.sub("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", lambda found: repr(found[0])[1:-1], text)


def is_full(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def remedy_for(error: OSError) -> str:
    if is_full(error):
        return "Make room"
    if isinstance(error, PermissionError):
        return "Close any program that has it open, or allow writing there"
    return "Check the disk"
