"""The method's own estimates close in on the root that a guide has pointed to.

An approximation's β is brought to the target by the secant method. A sampled β needs three estimates: a *centre*, whose
interval holds the target, and a *flank* on each side that surely misses it. A parabola through them follows the curve,
so the designs at which its 95% band holds the target are the root's interval (Fieller, 1954). That allows for the error
of each estimate, for that of the slope and for the bend.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from relstudy.design import answer
from relstudy.design.answer import Answer
from relstudy.design.readings import BetaReading, doubts_of, weakest
from relstudy.design.trials import Searching, Trials
from relstudy.design.tuning import FLANKS, REGION, ROOT
from relstudy.estimate import Z95


class Lead(NamedTuple):
    """A guide expects the root at `x`, where β has this `slope`, and no other root between `start` and `stop`."""

    x: float
    slope: float
    start: float
    stop: float


class _Tried(NamedTuple):
    x: float
    reading: BetaReading
    by_mode: Sequence[BetaReading]


def narrowest(trials: Trials, x: float) -> float:
    """Returns the least distance from a design at which another is worth trying."""
    return float((ROOT.narrowest_if_sampled if trials.sampled else ROOT.narrowest) * trials.scale(np.array([x]))[0])


@dataclass
class RootSearch:
    """`read` runs the method at a design. An approximation's β counts as on target within `tolerance`."""

    trials: Trials
    lead: Lead
    tolerance: float
    read: Callable[[float], Searching[Sequence[BetaReading]]]
    tried: list[_Tried] = field(default_factory=list)

    def run(self) -> Searching[Answer | None]:
        """Returns None if β does not cross the target along the lead."""
        x, progress = self.lead.x, []
        for _ in range(ROOT.estimates):
            readings = yield from self.read(x)
            self.tried.append(last := _Tried(x, weakest(readings, REGION.near), readings))
            if last.reading.cannot_tell:
                return answer.too_few_samples(self.trials, np.array([x]), readings)
            centre, (start, stop) = self._centre(), self._bracket()
            wanting = self._flanks_wanted(centre)
            if centre and not wanting:
                return self._at_the_centre(centre)
            if stop - start <= narrowest(self.trials, x):
                break
            x = self._aimed(wanting[0] if wanting else 0)
            progress.append((stop - start, abs(self._nearest().reading.excess), len(wanting)))
            stalled = len(progress) > 2 and all(
                now > then / 2 or not now for now, then in zip(progress[-1], progress[-3], strict=True)
            )
            x = self._guarded(x, centre, wanting, stalled)
        if centre := self._centre():
            return self._at_the_centre(centre)
        return self._at_a_jump()

    @property
    def _rising(self) -> int:
        return 1 if self.lead.slope > 0 else -1

    def _side(self, each: _Tried) -> int:
        """Returns -1 for a design that surely lies before the root, 1 for one beyond it, and otherwise 0."""
        reading = each.reading
        side = reading.side if self.trials.sampled else np.sign(reading.excess) * (abs(reading.excess) > self.tolerance)
        return int(side) * self._rising

    def _flank(self, side: int) -> _Tried | None:
        return min(
            (each for each in self.tried if self._side(each) == side), key=lambda each: side * each.x, default=None
        )

    def _bracket(self) -> tuple[float, float]:
        before, beyond = self._flank(-1), self._flank(1)
        return before.x if before else self.lead.start, beyond.x if beyond else self.lead.stop

    def _nearest(self) -> _Tried:
        return min(self.tried, key=lambda each: (not each.reading.has_number, abs(each.reading.excess)))

    def _centre(self) -> _Tried | None:
        reading = (nearest := self._nearest()).reading
        reach = Z95 * reading.sd if self.trials.sampled else self.tolerance
        return nearest if reading.has_number and abs(reading.middle) <= reach else None

    def _flanks_wanted(self, centre: _Tried | None) -> list[int]:
        """Returns the sides that lack a flank near enough, the one that is worse off first."""
        if not self.trials.sampled:
            return []
        sd, distances = self._nearest().reading.sd, {}
        for side, end in ((-1, self.lead.start), (1, self.lead.stop)):
            flank = self._flank(side)
            if flank is None and any(each.x == end for each in self.tried):
                continue  # there is no room for one
            distances[side] = abs(flank.reading.excess) if flank else math.inf
            if flank and centre and self._is_beside(flank, centre, side):
                distances[side] = 0
        sides = sorted(distances, key=lambda side: -distances[side])
        if min(distances.values(), default=0) > FLANKS.near * sd:
            return sides
        return [side for side in sides if distances[side] > max(FLANKS.near * sd, FLANKS.far)]

    def _is_beside(self, flank: _Tried, centre: _Tried, side: int) -> bool:
        """Says whether a flank is as near as one can be, although β leaps on the way or is only a bound there."""
        unsure = max(side * each.x for each in self.tried if not self._side(each) or each is centre)
        gap, aimed = side * flank.x - unsure, abs(self._aimed(side) - centre.x)
        return gap <= max(narrowest(self.trials, flank.x), 0 if flank.reading.has_number else 1.5 * aimed)

    def _aimed(self, side: int) -> float:
        """Returns where the secant from the estimate nearest to the target puts the root, or a flank on that side."""
        anchor = self._nearest()
        sd = anchor.reading.sd * self.trials.sampled
        slope, x, excess = self.lead.slope, anchor.x, anchor.reading.middle
        others = [each for each in self.tried if each.reading.has_number and each.x != x]
        if apart := [each for each in others if abs(each.reading.middle - excess) > FLANKS.aim * sd / 1.5]:
            other = min(apart, key=lambda each: (self._side(each) * self._side(anchor) > 0 and sd > 0, abs(each.x - x)))
            secant = (other.reading.middle - excess) / (other.x - x)
            slope = secant if secant * slope > 0 else slope
        elif others:  # β changes less than the guide expected
            slope = self._rising * min(
                abs(slope), FLANKS.aim * max(sd, self.tolerance) / 1.5 / max(abs(each.x - x) for each in others)
            )
        return float(x + (side * self._rising * FLANKS.aim * sd - excess) / slope)

    def _guarded(self, x: float, centre: _Tried | None, wanting: list[int], stalled: bool) -> float:
        """Keeps a step within what is still open, and halves that where the secant makes no headway."""
        start, stop = self._bracket()
        if centre and wanting:
            unsure = [each.x for each in self.tried if not self._side(each) and start <= each.x <= stop] or [centre.x]
            start, stop = (max(unsure), stop) if wanting[0] > 0 else (start, min(unsure))
            if wanting[0] * x <= wanting[0] * (edge := start if wanting[0] > 0 else stop):
                x = 2 * edge - centre.x
        untried = [end for end in (start, stop) if all(each.x != end for each in self.tried)]
        stalled = stalled or not self._nearest().reading.has_number
        if untried and (stalled or not start < x < stop):
            end = min(untried, key=lambda end: abs(end - x))
            if stalled or end == np.clip(x, start, stop):
                return end
        if wanting and not centre and not stalled and not start < x < stop:
            x = self._aimed(0)
        return x if start < x < stop and not stalled else (start + stop) / 2

    def _at_the_centre(self, centre: _Tried) -> Answer:
        x = np.array([centre.x])
        if not self.trials.sampled:
            return Answer(x, centre.by_mode, doubts=centre.reading.doubts)
        # Of many estimates just short of a jump, one may hold the target by chance.
        meeting = self._flank(self._rising)
        if (
            meeting
            and abs(meeting.x - centre.x) <= 2 * narrowest(self.trials, centre.x)
            and (jump := self._at_a_jump())
            and jump.cautions
        ):
            return jump
        start, stop = self._bracket()
        start, stop = min(start, centre.x), max(stop, centre.x)
        used = [each for each in self.tried if start <= each.x <= stop]
        low, high = _band([each for each in used if each.reading.has_number], centre.x, start, stop)
        doubts = doubts_of(each.reading for each in used if abs(each.reading.excess) < REGION.near)
        open_ends = [
            end
            for side, end, reached in ((-1, start, low), (1, stop, high))
            if reached == end and not self._flank(side)
        ]
        doubts += tuple(answer.too_close(self.trials, end) for end in open_ends)
        return Answer(x, centre.by_mode, interval=(np.array([low]), np.array([high])), doubts=doubts)

    def _at_a_jump(self) -> Answer | None:
        meeting, missing = self._flank(self._rising), self._flank(-self._rising)
        if not (meeting and missing):
            return None
        x, ends = np.array([meeting.x]), np.sort([[meeting.x], [missing.x]], axis=0)
        leaps = meeting.reading.excess - missing.reading.excess > ROOT.least_jump
        finding = f"β jumps across the target at {self.trials.described(x)}. The design lies on the side that meets it."
        interval = (ends[0], ends[1]) if self.trials.sampled else None
        doubts = doubts_of([meeting.reading, missing.reading])
        return Answer(x, meeting.by_mode, interval=interval, doubts=doubts, cautions=(finding,) * leaps)


def _band(used: Sequence[_Tried], centre: float, start: float, stop: float) -> tuple[float, float]:
    """Returns the ends of the designs at which the band of a fitted parabola holds the target."""
    x, y, sd = np.transpose([(each.x, each.reading.middle, each.reading.sd) for each in used])
    low, high = (start if x.min() >= centre else centre), (stop if x.max() <= centre else centre)
    if (distinct := len(set(x))) > 1:
        width, terms = stop - start, min(distinct, 3)
        solution = np.linalg.pinv(np.vander((x - centre) / width, terms) / sd[:, None])
        grid = np.concatenate([centre + (end - centre) * np.linspace(0, 1, 1001) ** 2 for end in (start, stop)])
        rows = np.vander((grid - centre) / width, terms) @ solution
        residuals = y / sd - np.vander((x - centre) / width, terms) @ solution @ (y / sd) / sd
        # Estimates that scatter more than their errors allow show that the curve is no parabola.
        misfit = max(1, math.sqrt(residuals @ residuals / max(len(x) - terms, 1)))
        inside = grid[abs(rows @ (y / sd)) <= Z95 * misfit * np.linalg.norm(rows, axis=1)]
        low, high = float(inside.min(initial=low)), float(inside.max(initial=high))
    return low, high
