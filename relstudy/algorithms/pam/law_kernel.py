"""These kernels do the small matrix algebra of each wave's normal law.

Waves are the last axis, and their number is a multiple of `LANES`. The kernels take that many at a time, from wave w.
A law is `(states + 2, states, n)`: the rows of the covariance P, the mean m, and each state's covariance with itself a
step ago.
"""

import math

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray

from relstudy.problem import Array
from relstudy.system import lanes, vectors
from relstudy.system.compiled import compiled
from relstudy.system.lanes import LANES, Lanes, bits, doubles, get, greater, put, sqrt, where
from relstudy.system.vectors import part

_ORDER = 7
_LONGEST = 0.25  # the norm of h·B up to which that order of Taylor's series is good to 1e-9
_MOST_HALVINGS = 30
_NODES, _WEIGHTS = (leggauss(4)[0] + 1) / 2, leggauss(4)[1] / 2

_kernel = compiled(uses=(lanes, vectors))


@_kernel
def center(system: Array, law: Array) -> None:
    """Turns the columns `[A, c, G]` into `[A, A·m + c, G]`."""
    states, _, n = system.shape
    for i in range(states):
        for w in range(0, n, LANES):
            total = get(system, (i, states, w))
            for j in range(states):
                total += get(system, (i, j, w)) * get(law, (states, j, w))
            put(system, (i, states, w), total)


@_kernel
def cholesky(law: Array, reads: NDArray[np.int64], floor: Array, root: Array) -> None:
    """Writes the lower root of `P + diag(floor)` over the states in `reads`. The floor keeps it regular."""
    for i in range(len(reads)):
        for j in range(i + 1):
            for w in range(0, law.shape[2], LANES):
                entry = rest = get(law, (reads[i], reads[j], w))
                for k in range(j):
                    rest -= get(root, (i, k, w)) * get(root, (j, k, w))
                if i == j:
                    put(root, (i, j, w), sqrt(greater(0.0, rest) + get(floor, (reads[i], w)) + 1e-12 * abs(entry)))
                else:
                    put(root, (i, j, w), rest / get(root, (j, j, w)))


@_kernel
def add_term(system: Array, sums: Array, root: Array, reads: NDArray[np.int64], enters: NDArray[np.int64]) -> None:
    """Adds `E[g]` to the column a and `E[∇g] = E[g·ξᵀ]·root⁻¹` to B, using up `sums = [E[g], E[g·ξᵀ]]`."""
    states, _, n = system.shape
    for row in range(len(enters)):
        i = enters[row]
        for w in range(0, n, LANES):
            put(system, (i, states, w), get(system, (i, states, w)) + get(sums, (row, 0, w)))
            for j in range(len(reads) - 1, -1, -1):
                slope = get(sums, (row, 1 + j, w))
                for k in range(j + 1, len(reads)):
                    slope -= get(sums, (row, 1 + k, w)) * get(root, (k, j, w))
                slope = slope / get(root, (j, j, w))
                put(sums, (row, 1 + j, w), slope)
                put(system, (i, reads[j], w), get(system, (i, reads[j], w)) + slope)


@part
def _product(left: Array, right: Array, i: int, j: int, total: Lanes) -> Lanes:
    """Adds an entry of `left·right` to the total, of the leading square of `left`."""
    for k in range(len(left)):
        total += get(left, (i, k, 0)) * get(right, (k, j, 0))
    return total


@part
def _carry(step: Array, cov: Array, noise: Array, moved: Array) -> None:
    """Writes `F·cov` to `moved`, and then adds `F·cov·Fᵀ` to `noise`."""
    states = len(step)
    for i in range(states):
        for j in range(states):
            put(moved, (i, j, 0), _product(step, cov, i, j, doubles(0.0)))
    for i in range(states):
        for j in range(i + 1):
            total = get(noise, (i, j, 0))
            for k in range(states):
                total += get(moved, (i, k, 0)) * get(step, (j, k, 0))
            put(noise, (i, j, 0), total)
            put(noise, (j, i, 0), total)


@part
def _halvings(system: Array, scale: Array, w: int, dt: float) -> int:
    """Returns how often to halve the step for the series. The states are scaled, so that units do not matter."""
    halvings = 0
    for i in range(len(system)):
        row = doubles(0.0)
        for j in range(len(system)):
            row += abs(get(system, (i, j, w))) * get(scale, (j, w))
        row, longest = where(row < math.inf, row * dt, 0.0), _LONGEST * get(scale, (i, w))
        while halvings < _MOST_HALVINGS and bits(row > longest * (1 << halvings)):
            halvings += 1
    return halvings


