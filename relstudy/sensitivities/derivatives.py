"""This module differentiates a probability by each component's mean and sd, while the failure domain stays as it is.

From samples, ∂pf/∂θ is the mean of the indicator of failure times ∂ log f/∂θ, where f is the variables' density (Wu,
1994). With the scores' drift a, their density p, and the correlations r of the Nataf model,

    ∂ log f/∂θ = ∂a/∂z + a ∂ log p/∂z + Σ (∂r/∂θ) ∂ log p/∂r.

From a plane, ∂β/∂θ = α · ∂u/∂θ at the design point (Hohenbichler and Rackwitz, 1986; Bourinet, 2017, for r).
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from relstudy.problem import Array
from relstudy.sensitivities.blocks import LinearBlock, block_of
from relstudy.sensitivities.drift import correlation_rates, drifts, runs
from relstudy.sensitivities.fields import WholeField, whole_fields
from relstudy.variables import JointSpace
from relstudy.variables.correlation import Nataf
from relstudy.variables.fields.block import FieldBlock
from relstudy.variables.marginals import Marginal
from relstudy.variables.moments import NoDerivative


class Terms(NamedTuple):
    """Each point adds `terms[moment, component, point]` to a derivative."""

    terms: Array
    reasons: dict[int, str]
    """These rows have no derivative."""
    only_summed: dict[int, str]
    """The terms of these rows mean something only in the sum over their variable."""


@np.errstate(all="ignore")
def terms_at(space: JointSpace, u: Array, normals: Array | None = None) -> Terms:
    """Returns ∂ log f/∂θ at samples, or with the `normals` of planes through these points, their ∂β/∂θ."""
    z, sampled = space.scores(u), normals is None
    drift = drifts(space, u, z, sampled)
    found = Terms(np.empty_like(drift.rates), drift.reasons, {})
    for dependence, rows, places in space.dependence.parts:
        rows, block = np.arange(len(z))[rows], dependence and block_of(dependence)
        if normals is None:
            along = -(block.falls(u[places], z[rows]) if block else u[places])
        else:
            along = block.along_scores(u[places], normals[places]) if block else normals[places]
        found.terms[:, rows] = drift.rates[:, rows] * along
        if sampled:
            found.terms[:, rows] += drift.slopes[:, rows] * (block.freedom[:, None] if block else 1)
        if isinstance(dependence, Nataf) and isinstance(block, LinearBlock):
            _add_correlations(space, dependence, found, along, block.falls(u[places], z[rows]), sampled)
        elif isinstance(dependence, FieldBlock) and isinstance(block, LinearBlock):
            falls = block.falls(u[places], z[rows])
            for field in whole_fields(space, dependence, block):
                _add_whole(field, found, drift.rates, along, falls, sampled)
    return found


def _add_correlations(space: JointSpace, block: Nataf, found: Terms, along: Array, falls: Array, sampled: bool) -> None:
    """Pearson's correlations are held, so those of the scores move. With y = R⁻¹z, ∂ log p/∂rᵢⱼ = yᵢ yⱼ − (R⁻¹)ᵢⱼ."""
    rates = _correlation_rates(space, block, found.reasons)
    found.terms[:, block.rows] -= along * (rates @ falls)
    if sampled:
        inverse = linalg.cho_solve((block.lower, True), np.eye(block.dim))
        found.terms[:, block.rows] -= (rates * inverse).sum(axis=2, keepdims=True)


def _correlation_rates(space: JointSpace, block: Nataf, reasons: dict[int, str]) -> Array:
    """Returns ∂rᵢⱼ/∂θ for each moment of component i."""
    own: dict[int, tuple[Marginal, float]] = {}
    for variable in space.variables.values():
        for marginal, periods, rows in runs(space, variable):
            own |= dict.fromkeys(range(rows.start, rows.stop), (marginal, periods))
    places, rates = {space.names[row]: at for at, row in enumerate(block.rows)}, np.zeros((2, block.dim, block.dim))
    pairs = [(places[a], places[b], rho) for a, b, rho in block.pairs if rho and a in places and b in places]
    for i, j, rho in (*pairs, *((j, i, rho) for i, j, rho in pairs)):
        row, other = block.rows[i], own[block.rows[j]][0]
        try:
            rates[:, i, j] = 0 if row in reasons else correlation_rates(*own[row], other, rho)
        except NoDerivative as reason:
            reasons[row] = str(reason)
    return rates


def _add_whole(field: WholeField, found: Terms, rates: Array, along: Array, falls: Array, sampled: bool) -> None:
    own = field.members[field.own].rows
    rows = range(own.start, own.stop)
    if own.start in found.reasons:
        return
    try:
        found.terms[:, own.start] += field.further_terms(rates[:, own], along, falls, sampled)
        found.only_summed.update(dict.fromkeys(rows, reason) if (reason := field.why_only_whole) else ())
    except NoDerivative as lack:
        found.reasons.update(dict.fromkeys(rows, str(lack)))
