"""A proposal is trained until failures that it was not fitted to show that it covers the failure domain.

No importance sample can reveal what its proposal leaves out. Validation samples can: they follow the standard normal
within the failure domain, and come from a separate run of subset simulation. The mean of their weights over `pf` is the
estimator's second moment, and one of huge weight stands for failures that the proposal would hardly ever draw.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from relstudy.algorithms.budget import Budget
from relstudy.algorithms.cross_entropy import clusters, fit, gaussians, more_regions, sign_sampling, tangents, training
from relstudy.algorithms.cross_entropy.tuning import (
    DOUBTED,
    LEVELS,
    PASSED,
    TANGENTS,
    THOROUGH,
    TOO_MANY_TO_FIT,
    UNCOVERED,
    UNEVEN,
    UNSEEN,
    VALIDATION,
)
from relstudy.algorithms.levels.run import SubsetRun, run_levels
from relstudy.keys import keyed
from relstudy.plan import Array, Problem, Steps, Stream, evaluate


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
        return ValidationSamples(points, rough_pf(run))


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

    def passes(self, cov: float) -> bool:
        """Says whether validation asks for few more samples than training does."""
        return bool(self.needs(cov) <= max(PASSED.factor * self.last.variance, PASSED.variance) / cov**2)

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


def rough_pf(run: SubsetRun) -> float:
    last = run.levels[-1]
    return last.probability * float((last.g <= 0).mean())


def failures_after(
    problem: Problem, stream: Stream, budget: Budget, first: SubsetRun, effort: float
) -> Steps[tuple[fit.WeightedSamples | None, ValidationSamples | None]]:
    """Returns failures to train on, which are found by their sign, and those of a `first` short run to validate with.

    If that run has too few failures to validate anything, they join those for the training.
    """
    rough, validation, last = rough_pf(first), ValidationSamples.of(first), first.levels[-1]
    failures = yield from sign_sampling.find_failures(problem, stream, budget, rough, effort)
    if rough and not validation:
        few = fit.WeightedSamples.even(last.u[:, last.g <= 0], 1)
        failures = failures + few if failures else few
    return failures, validation


def train(
    problem: Problem,
    stream: Stream,
    budget: Budget,
    failures: fit.WeightedSamples | None,
    validation: ValidationSamples | None,
    cov: float,
    effort: float = 1.0,
) -> Steps[TrainedProposal | None]:
    """Fits a proposal to the `failures`, or lays one on their tangents where a fit would miss regions."""
    trainer, own = _Trainer(problem, budget, cov, effort), stream.child("tangents")
    known = [each for each in (failures, validation.points if validation else None) if each]
    if problem.dim <= VALIDATION.few_variables or not known:
        return (yield from trainer.fitted(stream, failures, validation))
    rng, u, fitted = own.generator(), np.hstack([each.u for each in known]), None
    fittable = problem.dim <= TOO_MANY_TO_FIT.variables
    if fittable and len(clusters.regions(rng, known[0].u, known[0].worth)) <= TOO_MANY_TO_FIT.regions:
        fitted = yield from trainer.fitted(stream, failures, validation, watched=u)
        if fitted is None:
            return None
        if fitted.coverage:
            shares = yield from more_regions.missed(problem, rng, budget, fitted.mixture, u)
            if len(shares) < DOUBTED.many and sum(shares) < DOUBTED.share:
                return fitted
    start = yield from more_regions.exchanged(problem, rng, budget, known[0], effort)
    if proposal := (yield from trainer.on_tangents(own, start, validation)):
        return proposal
    proposal = yield from trainer.fitted(own.child("fit"), start, None, thorough=True)
    return proposal or (replace(fitted, coverage=None) if fitted else None)


def one_round(
    problem: Problem, stream: Stream, budget: Budget, mixture: gaussians.GaussianMixture, n: int
) -> Steps[TrainedProposal | None]:
    """Draws `n` samples of a mixture, which measure `pf` and the variance."""
    u = mixture.draw(stream, n)
    batch = yield from budget.spend(evaluate(problem, u, searching=True))
    if batch is None or not (batch.g <= 0).any():
        return None
    last = training.Round.of(mixture, u[:, batch.g <= 0], n)
    return TrainedProposal(replace(mixture, typical=math.log(last.probability)), last)


@dataclass(frozen=True, slots=True)
class _Trainer:
    """Both kinds of training share one budget, and aim at one `cov`."""

    problem: Problem
    budget: Budget
    cov: float
    effort: float

    def fitted(
        self,
        stream: Stream,
        failures: fit.WeightedSamples | None,
        validation: ValidationSamples | None,
        watched: Array | None = None,
        thorough: bool = False,
    ) -> Steps[TrainedProposal | None]:
        """Starts from the `failures`. Validation samples that a proposal does not cover join them, and new ones follow.

        Given `watched` failures, it ends without validation once it has many pieces or misses several of their regions.
        """
        problem, budget, few = self.problem, self.budget, self.problem.dim <= VALIDATION.few_variables
        proposal, weighted, size = None, True, training.round_size(problem.dim, self.effort)
        most = math.inf if watched is None else TOO_MANY_TO_FIT.pieces
        for trial in range(VALIDATION.trials):
            if failures is None and validation is not None:
                failures, validation = validation.points, None
            if failures is None:
                break
            own = stream.child("rounds", trial)
            trained = yield from training.refine(problem, own, budget, failures, size, self.cov, most)
            if trained is None:
                failures = None
                continue
            mixture, last = trained
            proposal, size = TrainedProposal(mixture, last), last.n
            if mixture.regions > most:
                break
            if watched is not None and not trial:
                rng = own.child("missed").generator()
                if len((yield from more_regions.missed(problem, rng, budget, mixture, watched))) >= DOUBTED.many:
                    break
            # With many variables the first fit can blur a lesser region into a greater one, and training then loses it.
            if not trial and not few and (lost := proposal.uncovered(failures)):
                failures, proposal = last.points + lost, proposal.validated(validation) if validation else proposal
                continue
            # Samples found by sign also lie in regions of no weight, which training drops. No proposal would pass.
            if not weighted and few:
                break
            own = stream.child("witnesses", trial)
            validation = validation or (yield from self._validation_samples(own, proposal, thorough))
            if validation is None:
                break
            proposal, weighted = proposal.validated(validation), math.isfinite(validation.pf)
            if proposal.passes(self.cov):
                break
            failures, validation = last.points + validation.points, None
        return proposal

    def on_tangents(
        self, stream: Stream, failures: fit.WeightedSamples, validation: ValidationSamples | None
    ) -> Steps[TrainedProposal | None]:
        """Covers the known failures with tangents, and then the validation samples that those do not cover."""
        problem, budget, proposal, fit_to = self.problem, self.budget, None, None
        rng = stream.child("first").generator()
        u = np.hstack([failures.u, validation.points.u]) if validation else failures.u
        found = yield from tangents.cover(problem, rng, budget, u, [])
        found = yield from more_regions.completed(problem, rng, budget, found, self.effort)
        if found and (lost := tangents.lost(found, failures)):
            found += (yield from budget.spend(tangents.towards(problem, rng, lost))) or []
        for trial in range(VALIDATION.trials):
            own = stream.child(trial)
            if not (found and (tried := (yield from self._tried(own.child("round"), tangents.mixture(found, fit_to))))):
                break
            if problem.dim > TOO_MANY_TO_FIT.variables and tried.last.variance > UNEVEN.variance:
                fit_to = tried.last.points
                tried = (yield from self._tried(own.child("scaled"), tangents.mixture(found, fit_to))) or tried
            # The values of g need not lead to a region without a tangent, so validation might never show it.
            if (lost := tangents.lost(found, failures)) and tried.uncovered(lost):
                return None
            samples = yield from self._validation_samples(own.child("validation"), tried, thorough=True)
            if samples is None:
                return tried
            proposal, u = tried.validated(samples), np.hstack([tried.last.points.u, samples.points.u])
            before, found = found, (yield from tangents.cover(problem, own.generator(), budget, u, found))
            if proposal.passes(self.cov):
                # It passed without the newest tangents, and those only add to what it covers.
                mixture = tangents.mixture(found or before, fit_to)
                return replace(proposal, mixture=replace(mixture, typical=tried.mixture.typical))
            if len(found) == len(before):
                return None
        return proposal

    def _tried(self, stream: Stream, mixture: gaussians.GaussianMixture) -> Steps[TrainedProposal | None]:
        return one_round(self.problem, stream, self.budget, mixture, math.ceil(TANGENTS.round * self.effort))

    def _validation_samples(
        self, stream: Stream, proposal: TrainedProposal, thorough: bool
    ) -> Steps[ValidationSamples | None]:
        """Where the values of `g` do not lead to failure, samples that are found by its sign have to do."""
        problem, budget = self.problem, self.budget
        effort = self._thorough_effort(proposal) if thorough else self.effort
        if budget.left < 2 or not effort:
            return None
        run = yield from budget.spend(short_subset_run(problem, stream, effort, budget.left))
        if found := ValidationSamples.of(run):
            return found
        for guess in (proposal.pf, 0):
            own = stream.child("scouts", bool(guess))
            if points := (yield from sign_sampling.find_failures(problem, own, budget, guess, effort)):
                return ValidationSamples(points, math.inf)
        return None

    def _thorough_effort(self, proposal: TrainedProposal) -> float:
        """The more regions a proposal has, the more samples it takes to show one that it lacks.

        The effort is 0 if the calls left fall far short of that.
        """
        wanted = self.effort * min(max(THOROUGH.effort_per_region * proposal.mixture.regions, 1), THOROUGH.most_effort)
        wanted = min(wanted, training.largest_round(self.problem.dim) / VALIDATION.samples)
        levels = max(math.log(proposal.pf) / math.log(VALIDATION.p0), 0) + 2
        affordable = self.budget.left / (levels * VALIDATION.samples)
        return float(min(wanted, affordable)) if affordable >= THOROUGH.least_share * wanted else 0.0
