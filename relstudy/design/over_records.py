"""Under `[records]`, the same records serve every design, so more estimates cannot average out their scatter.

The answer is where β crosses the target. Its interval covers the designs at which the interval of β holds the target,
so it holds as often as that does. All three are roots, and every estimate on the way to them uses the same draws.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from relstudy.design import answer
from relstudy.design.answer import Answer
from relstudy.design.readings import BetaReading, doubts_of, weakest
from relstudy.design.trials import Searching, Trials
from relstudy.design.tuning import OVER_RECORDS, REGION, SURVEY
from relstudy.estimate import Status


@dataclass
class RecordSearch:
    trials: Trials
    tried: dict[float, Sequence[BetaReading]] = field(default_factory=dict)

    def run(self) -> Searching[Answer]:
        trials = self.trials
        yield from self._read(places := np.linspace(0, 1, SURVEY.points).tolist())
        met = [self._at(x).excess >= 0 for x in places]
        if not len(gaps := np.flatnonzero(np.diff(met))):
            return self._without_a_crossing(met[0])
        gap = min(gaps, key=lambda at: abs((places[at] + places[at + 1]) / 2 - trials.guess[0]))
        safer = 1 if met[gap + 1] else -1
        x = yield from self._root("excess", *places[gap : gap + 2][::safer])
        if self._at(x).cannot_tell:
            return self._too_few(x)
        # The interval stays short of any other crossing.
        start = places[max(gaps[gaps < gap], default=-1) + 1]
        stop = places[min(gaps[gaps > gap], default=len(places) - 1)]
        unsafe, safe = (start, stop)[::safer]
        ends = [(yield from self._end("high", x, unsafe)), (yield from self._end("low", x, safe))]
        doubts = doubts_of(map(self._at, [x, *(end for end in ends if end is not None)]))
        remedy = "add records or samples" if trials.problem().dim else "add records"
        reached = [bound for end, bound in zip(ends, (unsafe, safe), strict=True) if end is None]
        doubts += tuple(answer.too_close(trials, bound, remedy) for bound in reached)
        found = [bound if end is None else end for end, bound in zip(ends, (unsafe, safe), strict=True)]
        others = [at + (at > gap) for at in gaps if at != gap]
        cautions = tuple(answer.more_than_once(trials, np.array([places[at]]), met[at]) for at in others[:1])
        interval = np.array([min(found)]), np.array([max(found)])
        return Answer(np.array([x]), self.tried[x], interval=interval, doubts=doubts, cautions=cautions)

    def _read(self, places: Sequence[float]) -> Searching[None]:
        found = yield from self.trials.read([np.array([x]) for x in places], "full")
        self.tried |= zip(places, found, strict=True)

    def _at(self, x: float) -> BetaReading:
        return weakest(self.tried[x], REGION.near)

    def _beyond(self, x: float, part: str) -> float:
        """Returns how far β or its lower end lies above the target, or its upper end below."""
        return float(getattr(self._at(x), part)) * (-1 if part == "high" else 1)

    def _root(self, part: str, short: float, beyond: float) -> Searching[float]:
        """Returns a design just beyond the root of this part of the reading, by secants and halving in turn."""
        halve = False
        while self._beyond(beyond, part) > OVER_RECORDS.within:
            if (width := abs(beyond - short)) <= OVER_RECORDS.narrowest * self.trials.scale(np.array([beyond]))[0]:
                break
            low, high = (self._beyond(x, part) - OVER_RECORDS.within / 2 for x in (short, beyond))
            share = 0.5 if halve or not math.isfinite(high - low) else low / (low - high)
            yield from self._read([x := short + share * (beyond - short)])
            short, beyond = (short, x) if self._beyond(x, part) >= 0 else (x, beyond)
            halve = not halve and abs(beyond - short) > width / 2
        return beyond

    def _end(self, part: str, inside: float, bound: float) -> Searching[float | None]:
        """Returns the first design on the way to a bound at which this end of β's interval rules the target out.

        The interval widens again where samples fail too rarely, so such a design may lie between two that are not.
        """
        for looks_left in range(OVER_RECORDS.looks, -1, -1):
            way = sorted((x for x in self.tried if (x - inside) * (bound - x) >= 0), key=lambda x: abs(x - inside))
            beyond = [self._beyond(x, part) for x in way]
            for at in (at for at, each in enumerate(beyond) if each >= 0):
                return (yield from self._root(part, way[max(at - 1, 0)], way[at]))
            if not looks_left or beyond[-1] == max(beyond):
                break
            at = int(np.argmax(beyond))
            yield from self._read([(way[at] + way[at + 1]) / 2])
        return None

    def _without_a_crossing(self, met: bool) -> Answer:
        x = min(self.tried, key=lambda x: abs(self._at(x).excess))
        if self._at(x).cannot_tell:
            return self._too_few(x)
        found = (answer.everywhere if met else answer.nowhere)(self.trials, np.array([x]), self.tried[x])
        if self._at(x).low < 0 < self._at(x).high:
            finding = "The interval of β holds the target, so other records may say otherwise."
            return replace(found, doubts=(*found.doubts, (Status.NOT_CONVERGED, finding)))
        return found

    def _too_few(self, x: float) -> Answer:
        finding = f"No record led to failure at {self.trials.described(np.array([x]))}, but that cannot show that the"
        remedy = "Add records or lower target_beta"
        remedy += ". If failures are only rare, use auto and raise max_evals." if self.trials.problem().dim else "."
        return Answer.none(np.array([x]), self.tried[x], f"{finding} target is met. {remedy}")
