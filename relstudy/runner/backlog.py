"""The backlog packs work into tasks by its measured time. Every rule for the size of a task is in this file."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from typing import NamedTuple

from relstudy.plan import Job
from relstudy.runner import cells, jobs, requests
from relstudy.runner.calls import CallWork
from relstudy.runner.work import WorkTask

_TASKS_IN_STOCK = 2  # for each thread; with less work than that, tasks shrink so that the workers finish together
_SHORTEST_TASK = 0.05  # seconds; a shorter one is not worth dask's overhead
_TASK_COST = 0.005  # seconds of the client's time, which all workers share
_MOST_PARTS = 2000  # of one task
_OVERRUN = 1.5  # times its planned length, after which a task stops
# A whole cell may take the first multiple of a task's length while other cells keep the workers busy, else the second.
_PATIENCE, _IMPATIENCE = 4, 0.5
_CHEAP_CALL = 1e-3  # seconds; on two threads a quicker call is not worth its own record
# Tasks of journalled calls are shorter by these factors, so that an interruption repeats few calls. The second is for
# calls that are never cheap. On a small cluster, each of those is then a task by itself.
_CALLS_SHORTENING, _SOLVER_SHORTENING = 4, 100
_SMALL_CLUSTER = 8  # threads
_TASKS_A_SECOND = 100  # at most on a larger cluster, so that the client and the scheduler keep up

Piece = tuple[requests.Request, range]


class WorkKind(NamedTuple):
    """All work of one kind goes at one pace."""

    label: str
    whole_cells: bool = False
    computing: bool = False
    """Such a job calls no model, so its pace is for the whole job."""


def kind_of(request: requests.Request) -> WorkKind:
    work = request.work
    computing = isinstance(work, jobs.JobWork) and isinstance(work.job, Job) and not work.job.calls_model
    return WorkKind(request.label, isinstance(work, cells.CellWork), computing)


class Backlog:
    """The backlog holds the pieces that wait for a task, in order."""

    def __init__(self) -> None:
        self.suit(1, 1.0)
        self._pieces: deque[Piece] = deque()
        self._calls: Counter[WorkKind] = Counter()
        self._blocks: Counter[WorkKind] = Counter()
        self._shortenings: dict[WorkKind, int] = {}
        self.pace: dict[WorkKind, float] = {}
        """A call took this many seconds when last measured. The first measurements include imports and compiling."""
        self.timed_tasks: Counter[str] = Counter()
        """Each method has the number of tasks here that have measured its pace."""

    def suit(self, slots: int, seconds: float) -> None:
        """Takes note of how many threads the executor has now, and how long their tasks should be."""
        self._slots, self._target = slots, seconds
        self._most_shortening = max(_TASKS_A_SECOND * seconds / slots, 1) if slots > _SMALL_CLUSTER else math.inf

    def cell_seconds(self, label: str, cells_waiting: int) -> float:
        """Returns how long a whole cell may run in one task."""
        patient = WorkKind(label) in self.pace and cells_waiting > _PATIENCE * self._slots
        return self._target * (_PATIENCE if patient else _IMPATIENCE)

    def fits_a_task(self, work: cells.CellWork) -> bool:
        label = work.cell.label
        pace = min(self.pace.get(WorkKind(label, whole_cells=True), 1), self.pace.get(WorkKind(label), 0))
        return work.cost * pace <= work.seconds

    def calls_are_cheap(self, label: str) -> bool:
        # The client records the calls of all workers, so on a larger cluster a record must be worth more.
        return self.pace.get(WorkKind(label), math.inf) <= _CHEAP_CALL * max(self._slots / 2, 1)

    def add(self, request: requests.Request, blocks: range, *, first: bool = False) -> None:
        self._pieces.insert(0 if first else len(self._pieces), (request, blocks))
        self._count(request, blocks, 1)
        source = request.work.setup.model.source if isinstance(request.work, CallWork) else None
        shortening = 1 if source is None else _CALLS_SHORTENING if source.maybe_cheap else _SOLVER_SHORTENING
        self._shortenings[kind_of(request)] = shortening

    def _count(self, request: requests.Request, blocks: range, sign: int) -> None:
        kind = kind_of(request)
        self._calls[kind] += sign * _calls(request, blocks)
        self._blocks[kind] += sign * len(blocks)

    def _shortening(self, kind: WorkKind) -> float:
        return min(self._shortenings[kind], self._most_shortening)

    def _seconds(self, kind: WorkKind, calls: float, blocks: int, unmeasured: float) -> float:
        return calls * self.pace[kind] * self._shortening(kind) if kind in self.pace else blocks * unmeasured

    @property
    def stock(self) -> float:
        """The backlog holds this share of the work that it should. An unmeasured block counts as a whole task."""
        seconds = sum(
            self._seconds(kind, calls, self._blocks[kind], self._target) for kind, calls in self._calls.items()
        )
        return seconds / (_TASKS_IN_STOCK * self._slots * self._target)

    def take(self) -> Iterator[Piece]:
        """Yields the pieces of one task, less what nothing waits for. Unmeasured work goes out a block at a time."""
        seconds = min(self._target, max(self.stock * self._target, _SHORTEST_TASK, self._slots * _TASK_COST))
        room, taken = seconds, 0
        while self._pieces and room > 0 and taken < _MOST_PARTS:
            request, blocks = self._pieces.popleft()
            self._count(request, blocks, -1)
            if not request.waiters:
                continue
            cost = self._seconds(kind_of(request), _calls(request, blocks), len(blocks), seconds)
            fit = len(blocks) if cost <= room else max(int(len(blocks) * room / cost), not taken)
            if fit < len(blocks):
                # The rest of a long run goes to the back, so that other cells' short rounds do not wait for all of it.
                self.add(request, blocks[fit:], first=not fit)
            if fit:
                yield request, blocks[:fit]
            room, taken = room - cost, taken + 1

    def task(self, pieces: list[Piece]) -> WorkTask:
        shortening = max(map(self._shortening, {kind_of(request) for request, _ in pieces}))
        parts = [(request.work, blocks) for request, blocks in pieces]
        urgent = any(isinstance(work, jobs.JobWork) and blocks == work.blocks for work, blocks in parts)
        return WorkTask(parts, _OVERRUN * self._target / shortening, urgent)

    def learn(self, timings: list[tuple[WorkKind, float, float]]) -> None:
        """Sets the paces from the calls and the seconds of each part of one task."""
        totals: dict[WorkKind, tuple[float, float]] = {}
        for kind, calls, seconds in timings:
            before = totals.get(kind, (0, 0))
            totals[kind] = before[0] + max(calls, 1), before[1] + seconds
        self.pace.update({kind: max(seconds, 1e-6) / calls for kind, (calls, seconds) in totals.items()})
        self.timed_tasks.update({kind.label for kind in totals})


def _calls(request: requests.Request, blocks: range) -> int:
    return max(round(request.work.calls(blocks)), 1)
