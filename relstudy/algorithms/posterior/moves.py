"""Metropolis steps move particles within a target, with a fitted density as their guide.

A step leaves the guide unchanged, so it is accepted by the ratio of the weights `target/guide` before and after. Where
the guide fits, long steps are accepted, however thin the target is.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from relstudy.algorithms.posterior.tuning import MOVES
from relstudy.algorithms.updating.density import Density, log_sum
from relstudy.algorithms.updating.points import Cloud, Exploring, Tempered, batch_of, is_free, points_at, with_g_where
from relstudy.keys import keyed
from relstudy.plan import Steps, Stream
from relstudy.problem import Array, Problem


@keyed(
    "Move", "points", "target", "guide", "size", "steps", "fresh", "stream", "free", "counted", algorithm="posterior"
)
@dataclass(frozen=True)
class _Move(Exploring):
    """This job gives the new points, their log weights, and the accepted steps: their number and their squares."""

    points: Cloud
    target: Tempered
    guide: Density
    size: float
    steps: int
    fresh: float
    stream: Stream
    free: bool
    counted: bool

    @property
    def searching(self) -> bool:  # type: ignore[override]
        return not self.counted

    def calls(self) -> float:
        weighing = 0 if self.free else (self.steps + 1) * self.guide.evaluations
        return self.points.n * (weighing + self.steps * (self.target.needs_g or not self.free))

    def run(self, problem: Problem) -> Any:
        points, target, guide, rng = self.points, self.target, self.guide, self.stream.generator()
        logs, n, taken, travel = guide.log_parts(problem, points.u), points.n, 0, 0.0
        weights = target.log_density(points) - log_sum(logs)
        for _ in range(self.steps):
            fresh = rng.random(n) < self.fresh
            sizes = np.where(fresh, 1, np.minimum(self.size * np.exp(rng.standard_normal(n) / 2), 1))
            chosen, u = guide.chosen(rng, np.where(fresh, np.log(guide.shares)[:, None], logs)), np.empty_like(points.u)
            for at, part in enumerate(guide.parts):
                if (own := (chosen == at) & fresh).any():
                    u[:, own] = part.draw(problem, rng, int(own.sum()))
                if (own := (chosen == at) & ~fresh).any():
                    u[:, own] = part.stepped(problem, rng, points.u[:, own], sizes[own])
            tried, new_logs = points_at(problem, u, False), guide.log_parts(problem, u)
            new_weights = target.log_density(tried) - log_sum(new_logs)
            accepted = new_weights - weights > -rng.exponential(size=n)
            if target.needs_g:
                tried = with_g_where(problem, tried, accepted)
                accepted &= target.g(tried) <= target.bound
            elif self.free:
                points = points._replace(modes=tried.modes)
            points = Cloud.join([points, tried]).take(np.arange(n) + n * accepted)
            logs, weights = np.where(accepted, new_logs, logs), np.where(accepted, new_weights, weights)
            taken, travel = taken + int((accepted & ~fresh).sum()), travel + float(sizes**2 @ accepted)
        return [points, weights, taken, travel]


@keyed("DrawWeighted", "target", "guide", "size", "stream", "cost", algorithm="posterior")
@dataclass(frozen=True)
class _DrawWeighted(Exploring):
    target: Tempered
    guide: Density
    size: int
    stream: Stream
    cost: int

    def calls(self) -> float:
        return self.size * self.cost

    def run(self, problem: Problem) -> Any:
        target, points = self.target, points_at(problem, self.guide.draw(problem, self.stream, self.size), False)
        logs = target.log_density(points) - self.guide.log_density(problem, points.u)
        if target.needs_g:
            points = with_g_where(problem, points, np.isfinite(logs))
            logs[target.g(points) > target.bound] = -np.inf
        return [points.take(np.isfinite(logs)), logs[np.isfinite(logs)]]


def weighted_draws(
    problem: Problem, target: Tempered, guide: Density, stream: Stream, n: int
) -> Steps[tuple[Cloud, Array]]:
    """Draws `n` samples from the guide. Returns those that lie within the target, and their `log(target/guide)`."""
    size, cost = batch_of(problem, target.needs_g), int(target.needs_g) if is_free(problem) else 1 + guide.evaluations
    parts = yield [_DrawWeighted(target, guide, min(size, n - at), stream.child(at), cost) for at in range(0, n, size)]
    return Cloud.join([Cloud(*points) for points, _ in parts]), np.concatenate([logs for _, logs in parts])


@dataclass
class Mover:
    """A mover remembers how long its steps may be."""

    problem: Problem
    counted: bool = False
    """If true, its samples enter an estimate, so invalid ones cast doubt on that."""
    size: float = 0.7
    fresh: float = MOVES.fresh
    acceptance: float = math.nan
    travel: float = 0.0
    log_weights: Any = None
    """These are `log(target/guide)` at the points that it last returned."""

    def moved(self, points: Cloud, target: Tempered, guide: Density, stream: Stream, steps: int) -> Steps[Cloud]:
        size, free = batch_of(self.problem, target.needs_g), is_free(self.problem)
        how = target, guide, self.size, steps, self.fresh
        results = yield [
            _Move(points.take(slice(at, at + size)), *how, stream.child(at), free, self.counted)
            for at in range(0, points.n, size)
        ]
        parts, weights, taken, travel = zip(*results, strict=True)
        self.acceptance = min(sum(taken) / (points.n * steps * (1 - self.fresh)), 1)
        self.size = min(self.size * math.exp(steps * (self.acceptance - MOVES.acceptance)), MOVES.longest)
        self.travel, self.log_weights = sum(travel) / points.n, np.concatenate(weights)
        return Cloud.join([Cloud(*part) for part in parts])

    def mixed(self, points: Cloud, target: Tempered, guide: Density, stream: Stream) -> Steps[Cloud]:
        """Moves the points until they have mostly forgotten where they were."""
        travel = 0.0
        for round_ in range(MOVES.most_rounds):
            points = yield from self.moved(points, target, guide, stream.child(round_), MOVES.steps)
            if (travel := travel + self.travel) >= MOVES.travel:
                break
        return points
