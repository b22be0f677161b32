"""Markov chains fill a level from its seeds. All chains take each step together, as one round of the plan.

So a round holds only the candidates, a worker returns only their `g`, and a run resumes at the step where it stopped.
The quick steps of a formula are done again instead.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relstudy.algorithms.levels.moves import Moves, crossover
from relstudy.algorithms.levels.stepping import chosen_columns
from relstudy.gates import system_g
from relstudy.plan import Evaluate, Steps, evaluate
from relstudy.problem import Array, Batch, Indices, Mask, Problem


@dataclass(slots=True)
class EvaluatedSamples:
    """These samples come with the model's values there, as in a `Batch`."""

    u: Array
    g: Array
    modes: Array | None
    invalid: Mask

    def take(self, which: Indices) -> "EvaluatedSamples":
        modes = None if self.modes is None else self.modes.take(which, axis=1)
        return EvaluatedSamples(self.u.take(which, axis=1), self.g[which], modes, self.invalid[which])

    def where(self, chosen: Mask, other: "EvaluatedSamples") -> "EvaluatedSamples":
        """Takes these samples where chosen, and elsewhere the others. It may overwrite their `u`."""
        modes = None if self.modes is None or other.modes is None else np.where(chosen, self.modes, other.modes)
        g = np.where(chosen, self.g, other.g)  # first, since it may be a row of u
        u = chosen_columns(chosen, self.u, other.u)
        return EvaluatedSamples(u, g, modes, np.where(chosen, self.invalid, other.invalid))

    @staticmethod
    def join(parts: list["EvaluatedSamples"]) -> "EvaluatedSamples":
        modes = [part.modes for part in parts if part.modes is not None]
        return EvaluatedSamples(
            np.concatenate([part.u for part in parts], axis=1),
            np.concatenate([part.g for part in parts]),
            np.concatenate(modes, axis=1) if modes else None,
            np.concatenate([part.invalid for part in parts]),
        )


class _Candidates(Evaluate):
    is_step = True  # so the driver may run it beside the plan

    @property
    def identity(self) -> Any:
        """Random points differ in their sums. Hashing them whole would cost more than drawing them and a formula."""
        return b"candidates%d" % self.search + self.u[:, 0].tobytes() + self.u.sum(axis=0).tobytes()


@dataclass(frozen=True, slots=True)
class ChainTarget:
    """The chains see the problem as standard normal about the shift, with a system's modes on one scale."""

    problem: Problem
    shift: Array | None
    searching: bool
    scales: Array | None = None  # (modes, 1)

    def balanced(self, first: EvaluatedSamples) -> "ChainTarget":
        """Measures each mode by its scatter in the first level; else the chains would follow the smallest units."""
        if first.modes is None or first.invalid.all():
            return self
        with np.errstate(invalid="ignore"):  # a mode may be infinite
            low, middle = np.quantile(first.modes[:, ~first.invalid], [0.1, 0.5], axis=1, keepdims=True)
            # A mode that does not vary gives no lead, and is put far away.
            scales = np.where(middle > low, middle - low, abs(middle) / 10)
        return replace(self, scales=np.where((scales > 0) & np.isfinite(scales), scales, 1.0))

    def scaled(self, points: EvaluatedSamples) -> EvaluatedSamples:
        if points.modes is None or self.scales is None:
            return points
        modes = points.modes / self.scales
        return replace(points, g=system_g(self.problem.model.system, modes))

    def at(self, u: Array) -> Steps[EvaluatedSamples]:
        shifted = u if self.shift is None else u + self.shift[:, None]
        if self.problem.model.source is None and u.shape[1] <= self.problem.batch:  # formulas need no copy
            batch = Batch(*(yield [_Candidates(np.ascontiguousarray(shifted), self.searching)])[0])
        else:
            batch = yield from evaluate(self.problem, shifted, searching=self.searching, job=_Candidates)
        invalid = np.zeros(len(batch.g), bool) if batch.invalid is None else batch.invalid
        return self.scaled(EvaluatedSamples(u, batch.g, batch.modes, invalid))

    def step(
        self, state: EvaluatedSamples, u: Array, differs: Mask | None, bound: float
    ) -> Steps[tuple[EvaluatedSamples, int]]:
        """Takes the candidates that lie within the subset, and counts them. Only those that differ cost a call."""
        if differs is None or differs.all():
            candidates = yield from self.at(u)
            moved = candidates.g <= bound
        elif differs.any():
            tried = yield from self.at(u[:, differs])
            candidates = tried.take(np.cumsum(differs) - 1)
            moved = differs & (candidates.g <= bound)
        else:
            return state, 0
        return candidates.where(moved, state), int(np.count_nonzero(moved))

    def log_weight(self, u: Array) -> Array | None:
        """Returns `log φ/h` at `u + shift`."""
        if self.shift is None:
            return None
        rows = np.flatnonzero(self.shift)
        shift = self.shift[rows, None]
        return np.asarray(-(shift * (u[rows] + shift / 2)).sum(axis=0))


def fill_by_chains(
    model: ChainTarget, moves: Moves, seeds: EvaluatedSamples, bound: float, n: int
) -> Steps[tuple[EvaluatedSamples, Indices, float]]:
    """Returns `n` samples, the seeds included; each sample's seed; and the share of steps that moved."""
    chains = len(seeds.g)
    state, states, moved = seeds, [seeds], 0
    for step, done in enumerate(range(chains, n, chains)):
        if n - done < chains:
            state = state.take(np.arange(n - done))
        state, count = yield from model.step(state, *moves.propose(state.u, step), bound)
        moves.adapt(step, count / len(state.g))
        moved += count
        states.append(state)
    return EvaluatedSamples.join(states), np.arange(n) % chains, moved / (n - chains)


def fill_by_crossover(
    model: ChainTarget, rng: np.random.Generator, seeds: EvaluatedSamples, bound: float, n: int
) -> Steps[tuple[EvaluatedSamples, Indices, float]]:
    """Crossover as printed makes one generation of children. One that falls outside is replaced by its parent."""
    u, parent = crossover(rng, seeds.u, n)
    points, moved = yield from model.step(seeds.take(parent), u, None, bound)
    return points, parent, moved / n
