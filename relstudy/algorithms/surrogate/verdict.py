"""This module turns what was learned of a slice into an estimate, with a status and the reason for it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from relstudy.algorithms.cut_sets.patterns import PATTERNS, without_tails
from relstudy.algorithms.design_points.find import DESIGN_VALUES, design_values
from relstudy.algorithms.design_points.local_search import DesignPoint
from relstudy.algorithms.failures import with_failures
from relstudy.algorithms.intervals import CHECK_SIGNS
from relstudy.algorithms.surrogate.calls import CallLog
from relstudy.algorithms.surrogate.conclusion import Conclusion
from relstudy.algorithms.surrogate.crash_verdict import with_crashes
from relstudy.algorithms.surrogate.learning import Learned, Learner
from relstudy.algorithms.surrogate.logic import Logic
from relstudy.algorithms.surrogate.tuning import (
    AUDIT,
    FINAL,
    FORECAST,
    LIMITS,
    MANY_DISCRETE,
    NEGLIGIBLE_PF,
)
from relstudy.estimate import Z95, Estimate, Quantity, Status
from relstudy.plan import Problem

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
            n_rounds=learner.log.rounds,
            inflation=learned[0].conclusion.inflation,
            call_value=problem.in_model_units(learner.seen.g),
            call_predicted=problem.in_model_units(np.array(learner.predicted)),
        )
    return found


def too_few_valid(log: CallLog) -> Estimate:
    calls, valid = len(log), len(log.valid)
    finding = f"Only {valid} of {calls} calls gave a value, too few for a surrogate."
    remedy = "Raise max_evals to 100 or more." if calls == valid else "Mend the model, or raise max_evals."
    return Estimate(low=0.0, high=1.0, n_samples=calls, status=Status.NOT_CONVERGED, message=f"{finding} {remedy}")


def with_rounds(estimate: Estimate, rounds: Sequence[Sequence[float]]) -> Estimate:
    """Adds the history. Each round has the calls so far, `pf` and the two ends of its interval."""
    calls, pf, low, high = np.array(rounds).T
    return estimate.adding(round_evals=calls, round_pf=pf, round_pf_low=low, round_pf_high=high)


def against_integration(estimate: Estimate, target_cov: float) -> Estimate:
    """Flags a finished surrogate whose error is still above the target, which more calls would not mend."""
    if not estimate.sd > target_cov * estimate.pf:
        return estimate
    finding = f"The integration over the surrogate reached a c.o.v. of only {estimate.sd / estimate.pf:.2g}."
    return estimate.flagged(Status.TARGET_MISSED, f"{finding} Raise target_cov.")


def blind_spots(problem: Problem, logic: Logic) -> Iterator[str]:
    """Yields what no surrogate of this problem can vouch for, whatever its calls have shown."""
    if logic.incomplete:
        yield "The formulas have more comparisons than the surrogate can follow."
    if len(problem.space.discrete) >= MANY_DISCRETE:
        yield "Few calls cannot show which of so many discrete variables fail the design together."


def estimate_of(learner: Learner, learned: Learned) -> Estimate:
    calls, conclusion = len(learner.log), learned.conclusion
    if conclusion is None:
        return too_few_valid(learner.log)
    found = conclusion.integral
    estimate = Estimate(found.pf, math.hypot(found.sd, found.se), *found.interval(FINAL.errors), calls)
    if learned.samples:
        estimate = with_failures(learner.problem, estimate, learned.samples)
    estimate = with_crashes(learner, conclusion, _with_progress(learner, learned, estimate))
    estimate = _with_blind_spots(learner, conclusion, estimate)
    earlier = [(n, each.pf, *each.interval(Z95)) for n, each in learned.history if n < calls]
    estimate = estimate.adding(audited_share=conclusion.audited)
    estimate = with_rounds(estimate, [*earlier, (calls, estimate.pf, estimate.low, estimate.high)])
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
        message = f"The surrogate puts pf below {NEGLIGIBLE_PF:g}. {CHECK_SIGNS}"
        return replace(estimate, pf=0.0, low=0.0, high=NEGLIGIBLE_PF, status=Status.NO_FAILURES, message=message)
    if learned.finished:
        if (audited := learned.conclusion.audited) < AUDIT.least_share and learner.seen.valid.all():
            finding = (
                f"Far calls kept failing, so the audit rules out further modes in only {audited:.0%} of directions."
            )
            estimate = estimate.flagged(Status.UNRELIABLE, f"{finding} Use auto with some thousands of calls.")
        return against_integration(estimate, target)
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
    findings = list(blind_spots(learner.problem, learner.seen.logic))
    if learner.gave_up:
        findings.append("Calls keep failing in new places, as if the model had many modes.")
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
