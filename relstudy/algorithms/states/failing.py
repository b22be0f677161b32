"""The failures in each state of the discrete variables make up those of the whole problem."""

from collections.abc import Iterable

import numpy as np
from scipy.special import ndtr

from relstudy.algorithms.failures import KEY, FailingSamples, Failures, GivenPlanes, batches_of, capacity, joined
from relstudy.algorithms.states.survey import StateSurvey
from relstudy.algorithms.states.view import GivenStates
from relstudy.estimate import Estimate
from relstudy.problem import Array, Indices
from relstudy.streams import Stream

_PLAIN = 2000  # samples at least, of a stratum of which only the safe side is known
_NEGLIGIBLE = 1e-4  # A stratum with this share of pf may lack its failures.


def view_of(surveyed: StateSurvey, members: Indices) -> tuple[GivenStates, float]:
    """Returns the view of these states of the survey, which keep their order, and their probability."""
    found, variables = surveyed.found, surveyed.severity.variables
    _, first, same = np.unique(found.states[:, members], axis=1, return_index=True, return_inverse=True)
    order, weights = np.argsort(first), np.bincount(same.ravel(), found.weights[members]).astype(float)
    intervals = variables.intervals(found.states[:, members[first[order]]])
    return GivenStates.among(variables.conditioning, intervals, weights[order]), float(weights.sum())


def with_strata(
    surveyed: StateSurvey, estimate: Estimate, strata: Iterable[tuple[GivenStates, float, Estimate]], states_sd: float
) -> Estimate:
    """Each stratum comes with its probability, and the estimate within it."""
    problem, parts, safe = surveyed.severity.problem, [], estimate.pf > 0.5
    if not (problem.sensitivities and estimate.pf > 0):
        return estimate
    for view, probability, own in strata:
        found, stream = own.extras.get(KEY), Stream.named("other side", view.key, estimate.pf)
        if found and found.pf == own.pf:
            samples: FailingSamples = found.samples
        elif probability * own.pf <= _NEGLIGIBLE * estimate.pf:
            samples = FailingSamples(np.empty((view.of(problem).dim, 0)), np.empty(0), np.empty(0, np.intp))
        else:
            return estimate
        count = min(max(own.n_samples, _PLAIN), most := capacity(problem.space))
        samples = samples.on_side(safe, stream, count).thinned(most, stream.child("thinned").generator())
        parts.append(samples._replace(u=view.whole_point(samples.u)).times(probability))
    states_cov = states_sd / min(estimate.pf, 1 - estimate.pf) if states_sd and estimate.pf < 1 else 0.0
    return estimate.adding(**{KEY: Failures(problem.space, estimate.pf, joined(parts), states_cov=states_cov)})


def with_states(surveyed: StateSurvey, estimate: Estimate, fails: Array) -> Estimate:
    """Where all variables are discrete, the failures are the states that fail."""
    problem, variables, found = surveyed.severity.problem, surveyed.severity.variables, surveyed.found
    if not problem.sensitivities:
        return estimate
    kept = np.flatnonzero(fails)
    u = variables.conditioning.latent(np.empty((0, len(kept))), variables.intervals(found.states[:, kept]))
    samples = FailingSamples(u, found.weights[kept], batches_of(len(kept)))
    failures = Failures(problem.space, estimate.pf, samples, exact=True, states_cov=surveyed.sd(fails) / estimate.pf)
    return estimate.adding(**{KEY: failures})


def with_planes_by_kind(surveyed: StateSurvey, estimate: Estimate, betas: Array) -> Estimate:
    """The kinds that were analysed stand for those that were interpolated too. Each kind has one of the `betas`."""
    problem, found, kinds = surveyed.severity.problem, surveyed.found, surveyed.severity.kinds
    if not problem.sensitivities:
        return estimate
    if not surveyed.severity.variables.conditioning.dim:
        return with_states(surveyed, estimate, (betas[found.kinds] < 0).astype(float))
    weights = surveyed.weights_by_kind
    analysed = [at for at, kind in enumerate(kinds) if kind.pilot and weights[at]]
    scale, given = estimate.pf / float(weights[analysed] @ ndtr(-betas[analysed])), []
    for at in analysed:
        pilot = kinds[at].pilot
        own = pilot.extras.get(KEY) if pilot else None
        if own or betas[at] < 0:
            view, _ = view_of(surveyed, np.flatnonzero((found.kinds == at) & (found.weights > 0)))
            given.append(GivenPlanes(own.planes[0].planes if own else None, scale * weights[at], view))
    return estimate.adding(**{KEY: Failures(problem.space, estimate.pf, planes=tuple(given))}) if given else estimate
