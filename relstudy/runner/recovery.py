"""The first release journalled no inputs. Replaying a study's plans on the journal finds them again, with no call."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from relstudy.errors import CellError
from relstudy.runner.calls import replay_on_calls
from relstudy.runner.driver import Driver
from relstudy.runner.jobs import JobWork
from relstudy.runner.watch import Watch
from relstudy.store.folder import claim
from relstudy.store.journal import Journal, Record
from relstudy.study.cell import Cell
from relstudy.study.study import Study
from relstudy.system.threads import one_thread


def recover_inputs(study: Study, folder: Path) -> None:
    """Adds a note to the journal for each of its calls that the study would make."""
    with one_thread(), np.errstate(all="ignore"):
        checked = study.grid(watch := Watch(folder))
        with claim(folder) as journal:
            grid = next(watch.grids(study, checked, journal))
            for cell in map(grid.cell, range(len(grid))):
                source = cell.setup.model.source
                if source and source.journal_calls and not (cell.family or cell.search or cell.estimator.asks_for):
                    with suppress(CellError):
                        _replay(cell, journal)


def _replay(cell: Cell, journal: Journal) -> None:
    """Goes on until the plan ends, or lacks a call."""
    made: dict[tuple[bytes, int], Record] = {}

    def read(key: bytes, blocks: range) -> list[tuple[Record, range]]:
        return [(made[key, index], range(index, index + 1)) for index in blocks]

    for needs in Driver(cell, partial(JobWork.of, cell), read).drive():
        lacking = False
        for work, blocks in needs:
            assert isinstance(work, JobWork)
            for index in blocks:
                try:
                    lacking |= bool(next(replay_on_calls(work, range(index, index + 1), journal)))
                except StopIteration as stop:
                    made[work.key, index] = stop.value
        if lacking:
            return
