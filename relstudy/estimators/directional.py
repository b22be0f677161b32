"""Directional simulation (Deák 1980; Bjerager 1988).

Write `u = r·a` with a unit direction `a`. Then r² is χ² with `dim` degrees of freedom, whatever `a` is, and

    pf = mean over directions of Σ [χ²(end²) − χ²(begin²)], summed over the stretches of the ray that fail.

Random directions are independent samples. Even directions are not, so the whole set is turned at random several times,
and the turns are the samples.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from relstudy.errors import Mistake
from relstudy.estimate import Estimate, Quantity, Status
from relstudy.estimators.rays import sphere
from relstudy.estimators.rays.laws import Radius
from relstudy.estimators.rays.powers import Powers
from relstudy.estimators.rays.search import STEP, Findings, Grid, Rays, SearchStep, search
from relstudy.estimators.rays.tally import QUANTITIES, RaySampler, Tally, resolving, row
from relstudy.estimators.sampling import Random, against_target, sample
from relstudy.keys import keyed
from relstudy.plan import Job, Plan, Steps
from relstudy.problem import Array, Problem
from relstudy.settings import Count
from relstudy.streams import Stream

_TAILS = (1e-12, 1e-40)  # left out of each ray; the second only where the first is not small beside pf
_OPEN_BUDGET = 10**6  # directions, where only target_cov is given
_MOST_EVEN_RAYS = 10**7
_MOST_EVEN_DIM = 2000  # a turn is a square matrix
_TURNS_A_ROUND = 8


def _along(problem: Problem, directions: Array, grid: Grid, stream: Stream) -> Findings:
    n = directions.shape[1]
    return search(problem, Rays(directions, np.zeros(n)), grid, stream.generator().random((n,)))


@keyed("RandomRays", "dim", "stream", "grid", algorithm="directions")
@dataclass(frozen=True)
class RandomRays(RaySampler):
    def calls(self) -> float:
        return self.grid.calls

    def block(self, problem: Problem, index: int, size: int) -> Array:
        directions = sphere.scattered(self.stream.child(index), problem.dim, size)
        return row(_along(problem, directions, self.grid, self.stream.child(index, "grid")))


@keyed("EvenRays", "stream", "grid", "divisions", "first", "stop", algorithm="directions")
@dataclass(frozen=True)
class EvenRays(Job):
    """Part of one turn of the even set. Gives its row, and in one or two dimensions each ray's probability."""

    stream: Stream
    grid: Grid
    divisions: int
    first: int
    stop: int

    def calls(self) -> float:
        return (self.stop - self.first) * self.grid.calls

    def run(self, problem: Problem) -> Any:
        dim = problem.dim
        directions = sphere.turn(self.stream, dim) @ sphere.spread(dim, self.divisions, self.first, self.stop)
        findings = _along(problem, directions, self.grid, self.stream.child(self.first))
        return [row(findings), findings.mass if dim <= 2 else np.empty(0)]


def _jump_variance(mass: Array, dim: int) -> float:
    """The least variance of one turn's mean, where all turns may agree by chance and yet be wrong.

    On a circle, a jump J between neighbours gives (J/N)²/12: turns differ only in whether one more ray falls beyond
    it. Differences of a high order keep the jumps and lose what is smooth. On a line, an odd ray out goes either way.
    """
    n, order = len(mass), 12
    if dim == 1:
        return float(n % 2 * (np.ptp(mass) / (2 * n)) ** 2)
    if dim > 2:
        return 0.0
    differences = np.diff(np.resize(mass, n + order), order)
    return float(differences @ differences) / math.comb(2 * order - 2, order - 1) / (12 * n * n)


