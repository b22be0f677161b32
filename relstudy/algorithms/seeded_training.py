"""Where the formulas have shown design points, a trained proposal gets a unit normal at each, so that none is lost."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr, softmax

from relstudy.algorithms import Rule
from relstudy.algorithms.budget import Budget
from relstudy.algorithms.cross_entropy import fit, validation
from relstudy.algorithms.cross_entropy.gaussians import Gaussian, GaussianMixture
from relstudy.algorithms.modes.find import InternalModes
from relstudy.plan import Array, Problem, Steps, Stream

# The design points' shares follow this power of their probabilities, since a plane misjudges a curved mode or a corner.
# They do without training if one sample's relative variance is at most `enough`, or more where they are too many to
# train well. Otherwise they get this share.
_AT_POINTS = Rule(power=0.7, enough=12.0, few=8, enough_if_many=200.0, share=0.4, samples=800, per_point=10)


def train(
    problem: Problem,
    stream: Stream,
    budget: Budget,
    failures: fit.WeightedSamples | None,
    checking: validation.ValidationSamples | None,
    cov: float,
    effort: float,
    modes: InternalModes,
) -> Steps[validation.TrainedProposal | None]:
    """Does as `validation.train` does. The failures of any branch that had a run of its own validate the result too."""
    proposal = yield from _train(problem, stream, budget, failures, checking, cov, effort, modes.centers)
    if proposal is None or not proposal.trusted:
        return proposal
    own = (validation.ValidationSamples(fit.WeightedSamples.even(each.u, 1), each.pf) for each in modes.failures)
    return max([proposal, *map(proposal.validated, own)], key=lambda each: each.needs(cov))


def _train(
    problem: Problem,
    stream: Stream,
    budget: Budget,
    failures: fit.WeightedSamples | None,
    checking: validation.ValidationSamples | None,
    cov: float,
    effort: float,
    points: Sequence[Array],
) -> Steps[validation.TrainedProposal | None]:
    at_points = _at(points) if points else None
    n = math.ceil(max(_AT_POINTS.samples, _AT_POINTS.per_point * len(points)) * effort)
    seeded = at_points and (yield from validation.one_round(problem, stream.child("at points"), budget, at_points, n))
    if not (at_points and seeded):
        return (yield from validation.train(problem, stream, budget, failures, checking, cov, effort))
    if checking is None and budget.left > 1:
        run = validation.short_subset_run(problem, stream.child("checking"), effort, budget.left // 2)
        checking = validation.ValidationSamples.of((yield from budget.spend(run)))
    seeded = seeded.validated(checking) if checking else seeded
    enough = _AT_POINTS.enough_if_many if len(points) > _AT_POINTS.few and seeded.passes(cov) else _AT_POINTS.enough
    if checking and seeded.needs(cov) <= enough / cov**2 and not (failures and seeded.uncovered(failures)):
        return seeded
    start = seeded.last.points + failures if failures else seeded.last.points
    with budget.part(max(budget.left - n, 0)) as own:  # the rest is for one round of the blend
        trained = yield from validation.train(problem, stream, own, start, checking, cov, effort)
    if trained is None:
        return seeded
    shares = np.concatenate([(1 - _AT_POINTS.share) * trained.mixture.shares, _AT_POINTS.share * at_points.shares])
    both = GaussianMixture(trained.mixture.parts + at_points.parts, shares, max(trained.mixture.regions, len(points)))
    blended = (yield from validation.one_round(problem, stream.child("blended"), budget, both, n)) or seeded
    return blended.validated(checking) if checking and trained.trusted else blended


def _at(points: Sequence[Array]) -> GaussianMixture:
    parts = tuple(map(Gaussian.uncorrelated, points))
    return GaussianMixture(parts, softmax(_AT_POINTS.power * log_ndtr(-np.linalg.norm(points, axis=1))), len(parts))
