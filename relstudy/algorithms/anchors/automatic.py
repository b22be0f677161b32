"""`auto` weighs histories from a learned proposal. Where the calls are too few for that, it counts plain ones."""

from relstudy.algorithms import period_sampling
from relstudy.algorithms.anchors import importance
from relstudy.algorithms.anchors.tuning import USUAL
from relstudy.algorithms.choice import exploration
from relstudy.algorithms.choice.tuning import TRAINING_COV
from relstudy.algorithms.periods.histories import calls_per_sample
from relstudy.estimate import Estimate, Status
from relstudy.plan import Problem, Steps, Stream


def usual_calls(problem: Problem, cov: float) -> float:
    learning = USUAL.anchors * exploration.usual_calls(problem.dim, TRAINING_COV.loosest, 1)
    return float(learning + USUAL.variance / cov**2 * calls_per_sample(problem, weighted=True))


def curve(problem: Problem, stream: Stream, cov: float, calls: int) -> Steps[Estimate]:
    if problem.dim and importance.affords(problem, calls):
        return (yield from importance.weighted_curve(problem, stream, cov, calls))
    if calls < (each := calls_per_sample(problem, weighted=False)):
        return Estimate(status=Status.NOT_CONVERGED, message=f"One history takes {each:,} calls. Raise max_evals.")
    [estimate] = yield from period_sampling.counted(problem, stream, calls // each, cov, "max_evals")
    reason = f"{calls:,} calls are too few to learn a sampling density." if problem.dim else "Nothing is random."
    return estimate.adding(chosen_method="mc", choice_reason=reason, exploration_evals=0)
