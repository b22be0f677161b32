"""The discrete variables form independent groups. A state gives each group one of its values, by its rank."""

import heapq
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from relstudy.algorithms.design_points.geometry import fixed_normals
from relstudy.algorithms.half_spaces import intersection
from relstudy.algorithms.states.tuning import CONDITIONED
from relstudy.algorithms.states.view import Conditioning
from relstudy.problem import Array, Atoms, Indices, Space

_NAMED = 8  # Up to so many discrete variables are all named in a message.
_ZERO = 1e-12  # of a loading or a correlation


class StateGroup(NamedTuple):
    """A group is one discrete variable, or several that are correlated."""

    rows: tuple[int, ...]  # of x
    probabilities: Array  # of its states, the likeliest first
    atoms: Indices  # (rows, states): each variable's position in its table
    linked: bool
    """If true, it is one variable, which is correlated with others that are not conditioned on."""


@dataclass(frozen=True)
class DiscreteVariables:
    groups: list[StateGroup]
    conditioning: Conditioning
    offsets: dict[int, int]
    """Each row of `x` has its intervals from this position in the tables of `conditioning`."""

    @staticmethod
    def of(space: Space) -> "DiscreteVariables | None":
        if not (tables := _coarse(space)):
            return None
        loadings = _loadings(space, list(tables))
        if not (groups := _within_entropy(list(_groups(space, tables, loadings)))):
            return None
        rows = [row for group in groups for row in group.rows]
        linked = np.array([group.linked for group in groups for _ in group.rows])
        edges = [tables[row].edges for row in rows]
        conditioning = Conditioning.of(np.array([loadings[row] for row in rows]), linked, edges)
        return DiscreteVariables(
            groups, conditioning, dict(zip(rows, np.cumsum([0, *(len(e) - 1 for e in edges)]).tolist(), strict=False))
        )

    @property
    def count(self) -> int:
        return math.prod(len(group.probabilities) for group in self.groups)

    def intervals(self, states: Indices) -> Indices:
        """Turns states `(groups, n)` into each variable's position in the tables of `conditioning`."""
        atoms = np.vstack([group.atoms[:, ranks] for group, ranks in zip(self.groups, states, strict=True)])
        return np.asarray(atoms + np.array(list(self.offsets.values()))[:, None])

    def log_probability(self, states: Indices) -> Array:
        logs = [np.log(group.probabilities[ranks]) for group, ranks in zip(self.groups, states, strict=True)]
        return np.asarray(np.sum(logs, axis=0))

    def described(self, space: Space, state: Indices) -> str:
        """Writes a state for a message. Of many variables it names those that are not at their likeliest values."""
        # The value of a conditional variable depends on its parents too, so it comes from a point of that state.
        u = self.conditioning.latent(np.zeros((self.conditioning.dim, 1)), self.intervals(state[:, None]))
        x, few = space.to_x(u)[:, 0], len(self.offsets) <= _NAMED
        named = [
            f"{space.names[row]} = {x[row]:.12g}"
            for group, rank in zip(self.groups, state, strict=True)
            for row in group.rows
            if few or rank
        ]
        if len(named) == len(self.offsets):
            return ", ".join(named)
        return ", ".join([*named, "and the others"] if named else ["all discrete variables"]) + " at their likeliest"


class Listing:
    """This lists the states in order of probability, and knows exactly how much probability is left."""

    def __init__(self, groups: list[StateGroup]) -> None:
        self._p = [group.probabilities for group in groups]
        self._tails = [np.cumsum(p[::-1])[::-1] for p in self._p]
        self._later = np.append(np.cumprod([p[0] for p in self._p[::-1]])[::-1], 1).tolist()
        # An entry holds minus a state's probability, the groups that are off their likeliest values with their ranks,
        # and the probability of all states that will be listed from it. Those agree with it before the last such
        # group, and have its value or a rarer one in that group.
        self._heap: list[tuple[float, tuple[tuple[int, int], ...], float]] = [(-self._later[0], (), 1.0)]

    @property
    def left(self) -> float:
        return math.fsum(mass for _, _, mass in self._heap)

    def take(self, count: int) -> Indices:
        """Returns the next states, `(groups, n)`."""
        states = np.zeros((len(self._p), count), np.intp)
        for at in range(count):
            if not self._heap:
                return states[:, :at]
            negative, changes, _ = heapq.heappop(self._heap)
            for group, rank in changes:
                states[group, at] = rank
            last, rank = changes[-1] if changes else (-1, 0)
            if changes and rank + 1 < len(self._p[last]):
                self._push(changes[:-1], last, rank + 1, -negative / self._p[last][rank] / self._later[last + 1])
            for group in range(last + 1, len(self._p)):
                if len(self._p[group]) > 1:
                    self._push(changes, group, 1, -negative / self._later[group])
        return states

    def _push(self, changes: tuple[tuple[int, int], ...], group: int, rank: int, before: float) -> None:
        """`before` is the probability of the state's values in the earlier groups."""
        if probability := float(before * self._p[group][rank] * self._later[group + 1]):
            entry = -probability, (*changes, (group, rank)), float(before * self._tails[group][rank])
            heapq.heappush(self._heap, entry)


