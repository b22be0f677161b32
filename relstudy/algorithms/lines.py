"""The lines of line sampling run parallel to the direction of a design point.

With several design points, each owns the region where its tangent plane gives the lowest margin `β − α·u`. A sample is
then one line for each point, searched within that point's region, so that no failure is counted twice.

Where the limit state bends towards the origin, rare feet carry much of `pf`. They are then drawn more often, from a
mixture, and weighted as in importance sampling.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from relstudy.algorithms import Rule, mixture
from relstudy.algorithms.cut_sets import patterns
from relstudy.algorithms.design_points import find, local_search
from relstudy.algorithms.rays import distributions, sums
from relstudy.algorithms.rays.search import RayGrid, RayProbabilities, Rays, search
from relstudy.keys import keyed
from relstudy.problem import Array, Problem
from relstudy.streams import Stream

# Each line leaves out this share of the first-order probability, or this probability where there is no design point.
_TAIL = Rule(share=1e-6, without_a_point=1e-12)
# Where the limit state is not flat, this share of the feet is drawn farther out, half of it about any side points.
_OUTER_SHARE = 0.5
_COINCIDENT = 1e-6  # in standard deviations


@keyed("Lines", "dim", "stream", "grid", "directions", "distances", "proposal", "safe_side", algorithm="lines")
@dataclass(frozen=True)
class Lines(sums.RaySampler):
    """A sample is one line for each design point, through a point that is drawn from the proposal."""

    directions: Array  # (points, dim): unit vectors from the origin's side of each tangent plane to the other
    distances: Array
    proposal: mixture.Mixture
    safe_side: bool = False
    """If true, it estimates `1 − pf`, which scatters less where the origin fails."""

    def calls(self) -> float:
        return len(self.distances) * self.grid.calls

    def block(self, problem: Problem, index: int, size: int) -> Array:
        u = self.proposal.draw(self.stream.child(index), size)
        shifts = self.stream.child(index, "grid").generator().random(size)
        mass, certain = np.full((2, size), float(self.safe_side))
        modes, (slack, missed, variance) = np.zeros((len(problem.model.modes), size)), np.zeros((3, size))
        noted = [none] if (none := patterns.noted(problem, modes, np.zeros(size, bool))) else []
        for k, direction in enumerate(self.directions):
            feet = u - np.outer(direction, direction @ u)
            begin = self._entry(k, feet)
            which = np.flatnonzero(begin < self.grid.distribution.range(self.grid.tail)[1])
            if not len(which):
                continue
            begin, feet = begin[which], feet[:, which]
            along = np.broadcast_to(direction[:, None], feet.shape)
            found = search(problem, Rays(along, begin, feet), self.grid, shifts[which])
            weight, whole = self._weights(direction, feet), self.safe_side * ndtr(-begin)
            if traces := problem.meter.traces:
                *_, own, lines = traces[-1]
                traces[-1] = traces[-1]._replace(weights=own * weight[lines], draws=which[lines])
            mass[which] += weight * (found.mass - whole)
            certain[which] += weight * (found.certain - whole)
            modes[:, which] += weight * found.modes
            slack[which] += weight * found.slack
            missed[which] += weight * found.missed
            variance[which] += weight**2 * found.missed_variance
            if found.segments:
                noted.append(found.segments.patterns.times(weight[found.segments.rays]))
        row = sums.row(RayProbabilities(mass, certain, modes, slack, missed, variance))
        return patterns.with_tail(row, patterns.joined(noted) if noted else None)

    def _entry(self, k: int, feet: Array) -> Array:
        """Returns where the lines of point k enter its region. They stay, since its margin falls fastest along them."""
        others = np.arange(len(self.distances)) != k
        lead = (self.distances[k] - self.distances[others])[:, None] + self.directions[others] @ feet
        gain = np.maximum(1 - self.directions[others] @ self.directions[k], 1e-12)
        return np.asarray((lead / gain[:, None]).max(axis=0, initial=-np.inf))

    def _weights(self, direction: Array, feet: Array) -> Array:
        """Returns `φ/h` in the plane of the feet. With one dimension less, each part of h is higher by its `sd`."""
        h = self.proposal
        flat = mixture.Mixture(h.centers - np.outer(h.centers @ direction, direction), h.sds, h.shares * h.sds)
        return np.exp(flat.log_weights(feet)[0])


def _owners(found: find.DesignPoints) -> list[local_search.DesignPoint]:
    """Returns the points that get lines. Modes may share one, and its copies could not divide its region."""
    owners: list[local_search.DesignPoint] = []
    for point in found.points:
        if abs(point.beta) < mixture.FARTHEST and not any(_coincide(point, owner) for owner in owners):
            owners.append(point)
    return owners


def _coincide(one: local_search.DesignPoint, other: local_search.DesignPoint) -> bool:
    return abs(one.beta - other.beta) < _COINCIDENT and bool(np.abs(one.alpha - other.alpha).max() < _COINCIDENT)


def _proposal(found: find.DesignPoints) -> mixture.Mixture:
    """The feet follow the variables' own distribution, unless the limit state is known not to be flat."""
    origin = np.zeros(found.dim)
    smooth = found.complete and all(point.converged for point in found.points)
    if found.common or not found.points or (smooth and not found.side_points):
        return mixture.Mixture.single(origin)
    wide = (1 + found.points[0].beta ** 2 / found.dim) ** 0.5
    sides = found.side_points
    outer = [_OUTER_SHARE / 2, *[_OUTER_SHARE / 2 / len(sides)] * len(sides)] if sides else [_OUTER_SHARE]
    sds = [1, wide, *[1] * len(sides)]
    return mixture.Mixture(np.array([origin, origin, *sides]), np.array(sds), np.array([1 - _OUTER_SHARE, *outer]))


def widest_grid(step: float) -> RayGrid:
    return RayGrid(distributions.NormalCoordinate(), _TAIL.without_a_point, step)


def lines_for(found: find.DesignPoints, stream: Stream, step: float) -> Lines:
    grid, points = widest_grid(step), _owners(found)
    if not points:
        # Any direction gives an unbiased estimate, and the checks tell whether it is a useful one.
        diagonal = np.full((1, found.dim), found.dim**-0.5)
        return Lines(found.dim, stream, grid, diagonal, np.zeros(1), mixture.Mixture.single(np.zeros(found.dim)))
    outward = -1 if found.origin_fails else 1
    directions = outward * np.array([point.alpha for point in points])
    distances = outward * np.array([point.beta for point in points])
    grid = replace(grid, tail=_TAIL.share * float(ndtr(-distances.min())))
    safe_side = found.origin_fails and not found.common
    return Lines(found.dim, stream, grid, directions, distances, _proposal(found), safe_side)
