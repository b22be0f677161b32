"""Advances many cells at once, and keeps an executor supplied with their work."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from functools import partial

from relstudy.executors import Crashed, Executor
from relstudy.runner.calls import CallWork, recalled
from relstudy.runner.driver import drive
from relstudy.runner.tasks import Backlog, Kind, Piece, Timed, Want, WorkTask
from relstudy.runner.wants import Asker, Wants
from relstudy.runner.work import CellWork, Fault, JobWork, Made, begun, outcome_record
from relstudy.store.journal import ONE, Journal
from relstudy.study.cell import Cell, Setup
from relstudy.study.grid import Grid

_TURN_SECONDS = 0.2  # after which `turn` returns, so that progress is shown and the journal synced
_SHORTEST_TASK = 0.05  # seconds; a shorter one is not worth dask's overhead
_TASK_COST = 0.005  # seconds of the client's time, which all workers share
_PATIENCE = 4  # how many tasks' time a whole cell may take while other cells keep the workers busy
_CHEAP_CALL = 1e-3  # seconds; a quicker call is not worth its own record


class Engine:
    """`finished` gets each cell's number once: with None if the journal has its outcome, or else with the error."""

    def __init__(
        self,
        grid: Grid,
        numbers: Iterable[int],
        journal: Journal,
        executor: Executor,
        finished: Callable[[int, Fault | None], None],
    ) -> None:
        self._grid = grid
        self._journal = journal
        self._executor = executor
        self._finished = finished
        self._unopened = deque(numbers)
        self._unopened_calls: dict[str, float] = defaultdict(float)
        for number in self._unopened:
            self._unopened_calls[grid.place(number)[0]] += grid.calls[number]
        self._wants = Wants(journal, self._dispatch)
        self._backlog = Backlog()
        self._slow: deque[Piece] = deque()
        """Blocks of models whose calls are journalled."""
        self._suspects: deque[list[Piece]] = deque()
        """Parts of a task that crashed."""
        self._in_flight: dict[object, list[Piece]] = {}
        self._followed = 0
        self.calls = 0.0
        """About how many model calls this run has made."""

    @property
    def busy(self) -> bool:
        return bool(self._unopened or self._wants)

    def turn(self) -> None:
        self._supply(time.monotonic() + _TURN_SECONDS)
        if self._in_flight:
            for task, result in self._executor.collect(0 if self._wants.ready else _TURN_SECONDS):
                self._receive(self._in_flight.pop(task), result)

    def seconds_left(self) -> float | None:
        """None until something has been timed."""
        paces = {kind.label: pace for kind, pace in sorted(self._backlog.pace.items())}
        if not paces:
            return None
        left = [*self._unopened_calls.items()]
        left += [(want.label, want.calls_left) for want in self._wants if not isinstance(want.work, CallWork)]
        quickest = min(paces.values())
        return sum(max(calls, 0) * paces.get(label, quickest) for label, calls in left) / self._executor.slots

    def _supply(self, until: float) -> None:
        executor, backlog = self._executor, self._backlog
        while self._wants.ready and time.monotonic() < until:
            self._wants.step()
        while len(self._in_flight) < executor.capacity:
            target, slots = executor.task_seconds, executor.slots
            backlog.suit(slots, target)
            while backlog.seconds(target) < 2 * slots * target and time.monotonic() < until and self._open_more():
                pass
            # Tasks shrink as the work runs out, so that the workers finish together.
            seconds = min(target, max(backlog.seconds(target) / (2 * slots), _SHORTEST_TASK, slots * _TASK_COST))
            pieces = self._next_suspects() or list(backlog.take(seconds))
            if not pieces:
                return
            task = WorkTask([(want.work, blocks) for want, blocks in pieces], backlog.limit(pieces, target))
            self._in_flight[task] = pieces
            executor.submit(task)

    def _next_suspects(self) -> list[Piece]:
        while self._suspects:
            if pieces := [piece for piece in self._suspects.popleft() if piece[0].waiters]:
                return pieces
        return []

    def _open_more(self) -> bool:
        """Finds more work, from cells that are under way if it can."""
        if self._wants.ready:
            self._wants.step()
        elif self._slow:
            want, blocks = self._slow.popleft()
            if not self._by_calls(want.work.setup, want.label):
                self._backlog.add(want, blocks)
            elif want.waiters and isinstance(want.work, JobWork):
                self._slow.extend([(want, blocks[1:])] if blocks[1:] else [])
                self._wants.serve(want, recalled(want.work, blocks[:1], self._journal))
        elif self._unopened and self._followed < max(256, 4 * self._executor.capacity):
            self._open(self._unopened.popleft())
        else:
            return False
        return True

    def _open(self, number: int) -> None:
        cell, calls, executor = self._grid.cell(number), self._grid.calls[number], self._executor
        self._unopened_calls[cell.label] -= calls
        patient = Kind(cell.label, False) in self._backlog.pace and len(self._unopened) > _PATIENCE * executor.slots
        work = CellWork(cell, calls, executor.task_seconds * (_PATIENCE if patient else 0.5))
        if self._wants.ask(work, ONE, cell.label, partial(self._finished, number)) is None:
            self._finished(number, None)

    def _by_calls(self, setup: Setup, label: str) -> bool:
        source = setup.model.source
        if source is None or not source.journal_calls:
            return False
        cheap = _CHEAP_CALL * max(self._executor.slots / 2, 1)  # the client records the calls of all workers
        return not source.maybe_cheap or self._backlog.pace.get(Kind(label, False), math.inf) > cheap

    def _dispatch(self, want: Want, blocks: range) -> None:
        work = want.work
        by_calls = self._by_calls(work.setup, want.label)
        if isinstance(work, CellWork):
            pace = self._backlog.pace
            seconds = work.cost * min(pace.get(want.kind, 1), pace.get(Kind(want.label, False), 0))
            if by_calls or seconds > work.seconds or self._journal.holds(begun(work.cell).key):
                self._wants.serve(want, self._follow(work.cell, want))
                return
        if by_calls and isinstance(work, JobWork):
            self._slow.append((want, blocks))
        else:
            self._backlog.add(want, blocks)

    def _follow(self, cell: Cell, want: Want) -> Asker:
        """Runs a cell's plan in this process, on what the journal has and gets."""
        if not self._journal.holds((marker := begun(cell)).key):
            self._journal.append([marker])
        driver = drive(cell)
        self._followed += 1
        try:
            jobs = next(driver)
            while True:
                works = [JobWork.of(cell, job) for job in jobs]
                want.calls_left -= sum(work.calls(work.blocks) for work in works)
                yield [(work, work.blocks) for work in works]
                jobs = driver.send([work.result(self._journal.read(work.key, work.blocks)) for work in works])
        except StopIteration as stop:
            return outcome_record(cell, stop.value)
        finally:
            self._followed -= 1

    def _receive(self, pieces: list[Piece], result: list[Timed] | Crashed) -> None:
        if isinstance(result, Crashed):
            if len(pieces) == 1:
                self._wants.settle(pieces[0][0], Fault(result.message[:1].upper() + result.message[1:]))
            else:
                self._suspects.extend(pieces[start::8] for start in range(8))
            return
        self._journal.append(record for made, _ in result if isinstance(made, Made) for record in made.records)
        timings = []
        for want, blocks in reversed(pieces[len(result) :]):
            self._backlog.add(want, blocks, first=True)
        for (want, blocks), (made, seconds) in zip(pieces, result, strict=False):
            work = want.work
            if isinstance(made, Fault):
                self._wants.settle(want, made)
                continue
            self.calls += made.calls
            timings.append((Kind(want.label, False), made.calls, seconds))
            if isinstance(work, CellWork):
                if made.records[-1].key != work.key:
                    self._wants.serve(want, self._follow(work.cell, want))
                    continue
                timings.append((want.kind, work.cost, seconds))
            done = made.records[-1].blocks
            if rest := blocks[len(done) :]:
                self._backlog.add(want, rest, first=True)
            self._wants.deliver(want, done)
        self._backlog.learn(timings)
