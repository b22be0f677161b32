"""Importance sampling represents the states that are too many to list.

Its proposal is a mixture of products over the groups. One is fitted to the states that fail, as in the cross-entropy
method, which suits effects that add up. Others each force a cut set: a few rare values that fail the design together.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from relstudy.algorithms.states.cut_sets import find_cut_sets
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
) -> Steps[tuple[WeightedStates, int, bool]]:
    """Returns the unlisted states among some draws, the number of draws, and whether all cut sets were searched for.

    About `most` states are probed.
    """
    prior = [group.probabilities for group in severity.variables.groups]
    ladder = [*(count / len(prior) for count in LADDER.counts if count / len(prior) < LADDER.shares[0]), *LADDER.shares]
    defensive = [prior, *([_off_its_mode(p, share) for p in prior] for share in ladder)]
    products, shares = defensive, np.ones(len(defensive))
    known = {state.tobytes() for state in listed.states.T}

    def draw(name: object, n: int) -> Steps[WeightedStates]:
        states = _draw(products, shares, stream.child(name).generator(), n)
        states = states[:, [state.tobytes() not in known for state in states.T]]
        logs = severity.variables.log_probability(states) - _log_density(products, shares, states)
        drawn = WeightedStates(states, (yield from severity.kinds_of(states)), np.exp(logs) / n)
        yield from severity.calibrate((listed + drawn).kinds, (listed + drawn).weights)
        return drawn

    size = min(TRAINING.states, most // (4 * TRAINING.rounds))
    every = listed + (drawn := (yield from draw("first", size)))
    rough = float(every.weights @ ndtr(-severity.betas()[every.kinds]))
    dense = partial(_draw, defensive[1:], shares[1:], stream.child("starts").generator())
    cut_sets, scores, searched = yield from find_cut_sets(
        severity, dense, stream.child("cut sets").generator(), rough, most // 2
    )
    forcing = [
        [np.eye(1, len(p), at)[0] if at else p for p, at in zip(prior, each, strict=True)] for each in cut_sets.T
    ]
    due = np.exp((scores - scores.max(initial=-np.inf)) / 2)
    rest = (1 - PROPOSAL.fitted - PROPOSAL.cut_sets) / len(defensive)
    for number in range(TRAINING.rounds):
        drawn = (yield from draw(("training", number), size)) if number else drawn
        if len(drawn.kinds):
            products = [*defensive, _fitted(prior, drawn, log_ndtr(-severity.betas()[drawn.kinds])), *forcing]
            shares = np.array([*[rest] * len(defensive), PROPOSAL.fitted, *PROPOSAL.cut_sets * due / due.sum()])

    n = min(SAMPLE.first, most // 4)
    drawn = yield from draw(n, n)
    while True:
        every = listed + drawn
        parts = every.weights * ndtr(-severity.betas()[every.kinds])
        if sampling_sd(parts[len(listed.kinds) :], n) <= cov * parts.sum() or 2 * n > min(SAMPLE.most, most // 2):
            return drawn, n, searched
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
    drawn = [[_pick(p, rng.random(count)) for p in each] for each, count in zip(products, counts, strict=True) if count]
    return np.hstack(drawn)


def _pick(p: Array, uniform: Array) -> Indices:
    return np.searchsorted(p.cumsum()[:-1], uniform, side="right")


@np.errstate(divide="ignore")
def _log_density(products: list[Product], shares: Array, states: Indices) -> Array:
    logs = [np.log([p[ranks] for p, ranks in zip(each, states, strict=True)]).sum(axis=0) for each in products]
    return np.asarray(logsumexp(logs + np.log(shares / shares.sum())[:, None], axis=0))


def _fitted(prior: Product, drawn: WeightedStates, log_pf: Array) -> Product:
    logs = np.log(np.maximum(drawn.weights, 1e-300)) + log_pf
    weights = np.exp(logs - logsumexp(logs))
    found = [np.bincount(ranks, weights, len(p)) for p, ranks in zip(prior, drawn.states, strict=True)]
    # What a few heavy states happen to lack must stay within reach, so each group leans towards the others' mean.
    usual = float(np.clip(np.mean([1 - each[0] for each in found]), 1 / len(prior), 0.5))
    lean = max(PROPOSAL.smoothing, PROPOSAL.imagined / (PROPOSAL.imagined + usual / (weights @ weights)))
    mixed = [(1 - lean) * own + lean * _off_its_mode(p, usual) for p, own in zip(prior, found, strict=True)]
    return [each / each.sum() for each in mixed]
