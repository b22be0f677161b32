"""`auto` explores the problem, picks the estimator that needs the fewest calls, and estimates from fresh samples.

1. The internal modes that the formulas show are searched. A short run of subset simulation follows `g` down to failure,
   and gives a rough `pf`.
2. Unless failure is common, failures are sought by the sign of `g` alone, and a proposal is trained on them. The
   failures of the first run then test whether it covers everything.
3. Monte Carlo, that proposal and subset simulation each quote a cost, and the cheapest runs. If its checks fail, the
   next one does.

Nothing drawn in the first two steps enters the estimate, so the choice cannot bias it.

Where `max_evals` is too small for all that, it learns a surrogate instead.
"""

import math
from dataclasses import replace

from relstudy.algorithms import final_sampling, intervals, posterior_choice, sampling
from relstudy.algorithms.anchors import automatic
from relstudy.algorithms.branch_runs import modes_for_sampling
from relstudy.algorithms.budget import Budget
from relstudy.algorithms.choice.candidates import RAISE, Candidate, MonteCarloCandidate
from relstudy.algorithms.choice.exploration import effort_for, explore, usual_calls
from relstudy.algorithms.choice.tuning import (
    EXPLORING,
    FEWEST_CALLS,
    SAMPLING,
    SURROGATE_CALLS,
    TIGHT_COV,
    TRAINING_COV,
)
from relstudy.algorithms.cross_entropy import validation
from relstudy.algorithms.levels.estimates import CHAIN_CHECKS, estimates
from relstudy.algorithms.levels.run import SubsetRun
from relstudy.algorithms.modes.find import InternalModes
from relstudy.algorithms.own_modes import with_own_samples
from relstudy.algorithms.posterior.learning import on_one_scale
from relstudy.algorithms.posterior_surrogate.learning import LearnerGivenEvidence
from relstudy.algorithms.strata.stratified import stratified
from relstudy.algorithms.surrogate import designs, sweeps, verdict
from relstudy.algorithms.surrogate.sweeps import Parallel
from relstudy.algorithms.views import on_view
from relstudy.estimate import MODE_PF, Estimate, Quantity, Status
from relstudy.estimators import estimator_class
from relstudy.plan import Plan, Problem, Steps, Stream
from relstudy.settings import Count, Positive


