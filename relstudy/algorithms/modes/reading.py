"""A few ordinary samples show which internal modes a model's formulas have, and how large each one's scatter is."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from relstudy.algorithms.design_points.geometry import fixed_normals
from relstudy.algorithms.modes.rows import deciding, values_at
from relstudy.algorithms.modes.tuning import (
    ENABLING,
    FAR,
    HIDDEN,
    MOST_BRANCHES,
    MOST_COMBINATIONS,
    MOST_CONJUNCTS,
    MOST_SETS_TRIED,
    READING,
)
from relstudy.algorithms.modes.view import InternalMode, ModesApart, Pins, rows_of
from relstudy.plan import Steps, Stream, evaluate
from relstudy.problem import Array, Branch, Problem, Switched, Values


class Reading(NamedTuple):
    view: ModesApart
    owners: tuple[int, ...]
    """Each mode belongs to this one of a system's named modes, or to 0."""
    scatter: Array  # of each mode's first part
    typical: Array  # the median of each mode's value
    followed: int
    """So many modes come first. The others split some of those by the way in which their conditions are met."""
    conditions: list[int]
    """These modes take rare branches of comparisons, and of nothing else."""
    many_ways: dict[int, bool]
    """These modes' conditions can be met in many ways. Each says whether those are few enough to be modes."""
    left_out: int
    """So many rare branches were more than can be followed."""


def read(problem: Problem, limit: float) -> Steps[Reading | None]:
    """Returns None if the formulas show no more than `g` does."""
    if not problem.model.has_switches:
        return None
    values, valid = yield from values_at(problem, fixed_normals("reading", problem.dim, READING.samples))
    if len(valid) < 2:
        return None
    with np.errstate(all="ignore"):
        return _ModeReader(problem, limit, values, len(valid)).reading()


def named_modes(problem: Problem) -> Steps[Reading]:
    """Takes a system's modes as they are."""
    g = (yield from evaluate(problem, fixed_normals("reading", problem.dim, READING.samples), searching=True)).modes
    assert g is not None
    view = ModesApart((), tuple(map(InternalMode, range(len(g)))), 0.0)
    with np.errstate(all="ignore"):
        return Reading(view, tuple(range(len(g))), _scatter(g), np.median(g, axis=1), len(g), [], {}, 0)


