"""One proposal serves all periods. It joins those of the anchors, and is refitted to the first failures if need be.

Nothing drawn while it is learned enters the estimate.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from relstudy.algorithms import sampling
from relstudy.algorithms.anchors.learners import AnchorLearner, GivenEvidence, UnderThePrior
from relstudy.algorithms.anchors.placing import Anchors, Searching, in_batches
from relstudy.algorithms.anchors.tuning import DEFENSIVE, LEARNING, REFITTING, SURVEY
from relstudy.algorithms.period_sampling.drawing import Blend, Starts
from relstudy.algorithms.period_sampling.sampler import HistorySampler, block_size
from relstudy.algorithms.periods.histories import calls_per_sample, histories
from relstudy.algorithms.periods.tuning import LEAST
from relstudy.algorithms.periods.view import calls_for, timeline
from relstudy.algorithms.posterior.learning import Unreachable
from relstudy.estimate import Estimate, Status
from relstudy.keys import keyed
from relstudy.plan import Array, Problem, Steps, Stream


@keyed("FirstFailures", "cost", "blend", "stream", "n", algorithm="anchors")
@dataclass(frozen=True)
class _FirstFailures(Searching):
    """This job draws points, and gives their weights, where they fail first, and in a last row if they survived."""

    blend: Blend
    stream: Stream
    n: int

    def run(self, problem: Problem) -> Any:
        drawn = Starts.of(problem, self.blend, self.stream, self.n)
        found = histories(problem, drawn.points.u, self.stream.child("renewals"), True)
        return [drawn.points.u, drawn.log_weights, np.packbits([*found.first[0], found.survived[0]], axis=0)]


def affords(problem: Problem, calls: int) -> bool:
    """Says whether so many calls are enough for two anchors, the survey and a few weighted histories."""
    survey = 3 * SURVEY.fewest * calls_for(problem, timeline(problem).periods)
    sampled = REFITTING.fewest * calls_per_sample(problem, True)
    return bool(LEARNING.share * calls >= 3 * LEARNING.fewest + survey and (1 - LEARNING.share) * calls >= sampled)


def weighted_curve(problem: Problem, stream: Stream, cov: float, calls: int) -> Steps[Estimate]:
    """Never makes more than `calls` calls."""
    meter, evidence = problem.meter, problem.evidence
    learner: AnchorLearner = UnderThePrior(problem)
    if evidence and evidence.dates:
        meter.most = calls  # the particles keep no budget of their own
        try:
            with meter.reserving((1 - LEARNING.share) * calls):
                learner = yield from GivenEvidence.learned(problem, stream.child("posterior"))
        except Unreachable as why:
            return why.estimates(problem)[0]
    anchors = Anchors(problem, learner, stream.child("anchors"), calls)
    yield from anchors.place()
    learned = [each.mixture for each in anchors.learned.values() if each.mixture]
    plain = DEFENSIVE.given_evidence if evidence else DEFENSIVE.plain
    share = (1 - plain - DEFENSIVE.wide) / max(len(learned), 1)
    blend = Blend.of((learner.plain, plain), (learner.wide, DEFENSIVE.wide), *((each, share) for each in learned))
    if learned:
        blend, kept = yield from _refitted(problem, learner, stream.child("refit"), blend, calls)
        share *= kept
    sampler, spent = HistorySampler.of(problem, stream.child("histories"), blend, anchors.log_evidence), meter.calls
    fewest = max(each.fewest for each in anchors.learned.values()) / share
    least = max(fewest, LEAST.given_evidence if evidence else LEAST.samples)
    run = yield from sampling.sample(sampler, max((calls - spent) // sampler.cost, 1), block_size(problem), cov, least)
    estimate = sampler.estimate(problem, run, "max_evals", curves=sampler.curves(run.total, 0, anchors.ceilings))
    for doubt in _doubts(anchors, fewest * (run.n < fewest)):
        estimate = estimate.flagged(Status.UNRELIABLE, doubt)
    periods = ", ".join(str(at + 1) for at in sorted(anchors.learned))
    reason = f"Sampling densities were learned at t = {periods}, and serve all periods."
    return estimate.adding(chosen_method="importance", choice_reason=reason, exploration_evals=spent)


def _doubts(anchors: Anchors, lacking: float) -> Iterator[str]:
    yield from [f"In period {at + 1}: {each.doubt}" for at, each in sorted(anchors.learned.items()) if each.doubt][:1]
    if anchors.doubted is not None:
        finding = f"Period {anchors.doubted + 1} fails in a way that the sampling density was not fitted to."
        yield f"{finding} Raise max_evals, or use mc."
    if lacking:
        yield f"The weights are so uneven that an error bar takes {lacking:.2g} samples. Raise max_evals."


def _refitted(
    problem: Problem, learner: AnchorLearner, stream: Stream, blend: Blend, calls: int
) -> Steps[tuple[Blend, float]]:
    """Returns the better blend, and the share of it that the given one has kept."""
    kept, time = 1.0, timeline(problem)
    for number in range(REFITTING.rounds):
        # A mode that is negligible among all failures of a period may still be what fails first in it.
        drawing = blend if number else Blend.of((blend, 1 - REFITTING.wide), (learner.wide, REFITTING.wide))
        cost = calls_per_sample(problem, True) + drawing.calls(problem)
        if (n := int(min(REFITTING.samples, REFITTING.calls * calls / cost))) < REFITTING.fewest:
            break
        sizes = enumerate(in_batches(n, block_size(problem)))
        found = yield [_FirstFailures(size * cost, drawing, stream.child(number, at), size) for at, size in sizes]
        u, logs, packed = (np.concatenate(each, axis=-1) for each in zip(*found, strict=True))
        terms = np.unpackbits(packed, axis=0, count=time.periods + 1) * np.exp(logs - logs.max())
        new = []
        for at, rows in enumerate([terms[:-1].cumsum(axis=0), terms[:-1], *[terms[-1:]] * bool(time.survived)]):
            if np.count_nonzero(used := (weights := _wanted(rows)) > 0) >= REFITTING.points:
                new.append((yield from learner.refit(stream.child(number, "fit", at), u[:, used], weights[used])))
        if not new:
            break
        share = REFITTING.share / (number + 1)
        blend, kept = Blend.of((blend, 1 - share), *((each, share / len(new)) for each in new)), kept * (1 - share)
    return blend, kept


def _wanted(terms: Array) -> Array:
    """Weighs the samples by the density that best suits those sums of the terms `(sums, n)` that are too uncertain."""
    totals = terms.sum(axis=1)
    squares = np.square(terms[totals > 0] / totals[totals > 0, None])
    return np.asarray(np.sqrt(squares[squares.sum(axis=1) * terms.shape[1] > REFITTING.enough].sum(axis=0)))
