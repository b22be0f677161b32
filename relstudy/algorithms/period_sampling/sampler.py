"""Blocks of histories are drawn, plain or from a proposal, until the curve is precise enough in every period."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from relstudy.algorithms import sampling
from relstudy.algorithms.cut_sets import naming, patterns
from relstudy.algorithms.intervals import binomial
from relstudy.algorithms.period_sampling import posterior
from relstudy.algorithms.period_sampling.drawing import Blend, Starts
from relstudy.algorithms.periods import results
from relstudy.algorithms.periods.histories import Histories, calls_per_sample, histories
from relstudy.algorithms.periods.sums import PeriodSums, PfCurves, Probabilities
from relstudy.algorithms.periods.tuning import BEYOND_TARGET, BLOCK_OUTCOMES, EFFECTIVE, LEAST, NEGLIGIBLE_PF
from relstudy.algorithms.periods.view import observing_calls, timeline
from relstudy.estimate import Estimate, Status
from relstudy.gates import Gate
from relstudy.keys import keyed
from relstudy.plan import Array, Problem, Steps, Stream
from relstudy.timeline import Timeline

_MANY = 10**6  # samples, for which the bound of no failures times their number has reached its limit


def plain_calls(problem: Problem) -> int:
    """Returns the model calls of one plain history."""
    return calls_per_sample(problem, False) + observing_calls(problem)


def block_size(problem: Problem) -> int:
    outcomes = (len(problem.limits) + len(problem.model.modes)) * timeline(problem).periods
    return max(min(problem.batch, BLOCK_OUTCOMES // outcomes), 1)


@keyed(
    "HistorySampler",
    "stream",
    "time",
    "limits",
    "modes",
    "readings",
    "cost",
    "proposal",
    "log_scale",
    algorithm="period_sampling",
)
@dataclass(frozen=True)
class HistorySampler(sampling.Averaging):
    """A row holds the `PeriodSums` of each limit, each mode's first failures and their squares, and the evidence's."""

    stream: Stream
    time: Timeline
    limits: int
    modes: int
    readings: int
    cost: int
    proposal: Blend | None
    log_scale: float
    """Weights are kept relative to this, so that unlikely evidence does not let them underflow."""

    has_tails = True

    @classmethod
    def of(cls, problem: Problem, stream: Stream, proposal: Blend | None = None, log_scale: float = 0.0) -> Self:
        cost = calls_per_sample(problem, True) + proposal.calls(problem) if proposal else plain_calls(problem)
        counts = (
            len(problem.limits),
            len(problem.model.modes),
            len(problem.evidence.readings) if problem.evidence else 0,
        )
        return cls(stream, timeline(problem), *counts, cost, proposal, log_scale)

    @property
    def is_counting(self) -> bool:
        """If true, every weight is 1 or 0."""
        return self.proposal is None and not self.readings

    @property
    def _ends(self) -> tuple[int, int]:
        """The limits' part of a row ends here, and then the modes'."""
        limits = self.limits * sum(PeriodSums.lengths(self.time.periods))
        return limits, limits + 2 * self.modes * self.time.periods

    def calls(self) -> float:
        return self.cost

    most_calls = calls

    def block(self, problem: Problem, index: int, size: int) -> Array:
        drawn = Starts.of(problem, self.proposal, self.stream.child(index), size)
        found = histories(problem, drawn.points.u, self.stream.child(index, "renewals"), bool(self.proposal))
        weights = np.exp(drawn.log_weights - self.log_scale)
        doubtful = found.invalid & (problem.model.invalid == "bounds")
        row: list[Any] = []
        for at in range(self.limits):
            given = weights * found.survived[at] if problem.evidence else np.ones(size)
            row += PeriodSums.of(weights, given, found.first[at], found.failing[at], found.standing[at], doubtful)
        for first in found.first[self.limits :]:
            periods, samples = np.nonzero(first)
            row += [np.bincount(periods, weights[samples] ** power, len(first)) for power in (1, 2)]
        row += [posterior.row_of(problem, drawn, found.survived[0])] if problem.evidence else []
        return patterns.with_tail(np.concatenate(row), _patterns(problem, found, weights))

    def fold(self, total: Array | None, rows: Array) -> Array:
        sums, others = np.hsplit(rows if total is None else np.vstack([total, rows]), self._ends[1:])
        return np.concatenate([sums.sum(axis=0), posterior.folded(others, self.readings) if others.size else []])

    def sums(self, total: Array, limit: int = 0) -> PeriodSums:
        length = sum(PeriodSums.lengths(self.time.periods))
        return PeriodSums.from_row(total[limit * length : (limit + 1) * length], self.time.periods)

    def curves(self, total: Array, limit: int = 0, ceilings: Array | None = None) -> PfCurves:
        sums = self.sums(total, limit)
        if self.is_counting or not sums.given[0]:
            return PfCurves.counted(sums)
        if self.proposal is None:  # no weight is above 1
            ceilings = np.full(self.time.periods, min(binomial(0, _MANY).high * _MANY / sums.given[0], 1))
        return PfCurves.weighted(sums, self.time.survived, np.ones(self.time.periods) if ceilings is None else ceilings)

    def moments(self, total: Array, n: int) -> tuple[Array, Array]:
        curves = [self.curves(total, limit).cumulative for limit in range(self.limits)]
        return np.array([each.p[-1] for each in curves]), np.array([each.sd[-1] for each in curves])

    def reached(self, total: Array, n: int, target_cov: float) -> bool:
        return all(self._reached(total, n, target_cov, limit) for limit in range(self.limits))

    def _reached(self, total: Array, n: int, cov: float, limit: int) -> bool:
        curves, to_come = self.curves(total, limit), np.arange(self.time.periods) >= self.time.survived
        pf, in_period = curves.cumulative, curves.in_period
        worst = int(np.nan_to_num(in_period.p).argmax())
        if self.time.target == "period" and in_period.p[worst] > 0 and not in_period.meets(cov)[worst]:
            return False
        if self.proposal is None:
            steady = self.is_counting | (self.sums(total, limit).effective >= EFFECTIVE.to_stop)
            return bool((pf.meets(cov) & steady)[to_come].all())
        if not (due := pf.p > NEGLIGIBLE_PF).any():
            return bool(n >= LEAST.without_failures)
        if not (pf.meets(cov) & (self.sums(total).effective >= EFFECTIVE.to_stop))[due].all():
            return False
        beyond = BEYOND_TARGET.period if self.time.target == "period" else BEYOND_TARGET.cumulative
        return bool(in_period.meets(cov)[due].all() or pf.meets(cov / beyond)[due].all())

    def estimate(
        self, problem: Problem, run: sampling.Sampled, budget: str, limit: int = 0, curves: PfCurves | None = None
    ) -> Estimate:
        """Returns the curve of one limit. `budget` names the setting to raise."""
        estimate = self._curve(problem, run, budget, limit, curves or self.curves(run.total, limit))
        if not problem.evidence:
            return estimate
        summary = posterior.summary_of(problem, run.total[self._ends[1] :], run.n, is_plain=not self.proposal)
        described = summary.described(estimate)
        given, squares = self.sums(run.total, limit).given
        if given and not self.is_counting and given**2 <= EFFECTIVE.given_evidence * squares:
            finding = f"Weighed by the evidence, the samples are worth only {given**2 / squares:.2g}."
            return described.flagged(Status.UNRELIABLE, f"{finding} Check the evidence, or raise {budget}.")
        return described

    def _curve(self, problem: Problem, run: sampling.Sampled, budget: str, limit: int, curves: PfCurves) -> Estimate:
        sums, time = self.sums(run.total, limit), self.time
        if not sums.given[1]:
            finding = f"None of {run.n:,} samples agreed with the evidence. Check it, or raise {budget}."
            return Estimate(n_samples=run.n, status=Status.NOT_CONVERGED, message=finding)
        periods = results.by_period(curves, time.survived)
        if problem.model.modes:
            periods = [each.adding(mode_pf=own) for each, own in zip(periods, self._modes(problem, run), strict=True)]
        effective = np.full(time.periods, np.inf) if self.is_counting else sums.effective
        for at in range(time.survived, time.periods):
            periods[at] = _judged(periods[at], float(effective[at]), run, budget)
        # The history and the cut sets are those of the whole life, whichever probability the target is for.
        at_the_end = naming.with_cut_sets(problem, run.with_history(Estimate(periods[-1].pf), limit))
        whole = results.whole_curve(problem, periods, run.n).adding(**at_the_end.extras)
        return replace(whole, labels={**at_the_end.labels, **whole.labels})

    def _modes(self, problem: Problem, run: sampling.Sampled) -> Array:
        """A proposal aims at the system's failures, and so gives only the modes of a series that it reaches often."""
        own = run.total[slice(*self._ends)]
        sums, squares = own.reshape(-1, 2, self.time.periods).cumsum(axis=2).transpose(1, 2, 0)
        pf = np.minimum(sums / self.sums(run.total).given[0], 1)
        if not self.is_counting:
            aside = bool(self.proposal) and problem.model.system != "series"
            pf[(sums**2 <= EFFECTIVE.for_a_mode * squares) | aside] = np.nan
            pf[: self.time.survived] = 0
        return np.asarray(pf)


