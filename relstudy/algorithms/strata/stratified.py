"""This plan surveys the states, and gives each stratum its share of the method's budget."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeAlias, TypeVar

import numpy as np
from scipy.special import ndtr

from relstudy.algorithms import sampling
from relstudy.algorithms.budget import Budget
from relstudy.algorithms.first_order import first_order, joint_beta, planes_of
from relstudy.algorithms.intervals import RAISE_SAMPLES, none_failed
from relstudy.algorithms.levels import estimates as of_levels
from relstudy.algorithms.levels.run import run_levels
from relstudy.algorithms.modes.find import find_by_mode
from relstudy.algorithms.modes.searches import too_many_for_gradients
from relstudy.algorithms.states.severity import Severity
from relstudy.algorithms.states.survey import StateSurvey, survey
from relstudy.algorithms.states.variables import DiscreteVariables, unseen_events
from relstudy.algorithms.strata.combining import Stratum, combined, exact, pf_by_state, strata_of
from relstudy.algorithms.strata.tuning import ALLOCATION, BOUND, CALLS
from relstudy.algorithms.systems.planes import system_beta
from relstudy.algorithms.views import within
from relstudy.estimate import Estimate, Status
from relstudy.gates import Gate
from relstudy.plan import Plan, Problem, Steps, Stream, affordable

E = TypeVar("E", bound=sampling.Random)
Planner: TypeAlias = Callable[[E, Problem, Stream], Plan]
_UNLIMITED = 10**15


def stratified(shared: str = "") -> Callable[[Planner[E]], Planner[E]]:
    """Decorates a method's plan. The strata share the setting that `shared` names, and otherwise each gets it whole."""

    def decorate(plan: Planner[E]) -> Planner[E]:
        @wraps(plan)
        def conditioned(estimator: E, problem: Problem, stream: Stream) -> Plan:
            variables = DiscreteVariables.of(problem.space)
            strata = _Stratified(estimator, plan, shared, problem, stream)
            results = yield from (strata.plan(variables) if variables else plan(estimator, problem, stream))
            unseen = unseen_events(problem.space, variables)
            finding = f"{unseen:,} rare events are too many or too correlated to condition on. Use fewer, or mc."
            return [result.flagged(Status.UNRELIABLE, finding) if unseen else result for result in results]

        return conditioned

    return decorate


