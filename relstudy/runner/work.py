"""The pieces of work that make records, and how a job's result is read back from those."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from relstudy.errors import CellError
from relstudy.keys import digest
from relstudy.plan import Blocks, Job
from relstudy.problem import Meter
from relstudy.runner.driver import AllInvalid, Done, drive, searching
from relstudy.store.codec import decode, encode
from relstudy.store.journal import ONE, Record
from relstudy.study.cell import Cell, Setup

_RECORD_BYTES = 2**23  # of rows, after which a run of blocks is cut even if there is time for more

# glibc returns freed memory to the system, and faults it in again for the next block, until it has once freed a larger
# piece. This one is never touched, and makes sampling up to four times faster.
np.empty(30 * 2**20, np.uint8)


class Made(NamedTuple):
    records: list[Record]
    calls: float
    """About how many model calls they took."""


class Fault(NamedTuple):
    """Why records could not be made. It is never journalled, so the next run tries again."""

    message: str
    invalid: int = 0
    """The model calls that led to it, if they were all invalid."""


class Work(Protocol):
    """Makes the records of one key."""

    @property
    def key(self) -> bytes: ...

    @property
    def setup(self) -> Setup: ...

    def calls(self, blocks: range) -> float:
        """About how many model calls these blocks cost."""

    def run(self, blocks: range, deadline: float) -> Made:
        """The last record holds the first of these blocks: as many as fit before the deadline, and at least one."""


@dataclass(frozen=True, slots=True)
class JobWork:
    key: bytes
    setup: Setup
    job: Job | Blocks
    keep: int

    @classmethod
    def of(cls, cell: Cell, job: Job | Blocks) -> "JobWork":
        keep = 0 if searching(job) else cell.estimator.keep
        if isinstance(job, Blocks):
            key = digest(cell.setup.key, keep, job.sampler.revision, job.sampler, job.schedule.batch, job.cut)
        else:
            key = digest(cell.setup.key, keep, job.revision, job.identity)
        return cls(key, cell.setup, job, keep)

    @property
    def blocks(self) -> range:
        return self.job.indices if isinstance(self.job, Blocks) else ONE

    def calls(self, blocks: range) -> float:
        job = self.job
        return job.samples(blocks.start, blocks.stop) * job.sampler.calls() if isinstance(job, Blocks) else job.calls()

    def run(self, blocks: range, deadline: float) -> Made:
        """A payload is a `Done`. For blocks, rows end with their counts, and kept samples start with their block."""
        job, problem = self.job, self.setup.problem(self.keep)
        meter = problem.meter
        if not isinstance(job, Blocks):
            return self._made(ONE, job.run(problem), meter, meter.kept)
        rows, counts = [], [(0, 0)]
        kept: list[tuple[Any, ...]] = []
        for index in blocks:
            rows.append(job.sampler.block(problem, index, job.samples(index, index + 1)))
            counts.append((meter.calls, meter.invalid))
            kept += [(index, *sample) for sample in meter.kept[len(kept) :]]
            if time.monotonic() > deadline or len(rows) * rows[0].nbytes > _RECORD_BYTES:
                break
        totals = np.array(counts)
        return self._made(blocks[: len(rows)], np.hstack([rows, totals[1:] - totals[:-1]]), meter, kept)

    def _made(self, blocks: range, value: Any, meter: Meter, kept: list[Any]) -> Made:
        payload = encode([value, meter.calls, meter.invalid, meter.note, kept])
        return Made([Record(self.key, blocks, meter.invalid > 0, payload)], self.calls(blocks))

    def result(self, parts: Iterable[tuple[Record, range]]) -> Done:
        """Joins records, of which each stands for the given blocks."""
        if not isinstance(self.job, Blocks):
            ((record, _),) = parts
            return Done(*decode(record.payload))
        tables, joined = [], Done()
        for record, blocks in parts:
            done = Done(*decode(record.payload))
            tables.append(done.value[blocks.start - record.blocks.start : blocks.stop - record.blocks.start])
            if done.note and not joined.note and tables[-1][:, -1].any():
                joined.note = done.note
            joined.kept += [sample for index, *sample in done.kept if index in blocks]
        calls, invalid = np.sum([table[:, -2:].sum(axis=0) for table in tables], axis=0)
        rows = np.concatenate([table[:, :-2] for table in tables])
        return replace(joined, value=rows, calls=int(calls), invalid=int(invalid))


@dataclass(frozen=True, slots=True)
class CellWork:
    """A whole plan, for a cell that may be too cheap to be worth a task for each round."""

    cell: Cell
    cost: float
    seconds: float
    """How long it may take. After that it hands back its jobs' records, and the runner carries on from those."""

    @property
    def key(self) -> bytes:
        return self.cell.key

    @property
    def setup(self) -> Setup:
        return self.cell.setup

    def calls(self, blocks: range) -> float:
        return self.cost

    def run(self, blocks: range, deadline: float) -> Made:
        deadline = time.monotonic() + self.seconds
        records: list[Record] = []
        calls = 0.0
        marker = begun(self.cell)
        lasting: list[Record] = []
        driver = drive(self.cell)
        jobs = next(driver)
        while True:
            results = []
            for job in jobs:
                if records and time.monotonic() > deadline:
                    return Made([marker, *records], calls)
                work = JobWork.of(self.cell, job)
                made = work.run(work.blocks, deadline)
                records += made.records
                calls += made.calls
                if records[-1].blocks != work.blocks:
                    return Made([marker, *records], calls)
                if isinstance(job, Blocks):
                    lasting.append(records[-1])
                results.append(work.result([(records[-1], work.blocks)]))
            try:
                jobs = driver.send(results)
            except StopIteration as stop:
                # Only blocks can be of use to a run with more samples.
                return Made([*([marker, *lasting] if lasting else []), outcome_record(self.cell, stop.value)], calls)


def begun(cell: Cell) -> Record:
    """Marks that the journal may hold jobs of this cell, or of one that differs only in its budget."""
    return Record(digest("begun", cell.setup.key, cell.stream.seed), ONE, False, b"")


def outcome_record(cell: Cell, outcome: dict[str, Any]) -> Record:
    return Record(cell.key, ONE, outcome["invalid"] > 0, encode(outcome))


def explain(error: Exception) -> Fault:
    if isinstance(error, CellError):
        return Fault(str(error), error.calls if isinstance(error, AllInvalid) else 0)
    if isinstance(error, MemoryError):
        remedy = "Lower model.batch or the method's samples, or give the workers more memory."
        return Fault(f"Out of memory ({error}). {remedy}")
    return Fault(f"Unexpected {type(error).__name__}: {error}")
