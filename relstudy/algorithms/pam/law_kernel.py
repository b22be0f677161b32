"""These kernels do the small matrix algebra of each wave's normal law. Waves are the last axis, and the inner loop."""

import math

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray

from relstudy.problem import Array
from relstudy.system.compiled import compiled

_ORDER = 7
_LONGEST = 0.25  # the norm of h·B up to which that order of Taylor's series is good to 1e-9
_MOST_HALVINGS = 30
_NODES, _WEIGHTS = (leggauss(4)[0] + 1) / 2, leggauss(4)[1] / 2


@compiled(fastmath={"contract"}, forceinline=True)
def _add_product(out: Array, x: Array, y: Array, factor: float) -> None:
    for w in range(len(out)):
        out[w] += factor * x[w] * y[w]


@compiled(fastmath={"contract"}, forceinline=True)
def _add(out: Array, x: Array, factor: float) -> None:
    for w in range(len(out)):
        out[w] += factor * x[w]


@compiled()
def _product(left: Array, right: Array, factor: float) -> Array:
    """Computes `factor·left·right`, of the leading square of `left`."""
    out = np.zeros(right.shape)
    for i in range(len(right)):
        for j in range(right.shape[1]):
            for k in range(len(right)):
                _add_product(out[i, j], left[i, k], right[k, j], factor)
    return out


@compiled()
def _add_times_transpose(out: Array, left: Array, right: Array) -> None:
    """Adds `left·rightᵀ`, which must be symmetric, of their leading squares."""
    for i in range(len(out)):
        for j in range(i + 1):
            for k in range(len(out)):
                _add_product(out[i, j], left[i, k], right[j, k], 1.0)
            for w in range(out.shape[2]):
                out[j, i, w] = out[i, j, w]


@compiled()
def center(system: Array, mean: Array) -> None:
    """Turns the columns `[A, c, G]` into `[A, A·mean + c, G]`."""
    states = len(mean)
    for i in range(states):
        for j in range(states):
            _add_product(system[i, states], system[i, j], mean[j], 1.0)


@compiled()
def cholesky(cov: Array, reads: NDArray[np.int64], floor: Array) -> Array:
    """Returns the lower root of `cov + diag(floor)` over the states in `reads`. The floor keeps it regular."""
    size, n = len(reads), cov.shape[2]
    root = np.zeros((size, size, n))
    for i in range(size):
        for j in range(i + 1):
            entry, least = root[i, j], floor[reads[i]]
            _add(entry, cov[reads[i], reads[j]], 1.0)
            for k in range(j):
                _add_product(entry, root[i, k], root[j, k], -1.0)
            if i == j:
                for w in range(n):
                    entry[w] = math.sqrt(max(entry[w], 0.0) + least[w] + 1e-12 * abs(cov[reads[i], reads[i], w]))
            else:
                for w in range(n):
                    entry[w] /= root[j, j, w]
    return root


@compiled()
def add_term(system: Array, sums: Array, root: Array, reads: NDArray[np.int64], enters: NDArray[np.int64]) -> None:
    """Adds `E[g]` to the column a and `E[∇g] = E[g·ξᵀ]·root⁻¹` to B, using up `sums = [E[g], E[g·ξᵀ]]`."""
    for row in range(len(enters)):
        _add(system[enters[row], len(system)], sums[row, 0], 1.0)
        for j in range(len(reads) - 1, -1, -1):
            slope = sums[row, 1 + j]
            for k in range(j + 1, len(reads)):
                _add_product(slope, sums[row, 1 + k], root[k, j], -1.0)
            for w in range(len(slope)):
                slope[w] /= root[j, j, w]
            _add(system[enters[row], reads[j]], slope, 1.0)


@compiled()
def _identity(states: int, n: int) -> Array:
    """Returns `[F, d]` of a step that changes nothing."""
    step = np.zeros((states, states + 1, n))
    for i in range(states):
        step[i, i] = 1.0
    return step


@compiled()
def _add_outer(out: Array, vector: Array, factor: float) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            _add_product(out[i, j], vector[i], vector[j], factor)


@compiled()
def euler(system: Array, intensity: float, dt: float) -> tuple[Array, Array]:
    """Turns `[B, a, G]` into the columns `[F, d] = [I + Δt·B, Δt·a]`, and the noise's covariance `G·Gᵀ·Q·Δt`."""
    states, _, n = system.shape
    step, noise, gain = _identity(states, n), np.zeros((states, states, n)), np.zeros((states, n))
    for i in range(states):
        _add(gain[i], system[i, states + 1], 1.0)
        for j in range(states + 1):
            _add(step[i, j], system[i, j], dt)
    _add_outer(noise, gain, intensity * dt)
    return step, noise


@compiled()
def _halvings(system: Array, scale: Array, dt: float) -> int:
    """Returns how often to halve the step for the series. The states are scaled, so that units do not matter."""
    states, _, n = system.shape
    norm = 0.0
    for i in range(states):
        row = np.zeros(n)
        for j in range(states):
            for w in range(n):
                row[w] += abs(system[i, j, w]) * scale[j, w]
        for w in range(n):
            if row[w] > norm * scale[i, w] and row[w] < np.inf:
                norm = row[w] / scale[i, w]
    return math.ceil(min(math.log2(max(norm * dt / _LONGEST, 1.0)), _MOST_HALVINGS))


@compiled()
def exact(system: Array, intensity: float, dt: float, scale: Array) -> tuple[Array, Array]:
    """Turns `[B, a, G]` into `[F, d] = [exp(Δt·B), ∫ exp(s·B)·a ds]`, and `Q·∫ exp(s·B)·G·Gᵀ·exp(s·Bᵀ) ds`.

    By Taylor's series over a short step h, with Gauss's rule for the last integral, and then doubling the step.
    """
    states, _, n = system.shape
    halvings = _halvings(system, scale, dt)
    h = dt / 2**halvings
    step, gains = _identity(states, n), np.zeros((len(_NODES), states, n))
    term = system  # at order k, (h·B)^k/k! times [B, a, G]
    for k in range(_ORDER):
        if k:
            term = _product(system, term, h / k)
        for i in range(states):
            for j in range(states + 1):
                _add(step[i, j], term[i, j], h / (k + 1))
            for node in range(len(_NODES)):
                _add(gains[node, i], term[i, states + 1], _NODES[node] ** k)
    noise = np.zeros((states, states, n))
    for node in range(len(_NODES)):
        _add_outer(noise, gains[node], intensity * h * _WEIGHTS[node])
    for _ in range(halvings):
        _add_times_transpose(noise, _product(step, noise, 1.0), step)
        twice = _product(step, step, 1.0)
        for i in range(states):
            _add(twice[i, states], step[i, states], 1.0)
        step = twice
    return step, noise


@compiled()
def advance(mean: Array, cov: Array, step: Array, noise: Array) -> tuple[Array, Array, Array]:
    """Returns `m + d`, `F·P·Fᵀ + noise` (in place of `noise`), and the diagonal of the cross-covariance `F·P`."""
    states = len(mean)
    moved, new_mean, cross = _product(step, cov, 1.0), mean.copy(), np.zeros(mean.shape)
    _add_times_transpose(noise, moved, step)
    for i in range(states):
        _add(new_mean[i], step[i, states], 1.0)
        _add(cross[i], moved[i, i], 1.0)
    return new_mean, noise, cross