@part
def _series(short: Array, order: int, step: Array, spare: Array, powers: Array, used: NDArray[np.int64]) -> None:
    """Sums `[F, d]` by Horner's rule from `short = h·[B, a]`, and fills in `powers[k] = (h·B)^k·G/k!`.

    Most of B is zero, so `used` gets the columns that matter in each row, and last their number. The order is odd.
    """
    states = len(short)
    for i in range(states):
        count = 0
        for j in range(states + 1):
            entry = get(short, (i, j, 0))
            put(step, (i, j, 0), entry * (1 / order) + (1.0 if i == j else 0.0))
            used[i, count] = j
            count += (j < states) & (bits(abs(entry) < 1e-300) != (1 << LANES) - 1)
        used[i, states] = count
    for k in range(1, order):
        factor = 1 / (order - k)
        for i in range(states):
            for j in range(states + 1):
                total = get(short, (i, j, 0)) if j == states else doubles(0.0)
                for at in range(used[i, states]):
                    total += get(short, (i, used[i, at], 0)) * get(step, (used[i, at], j, 0))
                put(spare, (i, j, 0), total * factor + (1.0 if i == j else 0.0))
            total = doubles(0.0)
            for at in range(used[i, states]):
                total += get(short, (i, used[i, at], 0)) * get(powers, (k - 1, used[i, at], 0))
            put(powers, (k, i, 0), total * (1 / k))
        step, spare = spare, step


@part
def _noise(powers: Array, order: int, variance: float, gains: Array, noise: Array) -> None:
    """Writes `variance` times the mean of `exp(s·B)·G·Gᵀ·exp(s·Bᵀ)` over the short step, by Gauss's rule."""
    for i in range(len(noise)):
        for node in range(len(_NODES)):
            total = get(powers, (order - 1, i, 0))
            for k in range(order - 2, -1, -1):
                total = total * _NODES[node] + get(powers, (k, i, 0))
            put(gains, (node, i, 0), total)
        for j in range(i + 1):
            total = doubles(0.0)
            for node in range(len(_NODES)):
                total += _WEIGHTS[node] * get(gains, (node, i, 0)) * get(gains, (node, j, 0))
            put(noise, (i, j, 0), total * variance)
            put(noise, (j, i, 0), total * variance)


@_kernel
def advance(system: Array, exact: bool, intensity: float, dt: float, scale: Array, law: Array, new: Array) -> None:
    """Takes a law over a time step of the system `[B, a, G]`.

    `new` gets `F·P·Fᵀ + N`, `m + d`, and the diagonal of the cross-covariance `F·P`. In the exact
    scheme `[F, d] = [exp(Δt·B), ∫ exp(s·B)·a ds]` and `N = Q·∫ exp(s·B)·G·Gᵀ·exp(s·Bᵀ) ds`, by Taylor's series over a
    short step h, which is then doubled. Euler's scheme is the first term of those series over the whole step.
    """
    states, order = len(system), _ORDER if exact else 1
    room, columns = np.empty((5, states, states + 1, LANES)), np.empty((2, _ORDER, states, LANES))
    short, step, spare, noise, cov, powers, gains = room[0], room[1], room[2], room[3], room[4], columns[0], columns[1]
    used = np.empty((states, states + 1), np.int64)
    for w in range(0, system.shape[2], LANES):
        halvings = _halvings(system, scale, w, dt) if exact else 0
        h = dt / (1 << halvings)
        for i in range(states):
            put(powers, (0, i, 0), get(system, (i, states + 1, w)))
            for j in range(states + 1):
                put(short, (i, j, 0), h * get(system, (i, j, w)))
            for j in range(states):
                put(cov, (i, j, 0), get(law, (i, j, w)))
        _series(short, order, step, spare, powers, used)
        _noise(powers, order, intensity * h, gains, noise)
        for _ in range(halvings):
            _carry(step, noise, noise, spare)
            _double(step, spare)
        _carry(step, cov, noise, spare)
        for i in range(states):
            put(new, (states, i, w), get(law, (states, i, w)) + get(step, (i, states, 0)))
            put(new, (states + 1, i, w), get(spare, (i, i, 0)))
            for j in range(states):
                put(new, (i, j, w), get(noise, (i, j, 0)))


@part
def _double(step: Array, spare: Array) -> None:
    """Turns `[F, d]` into `[F·F, F·d + d]`."""
    states = len(step)
    for i in range(states):
        for j in range(states + 1):
            put(spare, (i, j, 0), _product(step, step, i, j, get(step, (i, j, 0)) if j == states else doubles(0.0)))
    for i in range(states):
        for j in range(states + 1):
            put(step, (i, j, 0), get(spare, (i, j, 0)))


@_kernel
def update(law: Array, state: int, seen: Array, variance: Array) -> None:
    """Makes Kalman's update for one state (equations 14, 16 and 18), in Joseph's form, which keeps P positive."""
    states = law.shape[1]
    gain, joseph = np.empty((states, LANES)), np.empty((states, states, LANES))
    for w in range(0, len(seen), LANES):
        noise, own = get(variance, (w,)), get(law, (state, state, w))
        surprise = get(seen, (w,)) - get(law, (states, state, w))
        for i in range(states):
            put(gain, (i, 0), get(law, (state, i, w)) / (own + noise))
        for i in range(states):
            share = get(gain, (i, 0))
            put(law, (states, i, w), get(law, (states, i, w)) + share * surprise)
            back = noise * share - (get(law, (i, state, w)) - share * own)
            for j in range(states):
                reduced = get(law, (i, j, w)) - share * get(law, (state, j, w))
                put(joseph, (i, j, 0), reduced + back * get(gain, (j, 0)))
        for i in range(states):
            for j in range(states):
                put(law, (i, j, w), 0.5 * (get(joseph, (i, j, 0)) + get(joseph, (j, i, 0))))
