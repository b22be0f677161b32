"""A search runs in the runner, which alone can make the cells that it asks for.

It keeps its own counts, since a calibration charges each case for its own calls. All else that the driver does for a
plan has been done for those cells.
"""

from collections.abc import Callable
from dataclasses import replace

from relstudy.design.search import search
from relstudy.design.trials import Trials
from relstudy.estimate import Outcome
from relstudy.plan import CellAt, Job
from relstudy.problem import Meter
from relstudy.runner import driver
from relstudy.runner.work import Requester, Work
from relstudy.store import codec, journal
from relstudy.study.cell import Cell
from relstudy.study.grid import Grid


def searched(
    cell: Cell, grid: Grid, work_for: Callable[[Cell, Job | CellAt], driver.PlannedWork], read: driver.Reader
) -> Requester:
    """Runs a search. Its record has the outcome of its cell or, for a calibration, the payload of each case."""
    trials = Trials(grid, cell)
    steps = search(trials)
    try:
        asked = next(steps)
        while True:
            works = [work_for(*each) for each in asked]
            yield [(work, work.blocks) for work in works]
            asked = steps.send([work.result(read(work.key, work.blocks)) for work in works])
            driver.stop_if_broken(_total(trials), driver.FIRST_CALLS)
    except StopIteration as stop:
        cases = zip(stop.value, trials.meters, strict=True)
    driver.stop_if_broken(total := _total(trials), 1)
    payloads = [codec.encode_outcome(Outcome([result], meter.calls, meter.invalid)) for result, meter in cases]
    payload = codec.encode(payloads) if trials.goal.calibrates else payloads[0]
    return journal.Record(cell.key, journal.ONE, total.invalid > 0, payload)


def share_of(cell: Cell, whole: Callable[[Cell], Work], read: driver.Reader) -> Requester:
    """Waits for the calibration that a case takes part in, and returns that case's record."""
    assert cell.search
    yield [(whole(replace(cell, key=cell.search.key)), journal.ONE)]
    [(record, _)] = read(cell.search.key, journal.ONE)
    return record._replace(
        key=cell.key, payload=codec.decode(record.payload)[cell.search.points.index(cell.origin.point)]
    )


def _total(trials: Trials) -> Meter:
    meters = trials.meters
    note = next((meter.note for meter in meters if meter.note), "")
    return Meter(calls=sum(meter.calls for meter in meters), invalid=sum(meter.invalid for meter in meters), note=note)