class Directional(Random):
    """Directional simulation."""

    divisions: Count | None = None
    """How many directions; for the even layout, in each turn. With `target_cov`, the most (then 1e6 by default)."""
    layout: Literal["random", "even"] = "random"
    """Independent directions, or a well-spread set that is turned at random."""
    rotations: Count = 8
    """How many independent turns of the even set."""
    search_step: SearchStep | None = None
    """The longest step along a ray, in standard deviations. By default 1, or 0.25 where thin stretches show."""

    budget: ClassVar[frozenset[str]] = Random.budget | {"divisions", "rotations"}
    quantities: ClassVar[tuple[Quantity, ...]] = QUANTITIES

    @model_validator(mode="after")
    def _has_budget(self) -> Self:
        if self.divisions is None and (self.target_cov is None or self.layout == "even"):
            raise Mistake("is missing", "Say how many directions to search, such as divisions = 1000.", "divisions")
        if self.layout == "even" and self._rays > _MOST_EVEN_RAYS:
            cause = f"times rotations must be at most {_MOST_EVEN_RAYS:g}, got {self._rays:g}"
            raise Mistake(cause, 'Lower one of them, or use layout = "random".', "divisions")
        return self

    @property
    def _divisions(self) -> int:
        return self.divisions or _OPEN_BUDGET

    @property
    def _rays(self) -> int:
        return self._divisions * (self.rotations if self.layout == "even" else 1)

    def check(self, problem: Problem) -> Iterator[Mistake]:
        if self.layout == "even" and problem.dim > _MOST_EVEN_DIM:
            cause = f"cannot be even in more than {_MOST_EVEN_DIM} variables, got {problem.dim}"
            yield Mistake(cause, 'Use layout = "random", or the method subset or auto.', "layout")

    def calls(self, problem: Problem) -> float:
        return self._rays * Grid(Radius(max(problem.dim, 1)), _TAILS[0], self.search_step or STEP).calls

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        attempt = partial(self._even if self.layout == "even" else self._random, problem, stream)
        for tail in _TAILS:
            grid = Grid(Radius(problem.dim), tail, self.search_step or STEP)
            estimate = yield from resolving(attempt, grid, fixed=self.search_step is not None)
            if estimate.pf > 1e3 * tail:
                break
        return [estimate]

    def _random(self, problem: Problem, stream: Stream, grid: Grid) -> Steps[Estimate]:
        run = yield from sample(RandomRays(problem.dim, stream, grid), self._divisions, problem.batch, self.target_cov)
        estimate = run.with_history(Tally.of(run.total, problem.dim).estimate("divisions"))
        return against_target(estimate, self.target_cov, "divisions")

    def _even(self, problem: Problem, stream: Stream, grid: Grid) -> Steps[Estimate]:
        size = self._divisions
        parts = [(first, min(first + problem.batch, size)) for first in range(0, size, problem.batch)]
        rows: list[Array] = []
        jump_variance = 0.0
        while len(rows) < self.rotations:
            more = max(_TURNS_A_ROUND, len(rows) // 2) if self.target_cov else self.rotations
            turns = range(len(rows), min(len(rows) + more, self.rotations))
            results = yield [EvenRays(stream.child(turn), grid, size, *part) for turn in turns for part in parts]
            for at in range(0, len(results), len(parts)):
                sums, masses = zip(*results[at : at + len(parts)], strict=True)
                rows.append(np.sum(sums, axis=0))
                jump_variance += _jump_variance(np.concatenate(masses), problem.dim)
            estimate = _over_turns(np.array(rows), problem.dim, jump_variance)
            if self.target_cov and estimate.status is Status.OK and estimate.sd <= self.target_cov * estimate.pf:
                break
        return against_target(estimate, self.target_cov, "rotations")


def _over_turns(rows: Array, dim: int, jump_variance: float) -> Estimate:
    """The estimate from a row for each turn, and the sum of their `_jump_variance`s."""
    each, tally = [Tally.of(turn, dim) for turn in rows], Tally.of(rows.sum(axis=0), dim)
    pf, certain = np.array([(turn.failing.mean, turn.certain.mean) for turn in each]).T
    groups = replace(tally, failing=Powers.of(pf), safe=Powers.of(1 - pf), certain=Powers.of(certain))
    unseen_sd = math.sqrt(max(0.0, jump_variance / len(rows) ** 2 - groups.rare.sd**2))
    estimate = tally.estimate("divisions", groups, unseen_sd)
    if len(rows) < 4 and 0 < estimate.pf < 1:
        advice = "Fewer than 4 turns say too little about the error. Raise rotations."
        estimate = estimate.flagged(Status.UNRELIABLE, advice)
    count = np.arange(1, len(rows) + 1)
    with np.errstate(invalid="ignore"):
        spread = (np.cumsum((pf - pf[0]) ** 2) - np.cumsum(pf - pf[0]) ** 2 / count) / (count * (count - 1))
        sd = np.append(np.sqrt(spread + tally.root_sd**2)[:-1], estimate.sd)
    return estimate.adding(history_samples=count * each[0].failing.n, history_pf=np.cumsum(pf) / count, history_sd=sd)
