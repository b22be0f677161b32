"""A traced sampler returns the samples on the rare side of the limit state, at the end of each block's row.

Its draws, its calls and its sums stay as they are. Once enough samples have come, the rest of the run is not traced.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from relstudy.algorithms import Rule
from relstudy.algorithms.failures import BATCHES, FailingSamples, capacity, joined
from relstudy.keys import keyed
from relstudy.plan import Blocks, Sampler, Steps, T, relayed
from relstudy.plan.jobs import AroundSampler
from relstudy.problem import Array, Mask, Problem, Trace

_PILOT = 1000  # draws, which are traced on both sides, and show which is the rare one
# Rows have one length, so each has room for the expected count and so many of its standard deviations, and some more.
_ROOM = Rule(sds=3, more=4)
_RUN_NUMBERS = 2**19  # in the rows of one run of blocks, which then fit into one record
_WEIGHT, _G, _DRAW, _U = range(4)  # the rows of a table of samples


@keyed("Traced", "sampler", "below", "above", "room", algorithm="tracing")
@dataclass(frozen=True)
class Traced(AroundSampler):
    """It keeps up to `room` of the samples whose `g` is at most `below`, or more than `above`."""

    sampler: Sampler
    below: float
    above: float
    room: int

    def block(self, problem: Problem, index: int, size: int) -> Array:
        with problem.meter.tracing() as traces:
            row = self.sampler.block(problem, index, size)
        table = tabulated(traces, problem.dim, self.below, self.above, self.room, index)
        return np.concatenate([row, np.pad(table, [(0, 0), (0, self.room - table.shape[1])]).ravel()])


def tabulated(traces: list[Trace], dim: int, below: float, above: float, room: int, seed: int) -> Array:
    """Returns a column for each sample. If there are too many, some take on the weight of the others."""
    tables = [np.empty((_U + dim, 0))]
    for u, g, weights, draws in traces:
        kept = np.flatnonzero(((g <= below) | (g > above)) & (weights > 0))
        tables.append(np.vstack([weights[kept], g[kept], draws[kept], u[:, kept]]))
    table = np.hstack(tables)
    if (count := table.shape[1]) > room:
        table = table[:, np.random.default_rng(seed).choice(count, room, replace=False)]
        table[_WEIGHT] *= count / room
    return table


def samples_of(table: Array, limit: float, safe: bool, draws: int) -> FailingSamples:
    table = table[:, (table[_G] > limit) == safe]
    return FailingSamples(table[_U:], table[_WEIGHT] / draws, table[_DRAW].astype(np.intp) % BATCHES, safe)


class Tracer:
    """Each limit has the samples of the first blocks, as far as it needs them."""

    def __init__(self, problem: Problem, sampler: Sampler, per_draw: int) -> None:
        self._problem, self._limits, self._most = problem, np.array(problem.limits), capacity(problem.space)
        self._declared: bool | None = getattr(sampler, "safe_side", None)
        self._safe = np.zeros(len(self._limits), bool)
        self._counts, self._draws = np.zeros((2, len(self._limits)))
        self._tables: list[tuple[Array, Mask]] = []  # each with the limits that it serves
        self._drawn, self._per_draw = 0, per_draw

    def samples(self) -> list[FailingSamples]:
        return [
            joined([samples_of(table, limit, safe, draws) for table, served in self._tables if served[at]])
            for at, (limit, safe, draws) in enumerate(zip(self._limits, self._safe.tolist(), self._draws, strict=True))
        ]

    def during(self, steps: Steps[T]) -> Steps[T]:
        """Runs steps that yield only blocks of the sampler."""
        return relayed(steps, lambda jobs: self._round([job for job in jobs if isinstance(job, Blocks)]), tell=True)

    def _round(self, jobs: list[Blocks]) -> Steps[list[Array]]:
        """A long round is run in parts, each of which should just fill what room is left."""
        rows: list[list[Array]] = [[] for _ in jobs]
        while any(job.indices for job in jobs):
            wanted = self._counts < self._most
            parts = list(self._parts(jobs, wanted) if wanted.any() else enumerate(jobs))
            parts = [(at, part) for at, part in parts if part.indices]
            tables = []
            for (at, part), found in zip(parts, (yield [part for _, part in parts]), strict=True):
                if isinstance(part.sampler, Traced):
                    found, table = self._split(part, part.sampler.room, found)
                    tables.append(table)
                rows[at].append(found)
                jobs[at] = replace(jobs[at], indices=range(part.indices.stop, jobs[at].indices.stop))
            if tables:
                self._note(np.hstack(tables), wanted, sum(part.size for _, part in parts))
        return [np.concatenate(each) for each in rows]

    def _parts(self, jobs: list[Blocks], wanted: Mask) -> Iterator[tuple[int, Blocks]]:
        """Yields runs of blocks of one size, with the position of their job."""
        below, above, rate, draws = math.inf, math.inf, float(self._per_draw), min(_PILOT, self._most)
        if self._tables:
            below = self._limits[wanted & ~self._safe].max(initial=-math.inf)
            above = self._limits[wanted & self._safe].min(initial=math.inf)
            rates = (self._counts + 1) / np.maximum(self._draws, 1)
            rate = sum(rates[wanted & (self._safe == side)].max(initial=0) for side in (False, True))
            # Few samples say little about the rate, so a part is at most some times as long as all before it.
            draws = min(((self._most - self._counts) / rates)[wanted].min(), _ROOM.more**2 * self._drawn)
        for at, job in enumerate(jobs):
            if not job.indices or draws <= 0:
                continue
            first = job.indices.start
            stop = min(max(job.schedule.within(job.schedule.start(first) + int(draws)), first + 1), job.indices.stop)
            draws = draws - job.samples(first, stop) if stop == job.indices.stop else 0
            for size, run in groupby(job.samples(index, index + 1) for index in range(first, stop)):
                indices, expected = range(first, first := first + len(list(run))), rate * size
                room = min(math.ceil(expected + _ROOM.sds * math.sqrt(expected)) + _ROOM.more, self._most)
                sampler = Traced(job.sampler, float(below), float(above), room)
                together = max(_RUN_NUMBERS // (room * (_U + self._problem.dim)), 1)
                for start in range(0, len(indices), together):
                    yield at, replace(job, sampler=sampler, indices=indices[start : start + together])

    def _split(self, part: Blocks, room: int, rows: Array) -> tuple[Array, Array]:
        """Returns the sampler's own rows, and the table of the samples, whose draws count from the run's first."""
        own = rows.shape[1] - room * (_U + self._problem.dim)
        tables = rows[:, own:].reshape(len(rows), -1, room).copy()
        tables[:, _DRAW] += np.array([part.schedule.start(index) for index in part.indices])[:, None]
        table = np.hstack(list(tables))
        return np.ascontiguousarray(rows[:, :own]), table[:, table[_WEIGHT] > 0]

    def _note(self, table: Array, wanted: Mask, draws: int) -> None:
        order = np.argsort(table[_G])
        failing = np.searchsorted(table[_G, order], self._limits, side="right")
        if not self._tables:
            mostly = np.append(0, np.cumsum(table[_WEIGHT, order]))[failing] > draws / 2
            self._safe[:] = mostly if self._declared is None else self._declared
        self._tables.append((table, wanted))
        self._counts += wanted * np.where(self._safe, len(order) - failing, failing)
        self._draws += wanted * draws
        self._drawn += draws
