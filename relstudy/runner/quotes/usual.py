"""A cell's usual calls follow from its method's settings and its kind of problem."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from relstudy.algorithms import own_modes
from relstudy.algorithms.choice.candidates import MonteCarloCandidate, SubsetCandidate
from relstudy.algorithms.choice.exploration import effort_for
from relstudy.algorithms.choice.tuning import SAMPLING
from relstudy.algorithms.cross_entropy.training import round_size
from relstudy.algorithms.cross_entropy.tuning import VALIDATION
from relstudy.algorithms.design_points.tuning import DIFFERENCES
from relstudy.algorithms.hidden_regions import scouts
from relstudy.algorithms.sampling import LEAST_SAMPLES
from relstudy.algorithms.states.tuning import LISTING, PROBES
from relstudy.algorithms.states.variables import DiscreteVariables
from relstudy.algorithms.surrogate.tuning import LIMITS
from relstudy.estimators.records import OverRecords
from relstudy.gates import Gate
from relstudy.models.source import Source
from relstudy.plan import Array, Estimator, Problem
from relstudy.runner.quotes import tuning
from relstudy.runner.quotes.ranges import NOTHING, Span
from relstudy.runner.quotes.tuning import CROSS_CHECK, RAYS, SEARCH, STATES, SURROGATE, TRAINING, VARIANCE
from relstudy.state_space import Traceable


def usual(kind: str, estimator: Estimator, problem: Problem, pf: Callable[[], Span]) -> Span:
    """`pf` may call the model, so it is asked only where the cost depends on it."""
    if not estimator.runs_on(problem):
        return Span(1, 1)
    if problem.time:
        calls = estimator.calls_over_time(problem)
        return (
            Span(calls, calls)
            if kind == "mc" and not getattr(estimator, "target_cov", None)
            else tuning.OVER_TIME * calls
        )
    if isinstance(estimator, OverRecords):
        return Span(estimator.fewest_calls(problem), estimator.calls(problem))
    if problem.evidence and kind != "mc":
        return tuning.GIVEN_EVIDENCE * estimator.calls(problem)
    if kind not in RULES:
        return tuning.OWN_METHOD * estimator.calls(problem)
    return RULES[kind](estimator, CostDrivers(problem, pf))


@dataclass
class CostDrivers:
    """These are the traits of a problem that drive its cost, and the costs of the steps that methods share."""

    problem: Problem
    find_pf: Callable[[], Span]

    @cached_property
    def pf(self) -> Span:
        return self.find_pf()

    @cached_property
    def discrete(self) -> DiscreteVariables | None:
        return DiscreteVariables.of(self.problem.space)

    @property
    def dim(self) -> int:
        """This is the number of variables that are left once the discrete ones are conditioned on."""
        return self.discrete.conditioning.dim if self.discrete else self.problem.dim

    @property
    def has_source(self) -> bool:
        return self.problem.model.source is not None

    @property
    def is_first_passage(self) -> bool:
        return isinstance(self.problem.model.source, Traceable) and self.dim >= tuning.MANY_REGIONS_FROM

    def by_pf(self, cost: Callable[[float], float]) -> Span:
        """The cost must rise as `pf` falls."""
        return Span(cost(self.pf.high), cost(self.pf.low))

    def levels(self, p0: float) -> Span:
        return self.by_pf(lambda pf: max(math.ceil(math.log(pf) / math.log(p0)), 1))

    def search(self, step: float | None = None) -> Span:
        model = self.problem.model
        per_variable: Span = SEARCH.per_variable
        calls: Span = SEARCH.calls + (0 if step else SEARCH.choosing_the_step)
        if model.has_switches:
            per_variable, calls = per_variable + SEARCH.switches_per_variable, calls + SEARCH.switches
        calls += per_variable * self.dim * max(len(model.modes), 1)
        solver = isinstance(model.source, Source) and model.source.journal_calls
        if step and step >= DIFFERENCES.noisy:
            calls *= SEARCH.if_central
        elif solver and not step:
            calls *= SEARCH.of_a_solver
        return calls

    def mode_searches(self) -> Span:
        if isinstance(self.problem.model.system, Gate):
            return self.search() * Span(0.3, 1.5) + Span(0, 1) * own_modes.calls(self.problem)
        return self.search() * Span(0, 1) if self.problem.model.has_switches else NOTHING

    def mode_check(self) -> Span:
        checked = self.problem.model.has_switches or isinstance(self.problem.model.system, Gate)
        return self.mode_searches() + tuning.MODE_CHECK if checked else NOTHING

    def cross_check(self) -> Span:
        region = CROSS_CHECK.region + CROSS_CHECK.region_per_variable * min(self.dim, tuning.MANY_REGIONS_FROM)
        calls: Span = CROSS_CHECK.scouts + (region if self.has_source else NOTHING)
        return calls

    def training(self, effort: float = 1.0) -> Span:
        rounds = TRAINING.rounds + TRAINING.per_decade * self.by_pf(lambda pf: -math.log10(pf))
        regions = TRAINING.per_variable * min(self.dim, TRAINING.variables) * effort
        calls: Span = rounds * round_size(self.dim, effort) + regions + self.mode_searches()
        return calls

    def over_states(self, each: Span, shared: Span = NOTHING, runs: Span = STATES.strata) -> Span:
        """Adds the survey of the discrete states. Every run within a state costs `each`, and together `shared` more."""
        if self.discrete is None:
            return each + shared
        count = self.discrete.count
        probes = 1 + len(PROBES.sds) * (1 if count > PROBES.many_states else 2) if self.dim else 1
        (few, surely_sampled), (many, maybe_sampled) = (self._listed(pf) for pf in (self.pf.high, self.pf.low))
        survey: Span = Span(few, many) * probes + STATES.sampled * Span(surely_sampled, maybe_sampled)
        if not self.dim:
            return survey
        pilots = NOTHING if runs is STATES.searched else self.search() * STATES.searched.at_most(count)
        calls: Span = survey + pilots + each * runs.at_most(count) + shared
        return calls

    @cached_property
    def _likeliest(self) -> Array:
        """These are the probabilities of all states that the survey may list, in its order."""
        assert self.discrete is not None
        found = np.ones(1)
        for group in self.discrete.groups:
            found = -np.sort(-np.outer(group.probabilities[: LISTING.most], found), axis=None)[: LISTING.most]
        return found

    def _listed(self, pf: float) -> tuple[int, bool]:
        """Returns how many states the survey lists at this `pf`, and whether it must sample the rest."""
        assert self.discrete is not None
        listed = LISTING.first
        while listed < self.discrete.count:
            short = 1 - self._likeliest[:listed].sum() > LISTING.left_out * pf
            if not short or listed >= LISTING.most:
                return listed, bool(short)
            listed *= 2
        return self.discrete.count, False


def _samples(most: float, target_cov: float | None, variance: Callable[[], Span]) -> Span:
    if target_cov is None:
        return Span(most, most)
    needed: Span = variance() * VARIANCE.overshoot * target_cov**-2
    return needed.at_least(LEAST_SAMPLES).at_most(most)


def _mc(method: Any, drivers: CostDrivers) -> Span:
    return _samples(method.most_samples, method.target_cov, lambda: drivers.by_pf(lambda pf: (1 - pf) / pf))


def _pam(method: Any, drivers: CostDrivers) -> Span:
    piloting: float = method.calls(drivers.problem) - method.most_samples
    return _samples(method.most_samples, method.target_cov, lambda: VARIANCE.wave) + piloting


def _form(method: Any, drivers: CostDrivers) -> Span:
    return drivers.over_states(drivers.search(method.gradient_step), runs=STATES.searched)


def _sorm(method: Any, drivers: CostDrivers) -> Span:
    curvatures = tuning.CURVED_POINTS * (drivers.dim * (drivers.dim + 1) * max(len(drivers.problem.model.modes), 1))
    return drivers.over_states(drivers.search(method.gradient_step) + curvatures, runs=STATES.searched)


def _importance(method: Any, drivers: CostDrivers) -> Span:
    samples = _samples(method.most_samples, method.target_cov, lambda: VARIANCE.weighted)
    each = drivers.search() * SEARCH.thorough
    if scouts.wanted(method.cross_check, drivers.problem):
        each += drivers.cross_check()
        if drivers.has_source and method.center is None and method.offset is None:
            samples *= Span(1, 2)  # It samples afresh if it finds a region.
    return drivers.over_states(each, samples)


def _line(method: Any, drivers: CostDrivers) -> Span:
    per_sample = RAYS.line * (method.calls(drivers.problem) / method.most_samples)
    if drivers.problem.model.has_switches:
        per_sample *= RAYS.modes
    per_sample *= Span(1, max(len(drivers.problem.model.modes), 1))
    samples = _samples(method.most_samples, method.target_cov, lambda: VARIANCE.line)
    return drivers.over_states(drivers.search() * SEARCH.thorough, samples * per_sample)


def _directional(method: Any, drivers: CostDrivers) -> Span:
    most = method.calls(drivers.problem)
    per_ray = method.model_copy(update={"divisions": 1, "layout": "random"}).calls(drivers.problem)
    growth, power = VARIANCE.direction, min(drivers.dim, RAYS.many_variables * 2)
    rays = _samples(most / per_ray, method.target_cov, lambda: Span(growth.low ** (power / 2), growth.high**power))
    calls = rays * per_ray * RAYS.direction
    if drivers.dim >= RAYS.many_variables and method.search_step is None:
        calls *= RAYS.refined
    return drivers.over_states(drivers.mode_check(), calls)


def _subset(method: Any, drivers: CostDrivers) -> Span:
    levels = drivers.levels(method.p0).at_most(method.levels or math.inf)
    most = method.model_copy(update={"levels": 1, "cross_check": False}).calls(drivers.problem)
    if method.sampler == "crossover":  # Its samples soon become all alike, which ends the run.
        levels = Span(1, levels.high)
    calls: Span = levels * most * Span(1 - method.p0, 1)  # A level's seeds need no call.
    if cov := method.target_cov:
        sized = drivers.by_pf(lambda pf: SubsetCandidate(pf, 0).cost(cov)) * tuning.LEVELS_TO_TARGET.subset
        calls = sized.at_least(levels * SAMPLING.fewest).at_most(calls)
    if scouts.wanted(method.cross_check, drivers.problem) and method.sampler != "crossover":
        # The check is left out where failure is common.
        calls += drivers.cross_check() * Span(0, CROSS_CHECK.shifted if method.shift else 1)
    return drivers.over_states(calls + drivers.mode_check())


def _cross_entropy(method: Any, drivers: CostDrivers) -> Span:
    samples = _samples(method.most_samples, method.target_cov, lambda: VARIANCE.weighted)
    return drivers.over_states(drivers.training(), samples)


def _auto(method: Any, drivers: CostDrivers) -> Span:
    if method.learns(drivers.problem):
        return Span(_surrogate(method, drivers).low, method.max_evals)
    cov, effort, model = method.target_cov, effort_for(method.max_evals), drivers.problem.model
    counting = drivers.by_pf(lambda pf: MonteCarloCandidate(pf).cost(cov)) * VARIANCE.overshoot
    training = drivers.training(effort)
    calls: Span = training + (VARIANCE.weighted * cov**-2).at_least(SAMPLING.fewest)
    if drivers.dim >= tuning.MANY_REGIONS_FROM and (drivers.has_source or model.has_switches):
        by_levels = drivers.by_pf(lambda pf: SubsetCandidate(pf, 0).cost(cov)) * tuning.LEVELS_TO_TARGET.auto
        fallback = by_levels.at_most(counting) + training * Span(0, 1)
        calls = fallback if drivers.is_first_passage else calls.at_least(fallback * Span(0, 1))
    # It can always count after its first short run, and trains for at most half of what that would cost.
    first = drivers.levels(VALIDATION.p0) * VALIDATION.samples * effort
    calls = drivers.over_states(calls.at_most(first + counting * Span(1, 1.5) + own_modes.calls(drivers.problem)))
    return calls.at_most(tuning.SPENT * method.max_evals)


def _surrogate(method: Any, drivers: CostDrivers) -> Span:
    """Nothing shows beforehand whether it will converge, and a run that does not spends all that it may."""
    fewest = SURROGATE.calls + SURROGATE.per_variable * drivers.problem.dim
    return Span(fewest, LIMITS.calls).at_most(method.max_evals)


def _statistics(method: Any, drivers: CostDrivers) -> Span:
    return Span(method.calls(drivers.problem), method.most_calls(drivers.problem))


RULES: dict[str, Callable[[Any, CostDrivers], Span]] = {
    "mc": _mc,
    "form": _form,
    "sorm": _sorm,
    "importance": _importance,
    "directional": _directional,
    "line": _line,
    "subset": _subset,
    "cross_entropy": _cross_entropy,
    "pam": _pam,
    "auto": _auto,
    "surrogate": _surrogate,
    "statistics": _statistics,
}
