"""The engine advances many cells at once, and keeps an executor supplied with their work."""

import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from relstudy.estimate import Outcomes
from relstudy.executors import Crashed, Executor
from relstudy.keys import digest
from relstudy.plan import Blocks, CellAt, Job, JobAt
from relstudy.runner import backlog, bulk, cells, driver, jobs, requests, searching
from relstudy.runner.calls import CallWork, replay_on_calls
from relstudy.runner.work import Fault, Product, Requester, Timed
from relstudy.store.calls import QUICK
from relstudy.store.codec import decode_outcome
from relstudy.store.journal import ONE, Journal
from relstudy.study.cell import Cell, Setup
from relstudy.study.grid import Grid

_TURN_SECONDS = 0.2  # after which `turn` returns, so that progress is shown and the journal synced
_TYPICAL_CELLS = 100  # of an open-ended method, whose calls stand for those of the rest


class Engine:
    """The engine calls `finished` once for each cell: with None if the journal has its outcome, or else with the fault.

    If it is given `finished_many`, small cells may run in bulk, and it reports those to that function instead.
    """

    def __init__(
        self,
        grid: Grid,
        numbers: Iterable[int],
        journal: Journal,
        executor: Executor,
        finished: Callable[[int, Fault | None], None],
        finished_many: Callable[[list[int], Outcomes], None] | None = None,
    ) -> None:
        self._grid, self._journal, self._executor, self._finished = grid, journal, executor, finished
        self._finished_many = finished_many
        self._unopened: deque[int] = deque()
        self._for_bulk: dict[tuple[str, int], deque[int]] = defaultdict(deque)
        """The cells that can run in bulk wait here, by their method and their samples."""
        self._unopened_calls: dict[str, float] = defaultdict(float)
        self._cells_left: Counter[str] = Counter()
        for number in numbers:
            label, position = grid.place(number)
            samples = finished_many and label in grid.alike and grid.alike[label].samples(position)
            (self._for_bulk[label, samples] if samples else self._unopened).append(number)
            self._unopened_calls[label] += grid.calls[number]
            self._cells_left[label] += 1
        self._in_bulk: dict[bytes, list[int]] = {}
        self._open_ended: dict[str, list[int]] = {label: [] for label in grid.open_ended & self._cells_left.keys()}
        """Each open-ended method has the calls of its first finished cells here, from which its time left follows."""
        self._requests = requests.Requests(journal, self._dispatch)
        self._backlog = backlog.Backlog()
        self._slow: deque[backlog.Piece] = deque()
        """These blocks belong to models whose calls are journalled."""
        self._suspects: deque[list[backlog.Piece]] = deque()
        """These pieces were in a task that crashed."""
        self._in_flight: dict[object, list[backlog.Piece]] = {}
        self._followed = 0
        """This is the number of cells whose plans are running in this process."""
        self.calls = 0.0
        """This is about the number of model calls that this run has made."""

    @property
    def busy(self) -> bool:
        return bool(self._unopened or self._for_bulk or self._requests)

    def turn(self) -> None:
        self._supply(time.monotonic() + _TURN_SECONDS)
        if self._in_flight:
            for task, result in self._executor.collect(0 if self._requests.ready else _TURN_SECONDS):
                self._receive(self._in_flight.pop(task), result)

    @property
    def seconds_per_call(self) -> dict[str, float]:
        """A method is listed once its calls have been timed."""
        return {kind.label: pace for kind, pace in self._backlog.pace.items() if kind == backlog.WorkKind(kind.label)}

    def seconds_left(self) -> float | None:
        """Returns None until some method has been timed twice, and until each open-ended method has finished a cell.

        A first task may spend nearly all of its time on imports and compiling, so its pace says little.
        """
        timed = (each for each in sorted(self._backlog.pace.items()) if self._backlog.timed_tasks[each[0].label] > 1)
        if not (paces := {kind.label: pace for kind, pace in timed if not kind.computing}):
            return None
        left = [*self._unopened_calls.items()]
        left += [(each.label, each.calls_left) for each in self._requests if not isinstance(each.work, CallWork)]
        left = [(label, calls) for label, calls in left if label not in self._open_ended]
        for label, made in self._open_ended.items():
            if self._cells_left[label] and not made:
                return None
            left.append((label, self._cells_left[label] * sum(made) / max(len(made), 1)))
        quickest = min(paces.values())
        return sum(max(calls, 0) * paces.get(label, quickest) for label, calls in left) / self._executor.slots

    def _supply(self, until: float) -> None:
        while self._requests.ready and time.monotonic() < until:
            self._requests.step()
        while len(self._in_flight) < self._executor.capacity:
            self._backlog.suit(self._executor.slots, self._executor.task_seconds)
            while self._backlog.stock < 1 and time.monotonic() < until and self._open_more():
                pass
            if not (pieces := self._next_suspects() or list(self._backlog.take())):
                return
            task = self._backlog.task(pieces)
            self._in_flight[task] = pieces
            self._executor.submit(task)

    def _next_suspects(self) -> list[backlog.Piece]:
        while self._suspects:
            if pieces := [piece for piece in self._suspects.popleft() if piece[0].waiters]:
                return pieces
        return []

    def _open_more(self) -> bool:
        """Finds more work, from cells that are under way if it can."""
        if self._requests.ready:
            self._requests.step()
        elif self._slow:
            request, blocks = self._slow.popleft()
            if not self._by_calls(request.work.setup, request.label):
                self._backlog.add(request, blocks)
            elif request.waiters and isinstance(request.work, jobs.JobWork):
                self._slow.extend([(request, blocks[1:])] if blocks[1:] else [])
                self._requests.serve(request, replay_on_calls(request.work, blocks[:1], self._journal))
        elif self._for_bulk:
            self._open_bulk()
        elif self._unopened and self._followed < max(256, 4 * self._executor.capacity):
            self._open(self._unopened.popleft())
        else:
            return False
        return True

    def _open(self, number: int) -> None:
        cell, calls = self._grid.cell(number), self._grid.calls[number]
        self._unopened_calls[cell.label] -= calls
        if self._requests.ask(self._whole(cell, calls), ONE, cell.label, partial(self._finish, number)) is None:
            self._finish(number, None)

    def _open_bulk(self) -> None:
        (label, samples), waiting = next(iter(self._for_bulk.items()))
        grid, alike = self._grid, self._grid.alike[label]
        numbers = [waiting.popleft() for _ in range(min(len(waiting), bulk.most_cells(samples, alike.width)))]
        if not waiting:
            del self._for_bulk[label, samples]
        cells = alike.cells([grid.place(number)[1] for number in numbers])
        work = bulk.BulkWork(digest("bulk", numbers[0]), cells, [grid.keys[number] for number in numbers])
        self._unopened_calls[label] -= work.calls(ONE)
        self._in_bulk[work.key] = numbers
        self._requests.ask(work, ONE, label, lambda _: self._reopen(label, self._in_bulk.pop(work.key)))

    def _finish_bulk(self, request: requests.Request, product: Product) -> None:
        made, numbers, keys = {each.key for each in product.records}, self._in_bulk[request.work.key], self._grid.keys
        if product.outcomes and self._finished_many:
            self._finished_many([number for number in numbers if keys[number] in made], product.outcomes)
        self._cells_left[request.label] -= len(product.records)
        numbers[:] = [number for number in numbers if keys[number] not in made]
        self._requests.settle(request, None)

    def _reopen(self, label: str, numbers: list[int]) -> None:
        """A cell that the bulk has not finished runs by itself, and so gets its own rules and its own error."""
        self._unopened += numbers
        self._unopened_calls[label] += sum(self._grid.calls[number] for number in numbers)

    def _finish(self, number: int, fault: Fault | None) -> None:
        self._cells_left[label := self._grid.place(number)[0]] -= 1
        if fault is None and (made := self._open_ended.get(label)) is not None and len(made) < _TYPICAL_CELLS:
            made.append(decode_outcome(self._journal.get(self._grid.keys[number]).payload).calls)
        self._finished(number, fault)

    def _whole(self, cell: Cell, calls: float) -> cells.CellWork:
        return cells.CellWork(cell, calls, self._backlog.cell_seconds(cell.label, len(self._unopened)))

    def _by_calls(self, setup: Setup, label: str) -> bool:
        """Says whether each call of this model gets a record of its own."""
        if (source := setup.model.source) is None or not source.journal_calls:
            return False
        return not (source.maybe_cheap and self._backlog.calls_are_cheap(label))

    def _dispatch(self, request: requests.Request, blocks: range) -> None:
        work = request.work
        by_calls = self._by_calls(work.setup, request.label)
        if isinstance(work, cells.CellWork) and (
            by_calls
            or work.cell.estimator.asks_for  # only the runner has the study, from which cells are made
            or work.cell.family
            or work.cell.search
            or not self._backlog.fits_a_task(work)
            or self._journal.holds(cells.begun(work.cell).key)
        ):
            self._requests.serve(request, self._follow(work.cell, request))
        elif by_calls and isinstance(work, jobs.JobWork) and not backlog.kind_of(request).computing:
            self._slow.append((request, blocks))
        else:
            self._backlog.add(request, blocks)

    def _follow(self, cell: Cell, request: requests.Request) -> Requester:
        """Runs a cell's plan in this process, on what the journal has and gets."""
        if not self._journal.holds((marker := cells.begun(cell)).key):
            self._journal.append([marker])
        elif not self._journal.get(marker.key).payload:  # a cell goes on with the draws that it began with
            cell = replace(cell, setup=replace(cell.setup, may_fuse=False))
        self._followed += 1
        try:
            if cell.search and cell.key != cell.search.key:
                whole = partial(self._whole, calls=0)
                return (yield from searching.share_of(cell, whole, self._journal.read))
            if cell.search:
                work_for = partial(self._work_for, request)
                return (yield from searching.searched(cell, self._grid, work_for, self._journal.read))
            return (yield from driver.Driver(cell, partial(self._work_for, request, cell), self._journal.read).drive())
        finally:
            self._followed -= 1

    def _work_for(self, request: requests.Request, cell: Cell, job: Job | Blocks | CellAt) -> driver.PlannedWork:
        if isinstance(job, JobAt):
            cell, job = replace(cell, setup=self._grid.setup_at(cell, job.parameters)), job.job
        work = self._whole(*self._grid.cell_at(cell, job)) if isinstance(job, CellAt) else jobs.JobWork.of(cell, job)
        request.calls_left -= work.calls(work.blocks)
        return work

    def _receive(self, pieces: list[backlog.Piece], result: list[Timed] | Crashed) -> None:
        if isinstance(result, Crashed):
            if len(pieces) == 1:
                self._requests.settle(pieces[0][0], Fault(result.message[:1].upper() + result.message[1:]))
            else:
                self._suspects.extend(pieces[start::8] for start in range(8))
            return
        records = [record for product, _ in result if isinstance(product, Product) for record in product.records]
        self._journal.append(record for record in records if record != QUICK or not self._journal.holds(QUICK.key))
        timings = []
        for request, blocks in reversed(pieces[len(result) :]):
            self._backlog.add(request, blocks, first=True)
        for (request, blocks), (product, seconds) in zip(pieces, result, strict=False):
            work = request.work
            if isinstance(product, Fault):
                self._requests.settle(request, product)
                continue
            self.calls += product.calls
            timings.append((backlog.kind_of(request)._replace(whole_cells=False), product.calls, seconds))
            if isinstance(work, bulk.BulkWork):
                self._finish_bulk(request, product)
                continue
            if isinstance(work, cells.CellWork):
                if product.records[-1].key != work.key:
                    self._requests.serve(request, self._follow(work.cell, request))
                    continue
                timings.append((backlog.kind_of(request), work.cost, seconds))
            done = product.records[-1].blocks
            if rest := blocks[len(done) :]:
                self._backlog.add(request, rest, first=True)
            self._requests.deliver(request, done)
        self._backlog.learn(timings)
