"""Importance sampling from a trained density, judged by its own weights and by the witnesses."""

import math
from dataclasses import dataclass, replace

from relstudy.estimate import MODE_PF, Estimate, Quantity, Status
from relstudy.estimators.cross_entropy.learning import Lesson, Testimony
from relstudy.estimators.weighing import WEIGHING, Weighing
from relstudy.keys import keyed
from relstudy.problem import Array, Problem

LEARNED = (
    *(quantity for quantity in WEIGHING if quantity.name != "stray_share"),
    Quantity("failure_regions", "clusters of failures that the sampling density was fitted to"),
    Quantity("unseen_share", "share of the failures found separately that the sampling density would hardly draw"),
)


@keyed("Witnessed", "density", "stream", "safe_side", "safe_modes", "testimony", algorithm="cross_entropy")
@dataclass(frozen=True)
class Witnessed(Weighing):
    """Goes on past the target while the witnesses object, since more samples reach further."""

    testimony: Testimony | None = None

    def reached(self, total: Array, n: int, target_cov: float) -> bool:
        if not super().reached(total, n, target_cov):
            return False
        [pf], [sd] = self.moments(total, n)
        return not (self.testimony and self.testimony.objects(n, sd / pf))


def judged(problem: Problem, lesson: Lesson, estimate: Estimate, advice: str) -> Estimate:
    """Adds what the witnesses say to an estimate from the lesson's density."""
    cov, testimony = estimate.sd / estimate.pf if estimate.pf else math.inf, lesson.testimony
    unseen = testimony.unseen(estimate.n_samples, cov) if testimony else math.nan
    # The density aims at the system's failures, and a mode of a parallel system mostly fails elsewhere.
    dropped = {"stray_share", MODE_PF.name} if problem.model.system == "parallel" else {"stray_share"}
    estimate = replace(estimate, extras={name: value for name, value in estimate.extras.items() if name not in dropped})
    if not estimate.pf:
        finding = "The search found failures, but no sample of the estimate failed."
        estimate = replace(estimate, low=0.0, high=1.0, status=Status.NOT_CONVERGED, message=f"{finding} {advice}")
    elif not lesson.trusted:
        finding = "No separate run could check that the sampling density covers all failures."
        estimate = estimate.flagged(Status.UNRELIABLE, f"{finding} {advice}")
    elif estimate.n_samples < lesson.fewest:
        finding = f"The weights are so uneven that an error bar takes about {lesson.fewest:.2g} samples."
        estimate = estimate.flagged(Status.UNRELIABLE, f"{finding} {advice}")
    elif testimony and testimony.objects(estimate.n_samples, cov):
        finding = f"The sampling density misses about {unseen:.0%} of the failures that a separate run found."
        estimate = estimate.flagged(Status.UNRELIABLE, f"{finding} {advice}")
    return estimate.adding(failure_regions=lesson.density.regions, unseen_share=unseen)
