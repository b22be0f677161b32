"""Subset simulation writes `P(F) = P(F₁)·P(F₂|F₁)···P(F|Fₘ)` for nested subsets (Au and Beck, 2001).

A subset is what lies strictly below the first sample that is not kept, and its conditional probability is the share of
samples in it. That holds under ties, and removes the bias of the chosen bounds where samples are independent (Bréhier,
Gazeau, Goudenège, Lelièvre and Rousset, 2016). The chains' correlation and tuning leave a bias of order 1/samples.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from relstudy.algorithms.levels.chains import ChainTarget, EvaluatedSamples, fill_by_chains, fill_by_crossover
from relstudy.algorithms.levels.moves import Moves, SamplerName
from relstudy.algorithms.levels.tuning import CONDITIONAL, SMALLEST
from relstudy.estimate import Status
from relstudy.plan import Steps, Stream, affordable
from relstudy.problem import Array, Indices, Mask, Problem


@dataclass(slots=True)
class Level(EvaluatedSamples):
    """A level holds samples of the standard normal, given `g <= bound`.

    Under a shift, the model was called at `u + shift`. A system's `g` is that of its modes on one scale.
    """

    log_weight: Array | None  # log φ/h of each sample under a shift
    cut: float  # the lowest g beyond the share p0
    parent: Indices  # each sample's seed, by its position in the level before; in the first level, itself
    root: Indices  # each sample's ancestor in the first level
    bound: float = np.inf
    probability: float = 1.0  # the estimate of P(g <= bound)
    acceptance: float = np.nan  # the share of the chains' steps that moved

    @property
    def kept(self) -> Mask:
        """The next subset holds the samples below the cut, or else those on it. It is empty if all have one `g`."""
        below = self.g < self.cut
        return below if below.any() or self.cut == self.g.max() else self.g <= self.cut

    def reaches(self, limit: float) -> bool:
        """Says whether this is the last level needed: enough samples fail, or some do and the rest are all alike."""
        if self.cut <= limit:
            return True
        safe = self.g[self.g > limit]
        return len(safe) < len(self.g) and bool(safe.min() == safe.max())


@dataclass(frozen=True, slots=True)
class SubsetRun:
    levels: list[Level]
    end: Literal["reached", "plateau", "levels", "smallest", "calls"]
    """The run ended at the lowest limit, on equal values of `g`, at `most` levels, at `SMALLEST` or at `max_evals`."""

    def down_to(self, limit: float) -> list[Level]:
        """Returns the levels as far as the first that reaches the limit, or all if none does."""
        last = next((at for at, level in enumerate(self.levels) if level.reaches(limit)), len(self.levels))
        return self.levels[: last + 1]


def run_levels(
    problem: Problem,
    stream: Stream,
    samples: int = 1000,
    p0: float = 0.1,
    *,
    most: int | None = None,
    sampler: SamplerName = "conditional",
    shift: Array | None = None,
    searching: bool = False,
    keep_u: bool = True,
) -> Steps[SubsetRun]:
    """Runs levels down to the problem's lowest limit. Without `keep_u`, only the last level keeps its `u`."""
    keep = min(max(round(samples * p0), 1), samples - 1)
    model = ChainTarget(problem, shift, searching)

    def ranked(points: EvaluatedSamples, parent: Indices, root: Indices, *subset: float) -> Level:
        cut = float(np.partition(points.g, keep)[keep])
        weight = model.log_weight(points.u)
        return Level(points.u, points.g, points.modes, points.invalid, weight, cut, parent, root, *subset)

    points = yield from model.at(stream.child("level", 0).normals(problem.dim, samples))
    model = model.balanced(points)
    level = ranked(model.scaled(points), np.arange(samples), np.arange(samples))
    levels, scale = [level], CONDITIONAL.first_scale

    while not level.reaches(min(problem.limits)):
        within = level.kept
        if not within.any():
            return SubsetRun(levels, "plateau")
        if len(levels) == most:
            return SubsetRun(levels, "levels")
        if most is None and level.probability < SMALLEST:
            return SubsetRun(levels, "smallest")
        own = stream.child("level", len(levels))
        rng = own.generator()
        # Shuffled, because the first chains are one step longer where the seeds do not divide the samples.
        kept = rng.permutation(np.flatnonzero(within))
        seeds = level.take(kept)
        bound = float(np.nextafter(level.g[~within].min(), -np.inf))
        if sampler == "crossover":
            moves, steps = None, fill_by_crossover(model, rng, seeds, bound, samples)
        else:
            moves = Moves(own.child("moves"), sampler, seeds.u, level.root[kept], (samples - 1) // len(kept), scale)
            steps = fill_by_chains(model, moves, seeds, bound, samples)
        if not (filled := (yield from affordable(problem, steps, "the levels", Status.NOT_CONVERGED))):
            return SubsetRun(levels, "calls")
        (points, seed, acceptance), scale = filled, moves.scale if moves else scale
        if not (keep_u or (problem.sensitivities and level.reaches(max(problem.limits)))):
            levels[-1] = replace(level, u=np.empty((problem.dim, 0)))
        parent = kept[seed]
        level = ranked(points, parent, level.root[parent], bound, level.probability * len(kept) / samples, acceptance)
        levels.append(level)
    return SubsetRun(levels, "reached")
