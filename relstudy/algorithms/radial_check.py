"""The radial check tests whether the chains of subset simulation followed a lesser failure mode.

Chains go where `g` falls fastest at first, and nothing in them shows a likelier mode that they never met. Radial
samples lie in random directions, at radii whose tail probability q is log-uniform from some q₀ below the estimate to 1.
With the weight `q·log(1/q₀)` they give an independent estimate of the failure probability within the largest radius,
which is a lower bound. With many variables a random direction finds nothing, so there are none.

That bound is rough. Where the samples only suggest that the estimate is too low, and its failures stem from few
ancestors, the chains may have passed through a bottleneck. Importance sampling around the failures then settles it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv, gammaincinv

from relstudy.algorithms import Rule
from relstudy.algorithms.cross_entropy.fit import WeightedSamples, fit
from relstudy.algorithms.cross_entropy.training import Round
from relstudy.algorithms.cross_entropy.tuning import VALIDATION
from relstudy.algorithms.levels.run import SubsetRun
from relstudy.estimate import Estimate, Status
from relstudy.plan import Steps, Stream, evaluate
from relstudy.problem import Array, Mask, Problem

# Random directions find failures among up to so many variables. The samples reach out to this share of the estimate. A
# bound that is `far_above` times the estimate counts even where the interval is wider than that. A shift saves levels
# but makes a miss likelier, so then they number at least this share of a level.
_RADIAL = Rule(most_variables=20, reach=0.1, far_above=5.0, share_under_a_shift=0.25)

# An estimate gets a closer look if it has fewer effective `ancestors` than this, and the radial samples give more than
# so many `times` its pf. That takes so many rounds, of which the last gives the bound. A round has so many samples, but
# never more than a level, so that a small run of a slow model stays small.
_CLOSER_LOOK = Rule(ancestors=10.0, times=2.0, rounds=2, samples=750)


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


def _is_suspect(estimate: Estimate, radial_pf: float) -> bool:
    few = estimate.extras["effective_ancestors"] < _CLOSER_LOOK.ancestors
    return bool(estimate.status is Status.OK and few and radial_pf > _CLOSER_LOOK.times * estimate.pf)


def _closer_bound(problem: Problem, stream: Stream, failures: WeightedSamples, limit: float, n: int) -> Steps[float]:
    """Returns a lower 95% bound of pf, from a density that is fitted to these failures and then to its own."""
    least = 0.0
    for number in range(_CLOSER_LOOK.rounds):
        proposal = fit(stream.child(number, "fit").generator(), failures)
        u = proposal.draw(stream.child(number), n)
        failing = (yield from evaluate(problem, u, searching=True)).g <= limit
        if not failing.any():
            break
        found = Round.of(proposal, u[:, failing], n)
        failures, least = found.points, found.at_least
    return least


def cross_check(
    problem: Problem, stream: Stream, run: SubsetRun, found: list[Estimate], shift: Array | None, *, closely: bool
) -> Steps[list[Estimate]]:
    """Flags the estimates that the samples contradict. Unless it may look `closely`, it draws only the radial ones."""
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
        credible, advice = min(estimate.high, _RADIAL.far_above * estimate.pf or math.inf), ""
        # Only the last level still has its samples, and under a shift those have uneven weights.
        can_look = closely and last is run.levels[-1] and shift is None
        if can_look and least <= credible and _is_suspect(estimate, float(samples.weight @ missed)):
            own = WeightedSamples.even(last.u[:, last.g <= limit], VALIDATION.worth)
            failures = own + WeightedSamples.even(samples.u[:, missed], 1)
            count = min(_CLOSER_LOOK.samples, size)
            closer = yield from _closer_bound(problem, stream.child("closer", limit), failures, limit, count)
            least = max(least, closer)
        if least > credible:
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