class _ModeReader:
    def __init__(self, problem: Problem, limit: float, values: Values, n: int) -> None:
        self._problem, self._limit, self._values, self._n = problem, limit, values, n
        self._opened = deciding(problem, values, n)
        self._natural = problem.model.switched(values, n, self._opened, (), measure_all=True)
        # A condition on other conditions, such as sum(x > 3) >= 2, may vary only once those are met.
        pins = {branch[:2]: branch for branch, _ in _unusual(self._natural, self._natural)}.values()
        pinned = problem.model.switched(values, n, self._opened, list(pins), measure_all=True)
        self._taken = dict(sorted(_unusual(self._natural, pinned), key=lambda pair: pair[1]))

    def reading(self) -> Reading | None:
        owners = [owner for owner, rows in enumerate(self._natural.results) for _ in rows]
        found = list(self._branches())
        counts = {(row, pins): self._sets_that_meet(pins) for row, pins in found if self._is_flat(pins)}
        sets = [(row, tuple(sorted(pins + more))) for (row, pins), each in counts.items() for more in each or ()]
        # The values of g lead to the arguments of a min or max that are not far behind, so those are left out first.
        hidden = [(row, pins) for row, pins in found if self._is_hidden(pins)]
        found = [*(found if len(found) <= MOST_BRANCHES else hidden), *self._together(hidden)]
        found += sets if (sets_fit := len(found) + len(sets) <= MOST_BRANCHES) else []
        if not found and len(owners) == len(self._natural.results):
            return None
        modes, conjunctions = self._modes(len(owners), found)
        followed, many_ways = len(modes), {}
        conditions = [at for at, mode in enumerate(modes) if mode.pins and not self._extremes_in(mode.pins)]
        for at in conditions:
            row, pins, _, _ = modes[at]
            if (row, pins) in counts:
                many_ways[at] = sets_fit and counts[row, pins] is not None
            elif ways := self._ways(pins):
                many_ways[at] = len(modes) - len(owners) + math.prod(map(len, ways)) <= MOST_BRANCHES
                modes += [
                    self._split(row, pins + way, conjunctions[row]) for way in (product(*ways) if many_ways[at] else ())
                ]
        view = ModesApart(self._opened, tuple(modes), self._limit)
        scatter = np.split(_scatter(view.parts(self._problem, self._values, self._n)), view.starts[1:-1])
        modes = [
            mode._replace(weights=tuple((own[0] / own).tolist())) for mode, own in zip(modes, scatter, strict=True)
        ]
        view = ModesApart(self._opened, tuple(modes), self._limit)
        return Reading(
            view,
            tuple(owners[mode.row] for mode in modes),
            np.array([own[0] for own in scatter]),
            np.median(view.values(view.parts(self._problem, self._values, self._n)), axis=1),
            followed,
            conditions,
            many_ways,
            len(hidden[MOST_BRANCHES:]),
        )

    def _modes(
        self, rows: int, branches: list[tuple[int, Pins]]
    ) -> tuple[list[InternalMode], list[set[tuple[int, int]]]]:
        """Returns a mode for each row and each branch, and for each row the switches that were split into parts."""
        changing: list[set[tuple[int, int]]] = [set() for _ in range(rows)]
        for row, pins in branches:
            changing[row] |= self._extremes_in(pins)
        modes = [self._split(row, (), changing[row]) for row in range(rows)]
        split = [self._extremes_in(pin for conjunct in mode.conjuncts for pin in conjunct) for mode in modes]
        left = [(row, pins) for row, pins in branches if split[row].isdisjoint(self._extremes_in(pins))]
        return modes + [self._split(row, pins, split[row]) for row, pins in left[:MOST_BRANCHES]], split

    def _extremes_in(self, pins: Iterable[Branch]) -> set[tuple[int, int]]:
        return {(switch, component) for switch, component, _ in pins if switch in self._natural.extremes}

    def _split(self, row: int, pins: Pins, switches: set[tuple[int, int]]) -> InternalMode:
        """Gives the mode a part for each argument of those of these switches that must all fail for the row to fail."""
        conjuncts: list[Pins] = [()]
        for switch, component in sorted(switches, reverse=True):
            branches = [Branch(switch, component, choice) for choice in range(len(self._natural.margins[switch]))]
            for conjunct in conjuncts[:]:
                if len(conjuncts) + len(branches) - 1 > MOST_CONJUNCTS:
                    break
                tried = [[], [Branch(switch, component, -1)], *([branch] for branch in branches)]
                whole, nudged, *each = (self._rows([*pins, *conjunct, *more])[row] for more in tried)
                if np.array_equal(np.max(each, axis=0), whole) and (nudged >= whole).all() and (nudged > whole).any():
                    conjuncts = [
                        *(other for other in conjuncts if other != conjunct),
                        *((*conjunct, b) for b in branches),
                    ]
        return InternalMode(row, pins, tuple(conjuncts), (1.0,) * (len(conjuncts) + len(pins)))

    def _is_flat(self, pins: Pins) -> bool:
        """Says whether the branch is one comparison, of something that other comparisons change in steps."""
        return len(pins) == 1 and not self._extremes_in(pins) and bool(self._helping(pins[0]))

    def _helping(self, branch: Branch) -> list[Branch]:
        inner = (other for other in self._taken if other.switch < branch.switch and not self._extremes_in([other]))
        if len(np.unique(usual := self._natural.margins[branch.switch][branch.choice, branch.component])) > self._n / 2:
            return []
        return [other for other in inner if np.mean(self._margin(branch, [other]) < usual) >= 0.5]

    def _sets_that_meet(self, pins: Pins) -> list[Pins] | None:
        """Returns the least sets of other branches that meet a count such as `sum(H > 3) >= 2`, or None if too many."""
        helping, tried = self._helping(branch := pins[0]), 0
        found: list[Pins] = []
        for size in range(1, len(helping) + 1):
            if (tried := tried + math.comb(len(helping), size)) > MOST_SETS_TRIED:
                return None
            new = [each for each in combinations(helping, size) if not any({*less} <= {*each} for less in found)]
            meeting = [each for each in new if (self._margin(branch, each) <= 0).all()]
            found += meeting
            if len(meeting) == len(new):
                break
        return found

    def _margin(self, branch: Branch, others: Iterable[Branch]) -> Array:
        switched = self._problem.model.switched(self._values, self._n, self._opened, (branch, *others))
        return np.asarray(switched.margins[branch.switch][branch.choice, branch.component])

    def _ways(self, pins: Pins) -> list[list[Branch]]:
        """Returns the arguments of each `min` or `max` that can meet a pinned comparison alone, as in `max(T) > 80`."""

        def margins(*more: Branch) -> Array:
            return np.array([self._margin(pin, (*pins, *more)) for pin in pins])

        natural = self._natural.margins
        closed = (at for at in self._natural.extremes if at in natural and natural[at].shape[1] == 1)
        leading = (at for at in closed if (margins(Branch(at, 0, -1)) < margins()).any())
        return [[Branch(at, 0, choice) for choice in range(len(natural[at]))] for at in leading]

    def _branches(self) -> Iterator[tuple[int, Pins]]:
        """Yields each row with each unusual branch that changes it, and with any others that it takes to do so."""
        usual, idle = self._rows(()), []
        for branch in self._taken:
            rows = _changed(self._rows([branch]), usual)
            yield from ((row, (branch,)) for row in rows)
            idle += [] if rows else [branch]
        enabled = map(self._enabled, idle if len(idle) <= ENABLING.most_branches else ())
        yield from dict.fromkeys(mode for modes in enabled for mode in modes)

    def _enabled(self, branch: Branch) -> list[tuple[int, Pins]]:
        def changed(others: Iterable[Branch]) -> list[int]:
            return _changed(self._rows([*others, branch]), self._rows(others))

        rng = Stream.named("enabling").generator()
        for share in [1.0, *[0.5] * ENABLING.halves]:
            drawn = [other for other in self._taken if other[:2] != branch[:2] and rng.random() < share]
            if changed(others := list({other[:2]: other for other in drawn}.values())):
                for other in others[::-1]:
                    others = fewer if changed(fewer := [each for each in others if each != other]) else others
                return [(row, tuple(sorted([*others, branch]))) for row in changed(others)]
        return []

    def _together(self, rare: list[tuple[int, Pins]]) -> list[tuple[int, Pins]]:
        """Returns the combinations of the rare branches of each row, by size, as long as all of one size fit."""
        by_row = defaultdict(list)
        for row, pins in rare:
            by_row[row].append(pins)
        joined: dict[tuple[int, Pins], None] = {}
        for size in range(2, max(map(len, by_row.values()), default=0) + 1):
            if len(joined) + sum(math.comb(len(each), size) for each in by_row.values()) > MOST_COMBINATIONS:
                break
            for row, each in by_row.items():
                unions = (tuple(sorted(set().union(*group))) for group in combinations(each, size))
                possible = (pins for pins in unions if len({pin[:2] for pin in pins}) == len(pins))
                joined |= {(row, pins): None for pins in possible if pins not in each}
        return list(joined)

    def _is_hidden(self, pins: Pins) -> bool:
        """Says whether the branch is a rare one of a comparison, or an argument that lies far behind the others."""
        margins = (self._natural.margins[s][choice, part] for s, part, choice in pins if s in self._natural.extremes)
        if any(np.mean(margin) > HIDDEN.behind * np.std(margin) for margin in margins):
            return True
        return bool(
            np.prod([self._taken[pin] for pin in pins if pin.switch not in self._natural.extremes]) <= HIDDEN.taken
        )

    def _rows(self, pins: Iterable[Branch]) -> Array:
        switched = self._problem.model.switched(self._values, self._n, self._opened, tuple(pins))
        return rows_of(self._problem, switched, self._limit)


