"""One proposal serves all periods. It joins those of the anchors, and is refitted to the first failures if need be.

Nothing drawn while it is learned enters the estimate.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from relstudy.algorithms import sampling
from relstudy.algorithms.anchors.learning import blend
from relstudy.algorithms.anchors.placing import Anchors, wide
from relstudy.algorithms.anchors.tuning import DEFENSIVE, LEARNING, REFITTING, SURVEY
from relstudy.algorithms.cross_entropy import fit
from relstudy.algorithms.cross_entropy.gaussians import GaussianMixture
from relstudy.algorithms.period_sampling import HistorySampler, block_size
from relstudy.algorithms.periods.histories import calls_per_sample, histories
from relstudy.algorithms.periods.tuning import LEAST
from relstudy.algorithms.periods.view import calls_for, timeline
from relstudy.estimate import Estimate, Status
from relstudy.keys import keyed
from relstudy.plan import Array, Job, Problem, Steps, Stream


@keyed("FirstFailures", "u", "stream", "cost", algorithm="anchors")
@dataclass(frozen=True)
class _FirstFailures(Job):
    """This job says in which periods each point fails first, and in a last row whether it agrees with the past."""

    u: Array
    stream: Stream
    cost: int

    searching = True

    def calls(self) -> float:
        return int(self.u.shape[1] * self.cost)

    most_calls = calls

    def run(self, problem: Problem) -> Any:
        found, survived = histories(problem, self.u, self.stream, True), timeline(problem).survived
        return np.packbits([*found.first[0], found.standing[0, survived - 1] | (not survived)], axis=1)


def affords(problem: Problem, calls: int) -> bool:
    """Says whether so many calls are enough for two anchors, the survey and a few weighted histories."""
    survey = 3 * SURVEY.fewest * calls_for(problem, timeline(problem).periods)
    sampled = REFITTING.fewest * calls_per_sample(problem, True)
    return bool(LEARNING.share * calls >= 3 * LEARNING.fewest + survey and (1 - LEARNING.share) * calls >= sampled)


def weighted_curve(problem: Problem, stream: Stream, cov: float, calls: int) -> Steps[Estimate]:
    """Never makes more than `calls` calls."""
    meter, start = problem.meter, problem.meter.calls
    anchors = Anchors(problem, stream.child("anchors"), calls)
    yield from anchors.place()
    learned = [each for each in anchors.learned.values() if each.mixture]
    share = (1 - DEFENSIVE.plain - DEFENSIVE.wide) / max(len(learned), 1)
    proposal = blend(
        [GaussianMixture.standard(problem.dim), wide(problem.dim), *(each.mixture for each in learned if each.mixture)],
        [DEFENSIVE.plain, DEFENSIVE.wide, *[share] * len(learned)],
    )
    if learned:
        proposal, kept = yield from _refitted(problem, stream.child("refit"), proposal, calls)
        share *= kept
    sampler, spent = HistorySampler.of(problem, stream.child("histories"), proposal), meter.calls - start
    fewest = max((each.fewest / share for each in learned), default=0)
    samples = max((calls - spent) // sampler.cost, 1)
    run = yield from sampling.sample(sampler, samples, block_size(problem), cov, max(fewest, LEAST.samples))
    estimate = sampler.estimate(problem, run, "max_evals", ceilings=anchors.ceilings)
    doubts = [f"In period {at + 1}: {each.doubt}" for at, each in sorted(anchors.learned.items()) if each.doubt][:1]
    if anchors.doubted is not None:
        finding = f"Period {anchors.doubted + 1} fails in a way that the sampling density was not fitted to."
        doubts.append(f"{finding} Raise max_evals, or use mc.")
    if run.n < fewest:
        doubts.append(f"The weights are so uneven that an error bar takes {fewest:.2g} samples. Raise max_evals.")
    for doubt in doubts:
        estimate = estimate.flagged(Status.UNRELIABLE, doubt)
    periods = ", ".join(str(at + 1) for at in sorted(anchors.learned))
    reason = f"Sampling densities were learned at t = {periods}, and serve all periods."
    return estimate.adding(chosen_method="cross_entropy", choice_reason=reason, exploration_evals=spent)


def _refitted(
    problem: Problem, stream: Stream, anchored: GaussianMixture, calls: int
) -> Steps[tuple[GaussianMixture, float]]:
    """Returns the proposal, and the share of it that the `anchored` one has kept."""
    cost, size, proposal, kept = calls_per_sample(problem, True), block_size(problem), anchored, 1.0
    n = int(min(REFITTING.samples, REFITTING.calls * calls / cost))
    for number in range(REFITTING.rounds if n >= REFITTING.fewest else 0):
        u = proposal.draw(stream.child(number), n)
        parts = [np.array(u[:, at : at + size], order="C") for at in range(0, n, size)]
        found = yield [_FirstFailures(part, stream.child(number, at), cost) for at, part in enumerate(parts)]
        masks = np.hstack([np.unpackbits(each, axis=1, count=p.shape[1]) for each, p in zip(found, parts, strict=True)])
        weights = np.exp(proposal.log_weights(u)[0])
        first, given = masks[:-1] * weights, masks[-1:] * weights

        wanted = [first.cumsum(axis=0), first, *[given] * bool(timeline(problem).survived)]
        fitted = [_fitted(stream.child(number, "fit", at), u, terms) for at, terms in enumerate(wanted)]
        if not (new := [each for each in fitted if each]):
            break

        own = blend(new, [1.0] * len(new))
        share = REFITTING.share / (number + 1)
        proposal, kept = blend([proposal, own], [1 - share, share]), kept * (1 - share)
    return proposal, kept


def _fitted(stream: Stream, u: Array, terms: Array) -> GaussianMixture | None:
    """Fits the density that suits those rows of terms `(sums, n)` whose sums are too uncertain, if there are any."""
    totals = terms.sum(axis=1)
    squares = np.square(terms[totals > 0] / totals[totals > 0, None])
    poor = squares.sum(axis=1) * u.shape[1] > REFITTING.enough
    weights = np.sqrt(squares[poor].sum(axis=0))
    if np.count_nonzero(used := weights > 0) < REFITTING.points:
        return None
    points = fit.WeightedSamples(u[:, used], np.log(weights[used] / weights.sum()), np.ones(np.count_nonzero(used)))
    return fit.fit(stream.generator(), points)
