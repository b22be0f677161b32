"""`surrogate` learns the model from few calls as a Gaussian process, and integrates over that in its place."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import BeforeValidator

from relstudy.algorithms import sampling
from relstudy.algorithms.posterior_surrogate.learning import LearnerGivenEvidence
from relstudy.algorithms.surrogate import designs, sweeps, verdict
from relstudy.algorithms.surrogate.tuning import LIMITS
from relstudy.errors import Mistake, Slip
from relstudy.estimate import MODE_PF
from relstudy.plan import Plan, Problem, Stream
from relstudy.settings import Count, Positive


class Surrogate(sampling.Random):
    """Active learning of a Gaussian process, for slow models."""

    target_cov: Positive = 0.05
    """Stop once the estimate's coefficient of variation, the surrogate's own error included, is at most this."""
    max_evals: Count = 500
    """The most model calls, the audit included. With `across`, it covers all points that share the surrogate."""
    parallel: sweeps.Parallel = 4
    """The calls of one round, which run side by side."""
    across: Annotated[tuple[str, ...], BeforeValidator(lambda raw: [raw] if isinstance(raw, str) else raw)] = ()
    """Swept parameters whose points share one surrogate."""

    algorithms = ("posterior_surrogate", "sampling", "surrogate")
    takes_evidence = frozenset({"holds", "measured"})
    curve = True
    quantities = (*verdict.QUANTITIES, MODE_PF)

    @property
    def shared_across(self) -> tuple[str, ...]:
        return self.across

    def check(self, problem: Problem) -> Iterator[Mistake]:
        if problem.evidence and self.across:
            yield Mistake("cannot be used with [evidence]", "Remove it, or give the method evidence = false.", "across")
        if problem.dim > LIMITS.variables:
            cause = f"takes at most {LIMITS.variables} random variables, and this model has {problem.dim:,}"
            yield Mistake(cause, "Use form or importance, or auto with some thousands of calls.")
        elif not sweeps.can_vouch_for(problem):
            cause = f"cannot vouch for a model with {len(problem.space.discrete)} discrete variables, and will say so"
            yield Slip(cause, "Use auto with some thousands of calls, or sweep some of those variables.")

    def learns(self, problem: Problem) -> bool:
        return True

    def calls(self, problem: Problem) -> float:
        return min(designs.usual_calls(problem.dim, len(self.across)), self.max_evals)

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        return sweeps.estimated(problem, stream, self.parallel, self.target_cov, self.max_evals)

    def plan_given_evidence(self, problem: Problem, stream: Stream) -> Plan:
        return LearnerGivenEvidence(problem, stream, self.parallel, self.target_cov, self.max_evals).estimated()
