"""This module gives the mean, the standard deviation and the characteristic value of a variable's components.

They are those of the values that the model gets, after any truncation or maximum, but before any measurement.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from relstudy.problem import Array
from relstudy.variables.conditional.summary import weighted_points
from relstudy.variables.marginals import Lognormal, Marginal, Normal
from relstudy.variables.moments import NoDerivative, integrated_moments
from relstudy.variables.settings import VariableSettings
from relstudy.variables.space import JointSpace
from relstudy.variables.tabulated import Scipy

_MOST_COMPONENTS = 6  # that are described, where they differ
_MOST_LATENT = 8  # With more, the rule for a conditional variable's sd is no longer good to three digits.


class Component(NamedTuple):
    name: str
    mean: float
    sd: float
    characteristic: float
    basis: str


def ancestors_of(name: str, entries: Mapping[str, VariableSettings]) -> list[str]:
    """Returns the name, and then those of all variables that it is conditional on."""
    found = [name]
    for each in found:
        law = entries[each].law()
        found += [parent for parent in (law.parents if law else ()) if parent not in found]
    return found


@np.errstate(all="ignore")
def components(names: Sequence[str], entry: VariableSettings, space: JointSpace | None) -> tuple[int, list[Component]]:
    """Returns a variable's size, which is 0 for a scalar, and a few components, or one for all if they are alike.

    `names` are its own and those of its ancestors. Only a variable that has any is given the `space`.
    """
    name = names[0]
    if space:
        size, numbers = space.shapes[name], _conditional(names, entry.characteristic, space)
        alike = bool(np.allclose(numbers, numbers[0], 1e-3, 0, equal_nan=True))
    else:
        size, runs = entry.expand()
        alike, ends = len(runs) == 1, np.cumsum([run.length for run in runs])
    alike &= not isinstance(entry.nominal, tuple)
    found = []
    for at in [0] if alike else np.unique(np.linspace(0, (size or 1) - 1, _MOST_COMPONENTS).round().astype(int)):
        if space:
            mean, sd, value = numbers[at]
        else:
            mean, sd, value = _summary(runs[ends.searchsorted(at, "right")].marginal, entry.characteristic)
        basis = "mean" if entry.characteristic is None else f"{100 * entry.characteristic:.10g}% quantile"
        if basis == "mean" and math.isnan(mean):
            basis = "median"
        if entry.nominal is not None:
            value, basis = np.broadcast_to(entry.nominal, size or 1)[at], "nominal"
        found.append(Component(name if alike else f"{name}[{at}]", float(mean), float(sd), float(value), basis))
    return size or 0, found


def _summary(marginal: Marginal | float, probability: float | None) -> tuple[float, float, float]:
    if not isinstance(marginal, Marginal):
        return marginal, 0.0, marginal
    mean, sd = marginal.mean(), _sd(marginal)
    value = mean if probability is None else marginal.at(ndtri(probability))
    # Where there is no mean, the median stands in for it.
    return math.nan if math.isinf(sd) and mean == marginal.at(0.0) else mean, sd, value


def _sd(marginal: Marginal) -> float:
    if isinstance(marginal, Normal):
        return float(marginal.sd)
    if isinstance(marginal, Lognormal):
        return marginal.mean() * float(np.sqrt(np.expm1(marginal.log_sd**2)))
    if atoms := marginal.atoms:
        return float(np.sqrt(atoms.probabilities @ (atoms.values - marginal.mean()) ** 2))
    if isinstance(marginal, Scipy):
        return float(np.nan_to_num(marginal.frozen.std(), nan=np.inf, posinf=np.inf))
    try:
        return integrated_moments(marginal)[1]
    except NoDerivative:
        return math.inf


def _conditional(names: Sequence[str], probability: float | None, space: JointSpace) -> Array:
    """Returns each component's mean, sd and characteristic value over all values of its parents."""
    mean, value = (np.ravel(space.quantile(names[0], each)) for each in (None, probability))
    sd, driving = np.full(len(mean), np.nan), np.ones(space.dim, bool)
    driving[: space.dependence.dim] = space.dependence.behind([space.variables[name].rows for name in names])
    if driving.sum() <= _MOST_LATENT:
        points, weights = weighted_points(int(driving.sum()), len(space.names))
        u = np.zeros((space.dim, len(weights)))
        u[driving] = points
        squares = (np.atleast_2d(space.values(u)[names[0]]) - mean[:, None]) ** 2
        sd = np.sqrt(np.nansum(squares * weights, axis=1) / (~np.isnan(squares) @ weights))
    return np.column_stack([mean, sd, value])
