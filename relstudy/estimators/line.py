"""Line sampling (Koutsourelakis, Pradlwarter and Schuëller 2004).

Write `u = foot + t·α`, with `α` the direction of the design point and the foot at right angles to it. Then t is
standard normal, whatever the foot is, and

    pf = mean over feet of Σ [Φ(end) − Φ(begin)], summed over the stretches of the line that fail.

With several design points, each owns the region where its tangent plane gives the lowest margin `β − α·u`. A sample is
then one line for each point, searched within that point's region, so that no failure is counted twice.

Where the limit state bends towards the origin, rare feet carry much of `pf`. They are then drawn more often, from a
mixture, and weighted as in importance sampling.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from relstudy.estimate import Estimate, Quantity, Status
from relstudy.estimators.design_points import DesignPoint, Survey, survey
from relstudy.estimators.mixture import FARTHEST, Mixture
from relstudy.estimators.rays.laws import Normal
from relstudy.estimators.rays.search import STEP, Findings, Grid, Rays, SearchStep, search
from relstudy.estimators.rays.tally import QUANTITIES, RaySampler, Tally, resolving, row
from relstudy.estimators.sampling import Sampling, sample
from relstudy.keys import keyed
from relstudy.plan import Plan, Steps
from relstudy.problem import Array, Problem
from relstudy.streams import Stream

_TAIL = 1e-6  # of the first-order probability is left out of each line
_BLIND_TAIL = 1e-12  # where there is no design point
_COINCIDENT = 1e-6  # in standard deviations


@keyed("Lines", "dim", "stream", "grid", "directions", "distances", "density", "safe_side", algorithm="lines")
@dataclass(frozen=True)
class Lines(RaySampler):
    directions: Array
    """`(points, dim)`: unit vectors from the origin's side of each tangent plane to the other."""
    distances: Array
    density: Mixture
    """Of the points that the lines pass through."""
    safe_side: bool = False
    """Whether to estimate `1 − pf`, which scatters less where the origin fails."""

    def calls(self) -> float:
        return len(self.distances) * self.grid.calls

    def block(self, problem: Problem, index: int, size: int) -> Array:
        u = self.density.draw(self.stream.child(index), size)
        shifts = self.stream.child(index, "grid").generator().random(size)
        mass, certain = np.full((2, size), float(self.safe_side))
        modes, (slack, missed, variance) = np.zeros((len(problem.model.modes), size)), np.zeros((3, size))
        for k, direction in enumerate(self.directions):
            feet = u - np.outer(direction, direction @ u)
            begin = self._entry(k, feet)
            which = np.flatnonzero(begin < self.grid.law.range(self.grid.tail)[1])
            if not len(which):
                continue
            begin, feet = begin[which], feet[:, which]
            along = np.broadcast_to(direction[:, None], feet.shape)
            found = search(problem, Rays(along, begin, feet), self.grid, shifts[which])
            weight, whole = self._weights(direction, feet), self.safe_side * ndtr(-begin)
            mass[which] += weight * (found.mass - whole)
            certain[which] += weight * (found.certain - whole)
            modes[:, which] += weight * found.modes
            slack[which] += weight * found.slack
            missed[which] += weight * found.missed
            variance[which] += weight**2 * found.missed_variance
        return row(Findings(mass, certain, modes, slack, missed, variance))

    def _entry(self, k: int, feet: Array) -> Array:
        """Where the lines of point k enter its region. They stay there, since its margin falls fastest along them."""
        others = np.arange(len(self.distances)) != k
        lead = (self.distances[k] - self.distances[others])[:, None] + self.directions[others] @ feet
        gain = np.maximum(1 - self.directions[others] @ self.directions[k], 1e-12)
        return np.asarray((lead / gain[:, None]).max(axis=0, initial=-np.inf))

    def _weights(self, direction: Array, feet: Array) -> Array:
        """`φ/h` in the plane of the feet. With one dimension less, each part of h is higher by its `sd`."""
        h = self.density
        flat = Mixture(h.centers - np.outer(h.centers @ direction, direction), h.sds, h.shares * h.sds)
        return np.exp(flat.log_weights(feet)[0])


