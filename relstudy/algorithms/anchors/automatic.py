"""`auto` weighs histories from a learned proposal. With few calls it takes a surrogate, or plain histories."""

from relstudy.algorithms.anchors import by_surrogate, importance
from relstudy.algorithms.anchors.tuning import ON_A_SURROGATE, USUAL
from relstudy.algorithms.choice import exploration
from relstudy.algorithms.choice.tuning import SURROGATE_CALLS, TRAINING_COV
from relstudy.algorithms.period_sampling import sampler
from relstudy.algorithms.periods.histories import calls_per_sample
from relstudy.estimate import Estimate, Status
from relstudy.plan import Problem, Steps, Stream


def usual_calls(problem: Problem, cov: float) -> float:
    learning = USUAL.anchors * exploration.usual_calls(problem.dim, TRAINING_COV.loosest, 1)
    return float(learning + USUAL.variance / cov**2 * calls_per_sample(problem, weighted=True))


def curve(problem: Problem, stream: Stream, cov: float, calls: int, parallel: int) -> Steps[Estimate]:
    affords = importance.affords(problem, calls)
    is_slow = problem.model.source is not None and not problem.model.is_fast_black_box
    is_scarce = is_slow and calls < ON_A_SURROGATE.share_of_usual * usual_calls(problem, TRAINING_COV.loosest)
    if problem.dim and (is_scarce or not affords) and by_surrogate.suits(problem, calls):
        estimate = yield from by_surrogate.emulated_curve(problem, stream, cov, min(calls, SURROGATE_CALLS), parallel)
        reason = f"{calls:,} calls are too few for the sampling methods."
        return estimate.adding(chosen_method="surrogate", choice_reason=reason, exploration_evals=0)
    if problem.dim and affords:
        return (yield from importance.weighted_curve(problem, stream, cov, calls))
    if calls < (each := sampler.plain_calls(problem)):
        return Estimate(status=Status.NOT_CONVERGED, message=f"One history takes {each:,} calls. Raise max_evals.")
    [estimate] = yield from sampler.counted(problem, stream, calls // each, cov, "max_evals")
    reason = f"{calls:,} calls are too few to learn a sampling density." if problem.dim else "Nothing is random."
    return estimate.adding(chosen_method="mc", choice_reason=reason, exploration_evals=0)
