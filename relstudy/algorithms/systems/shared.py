"""A large system of planes is integrated over what its modes share.

Each margin is split as `beta − loadings·z − own·e`, with the modes' `e` independent. Given `z`, the gates then give the
probability of failure exactly. That is averaged over `z` by importance sampling, around the centres of the failures.
"""

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri, softmax

from relstudy.algorithms.cut_sets import listing
from relstudy.algorithms.half_spaces import even_points
from relstudy.algorithms.systems.tuning import CENTRES, PARTICLES
from relstudy.gates import Gate, system_g
from relstudy.problem import Array
from relstudy.streams import Stream

_NOTHING = 1e-7  # of a variance


def integrated(gate: Gate, alphas: Array, betas: Array) -> tuple[float, float]:
    """Returns the probability, and a bound of its relative standard error."""
    gate, alphas, betas = _of_its_modes(gate, alphas, betas)
    loadings, own = _split(gate, alphas)
    size = loadings.shape[1]

    def given(z: Array) -> Array:
        failing = ndtr((loadings @ z - betas[:, None]) / np.maximum(own, _NOTHING)[:, None])
        return gate.fold(failing.__getitem__, _at_least)

    if not size:
        return float(given(np.zeros((0, 1)))[0]), 0.0
    if (failures := _failures(gate, np.hstack([loadings, np.diag(own)[:, own > 0]]), betas)) is None:
        return 0.0, 0.0
    centres, _ = _centres(failures[:size])
    normals = ndtri(even_points(size))
    parts = []
    for centre in centres:
        z = centre[:, None] + normals
        parts.append(given(z) * np.exp(-logsumexp(centres @ z - np.square(centres).sum(1)[:, None] / 2, axis=0)))
    pf = float(np.sum(np.mean(parts, axis=1)))
    return pf, float(np.sqrt(np.var(np.divide(parts, pf or 1), axis=1).sum() / normals.shape[1]))


def failure_centres(gate: Gate, alphas: Array, betas: Array) -> tuple[Array, Array]:
    """Returns points `(count, dim)` around which the failures gather, and the share of each."""
    gate, alphas, betas = _of_its_modes(gate, alphas, betas)
    left, sizes, axes = np.linalg.svd(alphas, full_matrices=False)
    if (failures := _failures(gate, left * sizes, betas)) is None:
        return np.empty((0, alphas.shape[1])), np.empty(0)
    centres, shares = _centres(failures)
    return centres @ axes, shares


def _of_its_modes(gate: Gate, alphas: Array, betas: Array) -> tuple[Gate, Array, Array]:
    modes = sorted(set(gate.leaves()))
    renumbered = listing.given(gate, {mode: at for at, mode in enumerate(modes)})
    assert isinstance(renumbered, Gate)
    return renumbered, alphas[modes], betas[modes]


def _split(gate: Gate, alphas: Array) -> tuple[Array, Array]:
    """A mode owns the variables that no other reads, and a share of what the others leave unexplained.

    One that occurs twice in the gates owns nothing, since their inputs must be independent.
    """
    once = ~np.isin(np.arange(len(alphas)), list(listing.repeated(gate)))
    reads = alphas**2 > _NOTHING / len(alphas)
    alone = reads & (reads.sum(axis=0) == 1) & once[:, None]
    rest = np.where(alone, 0, alphas)
    covariance = rest @ rest.T
    precision = np.linalg.inv(covariance + _NOTHING / 100 * np.eye(len(alphas)))
    unexplained = 1 / precision.diagonal()
    unexplained *= once & (unexplained > _NOTHING)
    if unexplained.any():  # the most that leaves a covariance
        unexplained /= np.linalg.eigvalsh(precision * np.sqrt(np.outer(unexplained, unexplained)))[-1]
    variances, axes = np.linalg.eigh(covariance - np.diag(unexplained))
    kept = np.flatnonzero(variances > _NOTHING)[::-1]
    return axes[:, kept] * np.sqrt(variances[kept]), np.sqrt((alphas**2 * alone).sum(axis=1) + unexplained)


def _at_least(least: int, inputs: list[Array]) -> Array:
    """Returns the probability that so many of some independent events occur."""
    reached = np.zeros((least + 1, len(inputs[0])))
    reached[0] = 1
    for p in inputs:
        reached[1:] += p * (reached[:-1] - reached[1:])
    return np.asarray(reached[least])


def _failures(gate: Gate, normals: Array, betas: Array) -> Array | None:
    """Draws failures by subset simulation, or returns None if it reaches none."""
    rng, step = Stream.named("system of planes").generator(), 0.6
    u = rng.standard_normal((normals.shape[1], PARTICLES.count))
    g = system_g(gate, betas[:, None] - normals @ u)
    for _ in range(PARTICLES.most_levels):
        bound = max(np.quantile(g, PARTICLES.kept), 0)
        seeds = np.resize(np.flatnonzero(g <= bound), PARTICLES.count)
        u, g = u[:, seeds], g[seeds]
        for _ in range(PARTICLES.moves):
            tried = np.sqrt(1 - step**2) * u + step * rng.standard_normal(u.shape)
            moved = (there := system_g(gate, betas[:, None] - normals @ tried)) <= bound
            u, g = np.where(moved, tried, u), np.where(moved, there, g)
            step = min(step * np.exp(moved.mean() - PARTICLES.acceptance), 1)
        if bound == 0:
            return u
    return None


def _centres(points: Array) -> tuple[Array, Array]:
    """Fits a mixture of unit normals by expectation and maximisation, from points far apart, to meet every region."""
    chosen, nearest = [0], np.full(points.shape[1], np.inf)
    while len(chosen) < CENTRES.most:
        nearest = np.minimum(nearest, np.square(points - points[:, chosen[-1:]]).sum(axis=0))
        chosen.append(int(nearest.argmax()))
    centres, shares = points.T[chosen], np.ones(len(chosen))
    for _ in range(CENTRES.sweeps):
        logs = centres @ points + (np.log(shares) - np.square(centres).sum(axis=1) / 2)[:, None]
        members = softmax(logs, axis=0) + 1e-300
        shares = members.mean(axis=1)
        centres = members @ points.T / members.sum(axis=1, keepdims=True)
        apart = np.linalg.norm(centres[:, None] - centres, axis=2) >= CENTRES.apart
        owners = np.unique(apart.argmin(axis=0), return_inverse=True)[1]
        joining = (owners == np.arange(owners.max() + 1)[:, None]) * shares
        centres, shares = joining @ centres / joining.sum(axis=1, keepdims=True), joining.sum(axis=1)
    return centres, shares
