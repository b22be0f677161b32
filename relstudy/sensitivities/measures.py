"""The sensitivities of one estimate are gathered in tables, which start as NaN.

A table has a row for each component and then one for each vector's sum. A row holds the value and its interval.
"""

import numpy as np

from relstudy.problem import Array
from relstudy.sensitivities.derivatives import Terms
from relstudy.variables import JointSpace

_NEGLIGIBLE = 1e-4  # Points that have no derivative may carry this share of the weight.
_UNRESOLVED = "has no derivative at the failures, which lie at the edge of its range"


class Measures:
    def __init__(self, space: JointSpace) -> None:
        self.space = space
        self.vectors = {name: own.rows for name, own in space.variables.items() if own.size and own.rows.stop > own.row}
        self.derivatives = np.full((2, len(space.names) + len(self.vectors), 3), np.nan)
        """This holds the table of the means, and that of the sds."""
        self.indices = self.derivatives[0].copy()
        self.wholes = np.full(len(self.vectors), np.nan)
        """Each vector has at least this index as a whole."""
        self.reasons: list[tuple[int, str]] = []
        """Each of these rows lacks something, for this reason."""

    def with_sums(self, values: Array) -> Array:
        """The components lie along the last axis but one."""
        sums = (values[..., rows, :].sum(axis=-2, keepdims=True) for rows in self.vectors.values())
        return np.concatenate([values, *sums], axis=-2)

    def usable(self, found: Terms, weights: Array) -> Array:
        """Returns the terms with their sums, and with NaN where there is a reason, which it notes."""
        lacking = ~np.isfinite(found.terms)
        unresolved = np.flatnonzero(lacking.any(axis=0) @ np.abs(weights) > _NEGLIGIBLE * np.abs(weights).sum())
        reasons = dict.fromkeys(unresolved.tolist(), _UNRESOLVED) | found.reasons
        found.terms[lacking] = 0
        found.terms[:, list(reasons)] = np.nan
        terms = self.with_sums(found.terms)
        terms[:, list(found.only_summed)] = np.nan
        self.reasons += sorted((found.only_summed | reasons).items())
        return terms


def normal_density(beta: Array | float) -> Array:
    return np.asarray(np.exp(-np.square(beta) / 2) / np.sqrt(2 * np.pi))