def passed_over(space: Space, variables: DiscreteVariables | None) -> list[Atoms]:
    """Returns the discrete variables that are not conditioned on, but for counts that are as good as continuous."""
    return [atoms for row, atoms in _coarse(space).items() if not variables or row not in variables.offsets]


def unseen_events(space: Space, variables: DiscreteVariables | None) -> int:
    """Counts the variables that are passed over, although ordinary samples would hardly see them change."""
    return int(sum(1 - atoms.probabilities.max() < CONDITIONED.seen for atoms in passed_over(space, variables)))


def _coarse(space: Space) -> dict[int, Atoms]:
    """A variable whose steps move is left whole, since strata would cut its failures into slivers."""

    def is_fine(atoms: Atoms) -> bool:
        return bool(entr(atoms.probabilities).sum() > CONDITIONED.fine and (np.diff(atoms.values) == 1).all())

    return {row: atoms for row, atoms in space.discrete.items() if not is_fine(atoms) and row not in space.moving}


def _loadings(space: Space, rows: list[int]) -> dict[int, Array]:
    """Returns the vector that gives each of these rows' normal score from `u`."""
    u = fixed_normals("loadings", space.dim, 1)
    if np.array_equal(space.scores(u), u):
        return {row: np.eye(1, space.dim, row)[0] for row in rows[: 3 * CONDITIONED.most_variables]}
    blocks = [space.scores(np.eye(space.dim, min(500, space.dim - at), -at))[rows] for at in range(0, space.dim, 500)]
    return dict(zip(rows, np.hstack(blocks), strict=True))


def _groups(space: Space, tables: Mapping[int, Atoms], loadings: dict[int, Array]) -> Iterator[StateGroup]:
    """Discrete variables that are correlated only with each other make one group.

    Where others are correlated with them too, the rarest that are independent of each other make a group each.
    """
    # A copula's scores are not linear in `u`, so the step starts from a point where none of its slopes vanishes.
    start = fixed_normals("loadings", space.dim, 1)
    before = space.scores(start)
    partners = {
        row: set(np.flatnonzero(abs(space.scores(start + own[:, None]) - before) > _ZERO).tolist())
        for row, own in loadings.items()
    }
    waiting = set(loadings)
    while waiting:
        reached = {min(waiting)}
        while reached != (wider := reached.union(*(partners.get(row, ()) for row in reached))):
            reached = wider
        rows = sorted(reached & waiting)
        waiting -= reached
        if (
            len(rows) == len(reached) > 1
            and math.prod(len(tables[row].values) for row in rows) <= CONDITIONED.joint_states
        ):
            yield _joint(rows, tables, loadings)
            continue
        taken: set[int] = set()
        for row in sorted(rows, key=lambda row: entr(tables[row].probabilities).sum()):
            if taken.isdisjoint(partners[row]):
                taken.add(row)
                order = np.argsort(-tables[row].probabilities, kind="stable")
                yield StateGroup((row,), tables[row].probabilities[order], order[None], len(partners[row]) > 1)


def _joint(rows: list[int], tables: Mapping[int, Atoms], loadings: dict[int, Array]) -> StateGroup:
    """A joint state is a box of normal scores."""
    atoms = np.array(list(product(*(range(len(tables[row].values)) for row in rows)))).T
    normals = np.array([loadings[row] for row in rows])
    normals = np.vstack([normals, -normals])[:, normals.any(axis=0)]
    probabilities = []
    for state in atoms.T:
        low, high = np.array([tables[row].edges[at : at + 2] for row, at in zip(rows, state, strict=True)]).T
        bounds = np.concatenate([low, -high])
        probabilities.append(intersection(normals[np.isfinite(bounds)], bounds[np.isfinite(bounds)]))
    order = np.argsort(np.negative(probabilities), kind="stable")[: np.count_nonzero(probabilities)]
    return StateGroup(tuple(rows), np.array(probabilities)[order] / sum(probabilities), atoms[:, order], False)


def _within_entropy(groups: list[StateGroup]) -> list[StateGroup]:
    entropies = np.array([entr(group.probabilities).sum() for group in groups])
    if entropies.sum() <= CONDITIONED.entropy and len(groups) <= CONDITIONED.most_variables:
        return groups
    order = np.argsort(entropies, kind="stable")[: CONDITIONED.most_variables]
    order = order[(entropies[order] <= CONDITIONED.rare) & (np.cumsum(entropies[order]) <= CONDITIONED.entropy)]
    return [groups[at] for at in sorted(order)]
