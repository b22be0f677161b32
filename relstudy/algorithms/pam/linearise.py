"""Statistical linearisation takes `a = E[f]` and `B = E[∇f]` under a normal law (the paper's equations 6 and 7).

The linear part of f is taken as it stands. Each nonlinear term is averaged over sigma points `m + L·ξ` in the few
states that it reads, where `L·Lᵀ = P`; by Stein's identity `E[∇g] = E[g·ξᵀ]·L⁻¹`, which needs no derivative and
sees jumps too. P is often singular, so a tiny floor is added to its diagonal. Every rule here is symmetric in each
axis, so along a direction without variance the identity becomes a central difference.
Cubic terms come out exactly, and terms with a kink to a few percent.
"""

import itertools
import math
from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from relstudy.algorithms.pam.law_kernel import add_term, center, cholesky
from relstudy.algorithms.pam.tuning import POINTS_PER_AXIS
from relstudy.problem import Array
from relstudy.state_space import Equations


class Linearisation:
    """This class keeps what every time step of a batch needs. `floor` is `(states, n)`."""

    def __init__(self, equations: Equations, floor: Array) -> None:
        self._equations, self._floor = equations, floor
        self._terms = [
            (term, np.array(term.reads), np.array(term.enters), np.zeros((size, size, floor.shape[1])))
            for term in equations.terms
            for size in [len(term.reads)]
        ]

    def at(self, half_step: int, law: Array) -> Array:
        """Returns the columns `[B, a, G]` of `dz/dt = a + B·(z − m) + G·w`, as `(states, states + 2, n)`."""
        system = self._equations.linear(half_step)
        center(system, law)
        for term, reads, enters, root in self._terms:
            cholesky(law, reads, self._floor, root)
            add_term(system, term.sums(half_step, law[-2], root, *_half_of_points(len(reads))), root, reads, enters)
        return system


@cache
def _half_of_points(size: int) -> tuple[Array, Array]:
    """A point shares much of its work with its mirror image in the last axis. One that is its own counts half."""
    points, weights = sigma_points(size)
    kept, shares = points[-1] >= 0, np.where(points[-1] == 0, 0.5, 1.0)
    return np.ascontiguousarray(points[:, kept]), np.ascontiguousarray((weights * shares)[:, kept])


def sigma_points(size: int) -> tuple[Array, Array]:
    """Returns standard normal points ξ `(size, p)`, and weights `(1 + size, p)` that give `E[g]` and `E[g·ξ]`."""
    points, weights = _gauss_hermite(size) if size in POINTS_PER_AXIS else _fifth_degree(size)
    return points, np.vstack([weights, weights * points])


def _gauss_hermite(size: int) -> tuple[Array, Array]:
    nodes, weights = hermegauss(POINTS_PER_AXIS[size])
    grid = np.indices([len(nodes)] * size).reshape(size, -1)
    return nodes[grid], (weights / weights.sum())[grid].prod(axis=0)


def _fifth_degree(size: int) -> tuple[Array, Array]:
    """The rule of McNamee and Stenger (1967) has 2·size² + 1 points."""
    axes = math.sqrt(3) * np.eye(size)
    single = [sign * axis for axis in axes for sign in (1, -1)]
    pairs = [s * a + t * b for a, b in itertools.combinations(axes, 2) for s in (1, -1) for t in (1, -1)]
    weights = [1 + (size**2 - 7 * size) / 18] + [(4 - size) / 18] * len(single) + [1 / 36] * len(pairs)
    return np.array([np.zeros(size), *single, *pairs]).T, np.array(weights)
