"""These routes learn a density for the posterior, and one for failure given the evidence.

    hot prior ── what held ── measurements ──► hot posterior ── cooling ──► posterior ── levels of g ──► failure
                                                     └── levels of g ── cooling ──────────────────────► failure

The second route to failure finds what the first cannot: a state or a mode that the evidence makes rare, and that yet
holds most of `pf`, or a region that the values of `g` do not lead to.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from relstudy.algorithms import sampling
from relstudy.algorithms.branch_runs import modes_for_sampling
from relstudy.algorithms.budget import Budget
from relstudy.algorithms.posterior.moves import Mover
from relstudy.algorithms.posterior.particles import Lost, Particles
from relstudy.algorithms.posterior.tuning import MOVES, PARTICLES, SHARES, STAGES, SUMMARY
from relstudy.algorithms.updating.density import Density
from relstudy.algorithms.updating.points import Cloud, batch_of, is_free
from relstudy.algorithms.updating.summary import CHECK_UNITS, SURPRISING, EvidenceSummary, probability_of
from relstudy.algorithms.updating.sums import RatioSampler
from relstudy.algorithms.updating.tuning import BENDING, WORTH
from relstudy.algorithms.views import on_view
from relstudy.estimate import Estimate, Status
from relstudy.plan import Array, Problem, Steps, Stream

USUAL_BUDGET = 1_000_000  # calls, where a method has no limit


class Unreachable(Exception):
    """No sample could be found that fits the evidence."""

    def estimates(self, problem: Problem) -> list[Estimate]:
        return [Estimate(low=0.0, high=1.0, status=Status.NOT_CONVERGED, message=str(self)) for _ in problem.limits]


class FailuresGiven(NamedTuple):
    density: Density | None
    """It is None if no route reached failure."""
    probability: float
    """This is roughly `pf`, or without a density about the most that it can be."""
    log_weights: Array | None = None
    """These are `log(L·φ/h)` for that density, at failures that it was not fitted to."""


@dataclass(frozen=True)
class Updated:
    holding: Particles
    """These particles are hot, and know only what held."""
    hot: Particles
    cold: Particles

    @staticmethod
    def learned(problem: Problem, stream: Stream) -> Steps["Updated"]:
        """Raises `Unreachable`."""
        assert problem.evidence is not None
        calls = min(problem.meter.most, USUAL_BUDGET)
        count = int(np.clip(calls // PARTICLES.calls_each, PARTICLES.fewest, PARTICLES.count))
        holding = yield from Particles.hot(problem, stream, count, calls)
        try:
            holding = (yield from holding.holding()) if problem.evidence.has_holds else holding
        except Lost:
            finding = "The evidence never holds: no sample was found in which all of its conditions are true."
            raise Unreachable(f"{finding} Check their signs and units. For a reading, use measured.") from None
        try:
            hot = (yield from holding.sharpened()) if problem.evidence.readings else holding
            cold = yield from hot.named("cold").cooled()
        except Lost:
            finding = "so much that the prior cannot produce it, and no posterior was found"
            raise Unreachable(f"{SURPRISING}, {finding}. {CHECK_UNITS}") from None
        return Updated(holding, hot, (yield from cold.refitted()))

    @property
    def density(self) -> Density:
        return _defended(self.cold)

    def summary(self) -> Steps[EvidenceSummary]:
        problem, stream, held = self.cold.problem, self.cold.stream.child("summary"), None
        assert problem.evidence is not None
        if problem.evidence.has_holds and problem.evidence.readings:
            held = (np.nan, np.nan, np.nan)
            with suppress(Lost):
                alone = yield from self.holding.named("alone").cooled()
                alone = yield from alone.refitted()
                sampler = RatioSampler.of(problem, _defended(alone), stream.child("held"), False, measured=False)
                run = yield from _sampled(problem, sampler)
                held = probability_of(sampler.totals(run.total).held, run.n)
        run = yield from _sampled(problem, sampler := RatioSampler.of(problem, self.density, stream, False))
        summary = EvidenceSummary.of(problem, sampler, run.total, run.n, held)
        bends = [len(part.chart.bend.start) for part in self.cold.guide.parts if part.chart.bend]
        if not summary.doubt and max(bends, default=0) > BENDING.to_trust:
            finding = f"{max(bends)} sharp readings of nonlinear formulas twist the posterior so much that its samples"
            remedy = "Allow for the model's own error in sd, or use fewer of the readings."
            return replace(summary, doubt=f"{finding} may have lost a mode. {remedy}")
        if (whole := sampler.totals(run.total).whole).is_worth(WORTH.to_trust) or summary.doubt:
            return summary
        finding = f"No density fits the posterior: {run.n:,} samples are worth {whole.worth:.3g}."
        return replace(summary, doubt=f"{finding} Check that the measurements' errors are not too small.")

    def failures(self, limit: float, directly: bool = True) -> Steps[FailuresGiven]:
        """Takes both routes to failure, or else only the hot one."""
        found, probability, hot = [], 1.0, self.hot.named("failing", limit)
        try:
            if directly:
                direct, probability = yield from self.cold.named("failing", limit).failing(limit)
                found.append(direct)
        except Lost as lost:
            probability = lost.probability
        if not found or probability < STAGES.kept:
            with suppress(Lost):
                failing, _ = yield from hot.failing(limit)
                found.append((yield from failing.cooled()))
        if not found:
            return FailuresGiven(None, probability)
        pooled = replace(found[0], points=Cloud.join([each.points for each in found]))
        pooled = yield from pooled.staged(pooled.target, np.zeros(pooled.points.n))
        pooled = yield from pooled.refitted()
        mover = Mover(pooled.problem)
        yield from mover.moved(pooled.points, pooled.target, pooled.guide, pooled.stream.child("last"), MOVES.steps)
        return FailuresGiven(pooled.guide, probability, mover.log_weights)

    def with_failures(self, *failures: Density) -> Density:
        """Returns a density that serves both sides of the ratio."""
        rest = [(each, (1 - SHARES.posterior) / len(failures)) for each in failures]
        return Density.mixed((self.density, SHARES.posterior), *rest)


def _defended(particles: Particles) -> Density:
    return Density.mixed((particles.guide, 1 - SHARES.prior), (Density.prior(particles.problem.dim), SHARES.prior))


def _sampled(problem: Problem, sampler: RatioSampler) -> Steps[sampling.Sampled]:
    cov, most = (SUMMARY.cov_if_free, SUMMARY.most_if_free) if is_free(problem) else (SUMMARY.cov, SUMMARY.most)
    if sampler.cost:
        most = int(max(min(most, problem.meter.left * SUMMARY.share / sampler.cost), sampling.LEAST_SAMPLES))
    elif sampler.density and sampler.density.evaluations:
        cov, most = SUMMARY.cov, SUMMARY.most
    return sampling.sample(sampler, most, batch_of(problem, False), cov)


def on_one_scale(problem: Problem, steps_for: Callable[[Problem], Steps[list[Estimate]]]) -> Steps[list[Estimate]]:
    """Runs steps on a view whose `g` leads to every mode that the formulas show, and ends well if they cannot start."""
    modes = None
    if len(problem.limits) == 1:
        budget = Budget(int(min(problem.meter.left, USUAL_BUDGET) // 4))
        modes = yield from budget.spend(modes_for_sampling(problem, *problem.limits))
    try:
        found = yield from on_view(modes.guide(problem) if modes else None, problem, steps_for)
    except Unreachable as why:
        return why.estimates(problem)
    if (crashed := problem.meter.invalid) and not is_free(problem) and problem.model.invalid != "safe":
        remark = f"{crashed:,} calls were invalid. Any that gave the evidence no value were left out."
        found = [each.flagged(Status.OK, remark) if each.status is Status.OK else each for each in found]
    return [modes.judged(each) for each in found] if modes else found
