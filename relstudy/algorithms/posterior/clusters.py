"""Particles are split into clusters, by halves, for as long as two normals describe a cluster better than one."""

import numpy as np

from relstudy.algorithms.posterior.tuning import SPLITS, SUBSPACE
from relstudy.problem import Array, Indices, Mask

_CUTS = (0.03, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.97)  # quantiles at which a direction is tried
_REFINEMENTS = 3


def clusters(v: Array, groups: list[Indices], hints: Array) -> list[list[Indices]]:
    """Splits the groups of columns of `v` further, the best split first. Returns the groups after each step."""
    ways, splits = [groups[:]], [_best_split(v[:, group], hints) for group in groups]
    while len(groups) < SPLITS.most and splits[at := int(np.argmax([gain for gain, _ in splits]))][0] > 0:
        group, (_, side) = groups.pop(at), splits.pop(at)
        groups += [group[side], group[~side]]
        splits += [_best_split(v[:, half], hints) for half in groups[-2:]]
        ways.append(groups[:])
    return ways


def _features(v: Array, hints: Array) -> Array:
    """Among many variables, takes the widest directions, and those along which a single cut gains most."""
    (dim, n), centred, few = v.shape, v - v.mean(axis=1, keepdims=True), SPLITS.directions
    if dim <= SUBSPACE.all_up_to:
        return np.asarray(centred)
    widest = np.linalg.eigh(centred @ centred.T if dim <= n else centred.T @ centred)[1][:, -(few // 2) :]
    widest = widest if dim <= n else centred @ widest
    ordered = np.sort(np.vstack([centred, hints.T @ centred]), axis=1)
    counts, costs = np.arange(1, n + 1), []
    for side in (ordered, ordered[:, ::-1]):
        variances = np.cumsum(side**2, axis=1) / counts - (np.cumsum(side, axis=1) / counts) ** 2
        shares = np.maximum(variances / np.maximum(variances[:, -1:], 1e-24), 1e-6 + counts**-2.0)
        costs.append((counts * (np.log(shares) / 2 - np.log(counts / n)))[:, :-1])
    best = np.argsort((costs[0] + costs[1][:, ::-1]).min(axis=1))[:few]
    chosen = [hints[:, at - dim] if at >= dim else np.arange(dim) == at for at in best]
    axes, triangle = np.linalg.qr(np.column_stack([*chosen, widest]))
    return np.asarray(axes[:, abs(triangle.diagonal()) > 0.05].T @ centred)


def _best_split(v: Array, hints: Array) -> tuple[float, Mask]:
    """Returns the gain in log likelihood, less the cost of the new parameters, and the side of each point."""
    if (n := v.shape[1]) < 2 * SPLITS.fewest:
        return 0.0, np.zeros(n, bool)
    x = _features(v, hints)
    variances, axes = np.linalg.eigh(x @ x.T / n)
    white = axes.T @ x / np.sqrt(np.maximum(variances, 1e-24))[:, None]
    along = np.vstack([x, white])
    ordered = np.sort(along, axis=1)
    widest_gap = ordered[np.arange(len(along)), np.diff(ordered).argmax(axis=1)]
    cuts = np.column_stack([ordered[:, (np.array(_CUTS) * n).astype(int)], widest_gap])
    sides = (along[:, None] <= cuts[..., None]).reshape(-1, n)
    tried = [sides[_gains(white, sides).argmax()]]
    for _ in range(_REFINEMENTS):
        counts, means, covariances = _normals(white, np.array([tried[-1], ~tried[-1]]))
        off = white - means[..., None]
        costs = (off * (np.linalg.inv(covariances) @ off)).sum(axis=1)
        costs += (np.linalg.slogdet(covariances)[1] - 2 * np.log(counts))[:, None]
        tried.append(costs[0] < costs[1])
    gains, r = _gains(white, np.array(tried)), len(x)
    new_parameters = 1 + r + r * (r + 1) / 2
    return float(gains.max() - SPLITS.per_point * n - SPLITS.gain * new_parameters), tried[int(gains.argmax())]


def _normals(white: Array, members: Mask) -> tuple[Array, Array, Array]:
    """Fits a normal to each row's members. A few points would give a flat one, so it is widened towards the whole."""
    r, shares = len(white), members.astype(float)
    counts = np.maximum(shares.sum(axis=1), 1e-9)
    means = shares @ white.T / counts[:, None]
    squares = (shares @ (white[:, None] * white).reshape(r * r, -1).T).reshape(-1, r, r) / counts[:, None, None]
    widening = np.eye(r) * (1e-6 + np.minimum(r / counts, 1) ** 2)[:, None, None]
    return counts, means, squares - means[:, None] * means[..., None] + widening


def _gains(white: Array, sides: Mask) -> Array:
    counts, _, covariances = _normals(white, np.vstack([sides, ~sides]))
    each = counts * (np.log(counts / white.shape[1]) - np.linalg.slogdet(covariances)[1] / 2)
    return np.asarray(np.where(counts >= SPLITS.fewest / 2, each, -np.inf).reshape(2, -1).sum(axis=0))