@dataclass
class _Stratified:
    estimator: sampling.Random
    plan_within: Any
    shared: str
    problem: Problem
    stream: Stream

    def plan(self, variables: DiscreteVariables) -> Plan:
        target, problem = self.estimator.target_cov, self.problem
        calls = self.estimator.max_evals or _UNLIMITED
        self._calls, severity = Budget(calls), Severity(problem, variables, first_order_pilot)
        with self._calls.part(int(CALLS.survey * calls)) as own:
            surveyed = yield from own.spend(survey(severity, self.stream.child("states"), target, own.left))
        self._samples: int | None = None if self.shared in ("", "max_evals") else getattr(self.estimator, self.shared)
        if surveyed and not variables.conditioning.dim:
            return [sampling.against_target(exact(surveyed, limit), target, "max_evals") for limit in problem.limits]
        if not surveyed or len(strata := strata_of(surveyed)) > min(self._samples or _UNLIMITED, self._calls.left) // 2:
            return (yield from self._unconditioned())
        for stratum in strata:
            yield from self._run(surveyed, strata, stratum, 0)
        for rerun in range(ALLOCATION.reruns if target and self.shared else 0):
            whole, worst = combined(surveyed, strata, 0), max(strata, key=lambda stratum: stratum.variance)
            left = self._calls.left if self._samples is None else self._samples
            if not whole.sd > target * whole.pf or left <= 2 * worst.estimates[0].n_samples:  # type: ignore[operator]
                break
            earlier = worst.estimates
            if not (yield from sampling.optional(problem, self._run(surveyed, strata, worst, 1 + rerun))):
                worst.estimates = earlier
                break
        setting = "max_evals" if problem.meter.undone else self.shared or "samples"
        found = [combined(surveyed, strata, limit) for limit in range(len(problem.limits))]
        found = [sampling.against_target(estimate, target, setting) for estimate in found]
        return [_with_exploration(estimate, calls - self._calls.left) for estimate in found]

    def _run(
        self, surveyed: StateSurvey, strata: list[Stratum], stratum: Stratum, attempt: int
    ) -> Steps[list[Estimate]]:
        waiting = [each for each in strata if each is stratum or not each.estimates]
        total = sum(each.part for each in waiting)
        due = stratum.part / total if total > 0 else 1 / len(waiting)
        given = stratum.view.of(self.problem)
        settings = _placed(self.estimator, given)
        if self.estimator.target_cov:
            settings["target_cov"] = self._target(surveyed, strata, stratum, due)
        if self.shared == "max_evals":
            reserve = min(CALLS.reserve, self._calls.left // len(waiting))
            settings[self.shared] = self._calls.left - reserve * (len(waiting) - 1)
        elif self._samples is not None:
            even = int(ALLOCATION.even * getattr(self.estimator, self.shared) / len(strata))
            least = min(max(even, 2), self._samples)
            settings[self.shared] = least + round(due * max(self._samples - least * len(waiting), 0))
        stream = self.stream.child("stratum", stratum.view.key, attempt)
        steps = self.plan_within(self.estimator.model_copy(update=settings), given, stream)
        steps, meter = within(stratum.view, steps), self.problem.meter
        with meter.reserving(min(CALLS.reserve, meter.left / len(waiting)) * (len(waiting) - 1)):
            estimates = yield from (self._calls.spend(steps) if self.shared == "max_evals" else steps)
        assert estimates is not None
        if self._samples is not None:
            self._samples -= min(estimates[0].n_samples, settings[self.shared])
        if not estimates[0].pf and self.shared in ("samples", "divisions"):
            bound = within(stratum.view, _bounded(given, stream.child("bound"), estimates[0]))
            estimates = [(yield from affordable(given, bound, "the bound of a state without failures")) or estimates[0]]
        if not attempt or estimates[0].status is Status.OK or estimates[0].sd < stratum.estimates[0].sd:
            stratum.estimates = list(estimates)
        return stratum.estimates

    def _target(self, surveyed: StateSurvey, strata: list[Stratum], stratum: Stratum, due: float) -> float:
        """Returns the c.o.v. at which the stratum takes its due share of the variance that the target still allows."""
        target = self.estimator.target_cov or 0.0
        if len(self.problem.limits) > 1:
            return float(ALLOCATION.margin * target)
        allowed = (target * np.nansum([each.part for each in strata])) ** 2
        used = surveyed.sd(pf_by_state(surveyed, strata)) ** 2 + sum(e.variance for e in strata if e is not stratum)
        sd = ALLOCATION.margin * math.sqrt(due * max(allowed - used, allowed / len(strata) / 4))
        return float(min(sd / stratum.part if stratum.part > 0 else math.inf, max(ALLOCATION.loosest, target)))

    def _unconditioned(self) -> Plan:
        """With so small a budget only a plain count can be trusted."""
        settings = {"max_evals": self._calls.left} if self.shared == "max_evals" else {}
        results = yield from self.plan_within(self.estimator.model_copy(update=settings), self.problem, self.stream)
        setting = "max_evals" if self.estimator.max_evals else self.shared
        finding = f"The budget is too small to condition on the discrete variables. Raise {setting}."
        counted = results[0].extras.get("chosen_method") == "mc"
        return results if counted else [result.flagged(Status.UNRELIABLE, finding) for result in results]


def first_order_pilot(problem: Problem) -> Steps[Estimate]:
    """This pilot takes the limit state for the tangent planes of its design points."""
    if too_many_for_gradients(problem):
        return Estimate()
    by_mode = yield from find_by_mode(problem, None)
    if not (points := [point for found in by_mode for point in found.points]):
        return Estimate()
    if isinstance(gate := problem.model.system, Gate):
        beta = system_beta(gate, *planes_of(problem, list(map(first_order, by_mode)))).beta
        return Estimate(float(ndtr(-beta)), beta=beta)
    if problem.model.system == "parallel":
        nearest = [found.points[0] for found in by_mode if found.points]
        beta = joint_beta(nearest, [point.beta for point in nearest], series=False)
        return Estimate(float(ndtr(-beta)), beta=beta)
    # The points' probabilities add up, but to no more than if the nearest were one standard deviation nearer.
    betas = np.array([point.beta for point in points])
    return Estimate(float(np.minimum(ndtr(-betas).sum(), ndtr(1 - betas.min()))))


def _bounded(problem: Problem, stream: Stream, estimate: Estimate) -> Steps[Estimate]:
    """A state may be unable to fail, as without its accidental load. Only levels can show that."""
    run = yield from run_levels(problem, stream, BOUND.samples, most=BOUND.levels, searching=True, keep_u=False)
    [found] = of_levels.estimates(problem, run)
    if found.pf:
        finding = f"No sample failed, but separate ones put pf at about {found.pf:.2g}. {RAISE_SAMPLES}"
        return Estimate(0.0, 0.0, 0.0, found.high, estimate.n_samples, Status.UNRELIABLE, finding)
    return none_failed(estimate.n_samples, float(np.fmin(estimate.high, found.high)))


def _placed(estimator: sampling.Random, given: Problem) -> dict[str, Any]:
    """Returns the settings that move latent variables, without the discrete ones, which conditioning has replaced."""
    free = {part for name in given.space.latent_names for part in (name, name.partition("[")[0])}
    tables = ((name, getattr(estimator, name, None)) for name in ("offset", "shift"))
    return {name: {key: value for key, value in table.items() if key in free} for name, table in tables if table}


def _with_exploration(estimate: Estimate, calls: int) -> Estimate:
    if "exploration_evals" not in estimate.extras:
        return estimate
    return estimate.adding(exploration_evals=calls - estimate.n_samples)
