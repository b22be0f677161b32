"""The search finds the probability of failure along each of many rays `u = foot + t·direction`, all together.

1. Evaluate `g` on a grid of `t`, shifted at random for each ray.
2. Where `g` dips towards zero between nodes, look for a pair of roots in the dip.
3. Narrow every bracket, and add up the probability of the failing stretches.

A stretch of width w, less than the step h, holds a node with probability w/h. Counting those that do h/w times
(Horvitz and Thompson, 1952) and subtracting all that were found estimates, without bias, what the search missed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from pydantic import AfterValidator

from relstudy.algorithms.rays import distributions, roots
from relstudy.algorithms.rays.gates import Segments, on_one_scale, segments
from relstudy.algorithms.rays.tuning import GRID, ROOTS
from relstudy.errors import Mistake
from relstudy.gates import Gate
from relstudy.keys import keyed
from relstudy.problem import Array, Batch, Indices, Mask, Problem, Trace
from relstudy.settings import Positive

TRACED = 4
"""For sensitivities, so many points stand for each stretch of a ray."""

Signal: TypeAlias = Callable[[Batch], Array]
"""A signal picks from a batch the limit state whose roots are sought."""


def _not_too_fine(step: float) -> float:
    if step < GRID.least_step:
        raise Mistake(
            f"must be at least {GRID.least_step}, got {step:g}", "Raise it, or use mc or subset for so fine a pattern."
        )
    return step


SearchStep = Annotated[Positive, AfterValidator(_not_too_fine)]


@keyed("Grid", "distribution", "tail", "step", algorithm="rays")
@dataclass(frozen=True)
class RayGrid:
    """Rays are searched in steps of at most `step`, leaving out the probability `tail` at each end."""

    distribution: distributions.RayDistribution
    tail: float
    step: float

    @property
    def steps(self) -> int:
        low, high = self.distribution.range(self.tail)
        return max(2, math.ceil((high - low) / self.step))

    @property
    def calls(self) -> int:
        """A ray costs about this many model calls."""
        return int(self.steps + GRID.calls_for_roots)


class Rays(NamedTuple):
    """Each ray runs from `t = begin`, which may be −∞, to +∞. Without `feet`, the rays start from the origin."""

    directions: Array  # (dim, n) unit vectors
    begin: Array
    feet: Array | None = None  # (dim, n)


class RayProbabilities(NamedTuple):
    """The search finds these probabilities along each ray."""

    mass: Array  # of failure
    certain: Array  # of failure, with the invalid samples of invalid = "bounds" taken for safe
    modes: Array  # (modes, n)
    slack: Array  # of what lies within the tolerance of a root, or beyond the grid
    missed: Array  # an estimate of what slipped between the nodes
    missed_variance: Array  # the variance of that estimate if nothing did
    segments: Segments | None = None


def search(problem: Problem, rays: Rays, grid: RayGrid, shifts: Array) -> RayProbabilities:
    """Searches the rays. `shifts` are uniform on [0, 1), one for each."""
    invalid_before = problem.meter.invalid
    values = _GridValues(problem, rays, grid, shifts)
    gate = problem.model.system
    signal = on_one_scale(gate, values.batches) if isinstance(gate, Gate) else attrgetter("g")
    mass, slack, missed, variance = values.measure(signal, problem.meter.traces)
    doubtful = problem.model.invalid == "bounds" and problem.meter.invalid > invalid_before
    certain = np.minimum(values.measure(partial(_valid_only, signal))[0], mass) if doubtful else mass
    modes = [values.measure(partial(_mode, k))[0] for k in range(len(problem.model.modes))]
    own = segments(gate, grid.distribution, values.edges[-len(modes) :]) if isinstance(gate, Gate) else None
    return RayProbabilities(mass, certain, np.reshape(modes, (-1, len(mass))), slack, missed, variance, own)


def _valid_only(signal: Signal, batch: Batch) -> Array:
    return signal(batch) if batch.invalid is None else np.where(batch.invalid, np.inf, signal(batch))


def _mode(index: int, batch: Batch) -> Array:
    assert batch.modes is not None
    return np.asarray(batch.modes[index])


class _GridValues:
    """The system and its modes share these values of the model on the grid."""

    def __init__(self, problem: Problem, rays: Rays, grid: RayGrid, shifts: Array) -> None:
        self.problem, self.rays, self.grid, self.shifts = problem, rays, grid, shifts
        low, high = grid.distribution.range(grid.tail)
        first, last = np.maximum(rays.begin, low), np.full(len(shifts), high)
        self.step = (last - first) / grid.steps
        self.t = np.vstack([first, first + (np.arange(grid.steps)[:, None] + shifts) * self.step, last])
        together = max(1, problem.batch // len(shifts))
        self.batches: list[Batch] = []
        self.edges: list[tuple[Indices, Array]] = []
        """Each limit state that was measured has the rays and places at which its failing stretches begin and end."""
        for node in range(0, len(self.t), together):
            u = rays.directions[:, None] * self.t[node : node + together]
            if rays.feet is not None:
                u += rays.feet[:, None]
            self.batches += self._evaluate(u.reshape(problem.dim, -1))

    def _evaluate(self, u: Array) -> list[Batch]:
        size = self.problem.batch
        return [self.problem.evaluate(u[:, at : at + size]) for at in range(0, u.shape[1], size)]

    def _probe(self, signal: Signal, which: Indices, t: Array) -> Array:
        u = self.rays.directions.take(which, axis=1) * t
        if self.rays.feet is not None:
            u += self.rays.feet.take(which, axis=1)
        return np.concatenate([signal(batch) for batch in self._evaluate(u)])

    def measure(self, signal: Signal, traces: list[Trace] | None = None) -> tuple[Array, Array, Array, Array]:
        """Returns the `mass`, `slack`, `missed` and `missed_variance` of one limit state."""
        distribution = self.grid.distribution
        f = np.concatenate([signal(batch) for batch in self.batches]).reshape(self.t.shape)
        ray, root, width = self._roots(signal, f)
        if traces is not None:
            traces.append(self._trace(ray, root, f[0] <= 0))
        # With the ends of the rays that fail there, places in order along a ray pair up into failing stretches.
        starting, ending = np.flatnonzero(f[0] <= 0), np.flatnonzero(f[-1] <= 0)
        rays = np.concatenate([starting, ray, ending])
        order = np.argsort(rays, kind="stable")
        places = np.concatenate([self.rays.begin[starting], root, np.full(len(ending), np.inf)])[order]
        self.edges.append((rays[order], places))
        mass = self._by_ray(rays[order[::2]], distribution.between(places[::2], places[1::2]))
        slack = self._by_ray(ray, distribution.pdf(root) * np.maximum(width, ROOTS.tolerance)) + 2 * self.grid.tail
        rank = np.flatnonzero((order >= len(starting)) & (order < len(starting) + len(ray)))
        return mass, slack, *self._missed(ray, root, rank % 2 == 0)

    def _trace(self, ray: Indices, root: Array, starts_failing: Mask) -> Trace:
        """Returns points that divide the probability of each stretch evenly, on both sides of the limit state."""
        every, distribution = np.arange(len(self.step)), self.grid.distribution
        begin = np.r_[self.rays.begin, root][order := np.argsort(np.r_[every, ray], kind="stable")]
        end = np.r_[root, np.full(len(every), np.inf)][np.argsort(np.r_[ray, every], kind="stable")]
        ray = np.r_[every, ray][order]
        fails = starts_failing[ray] != (np.arange(len(ray)) - np.searchsorted(ray, ray)) % 2
        mass = distribution.between(begin, end) / TRACED
        t = distribution.within(begin, (np.arange(TRACED)[:, None] + self.shifts[ray]) * mass).ravel()
        ray, g, mass = (np.tile(each, TRACED) for each in (ray, np.where(fails, -1.0, 1.0), mass))
        u = self.rays.directions[:, ray] * t
        return Trace(u if self.rays.feet is None else u + self.rays.feet[:, ray], g, mass, ray)

    def _by_ray(self, ray: Indices, values: Array) -> Array:
        return np.bincount(ray, values, len(self.step)).astype(float, copy=False)

    def _roots(self, signal: Signal, f: Array) -> tuple[Indices, Array, Array]:
        """Returns each root's ray, place and uncertainty, in order along the rays."""
        probe, pdf, n = partial(self._probe, signal), self.grid.distribution.pdf, len(self.step)
        failed, size = f <= 0, np.abs(f)
        changes = failed[:-1] != failed[1:]
        dips = (size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:]) & ~(changes[:-1] | changes[1:])
        cells = np.flatnonzero(changes) + n * np.arange(2)[:, None]
        ray, t, values = cells[0] % n, self.t.take(cells), f.take(cells)
        typical = pdf(t).min(axis=0).sum() / n

        def tolerance(places: Array) -> Array:
            peak = pdf(places).max(axis=0) + 1e-300
            return np.asarray(ROOTS.tolerance * np.clip(typical / peak, 1, ROOTS.slack))

        if dips.any():
            cells = np.flatnonzero(dips) + n * np.arange(3)[:, None]
            around = self.t.take(cells)
            more = roots.search_dips(
                probe, cells[0] % n, around, f.take(cells), ROOTS.narrowest_dip * tolerance(around)
            )
            ray, t, values = np.hstack([ray, more[0]]), np.hstack([t, more[1]]), np.hstack([values, more[2]])
        root, width = roots.narrow(probe, ray, t, values, tolerance(t))
        order = np.lexsort((root, ray))
        return ray[order], root[order], width[order]

    def _missed(self, ray: Indices, root: Array, entering: Mask) -> tuple[Array, Array]:
        """Estimates what was missed from the stretches, failing or safe, that are narrower than a step."""
        thin = np.flatnonzero((ray[:-1] == ray[1:]) & (np.diff(root) < self.step[ray[1:]]))
        if not len(thin):
            return np.zeros_like(self.step), np.zeros_like(self.step)
        begin, end, nodes = root[thin], root[thin + 1], self.t[:, ray[thin]]
        mass = self.grid.distribution.between(begin, end) * np.where(entering[thin], 1, -1)
        odds = np.maximum(self.step[ray[thin]] / np.maximum(end - begin, ROOTS.tolerance), 1)
        holds_node = ((begin <= nodes) & (nodes <= end)).any(axis=0)
        return self._by_ray(ray[thin], mass * (holds_node * odds - 1)), self._by_ray(ray[thin], mass**2 * (odds - 1))
