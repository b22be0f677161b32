"""Directional simulation searches rays from the origin, in random directions or in an even set of them.

Random directions are independent samples. Even ones are not, so their set is turned at random, many times over.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import betaincinv

from relstudy.algorithms import Rule, intervals, sampling, tracing
from relstudy.algorithms.cut_sets import patterns
from relstudy.algorithms.failures import capacity, with_failures
from relstudy.algorithms.rays.search import RayGrid, RayProbabilities, Rays, search
from relstudy.algorithms.rays.sums import RaySampler, RaySums, row
from relstudy.errors import OutOfCalls
from relstudy.estimate import Estimate, Status
from relstudy.keys import keyed
from relstudy.plan import Array, Job, Problem, Steps, Stream

# Each ray leaves out the first of these tails. It takes the second unless pf is `margin` times the first.
TAILS = Rule(left_out=(1e-12, 1e-40), margin=1e3)
# So many turns say something about the error. With a target, each round adds at least `in_a_round` of them.
# Sensitivities come from the first few.
_TURNS = Rule(fewest=4, in_a_round=8, traced=32)
# Differences of this order between neighbouring rays keep the jumps, and lose what is smooth.
_JUMP_ORDER = 12


def random_layout(
    problem: Problem, stream: Stream, divisions: int, target_cov: float | None, grid: RayGrid
) -> Steps[Estimate]:
    run = yield from sampling.sample_within(problem, RandomRays(problem.dim, stream, grid), divisions, target_cov)
    estimate = RaySums.of(run.total, problem.dim).estimate(budget := run.budget("divisions"))
    return sampling.against_target(run.with_history(estimate), target_cov, budget)


def even_layout(
    problem: Problem, stream: Stream, divisions: int, rotations: int, target_cov: float | None, grid: RayGrid
) -> Steps[Estimate]:
    """The turns of the whole set are the independent samples."""
    parts = [(first, min(first + problem.batch, divisions)) for first in range(0, divisions, problem.batch)]
    rows: list[Array] = []
    tables: list[Array] = []
    jump_variance, noted = 0.0, None
    room = -(-capacity(problem.space) // (min(rotations, _TURNS.traced) * len(parts))) * problem.sensitivities

    def concluded(budget: str) -> Estimate:
        estimate = sampling.against_target(
            _over_turns(problem.dim, np.array(rows), jump_variance, noted), target_cov, budget
        )
        if not room:
            return estimate
        rays = min(len(rows), _TURNS.traced) * divisions
        return with_failures(problem, estimate, tracing.samples_of(np.hstack(tables), 0.0, False, rays))

    while len(rows) < rotations:
        more = max(_TURNS.in_a_round, len(rows) // 2) if target_cov else rotations
        turns = range(len(rows), min(len(rows) + (more if math.isinf(problem.meter.most) else 1), rotations))
        try:
            results = yield [
                EvenRays(stream.child(turn), grid, divisions, *part, room * (turn < _TURNS.traced))
                for turn in turns
                for part in parts
            ]
        except OutOfCalls:
            if not rows:
                raise
            problem.meter.undone.setdefault(Status.TARGET_MISSED, "the turns")
            return concluded("max_evals")
        for at in range(0, len(results), len(parts)):
            sums, masses, *traced = zip(*results[at : at + len(parts)], strict=True)
            tables += traced[0] if traced else ()
            own, noted = patterns.without_tails(np.array(sums), noted)
            rows.append(own.sum(axis=0))
            jump_variance += _jump_variance(np.concatenate(masses), problem.dim)
        estimate = _over_turns(problem.dim, np.array(rows), jump_variance, noted)
        enough = len(rows) >= _TURNS.in_a_round and estimate.status is Status.OK
        if target_cov and enough and estimate.sd <= target_cov * estimate.pf:
            break
    return concluded("rotations")


def _along(problem: Problem, directions: Array, grid: RayGrid, stream: Stream) -> RayProbabilities:
    n = directions.shape[1]
    return search(problem, Rays(directions, np.zeros(n)), grid, stream.generator().random((n,)))


def _row(found: RayProbabilities) -> Array:
    return patterns.with_tail(row(found), found.segments.patterns if found.segments else None)


@keyed("RandomRays", "dim", "stream", "grid", algorithm="directions")
@dataclass(frozen=True)
class RandomRays(RaySampler):
    def calls(self) -> float:
        return self.grid.calls

    def block(self, problem: Problem, index: int, size: int) -> Array:
        directions = scattered(self.stream.child(index), problem.dim, size)
        return _row(_along(problem, directions, self.grid, self.stream.child(index, "grid")))


@keyed("EvenRays", "stream", "grid", "divisions", "first", "stop", algorithm="directions")
@dataclass(frozen=True)
class EvenRays(Job):
    """This job searches part of one turn. It gives the row, and in one or two dimensions each ray's probability."""

    stream: Stream
    grid: RayGrid
    divisions: int
    first: int
    stop: int
    room: int = 0
    """If not 0, it also gives a table of up to so many failing points."""

    def calls(self) -> float:
        return (self.stop - self.first) * self.grid.calls

    def run(self, problem: Problem) -> Any:
        dim = problem.dim
        directions = turn(self.stream, dim) @ spread(dim, self.divisions, self.first, self.stop)
        with problem.meter.tracing(bool(self.room)) as traces:
            findings = _along(problem, directions, self.grid, self.stream.child(self.first))
        found = [_row(findings), findings.mass if dim <= 2 else np.empty(0)]
        if not self.room:
            return found
        # Regular batches would line up with the even set, so each ray joins one at random.
        rng = self.stream.child(self.first, "batches").generator()
        traces = [each._replace(draws=rng.integers(2**31, size=self.stop - self.first)[each.draws]) for each in traces]
        return [*found, tracing.tabulated(traces, dim, 0.0, math.inf, self.room, self.first)]


