"""Each round of training samples the proposal, and fits the next one to the weighted samples nearest to failure."""

import math
from dataclasses import dataclass, replace

import numpy as np

from relstudy.algorithms.budget import Budget
from relstudy.algorithms.cross_entropy.fit import WeightedSamples, fit
from relstudy.algorithms.cross_entropy.gaussians import GaussianMixture
from relstudy.algorithms.cross_entropy.tuning import LEVELS, ROUND_SIZE, ROUNDS, TRAINED
from relstudy.plan import Steps, Stream, evaluate
from relstudy.problem import Array, Batch, Mask, Problem


@dataclass(frozen=True, slots=True)
class Round:
    """Of a round's `n` samples, these `points` fell into an event, which has about this probability."""

    points: WeightedSamples
    probability: float
    n: int

    @staticmethod
    def of(proposal: GaussianMixture, inside: Array, n: int) -> "Round":
        logs = proposal.log_weights(inside)[0]
        total = float(np.logaddexp.reduce(logs))
        return Round(WeightedSamples(inside, logs - total, np.ones(len(logs))), max(math.exp(total) / n, 1e-300), n)

    @property
    def effective(self) -> float:
        return 1 / float(np.exp(2 * self.points.log_weights).sum())

    @property
    def at_least(self) -> float:
        """By Markov's inequality this lower bound holds at 95%, even if one sample has all the weight."""
        return self.probability * math.exp(-3 / math.sqrt(self.effective))

    @property
    def variance(self) -> float:
        """This is the relative variance of one sample: its squared coefficient of variation."""
        return max(self.n / self.effective - 1, 0.0)


def largest_round(dim: int) -> int:
    return int(max(ROUND_SIZE.numbers // max(dim, 1), ROUND_SIZE.samples))


def round_size(dim: int, effort: float) -> int:
    return math.ceil(float(min(max(ROUNDS.samples, ROUNDS.per_variable * dim), largest_round(dim)) * effort))


def first_round(problem: Problem, stream: Stream) -> Steps[tuple[Array, Batch]]:
    u = stream.normals(problem.dim, round_size(problem.dim, 1))
    return u, (yield from evaluate(problem, u))


def often_invalid(problem: Problem, invalid: Mask | None) -> bool:
    return problem.model.invalid == "bounds" and invalid is not None and bool(invalid.mean() >= LEVELS.often_invalid)


def approach(problem: Problem, stream: Stream, u: Array, g: Array) -> Steps[Round | None]:
    """From plain samples, lowers a bound on `g` level by level (Rubinstein, 1997). Gives the round that reached 0."""
    proposal, n, bound = GaussianMixture.standard(problem.dim), len(g), math.inf
    for level in range(LEVELS.most):
        cut = float(np.partition(g, int(LEVELS.elite * n))[int(LEVELS.elite * n)])
        elite = g < cut
        # Where g is flat, or the proposal cannot narrow further, the failures so far are all there will be.
        if cut <= 0 or cut >= bound or not (g[elite] > 0).any():
            break
        found = Round.of(proposal, u[:, elite], n)
        if found.probability < LEVELS.smallest:
            break
        proposal, bound = fit(stream.child(level, "fit").generator(), found.points), cut
        u = proposal.draw(stream.child(level), n)
        g = (yield from evaluate(problem, u, searching=True)).g
    return Round.of(proposal, u[:, g <= 0], n) if (g <= 0).any() else None


def refine(
    problem: Problem,
    stream: Stream,
    budget: Budget,
    start: WeightedSamples,
    n: int,
    cov: float,
    most_regions: float = math.inf,
) -> Steps[tuple[GaussianMixture, Round] | None]:
    """Fits a proposal to failing points, and then to its own failures while that seems to save calls at this `cov`."""
    proposal, last, largest = fit(stream.generator(), start), None, largest_round(problem.dim)
    for number in range(ROUNDS.most):
        n = min(max(n, min(ROUNDS.per_region * proposal.regions, budget.left // ROUNDS.one_in)), largest)
        u = proposal.draw(stream.child(number), n)
        batch = yield from budget.spend(evaluate(problem, u, searching=True))
        if batch is None or not (batch.g <= 0).any():
            break
        before, last = last, Round.of(proposal, u[:, batch.g <= 0], n)
        proposal = fit(stream.child(number, "fit").generator(), last.points)
        if proposal.regions > most_regions:
            break
        stalled = before is not None and last.variance > TRAINED.stalled * before.variance
        if last.effective >= TRAINED.effective and (
            stalled or last.variance / cov**2 <= TRAINED.rounds_of_sampling * n
        ):
            break
        n = math.ceil(ROUNDS.growth * n)
    return None if last is None else (replace(proposal, typical=math.log(last.probability)), last)
