"""Subset simulation given evidence starts from samples of the posterior, and its chains stay within that.

So the product of the levels' probabilities is the conditional `pf` itself, and the usual error bar covers it.
"""

import math

import numpy as np

from relstudy.algorithms import Rule, sampling
from relstudy.algorithms.levels.estimates import estimates
from relstudy.algorithms.levels.run import Level, SubsetRun
from relstudy.algorithms.levels.tuning import SMALLEST
from relstudy.algorithms.posterior.learning import Updated
from relstudy.algorithms.posterior.moves import Mover, weighted_draws
from relstudy.algorithms.posterior.particles import picked, worth
from relstudy.algorithms.posterior.tuning import TRIAL, USUAL
from relstudy.algorithms.updating.points import Cloud, Tempered, is_free, observe, scatter
from relstudy.algorithms.updating.sums import RatioSampler
from relstudy.algorithms.updating.tuning import WORTH
from relstudy.estimate import Estimate, Status
from relstudy.plan import Steps, Stream, affordable
from relstudy.problem import Indices, Problem

# The first level of subset simulation is picked from draws that are worth this multiple of its samples, if at most so
# many draws for each give that.
FIRST_LEVEL = Rule(worth=2.0, most_draws=25, steps=3)

# An estimate is doubted if separate samples, less so many of their standard errors, give this multiple of its bound.
CHECK = Rule(standard_errors=3, slack=1.1)


def _first_level(posterior: Updated, stream: Stream, n: int) -> Steps[tuple[Cloud, Indices, float]]:
    """Returns samples of the posterior, the draw that each stems from, and what all draws were worth."""
    cold = posterior.cold
    problem, drawn, logs = cold.problem, list[Cloud](), np.empty(0)
    while worth(logs) < FIRST_LEVEL.worth * n and len(drawn) < FIRST_LEVEL.most_draws:
        points, more = yield from weighted_draws(problem, cold.target, posterior.density, stream.child(len(drawn)), n)
        drawn, logs = [*drawn, points], np.concatenate([logs, more])
    points, roots = cold.points, np.arange(n) % cold.points.n
    if len(logs):
        points, roots = Cloud.join(drawn), picked(stream.child("pick").generator(), logs, n)
    points = yield from Mover(problem).moved(
        points.take(roots), cold.target, cold.guide, stream.child("move"), FIRST_LEVEL.steps
    )
    if not len(points.modes):
        points = yield from observe(problem, points.u, True, counted=True)
    return points, np.unique(roots, return_inverse=True)[1], worth(logs)


def subset_run(
    posterior: Updated, stream: Stream, n: int, p0: float, most: int | None = None
) -> Steps[tuple[SubsetRun, list[Estimate]]]:
    """Runs levels of `n` samples down to the problem's lowest limit, as `levels.run` does from the prior."""
    problem, target = posterior.cold.problem, posterior.cold.target
    points, roots, value = yield from _first_level(posterior, stream.child("first"), n)
    if problem.model.modes:
        target = target._replace(mode_scales=scatter(points.modes))
    run = yield from _levels(posterior, target, points, roots, stream, min(max(round(n * p0), 1), n - 1), most)
    found = estimates(problem, run)
    if value < n:
        finding = f"No density fits the posterior well: the first level's {n:,} samples are worth {value:.3g}."
        found = [each.flagged(Status.UNRELIABLE, f"{finding} Use auto.") for each in found]
    return run, found


def _levels(
    posterior: Updated, target: Tempered, points: Cloud, roots: Indices, stream: Stream, keep: int, most: int | None
) -> Steps[SubsetRun]:
    problem, n = posterior.cold.problem, points.n
    mover = Mover(problem, counted=True, fresh=0)

    def ranked(points: Cloud, parent: Indices, root: Indices, *subset: float) -> Level:
        g, modes = target.g(points), points.modes if problem.model.modes else None
        cut = float(np.partition(g, keep)[keep])
        return Level(points.u[:, :0], g, modes, points.invalid, None, cut, parent, root, *subset)

    def filled(seeds: Cloud, within: Tempered, stream: Stream) -> Steps[tuple[Cloud, float]]:
        states, accepted = [seeds], []
        for done in range(seeds.n, n, seeds.n):
            state = states[-1].take(slice(n - done))
            states.append((yield from mover.moved(state, within, posterior.cold.guide, stream.child(done), 1)))
            accepted.append(mover.acceptance)
        return Cloud.join(states), float(np.mean(accepted))

    levels = [level := ranked(points, roots, roots)]
    while not level.reaches(min(problem.limits)):
        if not (kept := level.kept).any():
            return SubsetRun(levels, "plateau")
        if len(levels) == most or (most is None and level.probability < SMALLEST):
            return SubsetRun(levels, "levels" if most else "smallest")
        seeds = (own := stream.child("level", len(levels))).generator().permutation(np.flatnonzero(kept))
        bound = float(np.nextafter(level.g[~kept].min(), -np.inf))
        steps = filled(points.take(seeds), target._replace(bound=bound), own)
        if not (found := (yield from affordable(problem, steps, "the levels", Status.NOT_CONVERGED))):
            return SubsetRun(levels, "calls")
        (points, acceptance), parent = found, seeds[np.arange(n) % len(seeds)]
        level = ranked(points, parent, level.root[parent], bound, level.probability * len(seeds) / n, acceptance)
        levels.append(level)
    return SubsetRun(levels, "reached")


def usual_extra_calls(problem: Problem) -> float:
    """Returns about what the check costs, and the route to the posterior if that takes calls."""
    return float(USUAL.exploring * (0.5 if is_free(problem) else 1))


def lower_bound(sampler: RatioSampler, run: sampling.Sampled, limit: int = 0) -> float:
    """Returns what importance sampling shows `pf` to be at least, even if its density misses some failures."""
    totals = sampler.totals(run.total)
    if (failed := totals.failed[limit]).worth < WORTH.for_a_mode or totals.doubtful.worth:
        return 0.0
    spread = math.hypot(failed.cov(run.n), totals.whole.cov(run.n))
    return math.exp(failed.log - totals.whole.log - CHECK.standard_errors * spread)


def lower_bounds(posterior: Updated, stream: Stream) -> Steps[list[float]]:
    """Takes the hot route to the lowest and the highest limit, and returns a lower bound at each limit."""
    problem, densities = posterior.cold.problem, []
    for limit in sorted({min(problem.limits), max(problem.limits)}):
        densities.append((yield from posterior.failures(limit, directly=False)).density)
    sampler = RatioSampler.of(problem, posterior.with_failures(*filter(None, densities)), stream)
    run = yield from sampling.sample(sampler, TRIAL.samples * len(densities), problem.batch)
    return [lower_bound(sampler, run, at) for at in range(len(problem.limits))]


def checked(estimate: Estimate, least: float, remedy: str) -> Estimate:
    if not least > CHECK.slack * estimate.high:
        return estimate
    finding = f"The Markov chains missed failures: other samples put pf above {least:.2g}."
    return estimate.flagged(Status.UNRELIABLE, f"{finding} {remedy}")
