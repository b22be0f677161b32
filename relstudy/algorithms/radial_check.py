"""The radial check tests whether the chains of subset simulation followed a lesser failure mode.

Chains go where `g` falls fastest at first, and nothing in them shows a likelier mode that they never met. Radial
samples lie in random directions, at radii whose tail probability q is log-uniform from some q₀ below the estimate to 1.
With the weight `q·log(1/q₀)` they give an independent estimate of the failure probability within the largest radius,
which is a lower bound. With many variables a random direction finds nothing, so there are none.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv, gammaincinv

from relstudy.algorithms import Rule
from relstudy.algorithms.levels.run import SubsetRun
from relstudy.estimate import Estimate, Status
from relstudy.plan import Steps, Stream, evaluate
from relstudy.problem import Array, Mask, Problem

# Random directions find failures among up to so many variables. The samples reach out to this share of the estimate. A
# bound that is `far_above` times the estimate counts even where the interval is wider than that. A shift saves levels
# but makes a miss likelier, so then they number at least this share of a level.
_RADIAL = Rule(most_variables=20, reach=0.1, far_above=5.0, share_under_a_shift=0.25)


@dataclass(frozen=True, slots=True)
class RadialSamples:
    u: Array
    g: Array
    weight: Array

    def at_least(self, found: Mask) -> float:
        """Returns a lower 95% bound of the probability that these stand for: Poisson's, for their effective number."""
        weight = self.weight[found]
        if not len(weight):
            return 0.0
        total = float(weight.sum())
        count = 1 / float(np.square(weight / total).sum())
        return total * float(gammaincinv(count, 0.05)) / count

    def likeliest(self, problem: Problem, found: Mask) -> str:
        """Describes the one of these samples that is nearest to the origin."""
        return problem.described(self.u[:, int(np.where(found, self.weight, 0).argmax())])


def _radial_samples(problem: Problem, stream: Stream, n: int, lowest: float) -> Steps[RadialSamples]:
    """Draws `n` samples, out to the radius whose tail probability is `lowest`."""
    rng = stream.generator()
    tail = lowest ** ((np.arange(n) + rng.random(n)) / n)
    u = rng.standard_normal((problem.dim, n))
    u *= np.sqrt(2 * gammainccinv(problem.dim / 2, tail)) / np.linalg.norm(u, axis=0)
    batch = yield from evaluate(problem, u, searching=True)
    return RadialSamples(u, batch.g, tail * -math.log(lowest) / n)


def cross_check(
    problem: Problem, stream: Stream, run: SubsetRun, found: list[Estimate], shift: Array | None
) -> Steps[list[Estimate]]:
    """Flags the estimates that the samples contradict."""
    size = len(run.levels[0].g)
    # A chain's seed costs no call, and the radial samples spend those.
    n = sum(int(np.count_nonzero(level.kept)) for level in run.levels[:-1])
    n = min(n if shift is None else max(n, int(size * _RADIAL.share_under_a_shift)), size)
    smallest = min((estimate.pf for estimate in found if estimate.pf > 0), default=0.0)
    if not (n and smallest and problem.dim <= _RADIAL.most_variables):
        return found
    samples = yield from _radial_samples(problem, stream, n, _RADIAL.reach * smallest)

    checked = []
    for estimate, limit in zip(found, problem.limits, strict=True):
        missed, last = samples.g <= limit, run.down_to(limit)[-1]
        least = samples.at_least(missed)
        advice = ""
        if least > min(estimate.high, _RADIAL.far_above * estimate.pf or math.inf):
            advice = f"Separate samples put pf above {least:.2g}. Raise samples, or use auto."
        if shift is not None and last.log_weight is not None and estimate.pf > 0:
            # Failures whose weight is above any that the chains met are not in the estimate at all.
            behind = missed & (shift @ (shift[:, None] / 2 - samples.u) > last.log_weight[last.g <= limit].max())
            if samples.at_least(behind) > estimate.sd:
                missed, advice = behind, "The shift leads away from them. Remove it."
        if advice:
            finding = f"The chains missed failures such as the one at {samples.likeliest(problem, missed)}."
            estimate = estimate.flagged(Status.UNRELIABLE, f"{finding} {advice}")
        checked.append(estimate.adding(scout_pf_low=least))
    return checked
