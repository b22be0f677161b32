"""When a moment of a variable moves, a fixed value `x` gets another normal score `z`. That rate is the score's drift.

drift = ∂z/∂θ at fixed x = −(∂x/∂θ)/(∂x/∂z)
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from relstudy.errors import Mistake
from relstudy.problem import Array, Values
from relstudy.variables import JointSpace, nataf
from relstudy.variables.conditional.law import Conditional
from relstudy.variables.marginals import Gumbel, Lognormal, Marginal, Normal
from relstudy.variables.moments import STEP, NoDerivative, by_moments, conditional_moments, neighbours
from relstudy.variables.placed import PlacedVariable

_GRID = np.linspace(-37, 37, 3701)
_RESOLVED = 1e-12  # Near a bound, a step must move x by this share, or rounding spoils the differences.
_SLOPE_STEP = 0.02
# The drift grows without limit towards a bound that moves. Its square, times the density at these scores, then exceeds
# this share of its size in the middle, and samples would give the derivative no finite variance.
_TAILS, _MIDDLE, _AT_A_BOUND = np.array([-5.0, 5.0]), np.array([-1.0, 0.0, 1.0]), 0.02
MOVING_BOUND = "has a bound that moves with its moments, which samples do not show; form does"


class Drifts(NamedTuple):
    """Both arrays are `(2, components, samples)`, by the mean and by the sd. They are 0 where there is a reason."""

    rates: Array
    slopes: Array
    """These are the rates' derivatives by the score."""
    reasons: dict[int, str]
    """Each of these rows of `x` has no derivative, for this reason."""


def runs(space: JointSpace, variable: PlacedVariable) -> Iterator[tuple[Marginal, float, slice]]:
    """Yields the stretches of rows that share a distribution and a count of periods."""
    periods = space.periods.get(variable.name, 1.0)
    for marginal, indices, rows in variable.pieces():
        if isinstance(marginal, Marginal) and isinstance(periods, tuple):
            yield from ((marginal, periods[at], slice(row, row + 1)) for row, at in enumerate(indices, rows.start))
        elif isinstance(marginal, Marginal) and not isinstance(periods, tuple):
            yield marginal, periods, rows


@np.errstate(all="ignore")
def drifts(space: JointSpace, u: Array, z: Array, sampled: bool) -> Drifts:
    """Only `sampled` failures need the slopes, and cannot follow a bound."""
    found = Drifts(np.zeros((2, *z.shape)), np.zeros((2, *z.shape)), {})
    values = space.values(u) if space.is_conditional else {}
    for variable in space.variables.values():
        for marginal, periods, rows in runs(space, variable):
            try:
                if isinstance(variable.law, Conditional):
                    own = _of_child(variable.law, values, z[rows])
                elif variable.law:
                    raise NoDerivative("has uncertain moments, which all its components share")
                else:
                    own = of_marginal(marginal, periods, z[rows], sampled)
                found.rates[:, rows], found.slopes[:, rows] = own
            except NoDerivative as reason:
                found.reasons.update(dict.fromkeys(range(rows.start, rows.stop), str(reason)))
    return found


def spreads(space: JointSpace) -> Array:
    """Returns each component's sd, as far as it has one. That of a conditional variable is at its parents' medians."""
    sds, medians = np.full(len(space.names), np.nan), space.values(np.zeros((space.dim, 1)))
    for variable in space.variables.values():
        for marginal, periods, rows in runs(space, variable):
            with suppress(NoDerivative):
                if isinstance(law := variable.law, Conditional):
                    sds[rows] = np.ravel(conditional_moments(law.dist, law.parameters(medians))[1])
                elif not marginal.discrete:
                    sds[rows] = by_moments(marginal, periods).sd
    return sds


def of_marginal(marginal: Marginal, periods: float, z: Array, sampled: bool) -> tuple[Array, Array]:
    """Returns the rates and the slopes at these scores. Raises `NoDerivative`."""
    if isinstance(marginal, Normal | Lognormal):
        shift, stretch = _linear(marginal)[:, :, None, None]
        return -shift - stretch * z, -stretch
    step, lower, higher = neighbours(marginal, periods)

    def rates(at: Array) -> Array:
        rise = marginal.to_x(at + STEP) - marginal.to_x(at - STEP)
        moves = np.array([one.to_x(at) - other.to_x(at) for one, other in zip(lower, higher, strict=True)])
        return np.where(rise > _RESOLVED * np.abs(marginal.to_x(at)), moves / step * STEP / rise, np.nan)

    if not sampled:
        return rates(z.ravel()).reshape(2, *z.shape), np.zeros(1)
    in_tails = (rates(_TAILS) ** 2 * np.exp(-(_TAILS**2) / 2)).max(axis=1)  # NaN, if they crowd against a bound
    if by_moments(marginal, periods).stretches and not all(in_tails < _AT_A_BOUND * (rates(_MIDDLE) ** 2).max(axis=1)):
        raise NoDerivative(MOVING_BOUND)
    grid = _GRID[(z.min(initial=0) - 1 < _GRID) & (z.max(initial=0) + 1 > _GRID)]
    known = np.isfinite(table := rates(grid)).all(axis=0)
    if np.count_nonzero(known) < 2:
        raise NoDerivative("varies too little for the digits of its values")
    grid, table = grid[known], table[:, known]
    tables = np.vstack([table, np.gradient(table, grid, axis=1)])
    found = np.array([np.interp(z, grid, each, np.nan, np.nan) for each in tables])
    return found[:2], found[2:]


def correlation_rates(marginal: Marginal, periods: float, other: Marginal, rho: float) -> Array:
    """Returns how the correlation of two scores moves with the first's moments, while Pearson's stays `rho`."""
    if isinstance(marginal, Normal | Gumbel):  # these keep their shape
        return np.zeros(2)
    step, *sides = neighbours(marginal, periods)
    try:
        lower, higher = np.array([[nataf.normal_correlation(each, other, rho) for each in side] for side in sides])
    except Mistake:
        raise NoDerivative("has a correlation at the edge of what its distribution allows") from None
    return np.asarray((higher - lower) / (2 * step))


def _linear(marginal: Normal | Lognormal) -> Array:
    """The variable or its logarithm is m + s z. Returns the derivatives of m, then those of s, each divided by s."""
    if isinstance(marginal, Normal):
        return np.asarray(np.eye(2) / marginal.sd)
    mean, s = marginal.mean(), marginal.log_sd
    of_variance = -2 * np.expm1(-s * s) / mean * np.array([-1, np.expm1(s * s) ** -0.5])
    return np.array([([1 / mean, 0] - of_variance / 2) / s, of_variance / (2 * s * s)])


def _of_child(law: Conditional, parents: Values, z: Array) -> tuple[Array, Array]:
    """The same amount is added to the moment for all values of the parents."""
    mean, sd, to_x = conditional_moments(law.dist, law.parameters(parents))
    step = STEP * (sd if law.dist.startswith(("normal", "gumbel")) else np.minimum(sd, mean))

    def rates(at: Array) -> Array:
        by_mean = to_x(mean - step, sd, at) - to_x(mean + step, sd, at)
        by_sd = to_x(mean, sd - step, at) - to_x(mean, sd + step, at)
        return np.asarray([by_mean, by_sd] / (to_x(mean, sd, at + STEP) - to_x(mean, sd, at - STEP)) * (STEP / step))

    return rates(z), (rates(z + _SLOPE_STEP) - rates(z - _SLOPE_STEP)) / (2 * _SLOPE_STEP)
