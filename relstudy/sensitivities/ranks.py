"""A first-order index asks where in its own distribution each component of a failing sample lies.

That place is its marginal normal score, Φ⁻¹(F(x)). For most components it is the score that the space maps to `x`.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import logsumexp, ndtr, ndtri

from relstudy.problem import Array, Group, width
from relstudy.streams import Stream
from relstudy.variables import JointSpace
from relstudy.variables.marginals import Marginal

# A conditional variable's distribution comes from up to so many points about each of three centres.
_POINTS, _FEWEST_POINTS, _MOST_NUMBERS = 2**14, 2**10, 2**23
_KNOTS = np.arange(-30, 30, 0.1)
_ATOM = 5  # So many equal values among those points show a value with a probability of its own.
_TABLE_ERROR = 0.02  # of an index that rests on those points


class Ranks(NamedTuple):
    scores: Array
    errors: Array
    """Each component's index gains this relative error from its scores."""
    steps: dict[int, Array]
    """Each of these discrete components takes one value between each two of these scores."""
    reasons: dict[int, str]


@np.errstate(all="ignore")
def ranks_of(space: JointSpace, u: Array, weights: Array) -> Ranks:
    steps = {row: atoms.edges for row, atoms in space.discrete.items()}
    found = Ranks(np.array(space.scores(u)), np.zeros(len(space.names)), steps, {})
    for block in space.fields:
        if len(block.scores):
            sd = np.where(block.sd > 0, block.sd, np.inf)
            found.scores[block.rows] = (found.scores[block.rows] - block.mean[:, None]) / sd[:, None]
    with_laws = [variable for variable in space.variables.values() if variable.law]
    x = space.to_x(u) if with_laws else u
    for variable in with_laws:
        for marginal, _, run in () if variable.parents else variable.pieces():
            assert isinstance(marginal, Marginal)
            found.scores[run] = marginal.to_u(x[run])
    for group in space.groups if space.is_conditional else ():
        children = [space.variables[name].rows for name in group.variables if space.variables[name].parents]
        rows = [row for own in children for row in range(own.start, own.stop)]
        if rows and (count := min(_POINTS, 2 ** int(np.log2(_MOST_NUMBERS / 3 / width(space))))) < _FEWEST_POINTS:
            reason = "is conditional among so many variables that its own distribution cannot be tabulated"
            found.reasons.update(dict.fromkeys(rows, reason))
        elif rows:
            points, shares = _reference(space, group, u @ np.abs(weights) / np.abs(weights).sum(), count)
            for row, values in zip(rows, space.to_x(points)[rows], strict=True):
                found.scores[row], found.errors[row] = _tabulated(values, shares, x[row]), _TABLE_ERROR
                steps.pop(row, None)
    return found


def _reference(space: JointSpace, group: Group, toward: Array, count: int) -> tuple[Array, Array]:
    """Returns points that cover the group's distribution, its tails and its failures, and their weights."""
    latent = list(group.latent)
    centres, sds = np.outer([0, 0, 1], toward[latent]), np.array([1, 1 + 4 / (len(latent) + 1), 1])
    normals = ndtri(scipy.stats.qmc.Sobol(len(latent), rng=0).random(count).clip(1e-12, 1 - 1e-12))
    own = np.vstack([centre + sd * normals for centre, sd in zip(centres, sds, strict=True)])
    logs = [
        -(((own - c) / sd) ** 2).sum(axis=1) / 2 - len(latent) * np.log(sd) for c, sd in zip(centres, sds, strict=True)
    ]
    u = np.zeros((space.dim, len(own)))
    u[latent] = own.T
    return u, np.exp(logs[0] - logsumexp(logs, axis=0))


def _tabulated(reference: Array, weights: Array, x: Array) -> Array:
    """Interpolates the scores of `x`. A value with a probability of its own is spread over its range of scores."""
    valid = np.isfinite(reference)
    values, which, counts = np.unique(reference[valid], return_inverse=True, return_counts=True)
    shares = np.bincount(which, weights[valid]) / weights[valid].sum()
    below, above = np.cumsum(shares) - shares, np.cumsum(shares[::-1])[::-1] - shares

    def score(at: Array, part: Array | float) -> Array:
        lower, upper = below[at] + part * shares[at], above[at] + (1 - part) * shares[at]
        return np.asarray(np.where(lower < upper, ndtri(lower), -ndtri(upper)))

    is_atom, last = counts >= _ATOM, len(values) - 1
    knots = np.r_[np.searchsorted(below, ndtr(_KNOTS)), np.flatnonzero(is_atom)]
    knots = np.unique(np.clip([knots - 1, knots + 1] if is_atom.any() else knots, 0, last))
    at = np.searchsorted(values, x).clip(max=last)
    spread = score(at, Stream.named("atoms").generator().random(len(x)))
    between = np.interp(x, values[knots], score(knots, 0.5))
    return np.asarray(np.where(is_atom[at] & (values[at] == x), spread, between))
