"""A field's moments can move at all places at once, even where they cannot at one place alone.

The scores of a field have the mean m and the covariance C. Measurements, and a Pearson correlation with another field,
make those move with the moments too. With y = C⁻¹(z − m), that adds y·dm + (y·dC y − tr C⁻¹dC)/2 to ∂ log f/∂θ.
"""

from dataclasses import dataclass, replace

import numpy as np

from relstudy.problem import Array
from relstudy.sensitivities.blocks import LinearBlock
from relstudy.sensitivities.drift import correlation_rates, of_marginal
from relstudy.variables import JointSpace
from relstudy.variables.fields.block import FieldBlock
from relstudy.variables.marginals import Marginal
from relstudy.variables.moments import NoDerivative
from relstudy.variables.placed import PlacedVariable

# A smooth field must be able to follow all but this share of its drift, which is checked in so many samples.
_LEFT_OVER, _CHECKED = 3e-3, 50
_STEP = 1e-4  # of the largest change in a score or a correlation
_ALIKE = 1e-3  # A correlation must move by this share alike at all places.


@dataclass
class WholeField:
    """This is field number `own` among the `members` of a block."""

    space: JointSpace
    fields: FieldBlock
    block: LinearBlock
    members: list[PlacedVariable]
    own: int

    @property
    def why_only_whole(self) -> str:
        """Says why single places have no derivatives, if so."""
        if len(self.fields.scores):
            cause = "is tied to measurements"
        elif self._correlation_moves().any():
            cause = "has one Pearson correlation with another field at all places"
        elif self.block.is_smooth:
            cause = "is a smooth field, whose places cannot move one by one"
        else:
            return ""
        return f"{cause}, so it has derivatives only as a whole"

    def further_terms(self, rates: Array, along: Array, falls: Array, sampled: bool) -> Array:
        """Returns `(moments, points)`, given the drifts of its own places. Raises `NoDerivative`."""
        terms, places = np.zeros((2, along.shape[1])), self.fields.geometry.own.fields == self.own
        for moment, moves in enumerate(zip(*self._measurement_moves(), self._correlation_moves(), strict=True)):
            drift = np.zeros((len(places), min(along.shape[1], _CHECKED)))
            drift[places] = np.nan_to_num(rates[moment, :, :_CHECKED])
            size = np.linalg.norm(drift)
            if largest := max(np.abs(each).max(initial=0) for each in moves):
                step = _STEP / largest
                lower, higher = (self._distribution(*(side * step * each for each in moves)) for side in (-1, 1))
                of_mean, of_covariance = ((b - a) / (2 * step) for a, b in zip(lower, higher, strict=True))
                drift -= of_mean[:, None]
                terms[moment] = -of_mean @ along - (along * (of_covariance @ falls)).sum(axis=0) / 2
                if sampled:
                    inverse = self.block.along_scores(falls, np.eye(self.fields.dim))
                    terms[moment] -= (inverse * (of_covariance @ inverse)).sum() / 2
            if self.block.is_smooth and np.linalg.norm(self.block.left_over(drift)) > _LEFT_OVER * size:
                raise NoDerivative("is a smooth field that would become rough if its moments moved")
        return terms

    def _measurement_moves(self) -> tuple[Array, Array]:
        """Returns the rates of the measurements' scores, and of their errors' variances."""
        fields, periods = self.fields, self.space.periods.get(self.members[self.own].name, 1.0)
        scores, errors = np.zeros((2, 2, len(fields.scores)))
        for at in np.flatnonzero(fields.geometry.measured.fields == self.own):
            if isinstance(periods, tuple):
                raise NoDerivative("is a measured field with a maximum_of for each place")
            rate, slope = of_marginal(fields.measured[at], periods, fields.scores[at].reshape(1, 1), False)
            scores[:, at], errors[:, at] = rate.ravel(), 2 * fields.geometry.errors[at] * slope.ravel()
        return scores, errors

    def _correlation_moves(self) -> Array:
        moves, own = np.zeros((2, len(self.members), len(self.members))), self.members[self.own]
        periods = self.space.periods.get(own.name, 1.0)
        for other, rho in enumerate(() if self.fields.pearson is None else self.fields.pearson[self.own]):
            if other == self.own or not rho:
                continue
            if isinstance(periods, tuple):
                raise NoDerivative("is a correlated field with a maximum_of for each place")
            pairs = dict.fromkeys(zip(_by_place(own), _by_place(self.members[other]), strict=True))
            random = [(a, b) for a, b in pairs if isinstance(a, Marginal) and isinstance(b, Marginal)]
            rates = np.array([correlation_rates(a, periods, b, float(rho)) for a, b in random] or [np.zeros(2)])
            if np.ptp(rates, axis=0).max() > _ALIKE * np.abs(rates).max():
                raise NoDerivative("could not keep one Pearson correlation at all places; a gaussian copula would do")
            moves[:, self.own, other] = moves[:, other, self.own] = rates[0]
        return moves

    def _distribution(self, scores: Array, errors: Array, between: Array) -> tuple[Array, Array]:
        """Returns m and C, after these changes."""
        given = self.fields.geometry
        geometry = replace(given, between=given.between + between)
        covariance = geometry.correlation(given.own, given.own)
        if not len(scores):
            return np.zeros(len(covariance)), covariance
        used = given.of_measurements()[1]
        cross = geometry.correlation(given.measured, given.own)[used]
        among = geometry.correlation(given.measured, given.measured) + np.diag(given.errors + errors)
        kriging = np.linalg.solve(among[np.ix_(used, used)], cross)
        return (self.fields.scores + scores)[used] @ kriging, covariance - cross.T @ kriging


def _by_place(variable: PlacedVariable) -> list[Marginal | float]:
    return [marginal for marginal, length in variable.runs for _ in range(length)]


def whole_fields(space: JointSpace, fields: FieldBlock, block: LinearBlock) -> list[WholeField]:
    rows = set(fields.rows)
    members = [each for each in space.variables.values() if each.rows.stop > each.row and each.row in rows]
    return [WholeField(space, fields, block, members, own) for own in range(len(members))]
