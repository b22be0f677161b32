"""This check looks for hidden regions that the chains of subset simulation were not led to.

Chains are led by falling values of `g`, and share themselves fairly among regions towards which it falls alike. They
miss a region where it stays high and then drops. So the check measures how steeply `g` falls where the ray to a failure
enters the failure domain, and follows up the failures at which it is much steeper than at the run's own.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from relstudy.algorithms import Rule
from relstudy.algorithms.hidden_regions import scouts
from relstudy.algorithms.hidden_regions.domain import Domain, reached_from
from relstudy.algorithms.hidden_regions.regions import Region, follow
from relstudy.algorithms.levels import variance
from relstudy.algorithms.levels.chains import ChainTarget
from relstudy.algorithms.levels.run import SubsetRun
from relstudy.estimate import Estimate, Status
from relstudy.plan import Steps, Stream
from relstudy.problem import Array, Mask, Problem

# If the first level expects so many failures, it meets any region that matters by itself.
_MET_PLAINLY = 12
# A ray is walked in steps of this ratio. So many of the run's own failures are measured, and so many for each scout.
_RAYS = Rule(step=0.8, most_steps=8, own=8, per_scout=0.25)
# A slope is steep at so many times a low quantile of the run's own, since some of those may lie in a hidden region. It
# is always steep at so many times that of a linear g, since g may jump at all of them.
_STEEP = Rule(quantile=0.3, times_own=1.8, times_linear=4.0)
# A region that holds this share of the run's failures is the one that it was led to, and needs no weighing.
_MAIN_REGION = 0.5
# Leaving out this share of the standard error makes about one interval in twelve miss. A wide interval excuses no more
# than the share of pf.
_TOLERATED = Rule(share_of_sd=0.6, share_of_pf=0.5)


@dataclass(frozen=True)
class _AlongLevels(Domain):
    """The run's `own` failures have these `shares` of its estimate. `g` does not lead to one that is `steep`."""

    target: ChainTarget
    own: Array
    shares: Array
    steep: float = -math.inf
    steep_share: float = 1.0  # of its own failures

    def g(self, u: Array) -> Steps[Array]:
        return (yield from self.target.at(u)).g if u.size else np.empty(0)

    def seen(self, center: Array) -> float:
        """Returns the share of the run's failures that are reached from a region's centre."""
        return float(self.shares @ reached_from(center, self.own))

    def has_sampled(self, states: Array) -> bool:
        # A region may lie beside the run's own failures and yet hold none of them, which then are not steep.
        return min(self.seen(states.mean(axis=1)), self.steep_share) >= _MAIN_REGION

    def suspects(self, u: Array) -> Steps[Mask]:
        if self.steep == -math.inf:
            return np.ones(u.shape[1], bool)
        return (yield from self.slopes(u, (yield from self.g(u)))) > self.steep

    def calibrated(self, rng: np.random.Generator) -> Steps[Self]:
        """Measures what is steep, at the origin and some of the run's own failures."""
        u = np.column_stack([np.zeros(self.dim), rng.choice(self.own, _RAYS.own, axis=1)])
        g = yield from self.g(u)
        slopes = yield from self.slopes(u[:, 1:], g[1:])
        usual = float(np.quantile(slopes, _STEEP.quantile, method="lower"))
        steep = min(_STEEP.times_own * usual, _STEEP.times_linear * float(g[0] - self.limit))
        return replace(self, steep=steep, steep_share=float(np.mean(slopes > steep)))

    def slopes(self, u: Array, g: Array) -> Steps[Array]:
        """Walks from each failure towards the origin, and returns the slope of `g` over the first step that ends safe.

        Distance counts in shares of the way from the origin, so the slope of a linear `g` is about its margin there.
        """
        slopes, inside = np.full(len(g), np.inf), np.arange(len(g))
        for step in range(1, _RAYS.most_steps + 1):
            nearer = yield from self.g(_RAYS.step**step * u[:, inside])
            safe = nearer > self.limit
            with np.errstate(all="ignore"):  # g may be infinite
                slopes[inside[safe]] = (nearer[safe] - g[safe]) / (1 - _RAYS.step)
            inside, g = inside[~safe], nearer[~safe]
        return slopes


