"""The rounds of the cross-entropy method: sample the density, weigh the samples nearest to failure, fit it to those."""

import math
from dataclasses import dataclass, replace

import numpy as np

from relstudy.estimators.cross_entropy.budget import Budget
from relstudy.estimators.cross_entropy.fit import Points, fit
from relstudy.estimators.cross_entropy.gaussians import Gaussians
from relstudy.plan import Steps, evaluate
from relstudy.problem import Array, Batch, Mask, Problem
from relstudy.streams import Stream

SMALLEST = 1e-25
"""The search for failure ends at this probability."""
ELITE = 0.1
"""The share of a level's samples that the next density is fitted to."""
_OFTEN = 0.007
_MOST_LEVELS = 40
_MOST_ROUNDS = 7
_PER_REGION = 100  # samples in a round; a region that gets only a few is lost among its neighbours
_GROWTH = 1.4
_ENOUGH = 40.0  # effective failures, for a round to tell how good its density is


@dataclass(frozen=True, slots=True)
class Round:
    """What the `n` samples of a round say about the event that some of them fell into."""

    points: Points
    probability: float
    n: int

    @staticmethod
    def of(density: Gaussians, inside: Array, n: int) -> "Round":
        logs = density.log_weights(inside)[0]
        total = float(np.logaddexp.reduce(logs))
        return Round(Points(inside, logs - total, np.ones(len(logs))), max(math.exp(total) / n, 1e-300), n)

    @property
    def effective(self) -> float:
        return 1 / float(np.exp(2 * self.points.log_weights).sum())

    @property
    def at_least(self) -> float:
        """A lower confidence bound. By Markov's inequality it holds at 95% even if one sample has all the weight."""
        return self.probability * math.exp(-3 / math.sqrt(self.effective))

    @property
    def spread(self) -> float:
        """The squared coefficient of variation of one sample."""
        return max(self.n / self.effective - 1, 0.0)


def round_size(dim: int, effort: float) -> int:
    """A mean fitted to n points multiplies the weights' variance by about `exp(dim/n)`, so n grows with `dim`."""
    return math.ceil(max(800, 15 * dim) * effort)


def first_round(problem: Problem, stream: Stream) -> Steps[tuple[Array, Batch]]:
    u = stream.normals(problem.dim, round_size(problem.dim, 1))
    return u, (yield from evaluate(problem, u))


def often_invalid(problem: Problem, invalid: Mask | None) -> bool:
    """Whether plain samples are so often invalid that a fitted density would mostly aim at where the model breaks."""
    return problem.model.invalid == "bounds" and invalid is not None and bool(invalid.mean() >= _OFTEN)


def approach(problem: Problem, stream: Stream, u: Array, g: Array) -> Steps[Round | None]:
    """From plain samples, lowers a bound on `g` level by level (Rubinstein, 1997). Gives the round that reached 0."""
    density, n, bound = Gaussians.standard(problem.dim), len(g), math.inf
    for level in range(_MOST_LEVELS):
        cut = float(np.partition(g, int(ELITE * n))[int(ELITE * n)])
        elite = g < cut
        # Where g is flat, or the density cannot narrow further, the failures so far are all there will be.
        if cut <= 0 or cut >= bound or not (g[elite] > 0).any():
            break
        found = Round.of(density, u[:, elite], n)
        if found.probability < SMALLEST:
            break
        density, bound = fit(stream.child(level, "fit").generator(), found.points), cut
        u = density.draw(stream.child(level), n)
        g = (yield from evaluate(problem, u, searching=True)).g
    return Round.of(density, u[:, g <= 0], n) if (g <= 0).any() else None


def refine(
    problem: Problem, stream: Stream, budget: Budget, start: Points, n: int, cov: float
) -> Steps[tuple[Gaussians, Round] | None]:
    """Fits a density to failing points, and then to its own failures while that seems to save calls at this `cov`."""
    density, last = fit(stream.generator(), start), None
    for number in range(_MOST_ROUNDS):
        n = max(n, min(_PER_REGION * density.regions, budget.left // 4))
        u = density.draw(stream.child(number), n)
        batch = yield from budget.spend(evaluate(problem, u, searching=True))
        if batch is None or not (batch.g <= 0).any():
            break
        before, last = last, Round.of(density, u[:, batch.g <= 0], n)
        density = fit(stream.child(number, "fit").generator(), last.points)
        stalled = before is not None and last.spread > 0.7 * before.spread
        if last.effective >= _ENOUGH and (stalled or last.spread / cov**2 <= 4 * n):
            break
        n = math.ceil(_GROWTH * n)
    return None if last is None else (replace(density, typical=math.log(last.probability)), last)
