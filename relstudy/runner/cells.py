"""A whole cell is a piece of work too, since it may be too cheap to be worth a task for each round of its plan."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from relstudy.keys import digest
from relstudy.plan import Blocks
from relstudy.runner import driver, jobs
from relstudy.runner.work import Product
from relstudy.store import codec, journal
from relstudy.study.cell import Cell, Setup


@dataclass(frozen=True, slots=True)
class CellWork:
    cell: Cell
    cost: float
    seconds: float
    """A cell that takes longer than this hands back its jobs' records, and the runner carries on from those."""

    blocks: ClassVar[range] = journal.ONE

    @property
    def key(self) -> bytes:
        return self.cell.key

    @property
    def setup(self) -> Setup:
        return self.cell.setup

    def calls(self, blocks: range) -> float:
        return self.cost

    def run(self, blocks: range, deadline: float) -> Product:
        deadline, calls, marker = time.monotonic() + self.seconds, 0.0, begun(self.cell)
        made: dict[tuple[bytes, range], journal.Record] = {}
        lasting: list[journal.Record] = []  # only blocks can be of use to a run with more samples
        notes: dict[bytes, journal.Record] = {}  # of a slow function's calls
        is_bulky = self.cell.estimator.wants_sensitivities  # its blocks hold samples, which are quicker drawn than kept
        work_for = partial(jobs.JobWork.of, self.cell)
        driving = driver.Driver(self.cell, work_for, lambda key, part: [(made[key, part], part)])
        rounds = driving.drive()
        try:
            while True:
                for work, needed in next(rounds):
                    if made and time.monotonic() > deadline:
                        return Product([marker, *notes.values(), *made.values()], calls + driving.unrecorded_calls)
                    [*more, record], cost, _ = work.run(needed, deadline)
                    notes |= {note.key: note for note in more}
                    made[work.key, needed], calls = record, calls + cost
                    if record.blocks != needed:
                        return Product([marker, *notes.values(), *made.values()], calls + driving.unrecorded_calls)
                    if isinstance(work, jobs.JobWork) and isinstance(work.job, Blocks) and not is_bulky:
                        lasting.append(record)
        except StopIteration as stop:
            calls += driving.unrecorded_calls
            return Product([*([marker, *lasting] if lasting else []), *notes.values(), stop.value], calls)

    def result(self, parts: Iterable[tuple[journal.Record, range]]) -> jobs.JobResult:
        """Gives the outcome to a plan that asked for this cell."""
        [outcome] = (codec.decode_outcome(record.payload) for record, _ in parts)
        return jobs.JobResult(outcome, outcome.calls, outcome.invalid)


def begun(cell: Cell) -> journal.Record:
    """This record marks that the journal may hold jobs of the cell, or of one that differs only in its budget.

    Its content says whether those may have taken the fused path.
    """
    return journal.Record(
        digest("begun", cell.setup.key, cell.stream.seed), journal.ONE, False, b"fused" * cell.setup.may_fuse
    )