def cross_check(
    problem: Problem, stream: Stream, run: SubsetRun, found: list[Estimate], shift: Array | None
) -> Steps[list[Estimate]]:
    """Flags the estimates that leave out a hidden region."""
    first, last = run.levels[0], run.levels[-1]
    rare = [at for at in np.argsort(problem.limits) if 0 < found[at].pf * len(first.g) < _MET_PLAINLY]
    if not rare or (last is first and shift is None):
        return found
    rng, limit = stream.generator(), problem.limits[rare[0]]
    failing = last.g <= max(limit, last.g.min())
    weights = variance.share(last, failing)[1]
    weights = np.ones(np.count_nonzero(failing)) if weights is None else weights
    own = last.u[:, failing] + (0 if shift is None else shift[:, None])
    target = ChainTarget(problem, None, searching=True).balanced(first)
    domain = _AlongLevels(problem.dim, limit, (), target, own, weights / weights.sum())
    beta = scouts.rounded_beta(found[rare[0]].pf)
    u, g = yield from scouts.scout(domain, rng, beta)

    # The thresholds that one level reaches are followed up together, the rarest first, and each scout only once.
    by_level: dict[int, list[int]] = {}
    for at in rare:
        by_level.setdefault(len(run.down_to(problem.limits[at])), []).append(at)
    regions: list[Region] = []
    rays = math.ceil(_RAYS.per_scout * len(g))
    for group in by_level.values():
        domain = replace(domain, limit=problem.limits[group[-1]], known=tuple(region.center for region in regions))
        if shift is None:  # A shift may lead away from any region, however gently g falls towards it.
            domain = yield from domain.calibrated(rng)
        tried = np.flatnonzero((g <= domain.limit) & ~domain.is_known(u))[:rays]
        slopes = yield from domain.slopes(u[:, tried], g[tried])
        steepest = tried[np.argsort(-slopes, kind="stable")[: np.count_nonzero(slopes > domain.steep)]]
        regions += yield from follow(domain, rng, u[:, steepest], _tolerated(found[group[0]]), found[group[-1]].high)
        g, rays = np.where(g <= domain.limit, np.inf, g), math.ceil(rays / 2)
    return [_judged(problem, *pair, regions, domain) for pair in zip(found, problem.limits, strict=True)]


def _tolerated(estimate: Estimate) -> float:
    return float(min(_TOLERATED.share_of_sd * estimate.sd, _TOLERATED.share_of_pf * estimate.pf))


def _judged(problem: Problem, estimate: Estimate, limit: float, regions: list[Region], run: _AlongLevels) -> Estimate:
    """Compares the lower bound of each region's probability with the upper bound of what the run has seen there."""
    if not (regions and estimate.pf):
        return estimate
    lows = np.array([region.at_least(limit) for region in regions])
    missed = np.maximum(lows - estimate.high * np.array([run.seen(region.center) for region in regions]), 0)
    estimate = estimate.adding(scout_pf_low=max(lows.sum(), estimate.extras.get("scout_pf_low", 0.0)))
    unweighed = [region for region in regions if not region.weighed and (region.g <= limit).any()]
    if missed.sum() > _tolerated(estimate):
        region, size = regions[int(missed.argmax())], f"They add at least {missed.sum():.2g} to pf"
    elif unweighed:
        region, size = unweighed[0], "Their probability could not be estimated"
    else:
        return estimate
    finding = f"The chains missed failures around {region.described(problem)}. {size}."
    return estimate.flagged(Status.UNRELIABLE, f"{finding} Name the failure modes in a table, or use auto.")
