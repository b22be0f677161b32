"""Evidence says how well each sample fits what has been seen of the structure."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from relstudy.problem.arrays import Array, Values


class Observed(NamedTuple):
    """This is how `n` samples fit the evidence. A row is NaN where it has no value, as after a solver's crash."""

    margins: Array
    """Each condition that held has rows here, which are above 0 where a sample meets it."""
    residuals: Array
    """Each reading lies so many of its standard errors above the sample's value."""

    @property
    def log_likelihood(self) -> Array:
        """It is 0 for a perfect fit, and minus infinity for a sample that is ruled out or has no value."""
        misfit = np.square(self.residuals).sum(axis=0)
        return np.where((self.margins > 0).all(axis=0) & (misfit >= 0), -misfit / 2, -np.inf)


class Evidence(Protocol):
    @property
    def needs_model(self) -> bool:
        """If false, it reads only variables and parameters, and so it costs no model call."""

    @property
    def has_holds(self) -> bool: ...

    @property
    def readings(self) -> tuple[str, ...]:
        """Each row of the residuals belongs to the entry of this name."""

    @property
    def dates(self) -> Sequence[tuple[int, "Evidence"]]:
        """With a timeline, these parts of it are each evaluated in their own period. Their readings keep the order."""

    @property
    def survived(self) -> int:
        """With a timeline, the structure has stood through so many periods."""

    def observed(self, values: Values, n: int) -> Observed:
        """`values` has a batch's variables, and the model's outputs if the evidence needs those."""
