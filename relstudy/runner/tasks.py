"""Packs work into tasks by its measured time."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from relstudy.bundle import Bundle
from relstudy.runner.calls import CallWork
from relstudy.runner.work import CellWork, Fault, Made, Work, explain

_MOST_PARTS = 2000
_CALLS_WEIGHT = 4
"""Journalled calls go out in tasks this many times shorter, so that an interruption repeats few of them."""
_DEAR_CALLS_WEIGHT = 100
"""The same for calls that are never cheap, such as a solver's: on all but a large cluster each is a task by itself."""
_SMALL_CLUSTER = 8  # threads
_TASKS_A_SECOND = 100  # which leaves the client and the scheduler time to spare


class Kind(NamedTuple):
    """Work that goes at one pace."""

    label: str
    whole_cells: bool


@dataclass(eq=False, slots=True)
class Want:
    """Records that are being made."""

    work: Work
    label: str
    blocks_left: int
    calls_left: float
    waiters: list[Callable[[Fault | None], None]] = field(default_factory=list)
    """Each is called once, with an error or None. It is emptied when nothing waits for the records any more."""

    @property
    def kind(self) -> Kind:
        return Kind(self.label, isinstance(self.work, CellWork))


Piece = tuple[Want, range]


Timed = tuple[Made | Fault, float]
"""What a part of a task made, or why it could not, and the seconds that it took."""


@dataclass(eq=False)
class WorkTask:
    """Stops when its time is up, so that a wrong guess of the pace costs little. The runner sends the rest again."""

    parts: list[tuple[Work, range]]
    seconds: float

    @property
    def bundles(self) -> set[Bundle]:
        sources = (work.setup.model.source for work, _ in self.parts)
        return {source.bundle for source in sources if source and source.bundle}

    def __call__(self) -> list[Timed]:
        started = time.monotonic()
        deadline = started + self.seconds
        results: list[Timed] = []
        for work, blocks in self.parts:
            made: Made | Fault
            try:
                made = work.run(blocks, deadline)
            except Exception as error:
                made = explain(error)
            now = time.monotonic()
            results.append((made, now - started))
            if (started := now) > deadline:
                break
        return results


class Backlog:
    """The pieces that wait for a task, in order."""

    def __init__(self) -> None:
        self._pieces: deque[Piece] = deque()
        self._calls: Counter[Kind] = Counter()
        self._blocks: Counter[Kind] = Counter()
        self._weights: dict[Kind, int] = {}
        self._most_weight = math.inf
        self.pace: dict[Kind, float] = {}
        """Seconds per call, as last measured. The first measurements include imports and compiling."""

    def suit(self, slots: int, seconds: float) -> None:
        """Keeps shortened tasks long enough for the client to keep up with a cluster whose tasks take `seconds`."""
        self._most_weight = max(_TASKS_A_SECOND * seconds / slots, 1) if slots > _SMALL_CLUSTER else math.inf

    def _shortening(self, kind: Kind) -> float:
        return min(self._weights[kind], self._most_weight)

    def add(self, want: Want, blocks: range, *, first: bool = False) -> None:
        self._pieces.insert(0 if first else len(self._pieces), (want, blocks))
        self._count(want, blocks, 1)
        self._weights[want.kind] = _weight(want.work)

    def _count(self, want: Want, blocks: range, sign: int) -> None:
        self._calls[want.kind] += sign * _calls(want, blocks)
        self._blocks[want.kind] += sign * len(blocks)

    def _seconds(self, kind: Kind, calls: float, blocks: int, unknown: float) -> float:
        return calls * self.pace[kind] * self._shortening(kind) if kind in self.pace else blocks * unknown

    def seconds(self, unknown: float) -> float:
        """How long all of it would take, if a block of unmeasured work takes `unknown`."""
        return sum(self._seconds(kind, calls, self._blocks[kind], unknown) for kind, calls in self._calls.items())

    def take(self, seconds: float) -> Iterator[Piece]:
        """About that much work, less whatever nothing waits for. Unmeasured work goes out a block at a time."""
        room, taken = seconds, 0
        while self._pieces and room > 0 and taken < _MOST_PARTS:
            want, blocks = self._pieces.popleft()
            self._count(want, blocks, -1)
            if not want.waiters:
                continue
            cost = self._seconds(want.kind, _calls(want, blocks), len(blocks), seconds)
            fit = len(blocks) if cost <= room else max(int(len(blocks) * room / cost), not taken)
            if fit < len(blocks):
                # The rest of a long run goes to the back, so that other cells' short rounds do not wait for all of it.
                self.add(want, blocks[fit:], first=not fit)
            if fit:
                yield want, blocks[:fit]
            room, taken = room - cost, taken + 1

    def limit(self, pieces: list[Piece], seconds: float) -> float:
        """When a task that should take `seconds` has run for too long."""
        return 1.5 * seconds / max(self._shortening(want.kind) for want, _ in pieces)

    def learn(self, timings: list[tuple[Kind, float, float]]) -> None:
        """From the calls and seconds of each part of one task."""
        totals: dict[Kind, tuple[float, float]] = {}
        for kind, calls, seconds in timings:
            before = totals.get(kind, (0, 0))
            totals[kind] = before[0] + max(calls, 1), before[1] + seconds
        self.pace.update({kind: max(seconds, 1e-6) / calls for kind, (calls, seconds) in totals.items()})


def _weight(work: Work) -> int:
    source = work.setup.model.source
    if source is None or not isinstance(work, CallWork):
        return 1
    return _CALLS_WEIGHT if source.maybe_cheap else _DEAR_CALLS_WEIGHT


def _calls(want: Want, blocks: range) -> int:
    return max(round(want.work.calls(blocks)), 1)
