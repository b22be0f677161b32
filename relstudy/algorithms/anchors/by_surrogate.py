"""With few calls, one surrogate spans the periods, and the histories are drawn on that.

The period is a further input of its processes, which are refined and audited at a few anchors. The histories see by how
many standard deviations the surrogate calls a point safe. Three limits on that give the curve and its two bounds.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from relstudy.algorithms import sampling
from relstudy.algorithms.anchors.jumps import jumps_in_time
from relstudy.algorithms.anchors.learners import UnderThePrior, round_normals
from relstudy.algorithms.anchors.placing import Searching
from relstudy.algorithms.anchors.tuning import DEFENSIVE, ON_A_SURROGATE
from relstudy.algorithms.choice.tuning import FEWEST_CALLS
from relstudy.algorithms.period_sampling.drawing import Blend
from relstudy.algorithms.period_sampling.sampler import HistorySampler, block_size
from relstudy.algorithms.periods.sums import PfCurves, Probabilities
from relstudy.algorithms.periods.tuning import LEAST, NEGLIGIBLE_PF
from relstudy.algorithms.periods.view import InPeriod, calls_for, evaluate_periods, timeline
from relstudy.algorithms.surrogate.emulator import Emulator, Observations, Slice
from relstudy.algorithms.surrogate.learning import Learner
from relstudy.algorithms.surrogate.refinement import Fit
from relstudy.algorithms.surrogate.sweeps import can_vouch_for
from relstudy.algorithms.surrogate.verdict import estimate_of
from relstudy.algorithms.views import View, carrying, within
from relstudy.estimate import Z95, Estimate, Status
from relstudy.keys import keyed
from relstudy.plan import Array, Problem, Steps, Stream, relayed
from relstudy.problem import Batch, Meter, Model
from relstudy.timeline import PERIOD


def suits(problem: Problem, calls: int) -> bool:
    evidence, time = problem.evidence, timeline(problem)
    is_free = not (evidence and (evidence.needs_model or time.observed))
    return bool(calls >= FEWEST_CALLS.to_learn and is_free and can_vouch_for(problem))


def _scaled(problem: Problem, period: float) -> tuple[float, ...]:
    return (4 * (period - 1) / max(timeline(problem).periods - 1, 1) - 2,)


@dataclass(slots=True, kw_only=True)
class _Emulated(Problem):
    emulator: Emulator
    places: dict[float, tuple[float, ...]]

    def evaluate(self, u: Array) -> Batch:
        period = float(self.space.values(u[:, :1])[PERIOD][0])
        return Batch(self.emulator.z(u.T, Slice(self.places[period], 0.0)))


@keyed("OnTheSurrogate", "seen", "fit", algorithm="anchors")
@dataclass(frozen=True)
class _OnTheSurrogate(View):
    """This view calls no model, and so it has a meter of its own."""

    seen: Observations
    fit: Fit

    def emulator(self, problem: Problem) -> Emulator:
        return self.fit.emulator(InPeriod(timeline(problem).survived + 1).of(problem), self.seen)

    def of(self, problem: Problem) -> Problem:
        model = SimpleNamespace(modes=(), source=None, invalid="safe", batch=ON_A_SURROGATE.batch)
        shown = replace(problem, model=cast(Model, model), limits=(0.0, -Z95, Z95), meter=Meter())
        places = {float(period): _scaled(problem, period) for period in range(1, timeline(problem).periods + 1)}
        own = {each.name: getattr(shown, each.name) for each in fields(shown)}
        return _Emulated(**own, emulator=self.emulator(problem), places=places)


@keyed("UnforeseenPeriods", "cost", "view", "u", algorithm="anchors")
@dataclass(frozen=True)
class _UnforeseenPeriods(Searching):
    """This job calls the model at one point in every period, and lists those that the surrogate gets clearly wrong."""

    view: _OnTheSurrogate
    u: Array

    def run(self, problem: Problem) -> Any:
        periods, emulator = range(1, timeline(problem).periods + 1), self.view.emulator(problem)
        real = [batch.g[0] for batch in evaluate_periods(problem, periods, [self.u[:, None]] * len(periods), 1)]
        found = []
        for period, g in zip(periods, real, strict=True):
            at = _scaled(problem, period)
            margin, here = emulator.g(np.array([0 * self.u, self.u]), np.array(at))
            surely = not abs(emulator.z(self.u[None], Slice(at, g))[0]) < ON_A_SURROGATE.surprise
            found += [period] * bool(surely and abs(g - here) > ON_A_SURROGATE.of_the_margin * abs(margin - here))
        return found


def emulated_curve(problem: Problem, stream: Stream, cov: float, calls: int, parallel: int) -> Steps[Estimate]:
    """While the surrogate's error keeps a period from the target, that period becomes an anchor, and all aim lower."""
    time = timeline(problem)
    anchors = set(np.linspace(time.survived + 1, time.periods, ON_A_SURROGATE.anchors).round().astype(int).tolist())
    trial = calls_for(problem, time.periods) * _reads_time(problem)
    trial *= trial <= ON_A_SURROGATE.share_to_try * calls and len(anchors) < time.periods - time.survived
    static = replace(InPeriod(time.survived + 1).of(problem), evidence=None)
    learner = Learner(static, stream.child("surrogate"), parallel, cov, calls - trial)
    periods = {_scaled(problem, period): period for period in range(1, time.periods + 1)}
    learner.parameters_at = lambda at: {PERIOD: periods[tuple(at)]}
    for attempt in range(ON_A_SURROGATE.attempts):
        learner.target_cov *= ON_A_SURROGATE.share_of_cov
        slices = [Slice(_scaled(problem, at), 0.0) for at in sorted(anchors)]
        learned = yield from relayed(learner.learn(slices), _in_their_periods)
        alone = dict(zip(sorted(anchors), (estimate_of(learner, each) for each in learned), strict=True))
        if not learned[0].conclusion:
            return Estimate(status=Status.NOT_CONVERGED, message=alone[min(anchors)].message)
        view, ceiling = _OnTheSurrogate(learner.seen, learner.fit), max(each.high for each in alone.values())
        steps = _sampled(problem, view, _blend(problem, learner), stream.child(attempt), cov, ceiling)
        estimate, unsure = yield from within(view, steps)
        if not (unsure and learned[0].finished):
            break
        anchors.add(unsure)
    for doubt in _doubts(problem, learner, alone, bool(trial)):
        estimate = estimate.flagged(*doubt)
    points = [each.conclusion.design_point for each in learned[::-1] if each.conclusion]
    u = next((point for point in points if point is not None), np.zeros(problem.dim))
    # What acts only between the anchors is at its median in their design points, where it may well be 0.
    u = np.where(abs(u) < ON_A_SURROGATE.off_the_median, ON_A_SURROGATE.off_the_median, u)
    if trial and (wrong := (yield [_UnforeseenPeriods(trial, view, u)])[0]):
        finding = f"The surrogate does not foresee period {wrong[0]}. Raise max_evals."
        return estimate.flagged(Status.UNRELIABLE, finding)
    return estimate


