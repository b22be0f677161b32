"""This module turns what was learned of a slice into an estimate, with a status and the reason for it."""

import math
from dataclasses import replace

import numpy as np

from relstudy.algorithms.cut_sets.patterns import PATTERNS, without_tails
from relstudy.algorithms.design_points.find import DESIGN_VALUES, design_values
from relstudy.algorithms.design_points.local_search import DesignPoint
from relstudy.algorithms.failures import with_failures
from relstudy.algorithms.surrogate.conclusion import Conclusion
from relstudy.algorithms.surrogate.crash_verdict import with_crashes
from relstudy.algorithms.surrogate.learning import Learned, Learner
from relstudy.algorithms.surrogate.tuning import (
    AUDIT,
    FINAL,
    FORECAST,
    LIMITS,
    MANY_DISCRETE,
    NEGLIGIBLE_PF,
)
from relstudy.estimate import Z95, Estimate, Quantity, Status

_ROUND, _CALL = ("surrogate_round",), ("surrogate_call",)
QUANTITIES = (
    *DESIGN_VALUES,
    Quantity("n_rounds", "rounds of calls, each of which can run side by side", per_threshold=False),
    Quantity(
        "inflation", "factor by which real errors exceeded the surrogate's own standard deviation", per_threshold=False
    ),
    Quantity("audited_share", "share of directions in which real calls rule out a further mode"),
    Quantity("round_evals", "model calls so far", _ROUND),
    Quantity("round_pf", "failure probability so far", _ROUND),
    Quantity("round_pf_low", "lower bound of the failure probability so far", _ROUND),
    Quantity("round_pf_high", "upper bound of the failure probability so far", _ROUND),
    Quantity("call_value", "g or response of each real call", _CALL, per_threshold=False),
    Quantity("call_predicted", "what the surrogate had predicted before that call", _CALL, per_threshold=False),
)


def estimates_of(learner: Learner, learned: list[Learned]) -> list[Estimate]:
    """The slices must be those of the learner's own problem."""
    found = [estimate_of(learner, each) for each in learned]
    if learned[0].conclusion:
        problem = learner.problem
        found[0] = found[0].adding(
            n_rounds=learner.rounds,
            inflation=learned[0].conclusion.inflation,
            call_value=problem.in_model_units(learner.seen.g),
            call_predicted=problem.in_model_units(np.array(learner.predicted)),
        )
    return found


def estimate_of(learner: Learner, learned: Learned) -> Estimate:
    calls, conclusion = len(learner.log), learned.conclusion
    if conclusion is None:
        finding = f"Only {len(learner.log.valid)} of {calls} calls gave a value, too few for a surrogate."
        remedy = (
            "Raise max_evals to 100 or more."
            if calls == len(learner.log.valid)
            else "Mend the model, or raise max_evals."
        )
        return Estimate(low=0.0, high=1.0, n_samples=calls, status=Status.NOT_CONVERGED, message=f"{finding} {remedy}")
    found = conclusion.integral
    estimate = Estimate(found.pf, math.hypot(found.sd, found.se), *found.interval(FINAL.errors), calls)
    if learned.samples:
        estimate = with_failures(learner.problem, estimate, learned.samples)
    estimate = with_crashes(learner, conclusion, _with_progress(learner, learned, estimate))
    estimate = _with_blind_spots(learner, conclusion, estimate)
    earlier = [(n, each.pf, *each.interval(Z95)) for n, each in learned.history if n < calls]
    history = np.array([*earlier, (calls, estimate.pf, estimate.low, estimate.high)])
    estimate = estimate.adding(
        audited_share=conclusion.audited,
        **dict(zip(("round_evals", "round_pf", "round_pf_low", "round_pf_high"), history.T, strict=True)),
    )
    if conclusion.patterns is not None:
        estimate = estimate.adding(**{PATTERNS: without_tails(conclusion.patterns[None], None)[1]})
    if conclusion.mode_pfs is not None:
        estimate = estimate.adding(mode_pf=conclusion.mode_pfs)
    if (
        conclusion.design_point is not None
        and conclusion.normal is not None
        and estimate.status is not Status.NO_FAILURES
    ):
        point = DesignPoint(conclusion.design_point, conclusion.normal, -conclusion.normal)
        estimate = estimate.adding(**design_values(learner.problem, point), n_design_points=conclusion.design_points)
    return estimate


