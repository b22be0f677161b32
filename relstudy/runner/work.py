"""A piece of work makes the journal's records of one key. It is a whole cell, a job, or one call of a slow model."""

from collections.abc import Generator, Sequence
from typing import NamedTuple, Protocol, TypeAlias

from relstudy.errors import CellError
from relstudy.store.journal import Record
from relstudy.study.cell import Setup


class Product(NamedTuple):
    """A piece of work has made these records, with about this many model calls."""

    records: list[Record]
    calls: float


class Fault(NamedTuple):
    """A fault says why records could not be made. It is never journalled, so the next run tries again."""

    message: str
    invalid: int = 0
    """This many model calls led to it, if they were all invalid."""


class Work(Protocol):
    @property
    def key(self) -> bytes: ...

    @property
    def setup(self) -> Setup: ...

    def calls(self, blocks: range) -> float:
        """Returns about how many model calls these blocks cost."""

    def run(self, blocks: range, deadline: float) -> Product:
        """The last record holds the first of these blocks: as many as fit before the deadline, and at least one."""


Requester: TypeAlias = Generator[Sequence[tuple[Work, range]], None, Record]
"""A requester yields the work whose records it needs, goes on when they exist, and returns a record of its own."""


class AllInvalid(CellError):
    """The model gave nothing valid in its first `calls`."""

    def __init__(self, message: str, calls: int) -> None:
        super().__init__(message)
        self.calls = calls


def explain(error: Exception) -> Fault:
    if isinstance(error, CellError):
        return Fault(str(error), error.calls if isinstance(error, AllInvalid) else 0)
    if isinstance(error, MemoryError):
        remedy = "Lower model.batch or the method's samples, or give the workers more memory."
        return Fault(f"Out of memory ({error}). {remedy}")
    return Fault(f"Unexpected {type(error).__name__}: {error}")