def _doubts(
    problem: Problem, learner: Learner, alone: dict[int, Estimate], tried: bool
) -> Iterator[tuple[Status, str]]:
    """`alone` has the estimate of each anchor by itself."""
    time, grave = timeline(problem), (Status.NOT_CONVERGED, Status.UNRELIABLE)
    yield from [(own.status, f"In period {at}: {own.message}") for at, own in alone.items() if own.status in grave][:1]
    if not learner.seen.valid.all():
        yield Status.UNRELIABLE, "Some calls were invalid, which the curve leaves out. Mend the model."
    if len(alone) < time.periods - time.survived and (jumps_in_time(problem) or (_reads_time(problem) and not tried)):
        finding = f"The surrogate knows only t = {', '.join(map(str, alone))}, and may miss a jump between them."
        yield Status.APPROXIMATE, f"{finding} Raise max_evals."


def _reads_time(problem: Problem) -> bool:
    """Even a smooth formula of `t` may have a peak or a steep rise between the anchors, so it has to be tried."""
    model: Any = problem.model
    return problem.space.is_conditional or PERIOD in {
        *model.formulas.reads,
        *(model.source.reads if model.source else ()),
    }


def _in_their_periods(jobs: Sequence[Any]) -> Steps[list[Any]]:
    """The learner takes the period for a parameter, so each of its `JobAt`s is moved to that period's view."""
    return (yield [carrying(InPeriod(job.parameters[PERIOD]), job.job) for job in jobs])


def _blend(problem: Problem, learner: Learner) -> Blend:
    """Each anchor brings the density on which the surrogate was integrated there."""
    prior, fitted = UnderThePrior(problem), [round_normals(*each) for each in learner.proposals]
    plain = DEFENSIVE.given_evidence if problem.evidence else DEFENSIVE.plain
    return Blend.of((prior.plain, plain), (prior.wide, DEFENSIVE.wide), *((each, 1 / len(fitted)) for each in fitted))


def _sampled(
    problem: Problem, view: _OnTheSurrogate, blend: Blend, stream: Stream, cov: float, ceiling: float
) -> Steps[tuple[Estimate, int]]:
    """Also returns the period in which the surrogate errs most, if that takes it over the target, and otherwise 0."""
    shown, periods = view.of(problem), timeline(problem).periods
    sampler, ceilings = HistorySampler.of(shown, stream.child("histories"), blend), np.full(periods, ceiling)
    most = max(ON_A_SURROGATE.predictions // periods, LEAST.samples)
    run = yield from sampling.sample(sampler, most, block_size(shown), ON_A_SURROGATE.share_of_cov * cov, LEAST.samples)
    each = [sampler.curves(run.total, limit, ceilings) for limit in range(sampler.limits)]
    curves = PfCurves(_widened([own.cumulative for own in each]), _widened([own.in_period for own in each]))
    pf, sampled = curves.cumulative, each[0].cumulative
    unsure = ~pf.meets(cov) & sampled.meets(cov) & (pf.p > NEGLIGIBLE_PF)
    errors = np.divide(pf.sd**2 - sampled.sd**2, pf.p**2, out=np.zeros(periods), where=unsure)
    estimate = sampler.estimate(shown, replace(run, target_cov=cov), "max_evals", curves=curves)
    return estimate, int(errors.argmax() + 1) if unsure.any() else 0


def _widened(each: list[Probabilities]) -> Probabilities:
    """Adds the surrogate's own error, which its two bounds show, to that of the sampling."""
    middle, values = each[0], np.array([own.p for own in each])
    low, high = values.min(axis=0), values.max(axis=0)
    return Probabilities(
        middle.p,
        np.hypot(middle.sd, (high - low) / (2 * Z95)),
        np.maximum(middle.p - np.hypot(middle.p - middle.low, middle.p - low), 0),
        np.minimum(middle.p + np.hypot(middle.high - middle.p, high - middle.p), 1),
    )
