"""Importance sampling represents the states that are too many to list.

Its proposal is a mixture of products over the groups. One is fitted to the states that fail, as in the cross-entropy
method, which suits effects that add up. Others each force a cut set: a few rare values that fail the design together.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from relstudy.algorithms.states.severity import Severity
from relstudy.algorithms.states.tuning import LADDER, PROPOSAL, SAMPLE, TRAINING
from relstudy.plan import Steps, Stream
from relstudy.problem import Array, Indices

Product = list[Array]
"""A product gives each group's probabilities."""


@dataclass(frozen=True)
class WeightedStates:
    states: Indices  # (groups, n)
    kinds: Indices
    weights: Array

    def __add__(self, other: "WeightedStates") -> "WeightedStates":
        kinds, weights = np.append(self.kinds, other.kinds), np.append(self.weights, other.weights)
        return WeightedStates(np.hstack([self.states, other.states]), kinds, weights)


def sample_unlisted(
    severity: Severity, listed: WeightedStates, stream: Stream, cov: float, most: int
) -> Steps[tuple[WeightedStates, int]]:
    """Returns the unlisted states among some draws, and the number of draws. About `most` states are probed."""
    prior = [group.probabilities for group in severity.variables.groups]
    defensive = [prior, *([_off_its_mode(p, share) for p in prior] for share in LADDER.shares)]
    products, shares = defensive, np.ones(len(defensive))
    known, cut_sets = {state.tobytes() for state in listed.states.T}, np.empty((len(prior), 0), np.intp)

    def draw(name: object, n: int) -> Steps[WeightedStates]:
        states = _draw(products, shares, stream.child(name).generator(), n)
        states = states[:, [state.tobytes() not in known for state in states.T]]
        logs = severity.variables.log_probability(states) - _log_density(products, shares, states)
        return WeightedStates(states, (yield from severity.kinds_of(states)), np.exp(logs) / n)

    for number in range(TRAINING.rounds):
        drawn = yield from draw(("training", number), min(TRAINING.states, most // (4 * TRAINING.rounds)))
        if not len(drawn.kinds):
            continue
        yield from severity.calibrate((listed + drawn).kinds, (listed + drawn).weights)
        starts = _worst(severity, drawn, cut_sets)[:, : most // (8 * TRAINING.rounds * len(prior))]
        cut_sets = np.unique(np.hstack([cut_sets, (yield from _climb(severity, starts))]), axis=1)
        cut_sets = cut_sets[:, cut_sets.any(axis=0)]
        scores = yield from _scores(severity, cut_sets)
        best = np.argsort(-scores, kind="stable")[: PROPOSAL.most_cut_sets]
        forcing = [
            [np.eye(1, len(p), rank)[0] if rank else p for p, rank in zip(prior, cut_sets[:, at], strict=True)]
            for at in best
        ]
        due = np.exp((scores[best] - scores.max(initial=-np.inf)) / 2)
        products = [*defensive, _fitted(prior, drawn, log_ndtr(-severity.betas()[drawn.kinds])), *forcing]
        rest = (1 - PROPOSAL.fitted - PROPOSAL.cut_sets) / len(defensive)
        shares = np.array([*[rest] * len(defensive), PROPOSAL.fitted, *PROPOSAL.cut_sets * due / due.sum()])

    n = min(SAMPLE.first, most // 4)
    drawn = yield from draw(n, n)
    while True:
        every = listed + drawn
        yield from severity.calibrate(every.kinds, every.weights)
        parts = every.weights * ndtr(-severity.betas()[every.kinds])
        if sampling_sd(parts[len(listed.kinds) :], n) <= cov * parts.sum() or 2 * n > min(SAMPLE.most, most // 2):
            return drawn, n
        drawn += yield from draw(2 * n, n)
        drawn, n = WeightedStates(drawn.states, drawn.kinds, drawn.weights / 2), 2 * n


def sampling_sd(parts: Array, draws: int) -> float:
    """Returns the standard error of the sum of these parts, of which all other draws gave none."""
    return float(np.sqrt(max(parts @ parts - parts.sum() ** 2 / draws, 0))) if draws else 0.0


def _off_its_mode(p: Array, share: float) -> Array:
    others = p[1:] ** LADDER.power
    return np.append(1 - share, share * others / others.sum()) if len(others) else p


def _draw(products: list[Product], shares: Array, rng: np.random.Generator, n: int) -> Indices:
    counts = rng.multinomial(n, shares / shares.sum())
    drawn = [[rng.choice(len(p), count, p=p) for p in each] for each, count in zip(products, counts, strict=True)]
    return np.hstack(drawn)


@np.errstate(divide="ignore")
def _log_density(products: list[Product], shares: Array, states: Indices) -> Array:
    logs = [np.log([p[ranks] for p, ranks in zip(each, states, strict=True)]).sum(axis=0) for each in products]
    return np.asarray(logsumexp(logs + np.log(shares / shares.sum())[:, None], axis=0))


def _fitted(prior: Product, drawn: WeightedStates, log_pf: Array) -> Product:
    logs = np.log(np.maximum(drawn.weights, 1e-300)) + log_pf
    weights = np.exp(logs - logsumexp(logs))
    found = [np.bincount(ranks, weights, len(p)) for p, ranks in zip(prior, drawn.states, strict=True)]
    # What a few heavy states happen to lack must stay within reach, so each group leans towards the others' mean.
    usual = max(float(np.mean([1 - each[0] for each in found])), LADDER.shares[0])
    mixed = [
        (1 - PROPOSAL.smoothing) * own + PROPOSAL.smoothing * _off_its_mode(p, min(usual, 0.5))
        for p, own in zip(prior, found, strict=True)
    ]
    return [each / each.sum() for each in mixed]


def _worst(severity: Severity, drawn: WeightedStates, cut_sets: Indices) -> Indices:
    """Returns the states that are worst for their probability, among those that hold none of the known cut sets."""
    rough = np.array([severity.kinds[kind].rough for kind in drawn.kinds])
    basis = np.column_stack([np.ones(len(rough)), severity.variables.log_probability(drawn.states)])
    order = np.argsort(rough - basis @ np.linalg.lstsq(basis, rough)[0], kind="stable")
    for cut_set in cut_sets.T:
        order = order[(drawn.states[cut_set > 0][:, order] != cut_set[cut_set > 0, None]).any(axis=0)]
    return drawn.states[:, order[: TRAINING.climbs]]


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
