"""A region's centre is the mean of chains within it, and samples of a unit normal there give its probability."""

import math
from dataclasses import dataclass

import numpy as np

from relstudy.algorithms.hidden_regions.chains import Chains
from relstudy.algorithms.hidden_regions.domain import Domain, reached_from
from relstudy.algorithms.hidden_regions.drift import drift, near_squares
from relstudy.algorithms.hidden_regions.tuning import BUDGET, CENTER, DRIFT, MOST_NUMBERS, SAME_REGION, WEIGHING
from relstudy.algorithms.intervals import PowerSums
from relstudy.plan import Steps
from relstudy.problem import Array, Mask, Problem, describe

_NAMED = 6  # variables in a message


@dataclass(frozen=True)
class Region:
    """A region is known by its failures `u` among `n` samples about its centre.

    If the calls ran out before it could be weighed, `n` is 0, and the failures are the last states of its chains.
    """

    center: Array
    u: Array
    g: Array
    weight: Array
    n: int

    @property
    def weighed(self) -> bool:
        return self.n > 0

    def probability(self, counted: Mask) -> float:
        return float(self.weight @ counted) / self.n

    def at_least(self, limit: float) -> float:
        """Returns the lower end of the 95% interval of the probability that `g` is at most `limit` here."""
        if not (weight := self.weight[self.g <= limit]).any():
            return 0.0
        return float(weight.max() * max(PowerSums.of(weight / weight.max())._replace(n=self.n).interval()[0], 0))

    def described(self, problem: Problem) -> str:
        """Writes the centre in the variables' units, starting with those that lie farthest out."""
        weights = problem.space.importance(self.center / np.linalg.norm(self.center), self.center)
        order = np.argsort(-np.abs(weights), kind="stable")
        x = problem.space.to_x(self.center[:, None])[:, 0]
        place = describe([problem.names[at] for at in order], x[order], _NAMED)
        return f"{place}, where the model is invalid" if np.isneginf(self.g).all() else place


def follow(
    domain: Domain, rng: np.random.Generator, failures: Array, least: float, plenty: float = math.inf
) -> Steps[list[Region]]:
    """Returns the new regions that the first few failures lie in, but not those far below the probability `least`.

    It stops at a region that it cannot weigh, or that surely holds more than `plenty`.
    """
    ends = yield from drift(domain, rng, failures[:, : DRIFT.chains], least)
    ends.sort(key=lambda end: float(end @ end))
    found: list[Region] = []
    while ends:
        region = yield from _explore(domain, rng, ends.pop(0), least)
        if region is None:
            continue
        found.append(region)
        if not region.weighed or region.at_least(domain.limit) > plenty:
            break
        center, domain = region.center, domain.knowing(region.center)
        ends = [end for end in ends if center @ end < SAME_REGION * center @ center]
    return found


def _explore(domain: Domain, rng: np.random.Generator, start: Array, least: float) -> Steps[Region | None]:
    """Runs ever longer chains, until their mean is good enough to weigh the region. Returns None if it is not new."""
    calls = min(BUDGET.calls + BUDGET.per_variable * domain.dim, BUDGET.most)
    chains, center = Chains.at(np.tile(start[:, None], CENTER.chains)), start
    length, samples, most = CENTER.first_length, WEIGHING.samples, min(WEIGHING.most, MOST_NUMBERS / domain.dim)
    total, steps = np.zeros(chains.u.shape), 0.0
    while calls > 0:
        axis = center / np.linalg.norm(center) if center.any() else None
        total, steps = CENTER.memory * total, CENTER.memory * steps + length
        for number in range(length):
            yield from chains.step(domain, rng, number, axis)
            total += chains.u
        typical = np.square(chains.u).sum(axis=0).min() <= near_squares(domain.dim, least)
        inside = np.flatnonzero(~domain.is_known(chains.u) & (yield from domain.suspects(chains.u)))
        if len(inside) < CENTER.fewest_inside or (typical and domain.has_sampled(chains.u)):
            return None
        # A chain that has strayed into another region is replaced by a copy of one that has not.
        inside = np.resize(inside, CENTER.chains)
        chains, total = chains.take(inside), total[:, inside]
        before, (center, noise) = center, _shrunk_mean(total / steps)
        calls, length = calls - CENTER.chains * length, round(CENTER.growth * length)
        if noise < CENTER.noise and np.square(center - before).sum() < CENTER.moved:
            if reached_from(center, np.zeros((domain.dim, 1)))[0]:
                return None  # The failures lie all around the origin.
            u, g, weight = yield from _failures_about(domain, rng, center, samples)
            calls, inner = calls - samples, reached_from(center, u)
            if weight @ inner < WEIGHING.inner_share * weight.sum():
                # The chains have not come as near as these samples, so they go on from some of them.
                chains.u = rng.choice(u, CENTER.chains, axis=1, p=weight / weight.sum())
            elif _is_enough(weight[inner] / samples, least):
                return Region(center, u[:, inner], g[inner], weight[inner], samples)
            else:
                samples = int(min(WEIGHING.growth * samples, most))
    if not typical and center @ center > DRIFT.progress * before @ before:
        return None  # The chains rest too far out to matter.
    return Region((total / steps).mean(axis=1), chains.u, (yield from domain.g(chains.u)), np.zeros(CENTER.chains), 0)


def _shrunk_mean(means: Array) -> tuple[Array, float]:
    """Returns the mean of the chains' means, and the squared length of its error.

    Components that do not stand out from that error are shrunk by James and Stein's rule.
    """
    dim, count = means.shape
    mean, variances = means.mean(axis=1), means.var(axis=1, ddof=1) / count
    small = mean**2 < (2 * math.log(2 * dim) + 2) * variances.mean()
    noise = float(variances[small].sum())
    kept = max(1 - noise / float(mean[small] @ mean[small]), 0) if small.any() else 1
    lost = max(kept, math.sqrt(2 / dim))  # a weaker signal would not show in the noise
    return np.where(small, kept * mean, mean), lost * noise + float(variances[~small].sum())


def _failures_about(
    domain: Domain, rng: np.random.Generator, center: Array, n: int
) -> Steps[tuple[Array, Array, Array]]:
    """Draws `n` samples about the centre, and returns the new failures among them, with their `g` and their weights."""
    u = center[:, None] + rng.standard_normal((domain.dim, n))
    u = u[:, ~domain.is_known(u)]
    g = yield from domain.g(u)
    new = g <= domain.limit
    # A failure far short of the centre has a large weight, and may belong to the region that the method has found.
    short = new & ~reached_from(center, u)
    new[short] = yield from domain.suspects(u[:, short])
    u, g = u[:, new], g[new]
    return u, g, np.exp(center @ center / 2 - center @ u)


def _is_enough(probabilities: Array, least: float) -> bool:
    """Says whether failures that stand for these probabilities give their sum well enough."""
    if not (total := probabilities.sum()):
        return False
    needed = WEIGHING.effective_if_negligible if total < WEIGHING.negligible * least else WEIGHING.effective
    return bool(1 / np.square(probabilities / total).sum() >= needed)
