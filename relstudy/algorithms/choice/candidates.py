"""`auto` chooses among these candidates. Each says what it expects to cost, and runs within a number of calls."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from relstudy.algorithms import counting, final_sampling, intervals, sampling
from relstudy.algorithms.choice.tuning import SAMPLING, SUBSET
from relstudy.algorithms.cross_entropy import validation
from relstudy.algorithms.cut_sets import patterns
from relstudy.algorithms.failures import capacity, failures_of, joined, with_failures
from relstudy.algorithms.levels.estimates import estimates
from relstudy.algorithms.levels.failing import with_failing
from relstudy.algorithms.levels.run import run_levels
from relstudy.estimate import Z95, Estimate, Status
from relstudy.plan import Problem, Steps, Stream

RAISE = "Raise max_evals."


class Candidate(ABC):
    kind: ClassVar[str]

    @abstractmethod
    def cost(self, cov: float) -> float:
        """Returns about how many calls reach this coefficient of variation."""

    @abstractmethod
    def run(self, problem: Problem, stream: Stream, cov: float, calls: int) -> Steps[Estimate]:
        """Stops at `cov`, and never makes more than `calls` calls."""


@dataclass(frozen=True)
class MonteCarloCandidate(Candidate):
    kind = "mc"
    pf: float

    def cost(self, cov: float) -> float:
        return max((1 - self.pf) / self.pf / cov**2, SAMPLING.fewest) if self.pf else math.inf

    def run(self, problem: Problem, stream: Stream, cov: float, calls: int) -> Steps[Estimate]:
        counter = counting.CountFailures(stream, 1)
        steps = sampling.sample(counter, calls, problem.batch, cov, SAMPLING.fewest)
        run = yield from sampling.traced(problem, counter, steps)
        estimate = counter.estimate(problem, run.total, run.n)
        if not estimate.pf:
            estimate = intervals.none_failed(run.n, estimate.high, RAISE).adding(**estimate.extras)
        return run.with_history(estimate)


@dataclass(frozen=True)
class CrossEntropyCandidate(Candidate):
    kind = "cross_entropy"
    proposal: validation.TrainedProposal

    def cost(self, cov: float) -> float:
        return max(self.proposal.needs(cov), self.proposal.fewest, SAMPLING.fewest)

    def run(self, problem: Problem, stream: Stream, cov: float, calls: int) -> Steps[Estimate]:
        sampler = final_sampling.ValidatedSampler(self.proposal.mixture, stream, coverage=self.proposal.coverage)
        steps = sampling.sample(sampler, calls, problem.batch, cov, self.cost(cov))
        run = yield from sampling.traced(problem, sampler, steps)
        estimate = sampler.estimate(problem, run.total, run.n)
        if estimate.status is Status.UNRELIABLE:
            estimate = replace(
                estimate, message=f"A few samples carry too much of the weight for an error bar. {RAISE}"
            )
        return run.with_history(final_sampling.judged(problem, self.proposal, estimate, RAISE))


@dataclass(frozen=True)
class SubsetCandidate(Candidate):
    """This takes the mean of independent runs of subset simulation, each sized by those before it."""

    kind = "subset"
    pf: float
    at_least: float  # a lower bound of pf from other samples

    @property
    def levels(self) -> float:
        return max(math.log(self.pf) / math.log(SUBSET.p0), 1)

    def cost(self, cov: float) -> float:
        correlation = SUBSET.correlation + self.levels * SUBSET.correlation_per_level
        return float(self.levels**2 * (1 - SUBSET.p0) / SUBSET.p0 * correlation / cov**2)

    def run(self, problem: Problem, stream: Stream, cov: float, calls: int) -> Steps[Estimate]:
        largest = max(SUBSET.level_numbers // problem.dim, SUBSET.level_samples)
        runs: list[tuple[int, Estimate]] = []
        doubtful = False
        levels, wanted = math.ceil(self.levels), SUBSET.first_run * self.cost(cov) / self.levels
        while True:
            n = max(int(min(max(wanted, SAMPLING.fewest), largest, calls // (levels + 1))), 2)
            run = yield from run_levels(problem, stream.child(len(runs)), n, SUBSET.p0, most=calls // n, keep_u=False)
            [estimate] = with_failing(problem, run, estimates(problem, run))
            if run.end != "reached":
                break
            runs.append((n, estimate))
            doubtful |= bool(run.levels[-1].invalid.any())
            levels, estimate = len(run.levels), _pooled(runs, doubtful)
            calls -= n * levels
            wanted = sum(n for n, _ in runs) * (SUBSET.margin * (estimate.sd / estimate.pf / cov) ** 2 - 1)
            if estimate.sd <= cov * estimate.pf or calls < SAMPLING.fewest * (levels + 1):
                break
        return self._checked(_with_failures_of(problem, runs, _pooled(runs, doubtful)) if runs else estimate)

    def _checked(self, estimate: Estimate) -> Estimate:
        if estimate.status is Status.UNRELIABLE:
            return replace(estimate, message=f"The Markov chains mixed too poorly for an error bar. {RAISE}")
        if estimate.status is not Status.OK:
            return replace(estimate, status=Status.NOT_CONVERGED, message=f"The levels ended short of failure. {RAISE}")
        if estimate.high < self.at_least:
            finding = f"The Markov chains missed failures: other samples put pf above {self.at_least:.2g}."
            return estimate.flagged(Status.UNRELIABLE, f"{finding} {RAISE}")
        return estimate


def _with_failures_of(problem: Problem, runs: list[tuple[int, Estimate]], pooled: Estimate) -> Estimate:
    total, found = sum(n for n, _ in runs), [(n, failures_of(problem, each)) for n, each in runs]
    parts = [own.samples.times(n / total) for n, own in found if own and own.samples]
    if len(parts) < len(runs) or len({part.safe for part in parts}) > 1:
        return pooled
    return with_failures(problem, pooled, joined(parts).thinned(capacity(problem.space), np.random.default_rng(total)))


def _pooled(runs: list[tuple[int, Estimate]], doubtful: bool) -> Estimate:
    """Returns the mean of independent runs by their sizes, with the status and diagnostics of the largest.

    Where invalid samples have lowered the runs' lower bounds (`doubtful`), those do not shrink with more runs.
    """
    if len(runs) == 1:
        return runs[0][1]
    found = [estimate for _, estimate in runs]
    shares = np.array([n for n, _ in runs]) / sum(n for n, _ in runs)
    pf = float(shares @ [each.pf for each in found])
    cov = float(np.linalg.norm(shares * [each.sd / each.pf for each in found]))
    estimate = replace(
        found[int(shares.argmax())],
        pf=pf,
        sd=pf * cov,
        low=float(shares @ [each.low for each in found]) if doubtful else pf * math.exp(-Z95 * cov),
        high=min(pf * math.exp(Z95 * cov), 1.0),
        n_samples=sum(each.n_samples for each in found),
    )
    estimate = patterns.pooled(estimate, found, shares)
    if "mode_pf" in estimate.extras:
        return estimate.adding(mode_pf=shares @ np.array([each.extras["mode_pf"] for each in found]))
    return estimate
