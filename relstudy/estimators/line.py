"""Line sampling (Koutsourelakis, Pradlwarter and Schuëller 2004).

Write `u = foot + t·α`, with `α` the direction of the design point and the foot at right angles to it. Then t is
standard normal, whatever the foot is, and

    pf = mean over feet of Σ [Φ(end) − Φ(begin)], summed over the stretches of the line that fail.

With several design points, each owns the region where its tangent plane gives the lowest margin `β − α·u`. A sample is
then one line for each point, searched within that point's region, so that no failure is counted twice.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from relstudy.estimate import Quantity
from relstudy.estimators.design_points import Survey, survey
from relstudy.estimators.rays.laws import Normal
from relstudy.estimators.rays.search import Findings, Grid, Rays, SearchStep, Stretches, search
from relstudy.estimators.rays.tally import QUANTITIES, RaySampler, Tally, row
from relstudy.estimators.sampling import Sampling, sample
from relstudy.plan import Plan
from relstudy.problem import Array, Problem
from relstudy.seeds import Stream

_TAIL = 1e-6  # of the first-order probability is left out of each line
_BLIND_TAIL = 1e-12  # where there is no design point
_LEAST_SHARE = 1e-4  # of the nearest design point's probability, for another to get lines of its own


@dataclass(frozen=True)
class Lines(RaySampler):
    stream: Stream
    grid: Grid
    directions: Array
    """`(points, dim)`: unit vectors from the origin's side of each tangent plane to the other."""
    distances: Array

    def calls(self) -> float:
        return len(self.distances) * self.grid.calls

    def block(self, problem: Problem, index: int, size: int) -> Array:
        u = self.stream.child(index).normals(problem.dim, size)
        shifts = self.stream.child(index, "grid").generator().random(size)
        mass, certain = np.zeros((2, size))
        errors, modes = np.zeros(3), np.zeros(len(problem.model.modes))
        for k, direction in enumerate(self.directions):
            feet = u - np.outer(direction, direction @ u)
            begin = self._entry(k, feet)
            which = np.flatnonzero(begin < self.grid.law.range(self.grid.tail)[1])
            if len(which):
                rays = Rays(np.repeat(direction[:, None], len(which), axis=1), begin[which], feet[:, which])
                found = search(problem, rays, self.grid, shifts[which])
                mass[which] += found.failing.mass
                certain[which] += found.certain
                errors += found.failing[1:]
                modes += found.modes
        return row(Findings(Stretches(mass, *errors), certain, list(modes)))

    def _entry(self, k: int, feet: Array) -> Array:
        """Where the lines of point k enter its region. They stay there, since its margin falls fastest along them."""
        others = np.arange(len(self.distances)) != k
        lead = (self.distances[k] - self.distances[others])[:, None] + self.directions[others] @ feet
        gain = np.maximum(1 - self.directions[others] @ self.directions[k], 1e-12)
        return np.asarray((lead / gain[:, None]).max(axis=0, initial=-np.inf))


class Line(Sampling):
    """Line sampling."""

    search_step: SearchStep = 1.0
    """The longest step of the search along a line, in standard deviations."""

    quantities: ClassVar[tuple[Quantity, ...]] = (
        *QUANTITIES,
        Quantity("line_directions", "design points that have lines of their own"),
    )

    def calls(self, problem: Problem) -> float:
        return self.most_samples * Grid(Normal(), _BLIND_TAIL, self.search_step).calls

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        found = yield from survey(problem)
        lines = self._lines(problem, stream, found)
        run = yield from sample(lines, self.most_samples, problem.batch, self.target_cov)
        estimate = Tally.of(run.total).estimate("samples")
        return [run.finish(estimate.adding(line_directions=len(lines.distances) if found.points else 0))]

    def _lines(self, problem: Problem, stream: Stream, found: Survey) -> Lines:
        if not found.points:
            # Any direction gives an unbiased estimate, and the checks tell whether it is a useful one.
            diagonal = np.full((1, problem.dim), problem.dim**-0.5)
            return Lines(stream, Grid(Normal(), _BLIND_TAIL, self.search_step), diagonal, np.zeros(1))
        outward = -1 if found.origin_fails else 1
        directions = outward * np.array([point.alpha for point in found.points])
        distances = outward * np.array([point.beta for point in found.points])
        beyond = ndtr(-distances)
        kept = beyond >= _LEAST_SHARE * beyond.max()
        grid = Grid(Normal(), max(_TAIL * float(beyond.max()), 1e-300), self.search_step)
        return Lines(stream, grid, directions[kept], distances[kept])
