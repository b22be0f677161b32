"""Real calls narrow a quote, within an allowance of work.

Only formulas and the dynamic models are called, since the study file shows what their calls cost. That of the user's
own code shows only on a clock.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial

from relstudy.algorithms.levels.run import SubsetRun, run_levels
from relstudy.errors import CellError
from relstudy.models.shear_building.building import ShearBuilding
from relstudy.plan import Job
from relstudy.problem import width
from relstudy.runner.driver import Driver
from relstudy.runner.jobs import JobWork
from relstudy.runner.quotes.ranges import Span
from relstudy.runner.quotes.tuning import PILOT_RUN, USUAL_PF, WORK
from relstudy.state_space import StateSpace
from relstudy.store import codec, journal
from relstudy.streams import Stream
from relstudy.study.cell import Cell, Setup

_NEVER_REACHED = -1e300


def work_of(setup: Setup, calls: float) -> float:
    """Returns the work of a job with this number of calls. It is infinite for the user's own code."""
    source = setup.model.source
    vectors = sum(len(value) for value in setup.model.parameters.values() if isinstance(value, tuple))
    work: float = WORK.job + calls * (WORK.numbers_per_call + width(setup.space) + vectors) * WORK.number
    if isinstance(source, StateSpace):
        steps = len(source.times) * len(source.states)
    elif isinstance(source, ShearBuilding):
        steps = source.steps * source.storeys
    else:
        return work if source is None else math.inf
    return work + float(max(calls, WORK.lanes) * steps * WORK.time_step)


@dataclass
class Allowance:
    left: float

    def pays(self, setup: Setup, calls: float) -> bool:
        """Takes the work of a job, if that much is left."""
        if (work := work_of(setup, calls)) > self.left:
            return False
        self.left -= work
        return True


def rehearse(cell: Cell, allowance: Allowance) -> tuple[float, bool]:
    """Runs a cell in memory. Returns its calls so far, and whether it finished."""
    made: dict[tuple[bytes, range], journal.Record] = {}
    driver = Driver(cell, partial(JobWork.of, cell), lambda key, part: [(made[key, part], part)], runs_steps=False)
    rounds, calls = driver.drive(), 0.0
    try:
        while True:
            for work, blocks in next(rounds):
                if not allowance.pays(cell.setup, work.calls(blocks)):
                    return calls, False
                [record], cost, _ = work.run(blocks, math.inf)
                made[work.key, blocks], calls = record, calls + cost
                if record.blocks != blocks:
                    return calls, False
    except StopIteration as stop:
        return codec.decode_outcome(stop.value.payload).calls, True
    except CellError:
        return calls, False


@dataclass
class Pilots:
    """Short runs of subset simulation give a rough `pf` for one criterion. Each serves all thresholds of its point."""

    allowance: Allowance
    runs: dict[int, SubsetRun | None] = field(default_factory=dict)

    def pf(self, cell: Cell) -> Span:
        """Returns the range for the cell's rarest failure. A point without a pilot gets the span of those with one."""
        setup, point = cell.setup, cell.origin.point
        if point not in self.runs:
            self.runs[point] = self._run(setup)
        own, limit = self.runs[point], min(setup.limits) - setup.threshold
        if not (found := [_pf_at(run, limit) for run in ([own] if own else self.runs.values()) if run]):
            return USUAL_PF
        pf = Span(min(each.low for each in found), max(each.high for each in found))
        if not own and len(found) == 1:
            return Span(min(pf.low, USUAL_PF.low), max(pf.high, USUAL_PF.high))
        return pf.at_least(Span(0, PILOT_RUN.hidden)) if setup.problem().features else pf

    def _run(self, setup: Setup) -> SubsetRun | None:
        if work_of(setup, PILOT_RUN.samples * PILOT_RUN.levels) > self.allowance.left:
            return None
        problem = replace(setup, threshold=0.0, limits=(_NEVER_REACHED if setup.model.has_response else 0.0,)).problem()
        steps = run_levels(problem, Stream.named("quote"), PILOT_RUN.samples, PILOT_RUN.p0, most=PILOT_RUN.levels)
        try:
            jobs = [job for job in next(steps) if isinstance(job, Job)]
            while all(self.allowance.pays(setup, job.calls()) for job in jobs):
                jobs = [job for job in steps.send([job.run(problem) for job in jobs]) if isinstance(job, Job)]
        except StopIteration as stop:
            run: SubsetRun = stop.value
            return run
        except CellError:
            pass
        return None


def _pf_at(run: SubsetRun, limit: float) -> Span:
    levels = run.down_to(limit)
    failing, error = int((levels[-1].g <= limit).sum()), math.exp(PILOT_RUN.error * math.sqrt(len(levels)))
    pf = levels[-1].probability * max(failing, 1) / PILOT_RUN.samples
    return Span(pf / error if failing else PILOT_RUN.least, min(pf * error, 1.0))
