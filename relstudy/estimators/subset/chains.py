"""Fills a level from its seeds. All chains take each step together, as one round of the plan.

So a round holds only the candidates, a worker returns only their `g`, and a run resumes at the step where it stopped.
"""

from dataclasses import dataclass

import numpy as np

from relstudy.estimators.subset.samplers import Indices, Moves, crossover
from relstudy.plan import Steps, evaluate
from relstudy.problem import Array, Mask, Problem


@dataclass(frozen=True, slots=True)
class Points:
    """Samples, with what the model said of them, as in a `Batch`."""

    u: Array
    g: Array
    modes: Array | None
    invalid: Mask

    def take(self, which: Indices) -> "Points":
        modes = None if self.modes is None else self.modes.take(which, axis=1)
        return Points(self.u.take(which, axis=1), self.g[which], modes, self.invalid[which])

    def put(self, where: Indices, other: "Points", which: Indices) -> None:
        self.u[:, where], self.g[where], self.invalid[where] = other.u[:, which], other.g[which], other.invalid[which]
        if self.modes is not None and other.modes is not None:
            self.modes[:, where] = other.modes[:, which]

    @staticmethod
    def join(parts: list["Points"]) -> "Points":
        modes = [part.modes for part in parts if part.modes is not None]
        return Points(
            np.concatenate([part.u for part in parts], axis=1),
            np.concatenate([part.g for part in parts]),
            np.concatenate(modes, axis=1) if modes else None,
            np.concatenate([part.invalid for part in parts]),
        )


@dataclass(frozen=True, slots=True)
class Shifted:
    """The problem as the chains see it: standard normal about the shift."""

    problem: Problem
    shift: Array | None
    searching: bool

    def at(self, u: Array) -> Steps[Points]:
        shifted = u if self.shift is None else u + self.shift[:, None]
        batch = yield from evaluate(self.problem, shifted, searching=self.searching)
        return Points(u, batch.g, batch.modes, np.zeros(len(batch.g), bool) if batch.invalid is None else batch.invalid)

    def log_weight(self, u: Array) -> Array | None:
        """`log φ/h` at `u + shift`."""
        if self.shift is None:
            return None
        rows = np.flatnonzero(self.shift)
        shift = self.shift[rows, None]
        logs: Array = -(shift * (u[rows] + shift / 2)).sum(axis=0)
        return logs


def grow(model: Shifted, moves: Moves, seeds: Points, bound: float, n: int) -> Steps[tuple[Points, Indices, float]]:
    """Chains of `n` samples in all, the seeds included; each sample's seed; and the share of steps that moved."""
    chains = len(seeds.g)
    states, moved = [seeds], 0
    for step, done in enumerate(range(chains, n, chains)):
        running = np.arange(min(chains, n - done))
        state = states[-1].take(running)
        u, differs = moves.propose(state.u, step)
        tried = inside = running if differs is None else np.flatnonzero(differs)
        if len(tried):
            candidates = yield from model.at(u if differs is None else u[:, tried])
            inside = np.flatnonzero(candidates.g <= bound)
            state.put(tried[inside], candidates, inside)
        moves.adapt(step, len(inside) / len(running))
        moved += len(inside)
        states.append(state)
    return Points.join(states), np.arange(n) % chains, moved / (n - chains)


def breed(
    model: Shifted, rng: np.random.Generator, seeds: Points, bound: float, n: int
) -> Steps[tuple[Points, Indices, float]]:
    """As `grow`, by crossover as printed: one generation of children, with its parent for each that falls outside."""
    u, parent = crossover(rng, seeds.u, n)
    children = yield from model.at(u)
    inside = np.flatnonzero(children.g <= bound)
    points = seeds.take(parent)
    points.put(inside, children, inside)
    return points, parent, len(inside) / n
