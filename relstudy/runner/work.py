"""A piece of work makes the journal's records of one key. It is a whole cell, a job, or one call of a slow model.

A task is what an executor runs, and holds any number of pieces.
"""

import time
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from relstudy.bundle import Bundle
from relstudy.errors import CellError
from relstudy.estimate import Outcomes
from relstudy.store.journal import Record
from relstudy.study.cell import Setup


class Product(NamedTuple):
    """A piece of work has made these records, with about this many model calls."""

    records: list[Record]
    calls: float
    outcomes: Outcomes | None = None
    """Cells that ran in bulk also hand over what their records hold, which saves reading those."""


class Fault(NamedTuple):
    """A fault says why records could not be made. It is never journalled, so the next run tries again."""

    message: str
    invalid: int = 0  # This many model calls led to it, if they were all invalid.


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
        return Fault(f"Out of memory{f' ({error})' if str(error) else ''}. {remedy}")
    return Fault(f"Unexpected {type(error).__name__}: {error}")


Timed = tuple[Product | Fault, float]
"""Each part of a task gives its product or its fault, and the seconds that it took."""


@dataclass(eq=False)
class WorkTask:
    """A task stops when its time is up, so that a wrong guess of the pace costs little. The rest is sent again."""

    parts: list[tuple[Work, range]]
    seconds: float
    urgent: bool = False

    @property
    def bundles(self) -> set[Bundle]:
        sources = [source for work, _ in self.parts if (source := work.setup.model.source)]
        records = {source.shaken_by.suite.bundle for source in sources if source.shaken_by}
        return records | {source.bundle for source in sources if source.bundle}

    @np.errstate(all="ignore")
    def __call__(self) -> list[Timed]:
        deadline = time.monotonic() + self.seconds
        results: list[Timed] = []
        for work, blocks in self.parts:
            started = time.monotonic()
            try:
                product: Product | Fault = work.run(blocks, deadline)
            except Exception as error:
                product = explain(error)
            results.append((product, time.monotonic() - started))
            if time.monotonic() > deadline:
                break
        return results