def _owners(found: Survey) -> list[DesignPoint]:
    """The points that get lines. Modes may share one, and its copies could not divide its region between them."""
    owners: list[DesignPoint] = []
    for point in found.points:
        if abs(point.beta) < FARTHEST and not any(_coincide(point, owner) for owner in owners):
            owners.append(point)
    return owners


def _coincide(one: DesignPoint, other: DesignPoint) -> bool:
    return abs(one.beta - other.beta) < _COINCIDENT and bool(np.abs(one.alpha - other.alpha).max() < _COINCIDENT)


def _density(found: Survey) -> Mixture:
    """The variables' own; but half is wider, or about the flanks, if the limit state is known not to be flat."""
    origin = np.zeros(found.dim)
    smooth = found.complete and all(point.converged for point in found.points)
    if found.common or not found.points or (smooth and not found.flanks):
        return Mixture.single(origin)
    wide = (1 + found.points[0].beta ** 2 / found.dim) ** 0.5
    flanks = len(found.flanks)
    shares = [0.5, 0.25, *[0.25 / flanks] * flanks] if flanks else [0.5, 0.5]
    return Mixture(np.array([origin, origin, *found.flanks]), np.array([1, wide, *[1] * flanks]), np.array(shares))


class Line(Sampling):
    """Line sampling."""

    search_step: SearchStep | None = None
    """The longest step along a line, in standard deviations. By default 1, or 0.25 where thin stretches show."""

    quantities: ClassVar[tuple[Quantity, ...]] = (
        *QUANTITIES,
        Quantity("n_design_points", "design points found"),
    )

    def calls(self, problem: Problem) -> float:
        return self.most_samples * Grid(Normal(), _BLIND_TAIL, self.search_step or STEP).calls

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        found = yield from survey(problem)
        lines = self._lines(found, stream)
        attempt = partial(self._attempt, problem, lines)
        estimate = yield from resolving(attempt, lines.grid, fixed=self.search_step is not None)
        if not found.complete:
            cause = f"There may be more design points than the {len(found.points)} found, and those have no lines."
            estimate = estimate.flagged(Status.UNRELIABLE, f"{cause} Use directional, subset or auto.")
        return [estimate.adding(n_design_points=len(found.points))]

    def _lines(self, found: Survey, stream: Stream) -> Lines:
        grid = Grid(Normal(), _BLIND_TAIL, self.search_step or STEP)
        points = _owners(found)
        if not points:
            # Any direction gives an unbiased estimate, and the checks tell whether it is a useful one.
            diagonal = np.full((1, found.dim), found.dim**-0.5)
            return Lines(found.dim, stream, grid, diagonal, np.zeros(1), Mixture.single(np.zeros(found.dim)))
        outward = -1 if found.origin_fails else 1
        directions = outward * np.array([point.alpha for point in points])
        distances = outward * np.array([point.beta for point in points])
        grid = replace(grid, tail=_TAIL * float(ndtr(-distances.min())))
        safe_side = found.origin_fails and not found.common
        return Lines(found.dim, stream, grid, directions, distances, _density(found), safe_side)

    def _attempt(self, problem: Problem, lines: Lines, grid: Grid) -> Steps[Estimate]:
        run = yield from sample(replace(lines, grid=grid), self.most_samples, problem.batch, self.target_cov)
        tally = Tally.of(run.total, problem.dim)
        # Lines that pass through the overlap of two modes are rare, so allow for one that was not met.
        unseen_sd = tally.rare.mean / run.n if len(lines.distances) > 1 and problem.dim > 1 else 0.0
        return run.finish(tally.estimate("samples", unseen_sd=unseen_sd))
