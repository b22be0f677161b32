"""Requests keep track of who waits for which records. Equal work is done once, however many cells ask for it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from relstudy.errors import RunError
from relstudy.runner.work import Fault, Requester, Work, explain
from relstudy.store.journal import Journal


@dataclass(eq=False, slots=True)
class Request:
    """A request stands for records that are being made, for the method with that label."""

    work: Work
    label: str
    blocks_left: int
    calls_left: float
    waiters: list[Callable[[Fault | None], None]] = field(default_factory=list)
    """Each is called once, with an error or None. The list is emptied when nothing waits for the records any more."""


class Requests:
    def __init__(self, journal: Journal, dispatch: Callable[[Request, range], None]) -> None:
        """`dispatch` gets the blocks that have to be made, and answers with `deliver` or `settle`."""
        self._journal, self._dispatch = journal, dispatch
        self._open: dict[bytes, Request] = {}
        self._ready: deque[_Waiter] = deque()

    def __iter__(self) -> Iterator[Request]:
        return iter(self._open.values())

    def __bool__(self) -> bool:
        return bool(self._open)

    def ask(self, work: Work, blocks: range, label: str, then: Callable[[Fault | None], None]) -> Request | None:
        """Returns None if the journal has these blocks. Otherwise `then` is called once it is worth asking again."""
        if not (gaps := self._journal.missing(work.key, blocks)):
            return None
        if (request := self._open.get(work.key)) is None:
            request = self._open[work.key] = Request(
                work, label, sum(map(len, gaps)), sum(map(work.calls, gaps)), [then]
            )
            for gap in gaps:
                self._dispatch(request, gap)
        else:
            request.waiters.append(then)
        return request

    def deliver(self, request: Request, blocks: range) -> None:
        """Says that the journal now has these blocks."""
        request.blocks_left -= len(blocks)
        request.calls_left -= request.work.calls(blocks)
        if not request.blocks_left:
            self.settle(request, None)

    def settle(self, request: Request, error: Fault | None) -> None:
        if self._open.get(request.work.key) is request:
            del self._open[request.work.key]
        waiters, request.waiters = request.waiters, []
        for then in waiters:
            then(error)

    def serve(self, request: Request, requester: Requester) -> None:
        """Makes a record of `request` in this process, from those that `requester` needs."""
        self._ready.append(_Waiter(self, request, requester))

    @property
    def ready(self) -> bool:
        return bool(self._ready)

    def step(self) -> None:
        """Advances the next requester that has what it waited for."""
        waiter = self._ready.popleft()
        request = waiter.request
        while request.waiters and waiter.error is None:
            if waiter.ask():
                return
            try:
                waiter.needs = next(waiter.requester)
            except StopIteration as stop:
                self._journal.append([stop.value])
                self.deliver(request, stop.value.blocks)
                return
            except RunError:
                raise
            except Exception as error:
                waiter.error = explain(error)
        waiter.withdraw()
        self.settle(request, waiter.error)


@dataclass(eq=False)
class _Waiter:
    """A waiter holds a requester while the records of its present round are being made."""

    _requests: Requests
    request: Request
    requester: Requester
    needs: Iterable[tuple[Work, range]] = ()
    error: Fault | None = None
    _asked: Iterable[Request] = ()
    _left: int = 0

    def ask(self) -> bool:
        """Asks for what the requester needs, and returns whether anything is lacking."""
        asked = (self._requests.ask(work, blocks, self.request.label, self._wake) for work, blocks in self.needs)
        self._asked = [request for request in asked if request is not None]
        self._left = len(self._asked)
        return self._left > 0

    def _wake(self, error: Fault | None) -> None:
        if self.error is None:
            self.error = error
            self._left -= 1
            if error is not None or not self._left:
                self._requests._ready.append(self)

    def withdraw(self) -> None:
        """Gives up the rest of a round after an error, so that work which no other cell needs is dropped."""
        for request in self._asked:
            request.waiters = [then for then in request.waiters if then != self._wake]
            if not request.waiters:
                self._requests.settle(request, None)
