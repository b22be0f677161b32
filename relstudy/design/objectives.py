"""An objective says which of several designs is best, and has SciPy find that for given indices."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from relstudy.design.tuning import FEASIBLE
from relstudy.problem import Array

_PRECISION = 1e-9
_MOST_ITERATIONS = 100
_SETTLED = (0, 8)  # SLSQP has converged, or finds no way down within the noise of its slopes


class Excesses(NamedTuple):
    """These give the excess of each β over its target at a design, and the slopes of those."""

    excess: Callable[[Array], Array]
    slopes: Callable[[Array], Array]


class Optimum(NamedTuple):
    x: Array
    shortfall: float
    """If above 0, no design meets the target, and `x` comes nearest."""
    merit: float
    converged: bool = True

    @property
    def rank(self) -> tuple[float, float]:
        return self.shortfall, self.merit


class Objective(ABC):
    @abstractmethod
    def rated(self, x: Array, excess: Array) -> Optimum: ...

    @abstractmethod
    def best(self, indices: Excesses, start: Array, lower: Array, upper: Array) -> Optimum: ...


@dataclass(frozen=True)
class LeastCost(Objective):
    """This is the cheapest design at which no β is below its target, by sequential quadratic programming."""

    cost: Callable[[Array], float]
    scale: float
    """The cost changes by about so much across the bounds."""

    def rated(self, x: Array, excess: Array) -> Optimum:
        return Optimum(x, max(-float(excess.min()) - FEASIBLE.within, 0), self.cost(x))

    def best(self, indices: Excesses, start: Array, lower: Array, upper: Array) -> Optimum:
        # Where no design meets the target, SLSQP would wander for all its iterations.
        if indices.excess(start).min() > -FEASIBLE.nearly:
            found = self._cheapest(indices, start, lower, upper)
            if not found.shortfall:
                return found
        safest = self._safest(indices, start, lower, upper)
        if safest.shortfall:
            return safest
        again = self._cheapest(indices, safest.x, lower, upper)
        return safest._replace(converged=False) if again.shortfall else again

    def _cheapest(self, indices: Excesses, start: Array, lower: Array, upper: Array) -> Optimum:
        first = self.cost(start)
        x, settled = _least(lambda x: (self.cost(x) - first) / self.scale, indices, start, lower, upper, _PRECISION)
        return self.rated(x, indices.excess(x))._replace(converged=settled)

    def _safest(self, indices: Excesses, start: Array, lower: Array, upper: Array) -> Optimum:
        """Raises the least β until it meets the target. That least excess is a further unknown, which comes last."""
        excess = indices.excess(start)
        above_it = Excesses(
            lambda y: indices.excess(y[:-1]) - y[-1],
            lambda y: np.column_stack([indices.slopes(y[:-1]), -np.ones(len(excess))]),
        )
        box = np.append(start, min(excess.min(), 0)), np.append(lower, -np.inf), np.append(upper, 0)
        x = _snapped(_least(lambda y: -y[-1], above_it, *box, FEASIBLE.within / 10)[0][:-1])
        return min(self.rated(x, indices.excess(x)), self.rated(start, excess), key=lambda each: each.shortfall)


def _least(
    function: Callable[[Array], float], indices: Excesses, start: Array, lower: Array, upper: Array, precision: float
) -> tuple[Array, bool]:
    """Minimises a function where no excess is below 0, and says whether that settled."""

    def inside(call: Callable[[Array], Any]) -> Any:
        return lambda x: call(np.clip(x, lower, upper))  # SLSQP may pass a bound by rounding

    found = scipy.optimize.minimize(
        inside(function),
        start,
        method="SLSQP",
        jac="3-point",
        bounds=scipy.optimize.Bounds(lower, upper),
        constraints={"type": "ineq", "fun": inside(indices.excess), "jac": inside(indices.slopes)},
        options={"ftol": precision, "maxiter": _MOST_ITERATIONS},
    )
    return _snapped(np.clip(found.x, lower, upper)), found.status in _SETTLED


@dataclass(frozen=True)
class LeastMisfit(Objective):
    """These are the factors with the least weighted sum of squared excesses, by a trust-region method."""

    weights: Array

    def rated(self, x: Array, excess: Array) -> Optimum:
        return Optimum(x, 0, float(self.weights @ excess**2))

    def best(self, indices: Excesses, start: Array, lower: Array, upper: Array) -> Optimum:
        roots = np.sqrt(self.weights / self.weights.sum())
        residuals: Any = Excesses(lambda x: roots * indices.excess(x), lambda x: roots[:, None] * indices.slopes(x))
        found = scipy.optimize.least_squares(
            residuals.excess,
            start,
            residuals.slopes,
            (lower, upper),
            "dogbox",
            ftol=_PRECISION,
            xtol=1e-6,
            max_nfev=_MOST_ITERATIONS,
        )
        x = _snapped(found.x)
        return self.rated(x, indices.excess(x))._replace(converged=found.status > 0)


def _snapped(x: Array) -> Array:
    """Puts a design on a bound that it misses only by rounding."""
    return np.where(abs(x - np.round(x)) < 1e-9, np.round(x), x) + 0.0
