"""This check looks for hidden regions that a mixture about the design points would hardly ever sample."""

import math
from dataclasses import dataclass

import numpy as np

from relstudy.algorithms import Rule
from relstudy.algorithms.design_points.find import DesignPoints
from relstudy.algorithms.hidden_regions import scouts
from relstudy.algorithms.hidden_regions.domain import Domain
from relstudy.algorithms.hidden_regions.regions import Region, follow
from relstudy.algorithms.hidden_regions.tuning import DRIFT
from relstudy.algorithms.mixture import COVERED, Mixture
from relstudy.estimate import Estimate
from relstudy.plan import Steps, Stream, evaluate
from relstudy.problem import Array, Mask, Problem

# A stray sample may have inflated the error bar, so the check assumes at most this c.o.v. for one sample.
_USUAL_UNIT_COV = 3.0
# A failure is unseen if one sample there would move the estimate by this share of its error, since a run that drew none
# shows no sign of it. A region with a smaller share of such failures than `of_a_region` is sampled well enough.
_UNSEEN = Rule(share_of_sd=0.5, of_a_region=0.15)
# A few chains may all go to the largest region, so the search is repeated until it finds no more, at most so often.
_MOST_SEARCHES = 4


@dataclass(frozen=True)
class Missed:
    """The mixture misses these regions, whose probabilities are these multiples of the estimate."""

    regions: list[Region]
    shares: list[float]
    complete: bool
    """If false, there may be more regions, or the last could not be weighed."""


@dataclass(frozen=True)
class _AroundDesignPoints(Domain):
    """If the origin fails, survival is the rare event, and takes the place of failure."""

    problem: Problem
    origin_fails: bool
    mixture: Mixture
    largest_seen_weight: float

    def g(self, u: Array) -> Steps[Array]:
        g = (yield from evaluate(self.problem, u, searching=True)).g if u.size else np.empty(0)
        return np.where(g > 0, -1.0, 1.0) if self.origin_fails else g

    def unseen(self, u: Array) -> Mask:
        return self.mixture.log_weights(u)[0] > math.log(self.largest_seen_weight)

    def has_sampled(self, states: Array) -> bool:
        return bool(np.mean(self.unseen(states) & ~self.is_known(states)) < _UNSEEN.of_a_region)


def missed_regions(
    problem: Problem, stream: Stream, found: DesignPoints, mixture: Mixture, estimate: Estimate
) -> Steps[Missed]:
    """Checks an estimate from the mixture, unless it is a plain count or only a bound, which always hold."""
    rare = 1 - estimate.pf if found.origin_fails else estimate.pf
    if mixture.largest_weight == 1 or not (0 < rare < 1 and estimate.sd > 0):
        return Missed([], [], complete=True)
    rng, n = stream.generator(), estimate.n_samples
    sd = min(estimate.sd, _USUAL_UNIT_COV * rare / math.sqrt(n))
    # A point that did not converge, or a side point, may lie well beside the centre of its region.
    known = tuple(point.u for point in found.points if point.converged)
    domain = _AroundDesignPoints(
        problem.dim, 0.0, known, problem, found.origin_fails, mixture, _UNSEEN.share_of_sd * sd * n
    )
    regions: list[Region] = []
    shares: list[float] = []
    for _ in range(_MOST_SEARCHES):
        u, g = yield from scouts.scout(domain, rng, scouts.rounded_beta(rare))
        before, starts = len(regions), (yield from _apart(domain, _strangest(domain, u[:, g <= 0])[:, : DRIFT.chains]))
        for region in (yield from follow(domain, rng, starts, COVERED.share_of_sd * sd)):
            if not region.weighed:
                return Missed([region], [], complete=False)
            domain = domain.knowing(region.center)
            if region.probability(domain.unseen(region.u)) > COVERED.share_of_sd * sd:
                regions.append(region)
                shares.append(region.probability(region.g <= 0) / rare)
        if len(regions) == before:
            return Missed(regions, shares, complete=True)
    return Missed(regions, shares, complete=False)


def _apart(domain: Domain, u: Array) -> Steps[Array]:
    """Removes each failure's components towards the known regions, if it still fails without them.

    Otherwise its chain might stray into those regions.
    """
    moved = u.copy()
    for center in filter(np.any, domain.known):
        moved -= np.outer(center, np.maximum(center @ moved, 0)) / (center @ center)
    return np.where((yield from domain.fails(moved)), moved, u)


def _strangest(domain: Domain, u: Array) -> Array:
    """Puts first the failures that lie near the origin, and not on the way to a known region."""
    if not u.size:
        return u
    way = [np.zeros(u.shape[1]), *(center @ u / (center @ center) for center in domain.known if center.any())]
    squares = np.square(u).sum(axis=0)
    return u[:, np.argsort(np.max(way, axis=0) + squares / squares.mean(), kind="stable")]