class Auto(sampling.Random):
    """Chooses a method for the problem, and runs it to a target accuracy."""

    target_cov: Positive = 0.05
    """Stop once the estimate's coefficient of variation is at most this."""
    max_evals: Count = 1_000_000
    """The most model calls, those that explore the problem included."""
    parallel: Parallel = 4
    """If it chooses the surrogate, the calls of one round, which run side by side."""

    algorithms = (
        "anchors",
        "branch_runs",
        "budget",
        "choice",
        "cross_entropy",
        "final_sampling",
        "intervals",
        "levels",
        "modes",
        "own_modes",
        "posterior",
        "posterior_choice",
        "posterior_surrogate",
        "sampling",
        "strata",
        "surrogate",
        "views",
    )
    serves_time = True
    takes_evidence = frozenset({"holds", "measured"})
    budget = sampling.Random.budget | {"parallel"}
    corrected_for = frozenset({"discrete", "switches", "black box"})
    quantities = (
        Quantity("chosen_method", "method that auto chose"),
        Quantity("choice_reason", "why auto chose it"),
        Quantity("exploration_evals", "model calls made before the chosen method started"),
        *sampling.HISTORY,
        *final_sampling.PROPOSAL_CHECKS,
        *CHAIN_CHECKS,
        MODE_PF,
        *verdict.QUANTITIES,
    )
    added_later = frozenset(quantity.name for quantity in verdict.QUANTITIES)

    @classmethod
    def revisions(cls) -> dict[str, int]:
        """A corrected result of a method that it chooses among renews its cells too."""
        chosen = {kind: estimator_class(kind).revision for kind in ("mc", "cross_entropy", "subset")}
        return super().revisions() | {f"method {kind}": revision for kind, revision in chosen.items() if revision > 1}

    def learns(self, problem: Problem) -> bool:
        if problem.time:
            return False
        model = problem.model
        # A fast function gains little from saved calls, and sampling finds more of what it may hide.
        worthwhile = self.target_cov >= TIGHT_COV if model.source is None else not model.is_fast_black_box
        enough = usual_calls(problem.dim, TRAINING_COV.loosest, 1) if worthwhile else FEWEST_CALLS.to_trust
        enough = posterior_choice.FEWEST if problem.evidence else enough
        return FEWEST_CALLS.to_learn <= self.max_evals < enough and sweeps.can_vouch_for(problem)

    def new_plan_for(self, problem: Problem) -> str:
        return "surrogate" if self.learns(problem) else ""

    def calls(self, problem: Problem) -> float:
        if self.learns(problem):
            return min(designs.usual_calls(problem.dim), self.max_evals)
        if problem.evidence:
            return min(posterior_choice.usual_calls(self.target_cov), self.max_evals)
        return min(usual_calls(problem.dim, self.target_cov, effort_for(self.max_evals)), self.max_evals)

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        return (Auto._by_surrogate if self.learns(problem) else Auto._by_sampling)(self, problem, stream)

    def plan_given_evidence(self, problem: Problem, stream: Stream) -> Plan:
        if self.learns(problem):
            how = self.parallel, self.target_cov, min(self.max_evals, SURROGATE_CALLS)
            return list(map(self.as_learned, (yield from LearnerGivenEvidence(problem, stream, *how).estimated())))
        problem.meter.most = self.max_evals
        return (yield from on_one_scale(problem, lambda own: posterior_choice.estimated(own, stream, self.target_cov)))

    def calls_over_time(self, problem: Problem) -> float:
        return min(automatic.usual_calls(problem, self.target_cov), self.max_evals)

    def plan_over_time(self, problem: Problem, stream: Stream) -> Plan:
        return [(yield from automatic.curve(problem, stream, self.target_cov, self.max_evals, self.parallel))]

    def as_learned(self, estimate: Estimate) -> Estimate:
        reason = f"{self.max_evals:,} calls are too few for the sampling methods."
        return estimate.adding(chosen_method="surrogate", choice_reason=reason, exploration_evals=0)

    def _by_surrogate(self, problem: Problem, stream: Stream) -> Plan:
        """If the calls allow it, sampling follows a surrogate that does not end well."""
        most = self.max_evals if self.max_evals < SURROGATE_CALLS + FEWEST_CALLS.to_trust else SURROGATE_CALLS
        [learned] = yield from sweeps.estimated(
            problem, stream.child("surrogate"), self.parallel, self.target_cov, most
        )
        learned = self.as_learned(learned)
        left = self.max_evals - learned.n_samples
        if learned.status is Status.OK or left < FEWEST_CALLS.to_trust:
            return [learned]
        [sampled] = yield from Auto._by_sampling(self.model_copy(update={"max_evals": left}), problem, stream)
        assert isinstance(sampled, Estimate)
        if not sampled.pf > 0:
            return [learned]
        reason = f"surrogate was tried first, and ended as {learned.status}. {sampled.extras.get('choice_reason', '')}"
        spent = learned.n_samples + sampled.extras.get("exploration_evals", 0)
        return [sampled.adding(choice_reason=reason.strip(), exploration_evals=spent)]

    @stratified("max_evals")
    def _by_sampling(self, problem: Problem, stream: Stream) -> Plan:
        if self.max_evals < FEWEST_CALLS.to_explore:
            budget, reason = Budget(self.max_evals), f"{self.max_evals} calls are too few to explore the problem."
            return [(yield from self._estimate(problem, stream, budget, [MonteCarloCandidate(0)], reason))]
        budget = Budget(allowed := self.max_evals // 2)
        modes = yield from budget.spend(modes_for_sampling(problem))
        view, spent = modes.guide(problem) if modes else None, allowed - budget.left
        estimate = yield from on_view(
            view, problem, lambda own: self._explore(own, stream, modes or InternalModes(), spent)
        )
        if modes:
            left = self.max_evals - estimate.extras["exploration_evals"] - estimate.n_samples
            estimate = yield from with_own_samples(problem, stream, modes, estimate, left)
        if estimate.extras["chosen_method"] == MonteCarloCandidate.kind:
            return [estimate]
        finding = f"{self.max_evals:,} calls are too few to search the branches of the formulas."
        return [modes.judged(estimate) if modes else estimate.flagged(Status.UNRELIABLE, f"{finding} {RAISE}")]

    def _explore(self, problem: Problem, stream: Stream, modes: InternalModes, spent: int) -> Steps[Estimate]:
        """So many calls have been `spent` on the internal modes."""
        budget, effort = Budget(self.max_evals - spent), effort_for(self.max_evals)
        with budget.part(int(EXPLORING.share * budget.left)) as own:
            steps = validation.short_subset_run(problem, stream.child("first"), effort, own.left * 2 // 3)
            first = yield from own.spend(steps)
            assert first is not None
            candidates, reason = yield from explore(problem, stream, own, first, self.target_cov, self.max_evals, modes)
        if candidates:
            return (yield from self._estimate(problem, stream, budget, candidates, reason))
        return (yield from self._bound(problem, stream, budget, first, reason))

    def _estimate(
        self, problem: Problem, stream: Stream, budget: Budget, candidates: list[Candidate], reason: str
    ) -> Steps[Estimate]:
        """Runs the cheapest candidate, and the next if that one fails."""
        cov = self.target_cov
        candidates = sorted(candidates, key=lambda candidate: candidate.cost(cov))
        if len(candidates) > 1:
            quotes = ", ".join(f"{candidate.kind} {candidate.cost(cov):.2g}" for candidate in candidates)
            reason += f" Expected calls for a c.o.v. of {cov:g}: {quotes}."
        while True:
            candidate, spent = candidates.pop(0), self.max_evals - budget.left
            spare = candidates[0].cost(cov) if candidates else math.inf
            calls = SAMPLING.overrun * candidate.cost(cov) + spare
            calls = int(calls) if calls + 2 * spare <= budget.left else budget.left
            estimate = yield from budget.spend(candidate.run(problem, stream.child(candidate.kind), cov, calls))
            assert estimate is not None
            estimate = sampling.against_target(estimate, cov, "max_evals")
            if self.max_evals < FEWEST_CALLS.to_trust and not isinstance(candidate, MonteCarloCandidate):
                finding = f"{self.max_evals} calls are too few to find every failure region."
                estimate = estimate.flagged(
                    Status.UNRELIABLE, f"{finding} Raise max_evals to {EXPLORING.full_effort:,}."
                )
            if estimate.status is Status.OK or spare > budget.left:
                return estimate.adding(chosen_method=candidate.kind, choice_reason=reason, exploration_evals=spent)
            reason += f" {candidate.kind} was tried first, and ended as {estimate.status}."

    def _bound(
        self, problem: Problem, stream: Stream, budget: Budget, first: SubsetRun, reason: str
    ) -> Steps[Estimate]:
        """Returns what can be said when the exploration found no failure."""
        [estimate], calls = estimates(problem, first), min(SAMPLING.last_resort, budget.left)
        if estimate.high > intervals.binomial(0, calls).high:
            steps = MonteCarloCandidate(0).run(problem, stream.child("last"), self.target_cov, calls)
            counted = yield from budget.spend(steps)
            assert counted is not None
            estimate = counted
        spent = self.max_evals - budget.left
        if estimate.pf and budget.left > calls:
            return (yield from self._estimate(problem, stream, budget, [MonteCarloCandidate(estimate.pf)], reason))
        estimate = estimate.adding(chosen_method="none", choice_reason=reason, exploration_evals=spent)
        if estimate.pf:
            return sampling.against_target(
                estimate.adding(chosen_method=MonteCarloCandidate.kind), self.target_cov, "max_evals"
            )
        finding = f"No failure was found in {spent:,} calls"
        if self.max_evals < EXPLORING.full_effort:
            return replace(estimate, status=Status.NOT_CONVERGED, message=f"{finding}. {RAISE}")
        message = f"{finding}, so pf is below {estimate.high:.2g}. {intervals.CHECK_SIGNS}"
        return replace(estimate, status=Status.NO_FAILURES, message=message)