def _jump_variance(mass: Array, dim: int) -> float:
    """Returns the least variance of one turn's mean, where all turns may agree by chance and yet be wrong.

    On a circle, a jump J between neighbours gives (J/N)²/12: turns differ only in whether one more ray falls beyond
    it. On a line, an odd ray out goes either way.
    """
    n, order = len(mass), _JUMP_ORDER
    if dim == 1:
        return float(n % 2 * (np.ptp(mass) / (2 * n)) ** 2)
    if dim > 2:
        return 0.0
    differences = np.diff(np.resize(mass, n + order), order)
    return float(differences @ differences) / math.comb(2 * order - 2, order - 1) / (12 * n * n)


def _over_turns(dim: int, rows: Array, jump_variance: float, noted: patterns.FailurePatterns | None) -> Estimate:
    """Returns the estimate from a row for each turn, and the sum of their `_jump_variance`s."""
    each, sums = [RaySums.of(turn) for turn in rows], RaySums.of(rows.sum(axis=0), dim)
    pf, certain = np.array([(turn.failing.mean, turn.certain.mean) for turn in each]).T
    groups = replace(
        sums,
        failing=intervals.PowerSums.of(pf),
        safe=intervals.PowerSums.of(1 - pf),
        certain=intervals.PowerSums.of(certain),
    )
    unseen_sd = math.sqrt(max(0.0, jump_variance / len(rows) ** 2 - groups.rare.sd**2))
    estimate = sums.estimate("divisions", groups, unseen_sd)
    estimate = estimate.adding(**{patterns.PATTERNS: noted}) if noted else estimate
    if len(rows) < _TURNS.fewest and 0 < estimate.pf < 1:
        advice = f"Fewer than {_TURNS.fewest} turns say too little about the error. Raise rotations."
        estimate = estimate.flagged(Status.UNRELIABLE, advice)
    count = np.arange(1, len(rows) + 1)
    with np.errstate(invalid="ignore"):
        spread = (np.cumsum((pf - pf[0]) ** 2) - np.cumsum(pf - pf[0]) ** 2 / count) / (count * (count - 1))
        sd = np.append(np.sqrt(spread + sums.root_sd**2)[:-1], estimate.sd)
    return estimate.adding(history_samples=count * each[0].failing.n, history_pf=np.cumsum(pf) / count, history_sd=sd)


def scattered(stream: Stream, dim: int, n: int) -> Array:
    """Returns `(dim, n)` independent directions."""
    u = stream.normals(dim, n)
    return np.asarray(u / np.sqrt(np.einsum("ij,ij->j", u, u)))


@lru_cache(maxsize=2)
def spread(dim: int, divisions: int, first: int, stop: int) -> Array:
    """Returns part of a well-spread set of directions: equal angles on a circle, the Fibonacci spiral on a sphere.

    A lattice in the unit cube, in equal steps along one axis and irrational steps along the others, is mapped to the
    sphere so that equal volumes get equal areas (Fang and Wang, 1994).
    """
    index = np.arange(first, stop)
    if dim == 1:
        return np.where(index % 2, -1.0, 1.0)[None]
    cube = (index + 0.5) * np.array([1 / divisions, *_irrationals(dim - 2)])[:, None] % 1
    shape = np.arange(dim - 1, 1, -1)[:, None] / 2
    cosines = 2 * betaincinv(shape, shape, cube[:-1]) - 1
    left = np.cumprod(np.vstack([np.ones(len(index)), np.sqrt(1 - cosines**2)]), axis=0)
    angle = 2 * np.pi * cube[-1]
    return np.vstack([left[:-1] * cosines, left[-1] * np.cos(angle), left[-1] * np.sin(angle)])


def _irrationals(count: int) -> Array:
    """Returns the golden ratio, then square roots of primes, so that no step is a rational mix of the others."""
    primes = [k for k in range(2, 20 * count + 6) if k != 5 and all(k % j for j in range(2, math.isqrt(k) + 1))]
    return np.append((1 + 5**0.5) / 2, np.sqrt(primes))[:count]


@lru_cache(maxsize=2)
def turn(stream: Stream, dim: int) -> Array:
    """Returns an orthogonal matrix, of which all are equally likely (Mezzadri, 2007)."""
    q, r = np.linalg.qr(stream.normals(dim, dim))
    return np.asarray(q * np.sign(np.diag(r)))
