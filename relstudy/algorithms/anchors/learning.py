"""A proposal is learned for the failures of one period, with the steps and the checks of a static problem."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from relstudy.algorithms.anchors.tuning import COMMON, LEARNING, STATES
from relstudy.algorithms.branch_runs import modes_for_sampling
from relstudy.algorithms.budget import Budget
from relstudy.algorithms.choice.exploration import effort_for
from relstudy.algorithms.cross_entropy import fit, validation
from relstudy.algorithms.cross_entropy.gaussians import GaussianMixture
from relstudy.algorithms.levels.estimates import estimates
from relstudy.algorithms.modes.find import InternalModes
from relstudy.algorithms.seeded_training import train
from relstudy.algorithms.states.severity import Severity
from relstudy.algorithms.states.survey import survey
from relstudy.algorithms.states.variables import DiscreteVariables, unseen_events
from relstudy.algorithms.states.view import GivenStates
from relstudy.algorithms.strata.combining import strata_of
from relstudy.algorithms.strata.stratified import first_order_pilot
from relstudy.algorithms.updating.density import Density
from relstudy.algorithms.views import on_view, within
from relstudy.plan import Array, Problem, Steps, Stream, evaluate

_RAISE = "Raise max_evals."


@dataclass(frozen=True)
class PeriodProposal:
    mixture: GaussianMixture | Density | None
    """It is None if no failure was found."""
    pf: float
    """This is a rough estimate, or an upper bound if no failure was found."""
    fewest: float = 0.0
    """If its checks found the weights uneven, an error bar takes so many of its samples."""
    doubt: str = ""


def _joined(mixtures: list[GaussianMixture], shares: Array | list[float]) -> GaussianMixture:
    parts = tuple(part for each in mixtures for part in each.parts)
    own = np.concatenate([share * each.shares for each, share in zip(mixtures, shares, strict=True)])
    return GaussianMixture(parts, own / own.sum(), max(each.regions for each in mixtures))


def learn(problem: Problem, stream: Stream, calls: int) -> Steps[PeriodProposal]:
    """Makes at most that many calls."""
    variables, budget = DiscreteVariables.of(problem.space), Budget(calls)
    learned = yield from (
        _by_state(problem, stream, budget, variables) if variables else _plain(problem, stream, budget)
    )
    if unseen := unseen_events(problem.space, variables):
        return replace(learned, doubt=f"{unseen:,} rare events are too many or too correlated to condition on. Use mc.")
    return learned


def _plain(problem: Problem, stream: Stream, budget: Budget) -> Steps[PeriodProposal]:
    effort = effort_for(budget.left)
    with budget.part(budget.left // 2) as half:
        modes = yield from half.spend(modes_for_sampling(problem))
    view = modes.guide(problem) if modes else None
    learned = yield from on_view(
        view, problem, lambda own: _trained(own, stream, budget, effort, modes or InternalModes())
    )
    doubt = modes.doubt if modes else f"The calls are too few to search the branches of the formulas. {_RAISE}"
    return replace(learned, doubt=doubt or learned.doubt)


def _trained(
    problem: Problem, stream: Stream, budget: Budget, effort: float, modes: InternalModes
) -> Steps[PeriodProposal]:
    steps = validation.short_subset_run(problem, stream.child("first"), effort, budget.left // 2)
    first = yield from budget.spend(steps)
    assert first is not None
    if (rough := validation.rough_pf(first)) >= COMMON:
        return PeriodProposal(GaussianMixture.standard(problem.dim), rough)
    failures, checking = yield from validation.failures_after(problem, stream.child("scouts"), budget, first, effort)
    if not (known := failures or (checking and checking.points)) and not (modes.centers or modes.failures):
        doubt = f"The calls are too few to find a failure. {_RAISE}" if effort < 1 and first.end != "reached" else ""
        return PeriodProposal(None, estimates(problem, first)[0].high, doubt=doubt)
    trained = yield from train(problem, stream, budget, failures, checking, LEARNING.cov, effort, modes)
    if trained is None:
        mixture = fit.fit(stream.child("fit").generator(), known) if known else None
        return PeriodProposal(mixture, rough, doubt=f"No sampling density could be fitted to the failures. {_RAISE}")
    fewest = max(trained.fewest, 0 if trained.passes(LEARNING.cov) else trained.needs(LEARNING.cov))
    doubt = f"No separate run could check that the sampling density covers all failures. {_RAISE}"
    return PeriodProposal(trained.mixture, trained.pf, fewest, "" if trained.trusted else doubt)


def _by_state(problem: Problem, stream: Stream, budget: Budget, variables: DiscreteVariables) -> Steps[PeriodProposal]:
    """Each stratum of discrete states is learned by itself, so that `g` need not lead to a rare one."""
    severity = Severity(problem, variables, first_order_pilot)
    with budget.part(budget.left // 2) as half:
        surveyed = yield from half.spend(survey(severity, stream.child("states"), LEARNING.cov, half.left))
    strata = strata_of(surveyed) if surveyed else []
    if not surveyed or budget.left < len(strata) * LEARNING.fewest:
        learned = yield from _plain(problem, stream, budget)
        return replace(learned, doubt=f"The calls are too few to condition on the discrete variables. {_RAISE}")
    found = []
    for at, stratum in enumerate(strata):
        with budget.part(budget.left // min(len(strata) - at, LEARNING.one_in)) as own:
            learned = yield from _in_stratum(problem, stratum.view, stream.child("stratum", at), own)
        found.append(replace(learned, pf=learned.pf * stratum.probability))
    pf = sum(each.pf for each in found if each.mixture)
    # A stratum without a known failure counts by its bound, since its doubt may be why none is known.
    doubt = next((each.doubt for each in found if each.doubt and each.pf > STATES.negligible * pf), "")
    if not pf:
        return PeriodProposal(None, sum(each.pf for each in found) + surveyed.left_out, doubt=doubt)
    kept = [each for each in found if each.mixture and each.pf > STATES.negligible * pf]
    shares = np.array([each.pf for each in kept]) ** STATES.power
    mixture = _joined([each.mixture for each in kept if isinstance(each.mixture, GaussianMixture)], shares)
    fewest = max(
        each.fewest * (each.pf / pf) ** 2 * shares.sum() / share for each, share in zip(kept, shares, strict=True)
    )
    return PeriodProposal(mixture, pf, fewest, doubt)


def _in_stratum(problem: Problem, view: GivenStates, stream: Stream, budget: Budget) -> Steps[PeriodProposal]:
    """Returns the stratum's own pf, with a proposal over all latent variables, fitted to the stratum's failures."""
    given, n = view.of(problem), min(STATES.samples, budget.left // 2)
    budget.left -= n
    if view.conditioning.dim or (given.dim and budget.left >= LEARNING.fewest):
        learned = yield from within(view, _plain(given, stream, budget))
    else:
        learned = PeriodProposal(GaussianMixture.standard(given.dim), 0.0)
    if not isinstance(learned.mixture, GaussianMixture):
        return learned
    free = learned.mixture.draw(stream.child("failures"), n)
    u = _spread(view, free, stream.child("scores").generator())
    failing = (yield from evaluate(problem, u, searching=True)).g <= 0
    if not failing.any():
        return replace(learned, mixture=None)
    logs = learned.mixture.log_weights(free[:, failing])[0]
    total = float(np.logaddexp.reduce(logs))
    points = fit.WeightedSamples(u[:, failing], logs - total, np.ones(len(logs)))
    return replace(learned, mixture=fit.fit(stream.child("fit").generator(), points), pf=math.exp(total) / n)


def _spread(view: GivenStates, free: Array, rng: np.random.Generator) -> Array:
    """Returns the problem's own latent points, with each discrete score drawn within its interval."""
    conditioning = view.conditioning
    picked = np.searchsorted(view.edges, free[-1]) if len(view.edges) else np.zeros(free.shape[1], np.intp)
    intervals = view.intervals[:, picked]
    u, fixed = conditioning.latent(free[: conditioning.dim], intervals), ~conditioning.linked
    low, high = conditioning.low[intervals[fixed]], conditioning.high[intervals[fixed]]
    side = np.where(low > -high, -1, 1)  # Φ keeps its digits only in the lower tail
    start, stop = ndtr(side * low), ndtr(side * high)
    scores = side * ndtri(np.maximum(start + (stop - start) * rng.random(low.shape), 1e-300))
    loadings = conditioning.loadings[fixed]
    u[conditioning.support] += np.linalg.pinv(loadings) @ (scores - loadings @ u[conditioning.support])
    return u
