"""Cross-entropy importance sampling (Rubinstein, 1997) learns a mixture of normals (Kurtz and Song, 2013).

The proposal nearest to `φ(u)·1[g ≤ 0]` in cross-entropy has the failures' weighted moments. It is found in rounds, and
`pf` is then the mean of `1[g ≤ 0]·φ(u)/h(u)` over fresh samples, so that the training cannot bias it.
"""

from dataclasses import replace

from relstudy.algorithms.budget import Budget
from relstudy.algorithms.counting import monte_carlo
from relstudy.algorithms.cross_entropy.final_sampling import PROPOSAL_CHECKS, ValidatedSampler, judged
from relstudy.algorithms.cross_entropy.sign_sampling import find_failures
from relstudy.algorithms.cross_entropy.training import approach, first_round, often_invalid, round_size
from relstudy.algorithms.cross_entropy.tuning import LEVELS, TRAINING
from relstudy.algorithms.cross_entropy.validation import train
from relstudy.algorithms.intervals import RAISE_SAMPLES
from relstudy.algorithms.sampling import HISTORY, LEAST_SAMPLES, Sampling, sample
from relstudy.estimate import MODE_PF, Status
from relstudy.plan import Plan
from relstudy.problem import Problem
from relstudy.streams import Stream


class CrossEntropy(Sampling):
    """Importance sampling from a density that is fitted to the failures."""

    algorithms = ("budget", "counting", "cross_entropy", "intervals", "sampling")
    quantities = (*HISTORY, *PROPOSAL_CHECKS, MODE_PF)

    def calls(self, problem: Problem) -> float:
        return float(self.most_samples + TRAINING.usual_rounds * round_size(problem.dim, 1))

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        final, size = stream.child("final"), round_size(problem.dim, 1)
        u, first = yield from first_round(problem, stream.child("first"))
        # Where failure is common no fitted proposal does much better than φ, and its weights could take pf above 1.
        if (first.g <= 0).mean() > LEVELS.elite or often_invalid(problem, first.invalid):
            return (yield from monte_carlo(problem, final, self.most_samples, self.target_cov))
        reached = yield from approach(problem, stream.child("levels"), u, first.g)
        budget, guess = Budget(TRAINING.most_rounds * size), reached.probability if reached else 0
        failures = yield from find_failures(problem, stream.child("scouts"), budget, guess, 1)
        if reached:
            failures = failures + reached.points if failures else reached.points
        proposal = yield from train(problem, stream, budget, failures, None, TRAINING.cov)
        if proposal is None:
            [estimate] = yield from monte_carlo(problem, final, self.samples or size, self.target_cov)
            advice = "The search found no failures to fit a density to. Check that the model can fail, or use auto."
            return [estimate if estimate.pf else replace(estimate, message="").flagged(Status.NOT_CONVERGED, advice)]
        sampler = ValidatedSampler(proposal.mixture, final, coverage=proposal.coverage)
        least = max(proposal.fewest, LEAST_SAMPLES)
        run = yield from sample(sampler, self.most_samples, problem.batch, self.target_cov, least)
        return [judged(problem, proposal, run.finish(sampler.estimate(problem, run.total, run.n)), RAISE_SAMPLES)]
