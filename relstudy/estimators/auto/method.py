"""Explores the problem, picks the estimator that needs the fewest calls, and estimates from fresh samples.

1. A short run of subset simulation follows `g` down to failure, and gives a rough `pf`.
2. Unless failure is common, scouts look for it by the sign of `g` alone, and a density is trained on what they find.
   The failures of the first run then test whether it covers everything.
3. Monte Carlo, that density and subset simulation each quote a cost, and the cheapest runs. If its checks fail, the
   next one does.

Nothing drawn in the first two steps enters the estimate, so the choice cannot bias it.
"""

import math
from dataclasses import replace
from typing import ClassVar

from relstudy.estimate import MODE_PF, Estimate, Quantity, Status
from relstudy.estimators.auto.options import RAISE, Counting, Option, Splitting, Weighting
from relstudy.estimators.cross_entropy.budget import Budget
from relstudy.estimators.cross_entropy.fit import Points
from relstudy.estimators.cross_entropy.learning import Witnesses, descent, learn
from relstudy.estimators.cross_entropy.scouts import scout
from relstudy.estimators.cross_entropy.training import often_invalid, round_size
from relstudy.estimators.cross_entropy.verdict import LEARNED
from relstudy.estimators.mc import binomial
from relstudy.estimators.sampling import HISTORY, Random, against_target
from relstudy.estimators.subset import Subset, estimates
from relstudy.estimators.subset.levels import Descent
from relstudy.plan import Plan, Steps
from relstudy.problem import Problem
from relstudy.settings import Count, Positive
from relstudy.streams import Stream

_EXPLORING = 0.7  # of max_evals at most
_FEWEST_TO_EXPLORE = 300  # calls
_FEWEST_TO_TRUST = 1000  # calls; an exploration within fewer often misses a failure region
_FULL_EFFORT = 15_000  # calls; a smaller max_evals shrinks every stage
_LAST_RESORT = 30_000  # plain samples, where a flat g left no better bound than they give
_TRAINING_ROUNDS = 6  # what training usually costs, in rounds
_USUAL_SPREAD = 4  # the squared coefficient of variation of one sample from a trained density
_CHAIN_CHECKS = ("least_acceptance", "effective_ancestors", "effective_failures")


