"""Blocks of histories are drawn, plain or from a proposal, until the curve is precise enough in every period."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from relstudy.algorithms import sampling
from relstudy.algorithms.periods import results
from relstudy.algorithms.periods.histories import calls_per_sample, histories
from relstudy.algorithms.periods.sums import PeriodSums, PfCurves, Probabilities
from relstudy.algorithms.periods.tuning import BEYOND_TARGET, BLOCK_OUTCOMES, EFFECTIVE, LEAST, NEGLIGIBLE_PF
from relstudy.algorithms.periods.view import timeline
from relstudy.algorithms.proposal import Proposal
from relstudy.estimate import Estimate, Status
from relstudy.keys import keyed
from relstudy.plan import Array, Problem, Steps, Stream
from relstudy.timeline import Timeline


def block_size(problem: Problem) -> int:
    outcomes = (len(problem.limits) + len(problem.model.modes)) * timeline(problem).periods
    return max(min(problem.batch, BLOCK_OUTCOMES // outcomes), 1)


@keyed("HistorySampler", "stream", "time", "limits", "cost", "proposal", algorithm="period_sampling")
@dataclass(frozen=True)
class HistorySampler(sampling.Averaging):
    """A row holds the `PeriodSums` of each limit, and then each mode's first failures and their squares."""

    stream: Stream
    time: Timeline
    limits: int
    cost: int
    proposal: Proposal | None

    @classmethod
    def of(cls, problem: Problem, stream: Stream, proposal: Proposal | None = None) -> "HistorySampler":
        cost = calls_per_sample(problem, proposal is not None)
        return cls(stream, timeline(problem), len(problem.limits), cost, proposal)

    def calls(self) -> float:
        return self.cost

    most_calls = calls

    def block(self, problem: Problem, index: int, size: int) -> Array:
        stream, proposal, survived = self.stream.child(index), self.proposal, self.time.survived
        u = proposal.draw(stream, size) if proposal else stream.normals(problem.dim, size)
        found = histories(problem, u, stream.child("renewals"), proposal is not None)
        weights = np.exp(proposal.log_weights(u)[0]) if proposal else np.ones(size)
        doubtful = found.invalid & (problem.model.invalid == "bounds")
        row: list[Any] = []
        for first, failing, standing in zip(found.first[: self.limits], found.failing, found.standing, strict=False):
            given = weights * standing[survived - 1] if survived else np.ones(size)
            row += PeriodSums.of(weights, given, first, failing, standing, doubtful)
        for first in found.first[self.limits :]:
            periods, samples = np.nonzero(first)
            row += [np.bincount(periods, weights[samples] ** power, len(first)) for power in (1, 2)]
        return np.concatenate(row)

    def sums(self, total: Array, limit: int = 0) -> PeriodSums:
        length = sum(PeriodSums.lengths(self.time.periods))
        return PeriodSums.from_row(total[limit * length : (limit + 1) * length], self.time.periods)

    def curves(self, total: Array, limit: int = 0, ceilings: Array | None = None) -> PfCurves:
        sums = self.sums(total, limit)
        if self.proposal is None or not sums.given[0]:
            return PfCurves.counted(sums)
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
            return bool(pf.meets(cov)[to_come].all())
        if not (due := pf.p > NEGLIGIBLE_PF).any():
            return bool(n >= LEAST.without_failures)
        if not (pf.meets(cov) & (self.sums(total).effective >= EFFECTIVE.to_stop))[due].all():
            return False
        beyond = BEYOND_TARGET.period if self.time.target == "period" else BEYOND_TARGET.cumulative
        return bool(in_period.meets(cov)[due].all() or pf.meets(cov / beyond)[due].all())

    def estimate(
        self, problem: Problem, run: sampling.Sampled, budget: str, limit: int = 0, ceilings: Array | None = None
    ) -> Estimate:
        """Returns the curve of one limit. `budget` names the setting to raise."""
        sums, time = self.sums(run.total, limit), self.time
        if not sums.given[0]:
            finding = f"None of {run.n:,} samples agreed with the evidence. Check it, or raise {budget}."
            return Estimate(n_samples=run.n, status=Status.NOT_CONVERGED, message=finding)
        periods = results.by_period(self.curves(run.total, limit, ceilings), time.survived)
        if problem.model.modes:
            periods = [each.adding(mode_pf=own) for each, own in zip(periods, self._modes(problem, run), strict=True)]
        effective = sums.effective if self.proposal else np.full(time.periods, np.inf)
        for at in range(time.survived, time.periods):
            periods[at] = _judged(periods[at], float(effective[at]), run, budget)
        return run.with_history(results.whole_curve(problem, periods, run.n), limit)

    def _modes(self, problem: Problem, run: sampling.Sampled) -> Array:
        """A proposal aims at the system's failures, and so gives only the modes of a series that it reaches often."""
        own = run.total[self.limits * sum(PeriodSums.lengths(self.time.periods)) :]
        sums, squares = own.reshape(-1, 2, self.time.periods).cumsum(axis=2).transpose(1, 2, 0)
        pf = np.minimum(sums / self.sums(run.total).given[0], 1)
        if self.proposal:
            pf[(sums**2 <= EFFECTIVE.for_a_mode * squares) | (problem.model.system != "series")] = np.nan
            pf[: self.time.survived] = 0
        return np.asarray(pf)


def _judged(period: Estimate, effective: float, run: sampling.Sampled, budget: str) -> Estimate:
    if not period.pf:
        finding = f"No sample of {run.n:,} had failed by this period, so pf is below {period.high:.2g}."
        return period.flagged(Status.NO_FAILURES, f"{finding} Raise {budget}, or use auto." if effective else finding)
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
