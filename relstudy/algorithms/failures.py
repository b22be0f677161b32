"""A method that is asked for sensitivities hands on what it has seen of the failures, beside its estimate.

A sampling method hands on weighted samples, and FORM its planes. The runner turns either into sensitivities.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from relstudy.estimate import Estimate
from relstudy.gates import Gate
from relstudy.problem import Array, Indices, Problem, Space, width
from relstudy.streams import Stream

KEY = "failures"
"""An estimate holds its `Failures` in its extras, under this name. They are never stored."""
BATCHES = 50
"""Samples fall into so many independent batches, whose scatter gives the intervals."""
# The most samples give errors of about 0.3%. With many variables, memory limits the numbers in all of them.
_MOST_SAMPLES, _MOST_NUMBERS, _FEWEST_SAMPLES = 100_000, 2_000_000, 100


class FailingSamples(NamedTuple):
    """The sum of `weights × f(u)` estimates the mean of `f` times the indicator of failure, for any `f`."""

    u: Array
    weights: Array
    batches: Indices
    """Samples that depend on each other share a batch."""
    safe: bool = False
    """If true, they stand for the safe side, which is then the rarer one."""
    doubts: Array | None = None
    """On a surrogate, each sample has this probability on the wrong side of the limit state, if its weight is 0 too."""

    def times(self, factor: float) -> "FailingSamples":
        return self._replace(weights=factor * self.weights)

    def thinned(self, most: int, rng: np.random.Generator) -> "FailingSamples":
        """Keeps at most so many, at random. They take on the weight of the others."""
        if (count := len(self.weights)) <= most:
            return self
        kept = rng.choice(count, most, replace=False)
        return FailingSamples(self.u[:, kept], self.weights[kept] * (count / most), self.batches[kept], self.safe)

    def on_side(self, safe: bool, stream: Stream, count: int) -> "FailingSamples":
        """The other side is what these leave of `count` plain samples, so their own weights turn negative."""
        if safe == self.safe:
            return self
        plain = FailingSamples(stream.normals(len(self.u), count), np.full(count, 1 / count), batches_of(count), safe)
        return joined([plain, self.times(-1)])


class Planes(NamedTuple):
    """Plane k fails where `alphas[k] @ u >= betas[k]`, and the `gate` says which of them fail the whole."""

    alphas: Array
    betas: Array
    points: Array
    """Each has its design point in a row here. For SORM that lies beside the plane of equal probability."""
    gate: Gate


class GivenPlanes(NamedTuple):
    """The planes hold in some states of the discrete variables, or without a `view` everywhere."""

    planes: Planes | None
    """Without planes, these states always fail."""
    probability: float = 1.0
    view: object = None
    """This is the `GivenStates` in whose latent variables they lie."""


@dataclass(frozen=True)
class Failures:
    """They belong to one probability in one space. An estimate that has since become another has no use for them."""

    space: Space
    pf: float
    samples: FailingSamples | None = None
    planes: tuple[GivenPlanes, ...] = ()
    exact: bool = False
    """If true, the samples are a full list of the discrete states that fail."""
    states_cov: float = 0.0
    """Where discrete states were drawn at random, that adds this relative error, which the batches do not show."""


def capacity(space: Space) -> int:
    """Returns how many samples are worth keeping for one limit."""
    return min(max(_MOST_NUMBERS // max(width(space), 1), _FEWEST_SAMPLES), _MOST_SAMPLES)


def batches_of(count: int) -> Indices:
    return np.arange(count) % BATCHES


def joined(parts: Sequence[FailingSamples]) -> FailingSamples:
    u, weights, batches = (np.concatenate([part[at] for part in parts], axis=-1) for at in range(3))
    return FailingSamples(u, weights, batches, parts[0].safe)


def with_failures(problem: Problem, estimate: Estimate, samples: FailingSamples) -> Estimate:
    return estimate.adding(**{KEY: Failures(problem.space, estimate.pf, samples)})


def failures_of(problem: Problem, estimate: Estimate) -> Failures | None:
    """Returns the estimate's failures, if they are those of its probability and of this problem."""
    found: Failures | None = estimate.extras.get(KEY)
    return found if found and found.pf == estimate.pf and found.space is problem.space else None


def without_failures(estimate: Estimate) -> Estimate:
    return replace(estimate, extras={name: value for name, value in estimate.extras.items() if name != KEY})