def _with_progress(learner: Learner, learned: Learned, estimate: Estimate) -> Estimate:
    """Says how far the run came, and what more calls would buy."""
    assert learned.conclusion is not None
    found, calls, target = learned.conclusion.integral, len(learner.log), learner.target_cov
    if learned.finished and found.high < NEGLIGIBLE_PF and not estimate.sd <= target * estimate.pf > 0:
        advice = "If the design is not that safe, check the model's signs and units."
        message = f"The surrogate puts pf below {NEGLIGIBLE_PF:g}. {advice}"
        return replace(estimate, pf=0.0, low=0.0, high=NEGLIGIBLE_PF, status=Status.NO_FAILURES, message=message)
    if learned.finished:
        if (audited := learned.conclusion.audited) < AUDIT.least_share and learner.seen.valid.all():
            finding = (
                f"Far calls kept failing, so the audit rules out further modes in only {audited:.0%} of directions."
            )
            estimate = estimate.flagged(Status.UNRELIABLE, f"{finding} Use auto with some thousands of calls.")
        if estimate.sd > target * estimate.pf:
            finding = f"The integration over the surrogate reached a c.o.v. of only {estimate.sd / estimate.pf:.2g}."
            return estimate.flagged(Status.TARGET_MISSED, f"{finding} Raise target_cov.")
        return estimate
    if found.cov <= target:
        more = learned.calls_wanted + FORECAST.audit
        finding = f"The c.o.v. meets the target, but {calls} calls were too few to audit the surrogate."
        return estimate.flagged(
            Status.UNRELIABLE,
            f"{finding} Raise max_evals to about {max(calls + more, learner.usual_calls)}; no call is repeated.",
        )
    reached = f"a c.o.v. of {found.cov:.2g}, above the target {target:g}" if found.pf else "no failure"
    finding = f"After {calls} calls the surrogate gives {reached}, and is not audited."
    return estimate.flagged(Status.NOT_CONVERGED, f"{finding} {_forecast(learned, calls, target, learner.usual_calls)}")


def _with_blind_spots(learner: Learner, conclusion: Conclusion, estimate: Estimate) -> Estimate:
    if conclusion.cliff is not None:
        finding = f"The model has a steep further mode, at {learner.problem.described(conclusion.cliff)}."
        remedy = "The interval may miss some of it. Return each mode as an output of its own, and name them in model.g."
        estimate = estimate.flagged(Status.UNRELIABLE, f"{finding} {remedy}")
    doubts = {
        "The formulas have more comparisons than the surrogate can follow.": learner.seen.logic.incomplete,
        "Calls keep failing in new places, as if the model had many modes.": learner.gave_up,
        "Few calls cannot show which of so many discrete variables fail the design together.": (
            len(learner.problem.space.discrete) >= MANY_DISCRETE
        ),
    }
    findings = [finding for finding, applies in doubts.items() if applies]
    remedy = "Use auto with some thousands of calls."
    return estimate.flagged(Status.UNRELIABLE, " ".join([*findings, remedy])) if findings else estimate


def _forecast(learned: Learned, calls: int, target: float, usual: int) -> str:
    """Extends the fall of the c.o.v. over the later calls as a power law."""
    assert learned.conclusion is not None
    late = np.log([(n, each.cov) for n, each in learned.history if n >= calls / 3 and 0 < each.cov < math.inf])
    slope = np.polyfit(late[:, 0], late[:, 1], 1)[0] if len(late) >= FORECAST.rounds else -FORECAST.usual_slope
    if calls < FORECAST.early:
        slope = min(slope, -FORECAST.usual_slope)
    cov = min(learned.conclusion.integral.cov, FORECAST.worst_cov)
    needed = calls * (cov / target) ** (1 / max(-slope, 0.1)) + FORECAST.audit
    needed = max(needed, usual)
    if needed > LIMITS.calls:
        return (
            "More calls would buy little, as where the model jumps or has many failure regions. Name its modes "
            "apart, raise target_cov, or use auto with some thousands of calls."
        )
    return f"Raising max_evals to about {10 * math.ceil(needed / 10)} should reach it; no call is repeated."
