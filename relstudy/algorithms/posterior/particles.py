"""Sequential Monte Carlo leads particles from one target to the next (Del Moral, Doucet and Jasra, 2006).

Each stage changes the target as far as the particles can follow, picks them by their weights, fits a guide, and moves
them. A likelihood is raised by powers, and a condition or a limit state is approached by levels.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from relstudy.algorithms.design_points.geometry import FARTHEST
from relstudy.algorithms.intervals import kish
from relstudy.algorithms.posterior.fitting import fitted
from relstudy.algorithms.posterior.moves import Mover, weighted_draws
from relstudy.algorithms.posterior.tuning import HOT, REFITS, STAGES
from relstudy.algorithms.updating.density import Density, Part
from relstudy.algorithms.updating.points import Cloud, Tempered, misfit, observe, scatter
from relstudy.plan import Steps, Stream
from relstudy.problem import Array, Indices, Problem, discrete_latents


class Lost(Exception):
    """The particles could not reach their target."""

    def __init__(self, probability: float = 0.0) -> None:
        self.probability = probability
        """If they went by levels, the target has at most about this probability."""


def picked(rng: np.random.Generator, log_weights: Array, n: int) -> Indices:
    """Resamples systematically, in a random order."""
    edges = np.cumsum(np.exp(log_weights - log_weights.max()))
    return np.asarray(rng.permutation(np.searchsorted(edges, (np.arange(n) + 1 - rng.random()) / n * edges[-1])))


def worth(log_weights: Array) -> float:
    """Returns how many equal weights these are worth."""
    weights = np.exp(log_weights - log_weights.max()) if np.isfinite(log_weights).any() else np.zeros(1)
    return kish(weights.sum(), float(weights @ weights))


@dataclass(frozen=True)
class Particles:
    """The points have equal weights, and follow the target."""

    problem: Problem
    stream: Stream
    calls: float
    """The whole cell may make so many calls."""
    points: Cloud
    target: Tempered
    guide: Density
    step_size: float = 0.7

    @staticmethod
    def hot(problem: Problem, stream: Stream, n: int, calls: float) -> Steps["Particles"]:
        """Draws from the hot prior."""
        variables = [name.partition("[")[0] for name in problem.space.latent_names]
        _, which, sizes = np.unique(variables, return_inverse=True, return_counts=True)
        hot = (sizes[which] <= HOT.longest_vector) | discrete_latents(problem.space)
        target = Tempered(hot, HOT.power, system=problem.model.system)
        points = yield from observe(problem, target.sds * stream.child("first").normals(problem.dim, n), False)
        target = target._replace(margin_scales=scatter(-points.margins))
        return Particles(problem, stream, calls, points, target, Density((Part.prior(target.sds),), np.ones(1)))

    def named(self, *names: object) -> "Particles":
        """Each route from the same particles needs a stream of its own."""
        return replace(self, stream=self.stream.child(*names))

    def staged(self, target: Tempered, log_weights: Array, n: int = 0) -> Steps["Particles"]:
        points = self.points.take(picked(self.stream.child("pick").generator(), log_weights, n or self.points.n))
        guide = yield from fitted(self.problem, points, target, self.guide, self.calls)
        mover = Mover(self.problem, size=self.step_size)
        points = yield from mover.mixed(points, target, guide, self.stream.child("move"))
        return replace(self.named("next"), points=points, target=target, guide=guide, step_size=mover.size)

    def refitted(self) -> Steps["Particles"]:
        """Improves the guide, with as many of its own weighted draws as they are worth."""
        now, n = self, self.points.n
        for _ in range(REFITS.most):
            stream = now.stream.child("refit")
            drawn, logs = yield from weighted_draws(self.problem, self.target, now.guide, stream, REFITS.draws * n)
            share = np.full(n, -math.log(n))
            if len(logs):
                logs = logs - np.logaddexp.reduce(logs) + math.log(min(worth(logs) / REFITS.equal_from, 1))
            pooled = replace(now, points=Cloud.join([now.points, drawn]))
            now = yield from pooled.staged(self.target, np.concatenate([share, logs]), n)
            if worth(logs) >= REFITS.efficiency * REFITS.draws * n:
                break
        return now

    def holding(self) -> Steps["Particles"]:
        """Leads the particles to where all conditions hold."""
        return (yield from self._by_levels("slack", self.target.shortfall, 0.0))[0]

    def failing(self, limit: float) -> Steps[tuple["Particles", float]]:
        """Leads the particles to failure, and also returns roughly its probability."""
        points, target = self.points, self.target
        if not len(points.modes):
            points = yield from observe(self.problem, points.u, True)
        if self.problem.model.modes and not target.needs_g:
            target = target._replace(mode_scales=scatter(points.modes))
        return (yield from replace(self, points=points, target=target)._by_levels("bound", target.g, limit))

    def sharpened(self) -> Steps["Particles"]:
        """Brings in the measurements, as hot as the prior is."""
        return self._by_powers(("sharpness",), self.target.power)

    def cooled(self) -> Steps["Particles"]:
        return self._by_powers(("power", "sharpness") if self.target.sharpness else ("power",), 1.0)

    def _by_levels(
        self, name: Literal["slack", "bound"], value_of: Callable[[Cloud], Array], end: float
    ) -> Steps[tuple["Particles", float]]:
        now, probability, ties = self, 1.0, 0
        while getattr(now.target, name) > end:
            values = value_of(now.points)
            if (values <= end).all():
                return replace(now, target=now.target.at(end, name)), probability
            below = np.sort(values[values < values.max()])
            if probability < STAGES.least_probability or (ties := ties + (not len(below))) > STAGES.ties:
                raise Lost(probability / len(values))
            level = max(below[min(int(STAGES.kept * len(values)), len(below) - 1)], end) if len(below) else values[0]
            probability *= float((values <= level).mean())
            target = now.target.at(min(float(level), 1e300), name)
            if len(below):
                now = yield from now.staged(target, np.where(values <= level, 0.0, -np.inf))
            else:
                now = yield from now._stirred(target)
        return now, probability

    def _stirred(self, target: Tempered) -> Steps["Particles"]:
        """Where all particles tie, only chance can lead on."""
        mover = Mover(self.problem, size=self.step_size)
        points = yield from mover.mixed(self.points, target, self.guide, self.stream.child("move"))
        return replace(self.named("next"), points=points, step_size=mover.size)

    def _by_powers(self, names: tuple[str, ...], end: float) -> Steps["Particles"]:
        now = self
        for _ in range(STAGES.most):
            points, target = now.points, now.target
            if (left := end - (power := getattr(target, names[0]))) <= 0:
                return now
            energy = misfit(points) if "sharpness" in names else np.zeros(points.n)
            energy = (energy + np.square(points.u[target.hot]).sum(axis=0) * ("power" in names)) / 2
            if not np.isfinite(energy).any() or np.median(abs(points.u).max(axis=0)) > FARTHEST:
                break
            step = _longest_step(energy[np.isfinite(energy)], left)
            target = target.at(end if step == left else power + step, *names)
            now = yield from now.staged(target, -step * energy)
        raise Lost


def _longest_step(energy: Array, most: float) -> float:
    """Returns the largest power of `exp(−energy)` that leaves enough of the particles' worth."""
    from scipy.optimize import brentq

    def spare(log_step: float) -> float:
        return float(worth(-math.exp(log_step) * energy) / len(energy) - STAGES.effective)

    if spare(math.log(most)) >= 0:
        return most
    return math.exp(brentq(spare, math.log(0.1 / np.ptp(energy)), math.log(most), xtol=0.02))
