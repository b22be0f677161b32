"""This module chooses the calls that narrow a slice's interval most."""

import numpy as np
from scipy.special import log_ndtr

from relstudy.algorithms.surrogate.crashes import CrashRegion
from relstudy.algorithms.surrogate.emulator import Emulator
from relstudy.algorithms.surrogate.features import FARTHEST
from relstudy.algorithms.surrogate.integration import resampled
from relstudy.algorithms.surrogate.probability import SliceIntegrator
from relstudy.algorithms.surrogate.tuning import CANDIDATES
from relstudy.estimate import Z95
from relstudy.problem import Array, Indices, Mask

_LEVELS = (0.0, -Z95, Z95 / 2, -Z95 / 2)  # of a cause's sureness: the middle of its doubt, its far edge, the quarters


def near_limit(
    rng: np.random.Generator, emulator: Emulator, integrators: list[SliceIntegrator], pfs: list[float], n: int
) -> tuple[Array, Array]:
    """Returns `n` points and their parameters, for these slices together.

    Each is the candidate whose value would remove most variance where probability may be misclassified. The process is
    then conditioned on it, which needs no value, so the points of one round complement each other.
    """
    count = max(CANDIDATES.count // len(integrators), CANDIDATES.count // 4, 4 * n)
    parts = [_candidates(rng, emulator, each, pf, count, n) for each, pf in zip(integrators, pfs, strict=True)]
    u, at, modes, worth = (np.concatenate(column) for column in zip(*parts, strict=True))
    left, noise = emulator.correlation(u, at, modes)
    picks: list[int] = []
    for _ in range(min(n, len(u))):
        variance = np.maximum(left.diagonal(), 0) + noise + 1e-4
        gain = worth @ (left * left) / variance
        gain[picks] = -1
        picks.append(best := int(gain.argmax()))
        left = left - np.outer(left[best], left[best] / variance[best])
    return u[picks], at[picks]


def _candidates(
    rng: np.random.Generator, emulator: Emulator, integrator: SliceIntegrator, pf: float, count: int, n: int
) -> tuple[Array, Array, Indices, Array]:
    """Returns points, their parameters, their governing modes, and their shares in the slice's relative error."""
    draw, where, own = integrator.draw, integrator.where, integrator.z_of_surrogate
    # Where a crash decides, the surrogate's own doubt does not count.
    logs = draw.log_weights + log_ndtr(-np.minimum(np.maximum(np.abs(own), np.abs(draw.z)), 1e6))
    shares = np.exp(logs - logs.max())
    error = np.clip(np.exp(logs).sum() / max(pf, 1e-300), 1e-6, 1)
    if (shares > 1e-3).sum() < 4 * n:  # the doubtful band is thinner than the samples' spacing
        shares = np.isin(np.arange(len(logs)), np.argsort(-logs, kind="stable")[: 8 * n]) * 1.0
    picks, repeats = np.unique(resampled(rng, shares**CANDIDATES.power, count), return_counts=True)
    worth = repeats * shares[picks] ** (1 - CANDIDATES.power)
    u = np.clip(draw.u[picks], -FARTHEST, FARTHEST)
    at = np.tile(np.array(where.at), (len(u), 1))
    return u, at, emulator.governing_at(u, where), error * worth / worth.sum()


def near_crashes(crashes: CrashRegion, integrator: SliceIntegrator, counts: Mask, negligible: float) -> Array:
    """Returns points that test each cause of crashes which may matter, the most useful first.

    `counts` marks the samples at which a crash would change the result. The first test of a cause lies where the
    probability beyond it is negligible, since one valid call there settles the matter. The others bisect.
    """
    draw, tests = integrator.draw, []
    weights, doubtful = np.exp(draw.log_weights) * counts, crashes.z(draw.u, np.array(integrator.where.at)) > -Z95
    for z in np.vstack(crashes.by_cause(draw.u, np.array(integrator.where.at))):
        if (mass := weights @ ((z < Z95) & doubtful)) > negligible:
            order = np.argsort(z, kind="stable")
            clear = z[order[np.searchsorted(np.cumsum(weights[order])[:-1], negligible)]]
            for rank, level in enumerate([clear, *_LEVELS]):
                tests.append(
                    (rank, -mass, int(np.where(z <= level, draw.log_weights, -np.inf).argmax()), z.min() <= level)
                )
    picks = list(dict.fromkeys(pick for _, _, pick, exists in sorted(tests) if exists))
    return np.asarray(np.clip(draw.u[picks], -FARTHEST, FARTHEST))
