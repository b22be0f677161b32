"""This module runs a job or a run of blocks, and reads its result back from the records that it made."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from relstudy.keys import digest
from relstudy.models.python.function import PythonFunction
from relstudy.models.shaken import ShakenFunction
from relstudy.models.source import Source
from relstudy.plan import Blocks, Job
from relstudy.problem import Meter, Problem
from relstudy.runner.notes import NotedSource
from relstudy.runner.work import Product
from relstudy.store import codec, journal
from relstudy.study.cell import Cell, Setup

_RECORD_BYTES = 2**23  # of rows, after which a run of blocks is cut even if there is time for more
# A record of blocks may be read in part, so each stored row ends with its own block's counts.
_ROW, _CALLS, _INVALID = slice(-2), -2, -1

# glibc returns freed memory to the system, and faults it in again for the next block, until it has once freed a larger
# piece. This one is never touched, and makes sampling up to four times faster.
np.empty(30 * 2**20, np.uint8)


class JobResult(NamedTuple):
    """A job's record holds these fields, in this order: its value, and what its meter saw."""

    value: Any
    calls: int
    invalid: int
    note: str = ""
    kept: Sequence[Any] = ()


def _to_keep(keep: int, job: Job) -> int:
    return 0 if job.searching and not job.keeps_samples else keep


def run_here(problem: Problem, keep: int, job: Job) -> JobResult:
    """Runs a job without a key or a record. The problem gets a new meter."""
    problem.meter = meter = Meter(keep and _to_keep(keep, job))
    return JobResult(job.run(problem), meter.calls, meter.invalid, meter.note, meter.kept)


@dataclass(frozen=True, slots=True)
class JobWork:
    key: bytes
    setup: Setup
    job: Job | Blocks
    keep: int

    @classmethod
    def of(cls, cell: Cell, job: Job | Blocks) -> "JobWork":
        keep = cell.estimator.keep
        if isinstance(job, Blocks):
            key = digest(
                cell.setup.key,
                keep,
                job.sampler.revision,
                job.sampler,
                job.schedule.batch,
                job.cut,
                *["fused"] * cell.setup.may_fuse,
            )
        else:
            keep = _to_keep(keep, job)
            key = digest(cell.setup.key, keep, job.revision, job.identity)
        return cls(key, cell.setup, job, keep)

    @property
    def blocks(self) -> range:
        return self.job.indices if isinstance(self.job, Blocks) else journal.ONE

    def calls(self, blocks: range) -> float:
        job = self.job
        return job.samples(blocks.start, blocks.stop) * job.sampler.calls() if isinstance(job, Blocks) else job.calls()

    def run(self, blocks: range, deadline: float) -> Product:
        job, problem = self.job, self.setup.problem(self.keep)
        if not isinstance(self.setup.model.source, PythonFunction | ShakenFunction):
            return self._run(problem, blocks, deadline)
        source = NotedSource(self.setup, prized=isinstance(job, Job) and job.keeps_samples)
        problem.model = replace(self.setup.model, source=cast(Source, source))
        records, calls, _ = self._run(problem, blocks, deadline)
        return Product([*source.records, *records], calls)

    def _run(self, problem: Problem, blocks: range, deadline: float) -> Product:
        job = self.job
        meter = problem.meter
        if not isinstance(job, Blocks):
            return self._product(journal.ONE, job.run(problem), meter, meter.kept)
        rows, counts = [], [(0, 0)]
        kept: list[tuple[Any, ...]] = []  # each sample starts with its block
        for index, row in enumerate(job.sampler.rows(problem, replace(job, indices=blocks)), blocks.start):
            rows.append(row)
            counts.append((meter.calls, meter.invalid))
            kept += [(index, *sample) for sample in meter.kept[len(kept) :]]
            if time.monotonic() > deadline or len(rows) * rows[0].nbytes > _RECORD_BYTES:
                break
        totals = np.array(counts)
        return self._product(blocks[: len(rows)], np.hstack([rows, totals[1:] - totals[:-1]]), meter, kept)

    def _product(self, blocks: range, value: Any, meter: Meter, kept: list[Any]) -> Product:
        payload = codec.encode(JobResult(value, meter.calls, meter.invalid, meter.note, kept))
        return Product([journal.Record(self.key, blocks, meter.invalid > 0, payload)], self.calls(blocks))

    def result(self, parts: Iterable[tuple[journal.Record, range]]) -> JobResult:
        """Joins records, of which each stands for the given blocks."""
        tables, note, kept = [], "", []
        for record, blocks in parts:
            part = JobResult(*codec.decode(record.payload))
            if not isinstance(self.job, Blocks):
                return part
            tables.append(part.value[blocks.start - record.blocks.start : blocks.stop - record.blocks.start])
            if part.note and not note and tables[-1][:, _INVALID].any():
                note = part.note
            kept += [sample for index, *sample in part.kept if index in blocks]
        whole = tables[0] if len(tables) == 1 else np.concatenate(tables)
        calls, invalid = (int(sum(whole[:, column].tolist())) for column in (_CALLS, _INVALID))
        return JobResult(whole[:, _ROW].copy(), calls, invalid, note, kept)
