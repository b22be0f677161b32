"""A proposal is trained until failures that it was not fitted to show that it covers the failure domain.

No importance sample can reveal what its proposal leaves out. Validation samples can: they follow the standard normal
within the failure domain, and come from a separate run of subset simulation. The mean of their weights over `pf` is the
estimator's second moment, and one of huge weight stands for failures that the proposal would hardly ever draw.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from relstudy.algorithms.budget import Budget
from relstudy.algorithms.cross_entropy import fit, gaussians, sign_sampling, training
from relstudy.algorithms.cross_entropy.tuning import (
    LEVELS,
    PASSED,
    UNCOVERED,
    UNEVEN,
    UNSEEN,
    VALIDATION,
)
from relstudy.algorithms.levels.run import SubsetRun, run_levels
from relstudy.keys import keyed
from relstudy.plan import Array, Problem, Steps, Stream


@dataclass(frozen=True, slots=True)
class ValidationSamples:
    """These failures stand for the probability `pf`, which is infinite if it is unknown."""

    points: fit.WeightedSamples
    pf: float

    @staticmethod
    def of(run: SubsetRun | None) -> "ValidationSamples | None":
        if run is None:
            return None
        last = run.levels[-1]
        failing = last.g <= 0
        if np.count_nonzero(failing) < VALIDATION.fewest_failures:
            return None
        points = fit.WeightedSamples.even(last.u[:, failing], VALIDATION.worth if len(run.levels) > 1 else 1.0)
        return ValidationSamples(points, last.probability * float(failing.mean()))


@keyed("Testimony", "ratios", "each", algorithm="cross_entropy")
@dataclass(frozen=True, slots=True)
class CoverageCheck:
    """The weights of validation samples show how well a proposal covers the failure domain."""

    ratios: Array  # each sample's weight over pf, the largest first
    each: float  # the share of pf that one sample stands for

    def unseen(self, samples: float, cov: float) -> float:
        """Returns the share of `pf` in places so seldom drawn that one sample would move the estimate by its error."""
        return self.each * int(np.count_nonzero(self.ratios > samples * cov))

    def fails(self, samples: float, cov: float) -> bool:
        return bool(self.unseen(samples, cov) > min(cov, UNSEEN.most_cov) * UNSEEN.tolerated)

    def needs(self, cov: float) -> float:
        """Returns how many samples reach this `cov`, and leave no more unseen than planned."""
        seen = self.ratios[int(min(cov * UNSEEN.planned / self.each, len(self.ratios))) :]
        return float(max((self.each * seen.sum() - 1) / cov**2, seen.max(initial=0) / cov))


@dataclass(frozen=True, slots=True)
class TrainedProposal:
    """A trained proposal comes with its last round of training, and with a check if it has been validated."""

    mixture: gaussians.GaussianMixture
    last: training.Round
    coverage: CoverageCheck | None = None

    @property
    def pf(self) -> float:
        return self.last.probability

    @property
    def trusted(self) -> bool:
        return self.coverage is not None or len(self.last.points.u) <= VALIDATION.few_variables

    @property
    def fewest(self) -> float:
        """An error bar takes at least this many samples."""
        return UNEVEN.effective * self.last.variance if self.last.variance > UNEVEN.variance else 0

    def needs(self, cov: float) -> float:
        """Returns how many samples reach this `cov`."""
        return max(self.last.variance / cov**2, self.coverage.needs(cov) if self.coverage else 0)

    def validated(self, samples: ValidationSamples) -> "TrainedProposal":
        logs = self.mixture.log_weights(samples.points.u)[0] - math.log(self.pf)
        ratios = np.exp(np.minimum(np.sort(logs)[::-1], 100))
        return replace(self, coverage=CoverageCheck(ratios, min(samples.pf / self.pf, 1) / len(logs)))

    def uncovered(self, points: fit.WeightedSamples) -> fit.WeightedSamples | None:
        """Returns the points that it would hardly ever draw, if they are worth more than one."""
        far = self.mixture.log_weights(points.u)[0] > math.log(UNCOVERED.weight * self.pf)
        worth = points.worth[far]
        return fit.WeightedSamples.even(points.u[:, far], worth.mean()) if worth.sum() > UNCOVERED.worth else None


def short_subset_run(problem: Problem, stream: Stream, effort: float, calls: int) -> Steps[SubsetRun]:
    """The run makes at most that many calls."""
    n = min(max(round(VALIDATION.samples * effort), VALIDATION.fewest_samples), calls)
    most = min(calls // n, math.ceil(math.log(LEVELS.smallest) / math.log(VALIDATION.p0)))
    return run_levels(problem, stream, n, VALIDATION.p0, most=most, searching=True, keep_u=False)


def train(
    problem: Problem,
    stream: Stream,
    budget: Budget,
    failures: fit.WeightedSamples | None,
    validation: ValidationSamples | None,
    cov: float,
    effort: float = 1.0,
) -> Steps[TrainedProposal | None]:
    """Starts from the `failures`. Validation samples that a proposal does not cover join those, and new ones follow."""
    proposal, weighted, size = None, True, training.round_size(problem.dim, effort)
    for trial in range(VALIDATION.trials):
        if failures is None and validation is not None:
            failures, validation = validation.points, None
        if failures is None:
            break
        trained = yield from training.refine(problem, stream.child("rounds", trial), budget, failures, size, cov)
        if trained is None:
            failures = None
            continue
        mixture, last = trained
        proposal, size = TrainedProposal(mixture, last), last.n
        # With many variables the first fit can blur a lesser region into a greater one, and training then loses it.
        if not trial and problem.dim > VALIDATION.few_variables and (lost := proposal.uncovered(failures)):
            failures, proposal = last.points + lost, proposal.validated(validation) if validation else proposal
            continue
        # Samples found by sign also lie in regions of no weight, which training drops. They would fail every proposal.
        if not weighted and problem.dim <= VALIDATION.few_variables:
            break
        own = stream.child("witnesses", trial)
        validation = validation or (yield from _validation_samples(problem, own, budget, proposal.pf, effort))
        if validation is None:
            break
        proposal, weighted = proposal.validated(validation), math.isfinite(validation.pf)
        if proposal.needs(cov) <= max(PASSED.factor * last.variance, PASSED.variance) / cov**2:
            break
        failures, validation = last.points + validation.points, None
    return proposal


def _validation_samples(
    problem: Problem, stream: Stream, budget: Budget, pf: float, effort: float
) -> Steps[ValidationSamples | None]:
    """Where the values of `g` do not lead to failure, samples that are found by its sign have to do."""
    if budget.left < 2:
        return None
    if found := ValidationSamples.of((yield from budget.spend(short_subset_run(problem, stream, effort, budget.left)))):
        return found
    for guess in (pf, 0):
        if points := (
            yield from sign_sampling.find_failures(problem, stream.child("scouts", bool(guess)), budget, guess, effort)
        ):
            return ValidationSamples(points, math.inf)
    return None
