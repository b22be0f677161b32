"""Cross-entropy importance sampling (Rubinstein, 1997) with a mixture of normal laws (Kurtz and Song, 2013).

The density nearest to `φ(u)·1[g ≤ 0]` in cross-entropy has the failures' weighted moments. It is found in rounds, and
`pf` is then the mean of `1[g ≤ 0]·φ(u)/h(u)` over fresh samples, so that the training cannot bias it.
"""

from dataclasses import replace
from typing import ClassVar

from relstudy.estimate import MODE_PF, Estimate, Quantity, Status
from relstudy.estimators.cross_entropy.budget import Budget
from relstudy.estimators.cross_entropy.learning import learn
from relstudy.estimators.cross_entropy.scouts import scout
from relstudy.estimators.cross_entropy.training import ELITE, approach, first_round, often_invalid, round_size
from relstudy.estimators.cross_entropy.verdict import LEARNED, Witnessed, judged
from relstudy.estimators.mc import RAISE_SAMPLES, MonteCarlo
from relstudy.estimators.sampling import HISTORY, Sampling, sample
from relstudy.plan import Plan
from relstudy.problem import Problem
from relstudy.streams import Stream

# Training ignores the budget, so that raising `samples` keeps the density and the samples already drawn.
_TRAINING_COV = 0.05
_TRAINING_ROUNDS = 50  # of the first size, as a limit on the calls
_USUAL_ROUNDS = 8


class CrossEntropy(Sampling):
    """Importance sampling from a density that is fitted to the failures."""

    quantities: ClassVar[tuple[Quantity, ...]] = (*HISTORY, *LEARNED, MODE_PF)

    def calls(self, problem: Problem) -> float:
        return self.most_samples + _USUAL_ROUNDS * round_size(problem.dim, 1)

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        u, first = yield from first_round(problem, stream.child("first"))
        # Where failure is common no fitted density does much better than φ, and its weights could take pf above 1.
        if (first.g <= 0).mean() > ELITE or often_invalid(problem, first.invalid):
            return (yield from self._unweighted(problem, stream, self.most_samples))
        reached = yield from approach(problem, stream.child("levels"), u, first.g)
        budget = Budget(_TRAINING_ROUNDS * round_size(problem.dim, 1))
        leads = yield from scout(problem, stream.child("scouts"), budget, reached.probability if reached else 0, 1)
        if reached:
            leads = leads + reached.points if leads else reached.points
        lesson = yield from learn(problem, stream, budget, leads, None, _TRAINING_COV)
        if lesson is None:
            [estimate] = yield from self._unweighted(problem, stream, self.samples or round_size(problem.dim, 1))
            if isinstance(estimate, Estimate) and estimate.pf:
                return [estimate]
            advice = "The search found no failures to fit a density to. Check that the model can fail, or use auto."
            return [replace(estimate, message="").flagged(Status.NOT_CONVERGED, advice)]
        weighing = Witnessed(lesson.density, stream.child("final"), testimony=lesson.testimony)
        run = yield from sample(weighing, self.most_samples, problem.batch, self.target_cov, max(lesson.fewest, 100))
        estimate = run.finish(weighing.estimate(problem, run.total, run.n))
        return [judged(problem, lesson, estimate, RAISE_SAMPLES)]

    def _unweighted(self, problem: Problem, stream: Stream, samples: int) -> Plan:
        return MonteCarlo(samples=samples, target_cov=self.target_cov).plan(problem, stream.child("final"))
