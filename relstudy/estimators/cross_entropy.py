"""Cross-entropy importance sampling (Rubinstein, 1997) learns a mixture of normals (Kurtz and Song, 2013).

The proposal nearest to `φ(u)·1[g ≤ 0]` in cross-entropy has the failures' weighted moments. It is found in rounds, and
`pf` is then the mean of `1[g ≤ 0]·φ(u)/h(u)` over fresh samples, so that the training cannot bias it.
"""

from dataclasses import replace

from relstudy.algorithms import counting, final_sampling, intervals, sampling, seeded_training
from relstudy.algorithms.branch_runs import modes_for_sampling
from relstudy.algorithms.budget import Budget
from relstudy.algorithms.cross_entropy import sign_sampling, training, validation
from relstudy.algorithms.cross_entropy.tuning import LEVELS, TOO_MANY_TO_FIT, TRAINING, VALIDATION
from relstudy.algorithms.modes.find import InternalModes
from relstudy.algorithms.own_modes import with_own_samples
from relstudy.algorithms.strata.stratified import stratified
from relstudy.algorithms.views import within
from relstudy.estimate import MODE_PF, Estimate, Status
from relstudy.gates import Gate
from relstudy.plan import Array, Plan, Problem, Steps, Stream, affordable

_TRAINING, _CUT = "the training", Status.NOT_CONVERGED


class CrossEntropy(sampling.Sampling):
    """Importance sampling from a density that is fitted to the failures."""

    algorithms = (
        "branch_runs",
        "budget",
        "counting",
        "cross_entropy",
        "final_sampling",
        "intervals",
        "modes",
        "own_modes",
        "sampling",
        "seeded_training",
        "strata",
        "views",
    )
    corrected_for = frozenset({"discrete", "switches", "black box"})
    quantities = (*sampling.HISTORY, *final_sampling.PROPOSAL_CHECKS, MODE_PF)

    def calls(self, problem: Problem) -> float:
        return float(self.most_samples + TRAINING.usual_rounds * training.round_size(problem.dim, 1))

    @stratified("samples")
    def plan(self, problem: Problem, stream: Stream) -> Plan:
        if not isinstance(problem.model.system, Gate):
            return (yield from self._plan(problem, stream, None))
        modes = yield from modes_for_sampling(problem)
        assert modes.balanced is not None
        [estimate] = yield from within(modes.balanced, self._plan(modes.balanced.of(problem), stream, modes))
        return [(yield from with_own_samples(problem, stream, modes, estimate))]

    def _plan(self, problem: Problem, stream: Stream, modes: InternalModes | None) -> Steps[list[Estimate]]:
        final, size = stream.child("final"), training.round_size(problem.dim, 1)
        if problem.meter.left < 2 * size:
            problem.meter.undone.setdefault(Status.TARGET_MISSED, _TRAINING)
            return (yield from counting.monte_carlo(problem, final, self.most_samples, self.target_cov))
        u, first = yield from training.first_round(problem, stream.child("first"))
        # Where failure is common no fitted proposal does much better than φ, and its weights could take pf above 1.
        if (first.g <= 0).mean() > LEVELS.elite or training.often_invalid(problem, first.invalid):
            return (yield from counting.monte_carlo(problem, final, self.most_samples, self.target_cov))
        steps = _train(problem, stream, u, first.g, modes)
        if not (trained := (yield from affordable(problem, steps, _TRAINING, _CUT))):
            return [intervals.binomial(int((first.g <= 0).sum()), size)]
        proposal, modes = trained
        if proposal is None:
            samples = self.most_samples if problem.meter.most < TRAINING.most_rounds * size else self.samples or size
            [estimate] = yield from counting.monte_carlo(problem, final, samples, self.target_cov)
            advice = "The search found no failures to fit a density to. Check that the model can fail, or use auto."
            advice += " Or raise max_evals." * bool(self.max_evals)
            return [estimate if estimate.pf else replace(estimate, message="").flagged(Status.NOT_CONVERGED, advice)]
        sampler = final_sampling.ValidatedSampler(proposal.mixture, final, coverage=proposal.coverage)
        least = max(proposal.fewest, sampling.LEAST_SAMPLES)
        run = yield from sampling.sample_within(problem, sampler, self.most_samples, self.target_cov, least)
        estimate = run.finish(sampler.estimate(problem, run.total, run.n))
        remedy = "Raise max_evals and samples, or use auto." if self.max_evals else intervals.RAISE_SAMPLES
        return [modes.judged(final_sampling.judged(problem, proposal, estimate, remedy))]


def _train(
    problem: Problem, stream: Stream, u: Array, g: Array, modes: InternalModes | None
) -> Steps[tuple[validation.TrainedProposal | None, InternalModes]]:
    """Starts from plain samples."""
    size = len(g)
    thorough = TRAINING.thorough_calls if problem.dim > VALIDATION.few_variables else 0
    budget, reached, samples = Budget(TRAINING.most_rounds * size + thorough), None, None
    if problem.dim <= TOO_MANY_TO_FIT.variables:
        reached = yield from training.approach(problem, stream.child("levels"), u, g)
    else:  # levels of Markov chains need no fit
        chains = yield from validation.short_subset_run(problem, stream.child("levels"), 1, budget.left)
        samples = validation.ValidationSamples.of(chains)
    budget.left = int(min(budget.left, TRAINING.share_of_limit * problem.meter.left))
    guess = reached.probability if reached else samples.pf if samples else 0
    failures = yield from sign_sampling.find_failures(problem, stream.child("scouts"), budget, guess, 1)
    if reached:
        failures = failures + reached.points if failures else reached.points
    modes = modes or (yield from modes_for_sampling(problem))
    proposal = yield from seeded_training.train(problem, stream, budget, failures, samples, TRAINING.cov, 1, modes)
    return proposal, modes
