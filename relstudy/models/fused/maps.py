"""A table tells the kernel how to map latent normals to the rows of `x`.

Normals and lognormals have their formulas, and all other distributions a spline. Where that is NaN, the sample is
left to the plain map.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from relstudy.problem import Array
from relstudy.variables.correlation import Nataf
from relstudy.variables.marginals import Lognormal, Marginal, Normal
from relstudy.variables.space import JointSpace
from relstudy.variables.spline import REACH, TOLERANCE, Spline

LINEAR, EXPONENTIAL, SPLINE = range(3)
_MOST_CORRELATED = 50  # rows; among more, BLAS is faster than the kernel
_MOST_SPLINES = 100  # more would not stay in the cache
_MOST_MISSED = 0.02  # of one variable's samples; with more, little would be gained
_STEP_DENSITY = 512  # pieces of a discrete distribution in a unit of its score


class MapTable(NamedTuple):
    kinds: NDArray[np.int64]
    """Each row of `x` has its kind, the first piece of its spline, and its row of `factors` or -1."""
    numbers: Array
    """`a + b·z` gives the value, its logarithm, or its place among the spline's pieces."""
    pieces: Array
    """Each piece has four coefficients in turn."""
    factors: Array
    """These rows turn `u` into the scores of the correlated components."""


NONE = MapTable(np.empty((0, 3), np.int64), np.empty((0, 2)), np.empty(0), np.empty((0, 0)))


def table_of(space: JointSpace) -> MapTable | None:
    """Returns None for a space that the kernel cannot map, or not faster than NumPy does."""
    blocks = [block for block in space.blocks if isinstance(block, Nataf) and block.rows]
    if not all(isinstance(block, Nataf) for block in space.blocks) or any(
        variable.law for variable in space.variables.values()
    ):
        return None
    runs = [(m, rows) for each in space.variables.values() for m, _, rows in each.pieces() if isinstance(m, Marginal)]
    others = list(dict.fromkeys(marginal for marginal, _ in runs if type(marginal) not in (Normal, Lognormal)))
    if sum(block.dim for block in blocks) > _MOST_CORRELATED or len(others) > _MOST_SPLINES:
        return None
    splines = [_pieces(marginal) for marginal in others]
    if any(_missed(pieces) > _MOST_MISSED for pieces in splines):
        return None
    kinds, numbers = np.full((space.dim, 3), -1, np.int64), np.empty((space.dim, 2))
    for marginal, rows in runs:
        if type(marginal) is Normal:
            kinds[rows, 0], numbers[rows] = LINEAR, (marginal.center, marginal.sd)
        elif type(marginal) is Lognormal:
            kinds[rows, 0], numbers[rows] = EXPONENTIAL, (marginal.log_median, marginal.log_sd)
        else:
            count = len(splines[at := others.index(marginal)])
            kinds[rows, :2], numbers[rows] = (SPLINE, sum(map(len, splines[:at]))), (count / 2, _density(count))
    factors = np.zeros((0, space.dim))
    for block in blocks:
        kinds[block.rows, 2] = len(factors) + np.arange(block.dim)
        factors = np.vstack([factors, np.zeros((block.dim, space.dim))])
        factors[-block.dim :, block.rows] = block.lower
    return MapTable(kinds, numbers, np.concatenate([np.empty(0), *(pieces.ravel() for pieces in splines)]), factors)


@np.errstate(all="ignore")
def _pieces(marginal: Marginal) -> Array:
    """Returns a row of coefficients for each piece. The first and the last stand for all beyond, and are NaN."""
    if marginal.discrete:
        ends = marginal.to_x(np.linspace(-REACH, REACH, round(2 * REACH * _STEP_DENSITY) + 1))
        level = np.pad(np.where(ends[:-1] == ends[1:], ends[1:], np.nan), 1, constant_values=np.nan)
        return np.pad(level[:, None], ((0, 0), (3, 0)))
    pieces = Spline(marginal.to_x).pieces.T
    # Near a bound, rounding alone would be beyond the tolerance, and could put a sample on the bound.
    resolved = TOLERANCE * _density(len(pieces)) * pieces[:, :3].sum(axis=1) > np.spacing(np.abs(pieces[:, 3]))
    return np.where(resolved[:, None], pieces, np.nan)


def _density(count: int) -> float:
    return (count - 2) / (2 * REACH)


def _missed(pieces: Array) -> float:
    weights = np.exp(-(np.linspace(-REACH, REACH, len(pieces)) ** 2) / 2)
    return float(weights @ np.isnan(pieces[:, 3]) / weights.sum())
