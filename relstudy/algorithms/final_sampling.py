"""The estimate comes from fresh samples of a trained proposal. Its own weights and the coverage check judge it."""

import math
from dataclasses import dataclass, replace

from relstudy.algorithms.cross_entropy.validation import CoverageCheck, TrainedProposal
from relstudy.algorithms.weights import WEIGHT_CHECKS, ImportanceSampler
from relstudy.estimate import MODE_PF, Estimate, Quantity, Status
from relstudy.keys import keyed
from relstudy.problem import Array, Problem

PROPOSAL_CHECKS = (
    *(quantity for quantity in WEIGHT_CHECKS if quantity.name != "stray_share"),
    Quantity("failure_regions", "clusters of failures that the sampling density was fitted to"),
    Quantity("unseen_share", "share of the failures found separately that the sampling density would hardly draw"),
)


@keyed("Witnessed", "proposal", "stream", "safe_side", "safe_modes", "coverage", algorithm="final_sampling")
@dataclass(frozen=True)
class ValidatedSampler(ImportanceSampler):
    """It goes on past the target while the coverage check fails, since more samples reach further."""

    coverage: CoverageCheck | None = None

    def reached(self, total: Array, n: int, target_cov: float) -> bool:
        if not super().reached(total, n, target_cov):
            return False
        [pf], [sd] = self.moments(total, n)
        return not (self.coverage and self.coverage.fails(n, sd / pf))


def judged(problem: Problem, proposal: TrainedProposal, estimate: Estimate, advice: str) -> Estimate:
    """Adds what the coverage check says to an estimate from this proposal."""
    cov, coverage = estimate.sd / estimate.pf if estimate.pf else math.inf, proposal.coverage
    unseen = coverage.unseen(estimate.n_samples, cov) if coverage else math.nan
    # The proposal aims at the system's failures, and a mode of any but a series mostly fails elsewhere.
    dropped = {"stray_share"} if problem.model.system == "series" else {"stray_share", MODE_PF.name}
    estimate = replace(estimate, extras={name: value for name, value in estimate.extras.items() if name not in dropped})
    if not estimate.pf:
        finding = "The search found failures, but no sample of the estimate failed."
        estimate = replace(estimate, low=0.0, high=1.0, status=Status.NOT_CONVERGED, message=f"{finding} {advice}")
    elif not proposal.trusted:
        finding = "No separate run could check that the sampling density covers all failures."
        estimate = estimate.flagged(Status.UNRELIABLE, f"{finding} {advice}")
    elif estimate.n_samples < proposal.fewest:
        finding = f"The weights are so uneven that an error bar takes about {proposal.fewest:.2g} samples."
        estimate = estimate.flagged(Status.UNRELIABLE, f"{finding} {advice}")
    elif coverage and coverage.fails(estimate.n_samples, cov):
        finding = f"The sampling density misses about {unseen:.0%} of the failures that a separate run found."
        estimate = estimate.flagged(Status.UNRELIABLE, f"{finding} {advice}")
    return estimate.adding(failure_regions=proposal.mixture.regions, unseen_share=unseen)
