"""This module says what the solver's crashes mean for an estimate, by the study's `invalid`."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from relstudy.algorithms import intervals
from relstudy.algorithms.surrogate.calls import Purpose
from relstudy.algorithms.surrogate.conclusion import Conclusion
from relstudy.algorithms.surrogate.learning import Learner
from relstudy.algorithms.surrogate.tuning import AUDIT, CAUSES, CRASHES_MATTER, INSIDE
from relstudy.estimate import Z95, Estimate, Status

_SAY_WHAT = 'Mend the model, or say what a crash means: invalid = "failure" or "safe".'


def with_crashes(learner: Learner, conclusion: Conclusion, estimate: Estimate) -> Estimate:
    seen, found, invalid = learner.seen, conclusion.integral, learner.problem.model.invalid
    calls, crashed = len(seen.u), np.flatnonzero(~seen.valid)
    if not len(crashed):
        return estimate
    nearest = seen.u[crashed[np.linalg.norm(seen.u[crashed], axis=1).argmin()]]
    finding = f"{len(crashed)} of {calls} calls crashed, the nearest at {learner.problem.described(nearest)}."
    inside = np.array(learner.log.purposes) == Purpose.INSIDE
    if (count := (inside & ~seen.valid).sum()) >= {"bounds": 1, "safe": INSIDE.crashes}.get(invalid, math.inf):
        estimate = replace(estimate, low=estimate.low * (1 - intervals.binomial(count, inside.sum()).high))
        finding += f" So did {count} of {inside.sum()} calls at typical failures."
        if invalid == "safe":
            return estimate.flagged(Status.UNRELIABLE, f"{finding} Mend the model, or use auto with more calls.")
    if scattered := conclusion.scattered:
        rate = intervals.binomial(len(crashed), calls)  # the causes of the others may be chance too
        beyond = chdtrc(len(nearest), CAUSES.scattered_from**2 * (seen.u[scattered] ** 2).sum(axis=1).min())
        if beyond * rate.high > CRASHES_MATTER * learner.target_cov * estimate.pf:
            return _with_random_crashes(learner, estimate, len(scattered) / calls, rate.high, finding)
    if not found.crashes_matter(learner.target_cov) and not count:
        finding += " They lie too far out to change pf."
    elif invalid == "bounds":
        estimate = replace(estimate, low=min(estimate.low, max(found.low_if_safe - Z95 * found.se, 0)))
        return estimate.flagged(Status.UNRELIABLE, f"{finding} They may change pf, and count as failures. {_SAY_WHAT}")
    else:
        finding += f" Where the solver is predicted to crash counts as {invalid}."
    if conclusion.audited < AUDIT.worth_a_remark:
        finding += f" They kept the audit to {conclusion.audited:.0%} of the directions."
    return estimate.flagged(Status.OK, finding)


def _with_random_crashes(learner: Learner, estimate: Estimate, rate: float, most: float, finding: str) -> Estimate:
    """The solver crashes at about this `rate` anywhere, and at `most` at that one."""
    finding, invalid = f"{finding} They lie among valid calls, as if at random.", learner.problem.model.invalid
    estimate = replace(estimate, low=estimate.low * (1 - most))
    if invalid == "safe":
        sd = math.hypot(estimate.sd * (1 - rate), estimate.pf * math.sqrt(rate * (1 - rate) / len(learner.log)))
        estimate = replace(estimate, pf=estimate.pf * (1 - rate), sd=sd)
        return estimate.flagged(Status.TARGET_MISSED if sd > learner.target_cov * estimate.pf else Status.OK, finding)
    remedy = _SAY_WHAT if invalid == "bounds" else "Mend the model, or use mc."
    finding += f" Only the upper bound counts them as failures. {remedy}"
    return replace(estimate, high=min(estimate.high + most, 1)).flagged(Status.UNRELIABLE, finding)