def _unusual(natural: Switched, pinned: Switched) -> Iterator[tuple[Branch, float]]:
    """Yields the branches that at most half of the samples take, with that share. Their margins must vary."""
    for switch, margins in natural.margins.items():
        taken = (margins < 0).mean(axis=2)
        both = np.concatenate([margins, pinned.margins[switch]], axis=2)
        varies = np.fmax.reduce(both, axis=2) > np.fmin.reduce(both, axis=2)
        for choice, component in np.argwhere(varies & (taken <= 0.5)).tolist():
            yield Branch(switch, component, choice), float(taken[choice, component])


def _changed(rows: Array, before: Array) -> list[int]:
    """Returns the rows that differ at no less than half of the samples."""
    differs = (rows != before) & ~(np.isnan(rows) & np.isnan(before))
    return [int(row) for row in np.flatnonzero(differs.mean(axis=1) >= 0.5)]


def _scatter(values: Array) -> Any:
    """Returns the standard deviation along the last axis. What does not vary is put far away."""
    known = np.ma.masked_invalid(values)
    sd, size = np.ma.filled(known.std(axis=-1), 0), np.ma.filled(abs(known).max(axis=-1), 0)
    return np.where(sd > 1e-12 * size, sd, np.where(size > 0, size / FAR, 1.0))
