"""A cut set is a few rare values that fail the design together. No sample that misses one shows that it is there.

So they are searched for. A state with many rare values holds some, and a climb strips it down to one. The known ones
are broken up in each new start, which makes the climbs end at others.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr, logsumexp

from relstudy.algorithms.states.severity import Severity
from relstudy.algorithms.states.tuning import CUT_SETS
from relstudy.plan import Steps
from relstudy.problem import Array, Indices


def find_cut_sets(
    severity: Severity, draw: Callable[[int], Indices], rng: np.random.Generator, pf: float, most: int
) -> Steps[tuple[Indices, Array, bool]]:
    """Returns cut sets `(groups, n)`, the logarithms of what they add to `pf`, and whether the search ran its course.

    It probes about `most` states.
    """
    groups = len(severity.variables.groups)
    found, scores, patience = np.empty((groups, 0), np.intp), np.empty(0), CUT_SETS.patience
    while patience and found.shape[1] < CUT_SETS.most and most > 2 * CUT_SETS.draws:
        starts = yield from _worst(severity, _without(found, draw(CUT_SETS.draws), rng))
        most -= CUT_SETS.draws
        if (most := most - 2 * int(np.count_nonzero(starts))) < 0:
            break
        ends = np.unique((yield from _climb(severity, starts)), axis=1)
        ends = ends[:, ends.any(axis=0)]
        own = yield from _scores(severity, ends)
        total = logsumexp([math.log(max(pf, 1e-300)), *scores, *own])
        matters = own > total + math.log(CUT_SETS.matters)
        found, scores = np.hstack([found, ends[:, matters]]), np.append(scores, own[matters])
        patience = CUT_SETS.patience if matters.any() else patience - 1
    return found, scores, most > 2 * CUT_SETS.draws


def _without(cut_sets: Indices, states: Indices, rng: np.random.Generator) -> Indices:
    """Puts a random member of each cut set that a state holds back to its likeliest value."""
    for cut_set in rng.permutation(cut_sets.T):
        members = np.flatnonzero(cut_set)
        holding = np.flatnonzero((states[members] == cut_set[members, None]).all(axis=0))
        states[rng.choice(members, len(holding)), holding] = 0
    return states


def _worst(severity: Severity, states: Indices) -> Steps[Indices]:
    """Returns the states that are worst for their probability."""
    kinds = yield from severity.kinds_of(states)
    logs = severity.variables.log_probability(states)
    rough, basis = np.array([severity.kinds[kind].rough for kind in kinds]), np.column_stack([np.ones(len(logs)), logs])
    return states[:, np.argsort(rough - basis @ np.linalg.lstsq(basis, rough)[0], kind="stable")[: CUT_SETS.climbs]]


def _scores(severity: Severity, states: Indices) -> Steps[Array]:
    """Returns the logarithm of what each state adds to `pf`."""
    kinds = yield from severity.kinds_of(states)
    return np.asarray(severity.variables.log_probability(states) + log_ndtr(-severity.betas()[kinds]))


def _climb(severity: Severity, states: Indices) -> Steps[Indices]:
    """Puts one group after another back to its likeliest value, if that makes the state add more to `pf`.

    Those with the least effect go first. Otherwise many small effects would stand in for the members of a cut set.
    """
    groups, climbers = np.nonzero(states)
    without = states[:, climbers]
    without[groups, np.arange(len(groups))] = 0
    effects = np.full(states.shape, np.inf)
    effects[groups, climbers] = [severity.kinds[kind].rough for kind in (yield from severity.kinds_of(without))]
    best = yield from _scores(severity, states)
    for turn in np.argsort(effects, axis=0, kind="stable")[: np.count_nonzero(states, axis=0).max(initial=0)]:
        tried = states.copy()
        tried[turn, np.arange(len(turn))] = 0
        scores = yield from _scores(severity, tried)
        states, best = np.where(scores > best, tried, states), np.maximum(scores, best)
    return states