class Auto(Random):
    """Chooses a method for the problem, and runs it to a target accuracy."""

    target_cov: Positive = 0.05
    """Stop once the estimate's coefficient of variation is at most this."""
    max_evals: Count = 1_000_000
    """The most model calls, those that explore the problem included."""

    quantities: ClassVar[tuple[Quantity, ...]] = (
        Quantity("chosen_method", "method that auto chose"),
        Quantity("choice_reason", "why auto chose it"),
        Quantity("exploration_evals", "model calls made before the chosen method started"),
        *HISTORY,
        *LEARNED,
        *(quantity for quantity in Subset.quantities if quantity.name in _CHAIN_CHECKS),
        MODE_PF,
    )

    def calls(self, problem: Problem) -> float:
        training = _TRAINING_ROUNDS * round_size(problem.dim, self._effort)
        return min(training + _USUAL_SPREAD / self.target_cov**2, self.max_evals)

    @property
    def _effort(self) -> float:
        """Scales the exploration. A tight target needs more of it, since smaller regions then matter."""
        return 3.0 if self._training_cov < 0.02 else min(self.max_evals / _FULL_EFFORT, 1.0)

    @property
    def _training_cov(self) -> float:
        """The error to train for: never loosely, nor for more than the budget can reach."""
        return min(max(self.target_cov, 5 / math.sqrt(self.max_evals)), 0.05)

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        if self.max_evals < _FEWEST_TO_EXPLORE:
            reason = f"{self.max_evals} calls are too few to explore the problem."
            return [(yield from self._estimate(problem, stream, Budget(self.max_evals), [Counting(0)], reason))]
        allowed = int(_EXPLORING * self.max_evals)
        budget = Budget(allowed)
        first = yield from budget.spend(descent(problem, stream.child("first"), self._effort, allowed * 2 // 3))
        assert first is not None
        options, reason = yield from self._explore(problem, stream, budget, first)
        budget.left += self.max_evals - allowed
        if options:
            return [(yield from self._estimate(problem, stream, budget, options, reason))]
        return [(yield from self._bound(problem, stream, budget, first, reason))]

    def _explore(
        self, problem: Problem, stream: Stream, budget: Budget, first: Descent
    ) -> Steps[tuple[list[Option], str]]:
        """The estimators that can be used, and what was found."""
        cov, effort, last = self.target_cov, self._effort, first.levels[-1]
        rough = last.probability * float((last.g <= 0).mean())
        training = _TRAINING_ROUNDS * round_size(problem.dim, effort)
        if Counting(rough).cost(cov) <= training + _USUAL_SPREAD / cov**2:
            return [Counting(rough)], f"Failure is common enough (pf about {rough:.2g}) that a search would not pay."
        if often_invalid(problem, first.levels[0].invalid):
            return [Counting(rough)], "Many plain samples were invalid, and a search would aim at those."
        if self.max_evals < _FEWEST_TO_TRUST and rough * self.max_evals >= 5:
            return [Counting(rough)], f"Failure is common enough to count (pf about {rough:.2g}), and calls are few."

        witnesses = Witnesses.of(first)
        leads = yield from scout(problem, stream.child("scouts"), budget, rough, effort)
        if rough and not witnesses:
            few = Points.even(last.u[:, last.g <= 0], 1)
            leads = leads + few if leads else few
        if not (leads or witnesses):
            return [], "Neither following g nor scouting far from the mean led to a failure."
        fallback = min(Counting(rough).cost(cov), Splitting(rough, 0).cost(cov)) if witnesses else math.inf
        # Training may well be in vain, so it gets a fraction of what it could save: more if nothing else is affordable.
        most = 30_000 + (3 if fallback < self.max_evals else 20) * training
        allowed = int(min(max(fallback / 3, 2 * training), Counting(rough).cost(cov) / 2, most, budget.left))
        lessons = Budget(allowed)
        lesson = yield from learn(problem, stream, lessons, leads, witnesses, self._training_cov, effort)
        budget.left -= allowed - lessons.left

        at_least = lesson.last.at_least if lesson else 0.0
        pf = lesson.pf if lesson and (lesson.needs(cov) < fallback or at_least > rough) else rough
        options: list[Option] = [Counting(pf)]
        if witnesses:
            options.append(Splitting(pf, at_least))
        if lesson and (lesson.trusted or min(option.cost(cov) for option in options) > self.max_evals):
            options.append(Weighting(lesson))
        if lesson is None:
            return options, f"No sampling density could be fitted to the failures (pf about {pf:.2g})."
        regions = lesson.density.regions
        return options, f"Found {regions} failure region{'s' * (regions > 1)} and pf about {pf:.2g}."

    def _estimate(
        self, problem: Problem, stream: Stream, budget: Budget, options: list[Option], reason: str
    ) -> Steps[Estimate]:
        """Runs the cheapest option, and the next if that one fails."""
        cov = self.target_cov
        options = sorted(options, key=lambda option: option.handicap * option.cost(cov))
        if len(options) > 1:
            quotes = ", ".join(f"{option.kind} {option.cost(cov):.2g}" for option in options)
            reason += f" Expected calls for a c.o.v. of {cov:g}: {quotes}."
        while True:
            option, spent = options.pop(0), self.max_evals - budget.left
            # It may overrun its quote by what the next would cost, as long as that one stays affordable.
            spare = options[0].cost(cov) if options else math.inf
            calls = 3 * option.cost(cov) + spare
            calls = int(calls) if calls + 2 * spare <= budget.left else budget.left
            estimate = yield from budget.spend(option.run(problem, stream.child(option.kind), cov, calls))
            assert estimate is not None
            estimate = against_target(estimate, cov, "max_evals")
            if self.max_evals < _FEWEST_TO_TRUST and not isinstance(option, Counting):
                finding = f"{self.max_evals} calls are too few to find every failure region."
                estimate = estimate.flagged(Status.UNRELIABLE, f"{finding} Raise max_evals to {_FULL_EFFORT:,}.")
            if estimate.status is Status.OK or spare > budget.left:
                return estimate.adding(chosen_method=option.kind, choice_reason=reason, exploration_evals=spent)
            reason += f" {option.kind} was tried first, and ended as {estimate.status}."

    def _bound(self, problem: Problem, stream: Stream, budget: Budget, first: Descent, reason: str) -> Steps[Estimate]:
        """What can be said when the exploration found no failure."""
        [estimate], calls = estimates(problem, first), min(_LAST_RESORT, budget.left)
        if estimate.high > binomial(0, calls).high:
            counted = yield from budget.spend(Counting(0).run(problem, stream.child("last"), self.target_cov, calls))
            assert counted is not None
            estimate = counted
        spent = self.max_evals - budget.left
        if estimate.pf and budget.left > calls:
            return (yield from self._estimate(problem, stream, budget, [Counting(estimate.pf)], reason))
        estimate = estimate.adding(chosen_method="none", choice_reason=reason, exploration_evals=spent)
        if estimate.pf:
            return against_target(estimate.adding(chosen_method=Counting.kind), self.target_cov, "max_evals")
        finding = f"No failure was found in {spent:,} calls"
        if self._effort < 1:
            return replace(estimate, status=Status.NOT_CONVERGED, message=f"{finding}. {RAISE}")
        advice = "If the design is not that safe, check the model's signs and units."
        message = f"{finding}, so pf is below {estimate.high:.2g}. {advice}"
        return replace(estimate, status=Status.NO_FAILURES, message=message)