def _patterns(problem: Problem, found: Histories, weights: Array) -> patterns.FailurePatterns | None:
    """A system that is a formula has a pattern for each first failure: the modes that fail in that period."""
    if not (problem.model.modes and isinstance(problem.model.system, Gate)):
        return None
    periods, samples = np.nonzero(found.first[0])
    return patterns.FailurePatterns(found.failing[1:, periods, samples], weights[samples], weights[samples] ** 2)


def _judged(period: Estimate, effective: float, run: sampling.Sampled, budget: str) -> Estimate:
    if not period.pf:
        finding = f"No sample of {run.n:,} had failed by this period, so pf is below {period.high:.2g}."
        advice = f" Raise {budget}{', or use auto' * (budget == 'samples')}." if effective else ""
        return period.flagged(Status.NO_FAILURES, finding + advice)
    if effective < EFFECTIVE.to_trust:
        finding = f"The weights are worth only {effective:.2g} samples, too few for an error bar. Raise {budget}."
        return period.flagged(Status.UNRELIABLE, finding)
    return sampling.against_target(period, run.target_cov, budget)


def _certain(problem: Problem, curves: PfCurves) -> Estimate:
    exact = (Probabilities(each.p, 0 * each.p, each.p, each.p) for each in (curves.cumulative, curves.in_period))
    whole = results.whole_curve(problem, results.by_period(PfCurves(*exact), timeline(problem).survived), 1)
    return whole.flagged(Status.OK, "All variables are constants here, so the result is exact.")


def counted(problem: Problem, stream: Stream, samples: int, cov: float | None, budget: str) -> Steps[list[Estimate]]:
    """Draws plain histories, and returns a curve for each of the problem's limits."""
    sampler = HistorySampler.of(problem, stream)
    if not problem.dim:
        run = yield from sampling.sample_within(problem, sampler, 1)
        return [_certain(problem, sampler.curves(run.total, limit)) for limit in range(sampler.limits)]
    run = yield from sampling.sample_within(problem, sampler, samples, cov, batch=block_size(problem))
    return [sampler.estimate(problem, run, run.budget(budget), limit) for limit in range(sampler.limits)]
