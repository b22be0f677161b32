"""With few calls, one surrogate spans the periods, and the histories are drawn on that.

The period is a further input of its processes, which are refined and audited at a few anchors. The histories see by how
many standard deviations the surrogate calls a point safe. Three limits on that give the curve and its two bounds.
"""

import ast
from dataclasses import dataclass, fields, replace
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from relstudy.algorithms import sampling
from relstudy.algorithms.anchors.learners import UnderThePrior, round_normals
from relstudy.algorithms.anchors.placing import Searching
from relstudy.algorithms.anchors.tuning import DEFENSIVE, ON_A_SURROGATE
from relstudy.algorithms.choice.tuning import FEWEST_CALLS
from relstudy.algorithms.period_sampling.drawing import Blend
from relstudy.algorithms.period_sampling.sampler import HistorySampler, block_size
from relstudy.algorithms.periods.sums import PfCurves, Probabilities
from relstudy.algorithms.periods.tuning import LEAST
from relstudy.algorithms.periods.view import InPeriod, calls_for, evaluate_periods, timeline
from relstudy.algorithms.surrogate.emulator import Emulator, Observations, Slice
from relstudy.algorithms.surrogate.learning import Learner
from relstudy.algorithms.surrogate.refinement import Fit
from relstudy.algorithms.surrogate.sweeps import can_vouch_for
from relstudy.algorithms.surrogate.verdict import estimate_of
from relstudy.algorithms.views import View, carrying, within
from relstudy.estimate import Z95, Estimate, Status
from relstudy.formula import parse
from relstudy.keys import keyed
from relstudy.plan import Array, JobAt, Problem, Steps, Stream
from relstudy.problem import Batch, Meter, Model
from relstudy.timeline import PERIOD

_SMOOTH = frozenset({"exp", "log", "log10", "sqrt", "min", "max", "sum", "mean", "prod"})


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
    time, source = timeline(problem), cast(Any, problem.model.source)
    anchors = np.unique(np.linspace(time.survived + 1, time.periods, ON_A_SURROGATE.anchors).round()).tolist()
    periods = {_scaled(problem, period): int(period) for period in anchors}
    # The formulas show how they depend on t. A source or a distribution that does so can only be tried.
    to_try = len(anchors) < time.periods - time.survived and (
        problem.space.is_conditional or (source is not None and PERIOD in source.reads)
    )
    trial = calls_for(problem, time.periods) if to_try else 0
    trial *= trial <= ON_A_SURROGATE.share_to_try * calls
    static = replace(InPeriod(time.survived + 1).of(problem), evidence=None)
    learner = Learner(static, stream.child("surrogate"), parallel, ON_A_SURROGATE.share_of_cov * cov, calls - trial)
    learner.parameters_at = lambda at: {PERIOD: periods[tuple(at)]}
    learned = yield from _in_periods(learner.learn([Slice(at, 0.0) for at in periods]))
    at_anchors = [estimate_of(learner, each) for each in learned]
    points = [each.conclusion.design_point for each in learned if each.conclusion]
    if not points:
        return Estimate(n_samples=len(learner.log), status=Status.NOT_CONVERGED, message=at_anchors[0].message)
    view = _OnTheSurrogate(learner.seen, learner.fit)
    ceiling = max(each.high for each in at_anchors)
    estimate = yield from within(view, _sampled(problem, view, _blend(problem, learner), stream, cov, ceiling))
    doubts = [(each.status, f"In period {at:g}: {each.message}") for at, each in zip(anchors, at_anchors, strict=True)]
    doubts = [doubt for doubt in doubts if doubt[0] in (Status.NOT_CONVERGED, Status.UNRELIABLE)][:1]
    if not learner.seen.valid.all():
        doubts.append((Status.UNRELIABLE, "Some calls were invalid, which the curve leaves out. Mend the model."))
    if trial:
        u = next((point for point in points[::-1] if point is not None), np.zeros(problem.dim))
        if wrong := (yield [_UnforeseenPeriods(trial, view, u)])[0]:
            doubts.append((Status.UNRELIABLE, f"The surrogate does not foresee period {wrong[0]}. Raise max_evals."))
    if (to_try and not trial) or not _is_smooth(problem):
        finding = (
            f"The surrogate knows only t = {', '.join(map(str, periods.values()))}, and may miss a jump between them."
        )
        doubts.append((Status.APPROXIMATE, f"{finding} Raise max_evals."))
    for doubt in doubts:
        estimate = estimate.flagged(*doubt)
    return estimate


def _in_periods(steps: Steps[Any]) -> Steps[Any]:
    """The learner takes the period for a parameter, so its jobs are moved to that period's view."""
    try:
        jobs = next(steps)
        while True:
            moved = (cast(JobAt, job) for job in jobs)
            jobs = steps.send((yield [carrying(InPeriod(cast(int, at.parameters[PERIOD])), at.job) for at in moved]))
    except StopIteration as end:
        return end.value


def _blend(problem: Problem, learner: Learner) -> Blend:
    """Each anchor brings the density on which the surrogate was integrated there."""
    prior, fitted = UnderThePrior(problem), [round_normals(*each) for each in learner.proposals]
    plain = DEFENSIVE.given_evidence if problem.evidence else DEFENSIVE.plain
    return Blend.of((prior.plain, plain), (prior.wide, DEFENSIVE.wide), *((each, 1 / len(fitted)) for each in fitted))


def _sampled(
    problem: Problem, view: _OnTheSurrogate, blend: Blend, stream: Stream, cov: float, ceiling: float
) -> Steps[Estimate]:
    shown, periods = view.of(problem), timeline(problem).periods
    sampler, ceilings = HistorySampler.of(shown, stream.child("histories"), blend), np.full(periods, ceiling)
    most = max(ON_A_SURROGATE.predictions // periods, LEAST.samples)
    run = yield from sampling.sample(sampler, most, block_size(shown), ON_A_SURROGATE.share_of_cov * cov, LEAST.samples)
    each = [sampler.curves(run.total, limit, ceilings) for limit in range(sampler.limits)]
    curves = PfCurves(_widened([own.cumulative for own in each]), _widened([own.in_period for own in each]))
    return sampler.estimate(shown, replace(run, target_cov=cov), "max_evals", curves=curves)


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


def _is_smooth(problem: Problem) -> bool:
    """Says whether `t` stays out of all comparisons, and of all functions that may jump or turn back."""
    formulas, aging = cast(Any, problem.model).formulas, {PERIOD}
    for name, text in [*formulas.definitions, *(("", text) for text in formulas.results)]:
        for node in ast.walk(parse(text).tree):
            calls = isinstance(node, ast.Call) and cast(ast.Name, node.func).id not in _SMOOTH
            rough = (
                calls or isinstance(node, ast.Compare) or isinstance(getattr(node, "op", None), ast.Mod | ast.FloorDiv)
            )
            if rough and any(isinstance(inner, ast.Name) and inner.id in aging for inner in ast.walk(node)):
                return False
        aging |= {name} if parse(text).names & aging else set()
    return True
