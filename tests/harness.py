"""Runs a method on a problem in memory, with no journal, store or cluster."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from relstudy.estimate import Estimate
from relstudy.plan import JobAt
from relstudy.runner.cells import CellWork
from relstudy.runner.driver import Driver
from relstudy.runner.jobs import JobWork
from relstudy.store.codec import decode_outcome
from relstudy.store.journal import ONE
from relstudy.study.grid import Grid
from relstudy.study.reading.study_file import plain
from relstudy.system.threads import one_thread


@dataclass(frozen=True)
class Counted(Estimate):
    n_evals: int = 0
    n_invalid: int = 0

    def holds(self, truth):
        return self.low <= truth <= self.high


def grid(tables, kind="mc", seed=0, **settings):
    """`tables` holds a study's `variables`, `model` and so on. Paths are relative to the working folder."""
    return Grid(plain({**tables, "seed": seed, "methods": {kind: settings}}), Path.cwd())


def problem(tables):
    """The first point's `Problem`, with all of its thresholds."""
    return grid(tables, samples=1).cell(0).setup.problem()


def estimates(tables, kind, seed=0, **settings):
    """The estimates of all cells and thresholds, in order. Raises `CellError` where a run would store `error`."""
    cells = grid(tables, kind, seed, **settings)
    found, made = [], {}
    for number in range(len(cells)):
        with one_thread():  # as in a run; more threads give other bits, which an adaptive method makes other results
            cell = cells.cell(number)
            record = (
                _member(cells, cell, made) if cell.family else CellWork(cell, 0, math.inf).run(ONE, math.inf)[0][-1]
            )
        results, calls, invalid = decode_outcome(record.payload)
        found += [Counted(**vars(result), n_evals=calls, n_invalid=invalid) for result in results]
    return found


def _member(cells, cell, made):
    """Runs a cell whose jobs lie at other points too. The family's records are shared through `made`."""

    def work_for(job):
        if isinstance(job, JobAt):
            return JobWork.of(replace(cell, setup=cells.setup_at(cell, job.parameters)), job.job)
        return JobWork.of(cell, job)

    rounds = Driver(cell, work_for, lambda key, part: [(made[key], part)]).drive()
    try:
        while True:
            for work, part in next(rounds):
                made[work.key] = made.get(work.key) or work.run(part, math.inf).records[-1]
    except StopIteration as stop:
        return stop.value


def estimate(tables, kind, seed=0, **settings):
    (only,) = estimates(tables, kind, seed, **settings)
    return only


def finish(steps, tables):
    """Runs part of a plan on the problem of these tables, and returns what it returns."""
    cell = grid(tables, samples=1).cell(0)
    results = None
    while True:
        try:
            works = [JobWork.of(cell, job) for job in steps.send(results)]
        except StopIteration as stop:
            return stop.value
        results = [work.result([(work.run(work.blocks, math.inf).records[-1], work.blocks)]).value for work in works]
