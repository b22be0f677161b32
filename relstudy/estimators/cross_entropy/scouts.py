"""Finds failure regions by the sign of `g` alone, so that values which lead to a lesser region cannot hide a greater.

Scouts are normal samples of inflated variance, of which many fail. From the failing ones, Markov chains that may not
leave the failure domain drift to its likeliest parts. They show where the regions lie, but not what each weighs.
"""

import math

import numpy as np
from scipy.special import ndtri

from relstudy.estimators.cross_entropy.budget import Budget
from relstudy.estimators.cross_entropy.clusters import regions
from relstudy.estimators.cross_entropy.fit import Points
from relstudy.plan import Steps, evaluate
from relstudy.problem import Array, Problem
from relstudy.streams import Stream

_BLIND_SCALES = (0.4, 8.0)  # below 1 for failure near the origin; 8 finds a reliability index of 20
_BLIND_ROUNDS = 8
_ACCEPTANCE = 0.35


def scout(problem: Problem, stream: Stream, budget: Budget, guess: float, effort: float) -> Steps[Points | None]:
    """Looks for failures about as likely as `guess`, or, if that is 0, for any. `effort` scales the calls."""
    rng = stream.generator()
    # The more variables, the more chains it takes to tell two regions apart.
    effort *= min(max(problem.dim / 80, 1), 3)
    found = yield from budget.spend(_wave(problem, rng, guess, effort, budget.left // 2))
    # Where most regions were met by only a chain or two, others were not met at all.
    if found and problem.dim > 3 and len(regions(rng, found.u, found.worth)) > max(found.worth.sum() / 4, 8):
        more = yield from budget.spend(_wave(problem, rng, guess, 3 * effort, budget.left // 3))
        return Points.even(np.hstack([found.u, more.u]), found.worth[0]) if more else found
    return found


def _wave(problem: Problem, rng: np.random.Generator, guess: float, effort: float, calls: int) -> Steps[Points | None]:
    """Scouts and then their chains, in at most that many calls."""
    chains = max(math.ceil(40 * effort), 8)
    beta = max(-float(ndtri(guess)), 1.5) if guess else 6
    scales = np.array([beta / 2.3, beta / 1.3] if guess else _BLIND_SCALES)
    size = math.ceil(100 * min(beta, 5.5) ** 2 * effort if guess else 1500 * min(effort, 1))
    starts = np.empty((problem.dim, 0))
    for _ in range(1 if guess else _BLIND_ROUNDS):
        n = min(size, calls // 2)
        u = rng.standard_normal((problem.dim, n)) * np.geomspace(scales[0], scales[1], n)
        batch = yield from evaluate(problem, u, searching=True)
        starts, calls = np.hstack([starts, u[:, batch.g <= 0]]), calls - n
        if starts.shape[1] >= chains:
            break
    if not starts.size:
        return None
    starts = _varied(starts, chains)
    # A chain at distance β takes steps of about 1/β, and with more variables it starts further from where it should be.
    steps = round(min(max(beta**2 * min(1 + problem.dim / 3, 4), 20), 120) * min(effort, 1) ** 0.5)
    return (yield from _settle(problem, rng, starts, min(steps, calls // starts.shape[1])))


def _varied(u: Array, count: int) -> Array:
    """Up to `count` of the points, each time the one whose direction is least like those taken."""
    # Too few give the same starts several times, since one short chain says little about its region's extent.
    u = np.tile(u, math.ceil(count / 4 / u.shape[1]))
    if u.shape[1] <= count:
        return u
    directions = u / np.linalg.norm(u, axis=0)
    chosen, likeness = [0], np.full(u.shape[1], -math.inf)
    while len(chosen) < count:
        likeness = np.maximum(likeness, directions[:, chosen[-1]] @ directions)
        likeness[chosen[-1]] = math.inf
        chosen.append(int(likeness.argmin()))
    return u[:, chosen]


def _settle(problem: Problem, rng: np.random.Generator, u: Array, steps: int) -> Steps[Points]:
    """The later states of a chain from each point. Both kinds of move leave the standard normal unchanged."""
    angle, states = 0.6, [u]
    for step in range(steps):
        fresh = rng.standard_normal(u.shape)
        # With many variables, drawing some afresh soon frees those that failure does not depend on.
        redraw = problem.dim > 8 and step % 4 == 3
        # Steps of many sizes, since narrow and wide regions share the one that is tuned.
        turn = np.minimum(angle * rng.lognormal(0, 0.4, u.shape[1]), math.pi / 2)
        tried = np.where(rng.random(u.shape) < 0.3, fresh, u) if redraw else np.cos(turn) * u + np.sin(turn) * fresh
        taken = (yield from evaluate(problem, tried, searching=True)).g <= 0
        u = np.where(taken, tried, u)
        if not redraw:
            angle = min(angle * math.exp(taken.mean() - _ACCEPTANCE), math.pi / 2)
        states.append(u)
    later = states[::-1][: steps // 3 + 1 : max(steps // 12, 1)]
    return Points.even(np.hstack(later), 1 / len(later))
