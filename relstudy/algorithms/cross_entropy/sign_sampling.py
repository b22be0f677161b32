"""Failure regions are found by the sign of `g` alone, so that values which lead to a lesser one cannot hide a greater.

Normal samples of inflated variance fail often. From the failing ones, Markov chains that may not leave the failure
domain drift to its likeliest parts. They show where the regions lie, but not what each weighs.
"""

import math

import numpy as np
from scipy.special import ndtri

from relstudy.algorithms.budget import Budget
from relstudy.algorithms.cross_entropy import clusters, fit, training
from relstudy.algorithms.cross_entropy.tuning import (
    CHAIN_LENGTH,
    CHAIN_STEPS,
    CHAINS,
    INFLATED,
    KEPT_STATES,
    REDRAW,
    SECOND_SEARCH,
    WITHOUT_A_GUESS,
)
from relstudy.plan import Array, Problem, Steps, Stream, evaluate


def find_failures(
    problem: Problem, stream: Stream, budget: Budget, guess: float, effort: float
) -> Steps[fit.WeightedSamples | None]:
    """Looks for failures about as likely as `guess`, or for any if that is 0."""
    rng = stream.generator()
    effort *= min(max(problem.dim / CHAINS.grow_from_variables, 1), CHAINS.most_growth)
    found = yield from budget.spend(_search(problem, rng, guess, effort, budget.left // 2))
    if not found or problem.dim <= SECOND_SEARCH.above_variables:
        return found
    well_met = max(found.worth.sum() / SECOND_SEARCH.chains_per_region, SECOND_SEARCH.above_regions)
    if len(clusters.regions(rng, found.u, found.worth)) <= well_met:
        return found
    more = yield from budget.spend(_search(problem, rng, guess, SECOND_SEARCH.effort * effort, budget.left // 3))
    return fit.WeightedSamples.even(np.hstack([found.u, more.u]), found.worth[0]) if more else found


def _search(
    problem: Problem, rng: np.random.Generator, guess: float, effort: float, calls: int
) -> Steps[fit.WeightedSamples | None]:
    """Draws inflated samples, and runs chains from those that fail, in at most that many calls."""
    chains = min(max(math.ceil(CHAINS.count * effort), CHAINS.fewest), _most_kept(problem))
    if guess:
        beta, rounds = max(-float(ndtri(guess)), INFLATED.least_beta), 1
        sds = beta / INFLATED.narrow, beta / INFLATED.wide
        size = INFLATED.per_beta_squared * min(beta, INFLATED.most_beta) ** 2 * effort
    else:
        beta, rounds, sds = WITHOUT_A_GUESS.beta, WITHOUT_A_GUESS.rounds, WITHOUT_A_GUESS.sds
        size = WITHOUT_A_GUESS.samples * min(effort, 1)
    starts = np.empty((problem.dim, 0))
    for _ in range(rounds):
        n = min(math.ceil(size), calls // 2)
        starts, calls = np.hstack([starts, (yield from _inflated(problem, rng, np.geomspace(*sds, n)))]), calls - n
        if starts.shape[1] >= chains:
            break
    if not starts.size:
        return None
    starts = _thinned(starts, chains)
    steps = round(_chain_length(beta, problem.dim) * min(effort, 1) ** 0.5)
    return (yield from _run_chains(problem, rng, starts, min(steps, calls // starts.shape[1])))


def _inflated(problem: Problem, rng: np.random.Generator, sds: Array) -> Steps[Array]:
    """Draws a sample with each standard deviation, and returns those that fail, as far as memory allows."""
    size, failing = training.largest_round(problem.dim), [np.empty((problem.dim, 0))]
    for some in np.split(sds, range(size, len(sds), size)):
        u = rng.standard_normal((problem.dim, len(some))) * some
        failing.append(_thinned(u[:, (yield from evaluate(problem, u, searching=True)).g <= 0], _most_kept(problem)))
    return np.hstack(failing)


def _most_kept(problem: Problem) -> int:
    return int(training.largest_round(problem.dim) // CHAINS.one_in_a_round)


def _thinned(u: Array, most: int) -> Array:
    return u[:, np.linspace(0, u.shape[1] - 1, min(most, u.shape[1])).astype(int)]


def _chain_length(beta: float, dim: int) -> float:
    per_beta_squared = min(1 + dim / CHAIN_LENGTH.variables_per_beta_squared, CHAIN_LENGTH.most_per_beta_squared)
    return float(min(max(beta**2 * per_beta_squared, CHAIN_LENGTH.shortest), CHAIN_LENGTH.longest))


def _run_chains(problem: Problem, rng: np.random.Generator, u: Array, steps: int) -> Steps[fit.WeightedSamples]:
    """Returns the later states of a chain from each point. Its moves leave the standard normal unchanged."""
    kept = range(steps, -1, -1)[: steps // KEPT_STATES.last_one_in + 1 : max(steps // KEPT_STATES.spaced_one_in, 1)]
    angle, states = CHAIN_STEPS.first_angle, [u] if 0 in kept else []
    for step in range(steps):
        fresh = rng.standard_normal(u.shape)
        redraw = problem.dim > REDRAW.above_variables and (step + 1) % REDRAW.every == 0
        turned = math.cos(angle) * u + math.sin(angle) * fresh
        tried = np.where(rng.random(u.shape) < REDRAW.share, fresh, u) if redraw else turned
        taken = (yield from evaluate(problem, tried, searching=True)).g <= 0
        u = np.where(taken, tried, u)
        if not redraw:
            angle = min(angle * math.exp(taken.mean() - CHAIN_STEPS.acceptance), math.pi / 2)
        if step + 1 in kept:
            states.append(u)
    return fit.WeightedSamples.even(np.hstack(states[::-1]), 1 / len(states))
