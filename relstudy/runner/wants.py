"""Who waits for which records. Equal work is done once, however many cells ask for it."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import TypeAlias

from relstudy.errors import RunError
from relstudy.runner.tasks import Want
from relstudy.runner.work import Fault, Work, explain
from relstudy.store.journal import Journal, Record

Asker: TypeAlias = Generator[Sequence[tuple[Work, range]], None, Record]
"""Yields the work whose records it needs, goes on when the journal has them, and returns a record of its own."""


class Wants:
    def __init__(self, journal: Journal, dispatch: Callable[[Want, range], None]) -> None:
        """`dispatch` gets the blocks that have to be made, and answers with `deliver` or `settle`."""
        self._journal = journal
        self._dispatch = dispatch
        self._open: dict[bytes, Want] = {}
        self._ready: deque[_Waiter] = deque()

    def __iter__(self) -> Iterator[Want]:
        return iter(self._open.values())

    def __bool__(self) -> bool:
        return bool(self._open)

    def ask(self, work: Work, blocks: range, label: str, then: Callable[[Fault | None], None]) -> Want | None:
        """None if the journal has these blocks. Otherwise `then` is called once it is worth asking again."""
        if not (gaps := self._journal.missing(work.key, blocks)):
            return None
        if (want := self._open.get(work.key)) is None:
            want = self._open[work.key] = Want(work, label, sum(map(len, gaps)), sum(map(work.calls, gaps)), [then])
            for gap in gaps:
                self._dispatch(want, gap)
        else:
            want.waiters.append(then)
        return want

    def deliver(self, want: Want, blocks: range) -> None:
        """Says that the journal now has these blocks."""
        want.blocks_left -= len(blocks)
        want.calls_left -= want.work.calls(blocks)
        if not want.blocks_left:
            self.settle(want, None)

    def settle(self, want: Want, error: Fault | None) -> None:
        if self._open.get(want.work.key) is want:
            del self._open[want.work.key]
        waiters, want.waiters = want.waiters, []
        for then in waiters:
            then(error)

    def serve(self, want: Want, asker: Asker) -> None:
        """Makes a record of `want` in this process, from those that `asker` needs."""
        self._ready.append(_Waiter(self, want, asker))

    @property
    def ready(self) -> bool:
        return bool(self._ready)

    def step(self) -> None:
        """Advances the next asker that has what it waited for."""
        waiter = self._ready.popleft()
        want = waiter.want
        while want.waiters and waiter.error is None:
            if waiter.ask():
                return
            try:
                waiter.needs = next(waiter.asker)
            except StopIteration as stop:
                self._journal.append([stop.value])
                self.deliver(want, stop.value.blocks)
                return
            except RunError:
                raise
            except Exception as error:
                waiter.error = explain(error)
        waiter.withdraw()
        self.settle(want, waiter.error)


class _Waiter:
    def __init__(self, wants: Wants, want: Want, asker: Asker) -> None:
        self._wants = wants
        self.want = want
        self.asker = asker
        self.needs: Iterable[tuple[Work, range]] = ()
        self.error: Fault | None = None
        self._asked: list[Want] = []
        self._left = 0

    def ask(self) -> bool:
        """Whether anything is lacking."""
        asked = (self._wants.ask(work, blocks, self.want.label, self._wake) for work, blocks in self.needs)
        self._asked = [want for want in asked if want is not None]
        self._left = len(self._asked)
        return self._left > 0

    def _wake(self, error: Fault | None) -> None:
        if self.error is None:
            self.error = error
            self._left -= 1
            if error is not None or not self._left:
                self._wants._ready.append(self)

    def withdraw(self) -> None:
        """Gives up the rest of a round after an error, so that work which no other cell needs is dropped."""
        for want in self._asked:
            want.waiters = [then for then in want.waiters if then != self._wake]
            if not want.waiters:
                self._wants.settle(want, None)
