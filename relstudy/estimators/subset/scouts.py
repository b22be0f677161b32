"""A check that the chains did not follow a lesser failure mode.

Chains go where `g` falls fastest at first, and nothing in them shows a likelier mode that they never met. Scouts are
samples in random directions, at radii whose tail probability q is log-uniform from some q₀ below the estimate to 1.
With the weight `q·log(1/q₀)` they give an independent estimate of the failure probability within the largest radius,
which is a lower bound. With many variables a random direction finds nothing, so there are none.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv, gammaincinv

from relstudy.estimate import Estimate, Status
from relstudy.estimators.subset.levels import Descent
from relstudy.plan import Steps, evaluate
from relstudy.problem import Array, Mask, Problem, describe
from relstudy.streams import Stream

_MOST_VARIABLES = 20
_BEYOND = 0.1  # q₀ over the estimate
_FAR_ABOVE = 5.0  # times the estimate; it counts even where the interval is wider than that


@dataclass(frozen=True, slots=True)
class Scouts:
    u: Array
    g: Array
    weight: Array

    def at_least(self, found: Mask) -> float:
        """A lower 95% bound for the probability that these scouts stand for: Poisson's, for their effective number."""
        weight = self.weight[found]
        if not len(weight):
            return 0.0
        total = float(weight.sum())
        count = 1 / float(np.square(weight / total).sum())
        return total * float(gammaincinv(count, 0.05)) / count

    def likeliest(self, problem: Problem, found: Mask) -> str:
        """Which of these scouts is nearest to the origin, for a message."""
        nearest = self.u[:, [int(np.where(found, self.weight, 0).argmax())]]
        return describe(problem.names, problem.space.to_x(nearest)[:, 0])


def scout(problem: Problem, stream: Stream, n: int, lowest: float) -> Steps[Scouts]:
    """`n` scouts, out to the radius whose tail probability is `lowest`."""
    rng = stream.generator()
    tail = lowest ** ((np.arange(n) + rng.random(n)) / n)
    u = rng.standard_normal((problem.dim, n))
    u *= np.sqrt(2 * gammainccinv(problem.dim / 2, tail)) / np.linalg.norm(u, axis=0)
    batch = yield from evaluate(problem, u, searching=True)
    return Scouts(u, batch.g, tail * -math.log(lowest) / n)


def scouted(
    problem: Problem, stream: Stream, descent: Descent, found: list[Estimate], shift: Array | None
) -> Steps[list[Estimate]]:
    """Flags the estimates that the scouts contradict."""
    samples = len(descent.levels[0].g)
    # A chain's seed costs no call, and the scouts spend those. A shift saves levels but makes a miss likelier.
    n = sum(int(np.count_nonzero(level.kept)) for level in descent.levels[:-1])
    n = min(n if shift is None else max(n, samples // 4), samples)
    smallest = min((estimate.pf for estimate in found if estimate.pf > 0), default=0.0)
    if not (n and smallest and problem.dim <= _MOST_VARIABLES):
        return found
    scouts = yield from scout(problem, stream, n, _BEYOND * smallest)

    checked = []
    for estimate, limit in zip(found, problem.limits, strict=True):
        missed, last = scouts.g <= limit, descent.down_to(limit)[-1]
        least = scouts.at_least(missed)
        advice = ""
        if least > min(estimate.high, _FAR_ABOVE * estimate.pf or math.inf):
            advice = f"Separate samples put pf above {least:.2g}. Raise samples, or use auto."
        if shift is not None and last.log_weight is not None and estimate.pf > 0:
            # Failures whose weight is above any that the chains met are not in the estimate at all.
            behind = missed & (shift @ (shift[:, None] / 2 - scouts.u) > last.log_weight[last.g <= limit].max())
            if scouts.at_least(behind) > estimate.sd:
                missed, advice = behind, "The shift leads away from them. Remove it."
        if advice:
            finding = f"The chains missed failures such as the one at {scouts.likeliest(problem, missed)}."
            estimate = estimate.flagged(Status.UNRELIABLE, f"{finding} {advice}")
        checked.append(estimate.adding(scout_pf_low=least))
    return checked
