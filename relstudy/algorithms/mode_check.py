"""A method that uses no design points follows the formulas' internal modes, and is checked against samples around them.

Those samples give an unbiased estimate of at least the part of `pf` that the modes show.
"""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

import numpy as np
from scipy.special import log_ndtr, softmax

from relstudy.algorithms import Rule
from relstudy.algorithms.branch_runs import modes_for_sampling
from relstudy.algorithms.intervals import PowerSums
from relstudy.algorithms.mixture import Mixture
from relstudy.algorithms.modes.find import InternalModes
from relstudy.algorithms.own_modes import with_own_samples
from relstudy.algorithms.views import within
from relstudy.estimate import Estimate, Status
from relstudy.plan import Array, Estimator, Plan, Problem, Steps, Stream, affordable, evaluate

E = TypeVar("E", bound=Estimator)

# So many samples are drawn for the modes of each of so many thresholds. Their estimate, less this many standard errors,
# is a lower bound. An interval that just misses it is chance, hence the slack. The modes' shares follow this power of
# their probabilities.
_CHECK = Rule(samples=1000, limits=3, standard_errors=3, slack=1.1, power=0.7, many_modes=8)


def checked_by_modes(
    *, guided: bool
) -> Callable[[Callable[[E, Problem, Stream], Plan]], Callable[[E, Problem, Stream], Plan]]:
    """Decorates a method's plan. A `guided` one follows the values of `g`, and so gets the modes on one scale."""

    def decorate(plan: Callable[[E, Problem, Stream], Plan]) -> Callable[[E, Problem, Stream], Plan]:
        @wraps(plan)
        def checked(estimator: E, problem: Problem, stream: Stream) -> Plan:
            limits, found = sorted(problem.limits), []
            for at in sorted(set(np.linspace(0, len(limits) - 1, _CHECK.limits).round().astype(int))):
                found.append((yield from modes_for_sampling(problem, limits[at])))
            if _shows_enough(problem, found[0]) and getattr(estimator, "cross_check", False) is None:
                estimator = estimator.model_copy(update={"cross_check": False})
            points = [modes.centers for modes in found]
            with problem.meter.reserving(min(_CHECK.samples * sum(map(bool, points)), problem.meter.left / 2)):
                if guided and (view := found[0].guide(problem)):
                    results = yield from within(view, plan(estimator, view.of(problem), stream))  # type: ignore[arg-type]
                else:
                    results = yield from plan(estimator, problem, stream)
            estimates = [found[0].judged(result) for result in results if isinstance(result, Estimate)]
            steps = _check(problem, stream.child("modes"), list(filter(None, points)), estimates)
            estimates = (yield from affordable(problem, steps, "the check against the formulas' modes")) or estimates
            # What fails at the lowest limit fails at all.
            for branch in found[0].failures if problem.model.system == "series" else ():
                estimates = [_at_least(problem, each, branch.low, branch.u) for each in estimates]
            if guided:
                estimates[0] = yield from with_own_samples(problem, stream, found[0], estimates[0])
            return estimates

        return checked

    return decorate


def _shows_enough(problem: Problem, modes: InternalModes) -> bool:
    """Says whether the formulas show their failures so well that the search for hidden regions is skipped by default.

    No one run meets all of many modes, and that search would take the others for hidden ones.
    """
    points = modes.points if modes.corners is None else modes.corners
    return not problem.model.source and (len(points) > _CHECK.many_modes or bool(modes.failures))


def _check(
    problem: Problem, stream: Stream, points: list[list[Array]], estimates: list[Estimate]
) -> Steps[list[Estimate]]:
    if not points or problem.model.system == "parallel":
        return estimates
    shares = np.concatenate([softmax(_CHECK.power * log_ndtr(-np.linalg.norm(each, axis=1))) for each in points])
    mixture = Mixture(np.concatenate(points), np.ones(len(shares)), shares / shares.sum())
    u = mixture.draw(stream, _CHECK.samples * len(points))
    batch = yield from evaluate(problem, u, searching=True)
    weights, checked = np.exp(mixture.log_weights(u)[0]) * (True if batch.invalid is None else ~batch.invalid), []
    for estimate, limit in zip(estimates, problem.limits, strict=True):
        parts = weights * (batch.g <= limit)
        sums = PowerSums.of(parts / (parts.max() or 1))
        least = parts.mean() * np.exp(-_CHECK.standard_errors * sums.sd / sums.mean) if sums.effective >= 3 else 0.0
        checked.append(_at_least(problem, estimate, least, u[:, parts > 0]))
    return checked


def _at_least(problem: Problem, estimate: Estimate, least: float, failures: Array) -> Estimate:
    if "scout_pf_low" in estimate.extras:
        estimate = estimate.adding(scout_pf_low=max(least, estimate.extras["scout_pf_low"]))
    if not least > _CHECK.slack * estimate.high:
        return estimate
    place = problem.described(failures[:, np.square(failures).sum(axis=0).argmin()])
    finding = f"Samples of the formulas' own modes put pf above {least:.2g}, with failures such as {place}."
    return estimate.flagged(Status.UNRELIABLE, f"{finding} Use auto.")
