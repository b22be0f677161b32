"""A fragility curve is never quite lognormal, and stripes that cannot prove a bend cannot rule it out either.

The true score is taken as z + a + b·z + c·z², where z is the fitted one. The bend c is estimated from the residuals,
and drawn towards 0 as far as the stripes leave it open. Beyond the stripes each tail may have a bend of its own, of
which they say nothing. All is to first order in these terms.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from relstudy.problem import Array

# This is the standard deviation of c before the stripes are seen. A Weibull capacity has a bend of about this size, and
# so has a normal one with a c.o.v. of 0.2.
_USUAL_BEND = 0.1
# This is that of a tail's own bend. The log-logistic curve, which is hard to tell from a lognormal one, needs it.
_TAIL_BEND = 0.25


class Residuals(NamedTuple):
    """These say how the stripes lie about the fitted line."""

    scores: Array
    weights: Array
    """The fit gives each stripe's score this weight."""
    pulls: Array
    """Each is a stripe's distance from the line, times its weight."""
    covariances: Sequence[Array]
    """The pulls may have any of these."""
    seen: Array
    """These are the scores of the stripes with a `pf` between 0 and 1."""

    def terms(self, z: Array) -> Array:
        """Returns the true score's derivatives `(5, z)` by a, b, c and the bends of the two tails."""
        lowest, highest = (self.seen.min(), self.seen.max()) if len(self.seen) else (0, 0)
        return np.array([z**0, z, z**2, np.minimum(z - lowest, 0) ** 2, np.maximum(z - highest, 0) ** 2])

    def shifts(self, gradient: Array, reach: float) -> Iterator[float]:
        """Yields the ends of the intervals of a quantity that has this gradient, less its value on the line."""
        rows = self.terms(self.scores)
        of_line = np.linalg.pinv((rows[:2] * self.weights) @ rows[:2].T) @ rows[:2]
        absorbed = of_line @ (self.weights * rows[2])
        left, bias = rows[2] - absorbed @ rows[:2], gradient[2] - gradient[:2] @ absorbed
        information, of_tails = left**2 @ self.weights, _TAIL_BEND**2 * gradient[3:] @ gradient[3:]
        for covariance in self.covariances:
            spread = information**2 + left @ covariance @ left / _USUAL_BEND**2
            of_bend = left * information / spread if spread > 0 else 0 * left
            whole, unseen = gradient[:2] @ of_line + bias * of_bend, 1 - of_bend @ (self.weights * left)
            sd = np.sqrt(max(whole @ covariance @ whole, 0) + (bias * unseen * _USUAL_BEND) ** 2 + of_tails)
            yield from bias * of_bend @ self.pulls + reach * sd * np.array([-1, 1])
