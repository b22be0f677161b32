"""These views show a model's internal modes: one by one for the searches, or together on one scale for the samplers."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from relstudy.algorithms.views import View
from relstudy.gates import System
from relstudy.keys import keyed
from relstudy.problem import Array, Branch, Indices, Model, Outputs, Problem, Switched, Values

_TINY = 1e-300


Pins = tuple[Branch, ...]


@keyed("InternalMode", "row", "pins", "conjuncts", "weights", algorithm="modes")
class InternalMode(NamedTuple):
    """A mode fails where all its parts are at most 0: a row of the results with branches pinned, and their margins."""

    row: int
    pins: Pins = ()
    conjuncts: tuple[Pins, ...] = ((),)
    """If a `max` decides the row, each of its arguments gives a part of its own, by these further pins."""
    weights: tuple[float, ...] = (1.0,)
    """These bring the parts to the scale of the first."""


def rows_of(problem: Problem, switched: Switched, limit: float) -> Array:
    """Returns the rows of all results in turn, each of which fails at 0 and below."""
    rows = np.concatenate(switched.results)
    return problem.threshold - rows - limit if problem.model.has_response else rows - limit


@keyed("ModesApart", "opened", "modes", "limit", algorithm="modes")
@dataclass(frozen=True)
class ModesApart(View):
    """This view names each part of each internal mode: its rows, and then its margins.

    The rows fail where the problem's `g` would be at most `limit`.
    """

    opened: tuple[int, ...]
    modes: tuple[InternalMode, ...]
    limit: float

    system: ClassVar[System] = "series"

    def of(self, problem: Problem) -> Problem:
        model = _Rewritten(problem, self, tuple(map(str, range(self.starts[-1]))), self.system)
        return Problem(problem.space, cast(Model, model), meter=problem.meter)

    @cached_property
    def starts(self) -> Indices:
        """Each mode's parts start at this position. One more entry marks the end."""
        return np.cumsum([0, *(len(mode.weights) for mode in self.modes)])

    @cached_property
    def is_plain(self) -> bool:
        """If true, the parts are the model's own results."""
        return not self.opened and all(mode == InternalMode(mode.row) for mode in self.modes)

    def parts(self, problem: Problem, values: Values, n: int) -> Array:
        """Returns `(parts, n)` from the variables and outputs of a batch."""
        parts = np.empty((self.starts[-1], n))
        for pins, (places, rows, margins) in self._by_pins.items():
            switched = problem.model.switched(values, n, self.opened, pins)
            parts[places] = rows_of(problem, switched, self.limit)[rows]
            for place, (switch, component, choice) in margins:
                parts[place] = switched.margins[switch][choice, component]
        return parts * self._weights

    def values(self, parts: Array) -> Array:
        """A row may have no value where its branch is not taken, as with the root of a negative number."""
        return np.asarray(np.fmax.reduceat(np.where(parts < np.inf, parts, np.nan), self.starts[:-1]))

    @cached_property
    def _weights(self) -> Array:
        return np.concatenate([mode.weights for mode in self.modes])[:, None]

    @cached_property
    def _by_pins(self) -> dict[Pins, tuple[list[int], list[int], list[tuple[int, Branch]]]]:
        """One evaluation with these pins gives the parts at some places from its rows, and others from its margins."""
        wanted: dict[Pins, tuple[list[int], list[int], list[tuple[int, Branch]]]] = defaultdict(lambda: ([], [], []))
        for start, mode in zip(self.starts.tolist(), self.modes, strict=False):
            for place, conjunct in enumerate(mode.conjuncts, start):
                places, rows, margins = wanted[mode.pins + conjunct]
                places.append(place)
                rows.append(mode.row)
            margins += enumerate(mode.pins, start + len(mode.conjuncts))
        return dict(wanted)

    def result(self, own: Array, parts: Array) -> Array:
        """Returns what the view's model gives, from the parts and the model's `own` results `(results, n)`."""
        return np.where(np.isnan(own).any(axis=0), np.nan, np.where(np.isnan(parts), np.inf, parts))


@keyed("OneMode", "opened", "modes", "limit", algorithm="modes")
@dataclass(frozen=True)
class OneMode(ModesApart):
    """This view is a parallel system of the parts of its only mode."""

    system = "parallel"


@keyed("ModesBalanced", "opened", "modes", "limit", "owners", "scales", "curves", algorithm="modes")
@dataclass(frozen=True)
class ModesBalanced(ModesApart):
    """This view fails exactly where the problem does, but its `g` is the least of the modes, each over its scale.

    So `g` leads to every mode in proportion to its probability, whatever its units are and however it is switched on.
    """

    owners: tuple[int, ...]
    """Each mode belongs to this one of a system's named modes, or to 0."""
    scales: tuple[float, ...]
    curves: tuple[tuple[int, Array, Array], ...]
    """A mode that is not linear maps these of its scaled values to those, which are distances to its design point."""

    def of(self, problem: Problem) -> Problem:
        model = _Rewritten(problem, self, problem.model.modes, problem.model.system)
        return replace(problem, model=cast(Model, model), limits=(0.0,), threshold=0.0)

    def with_scale(self, mode: InternalMode, owner: int, scale: float) -> "ModesBalanced":
        """Adds the mode if it is not there."""
        entries = dict(zip(self.modes, zip(self.owners, self.scales, strict=True), strict=True))
        entries[mode] = owner, scale
        owners, scales = zip(*entries.values(), strict=True)
        curves = tuple(curve for curve in self.curves if self.modes[curve[0]] != mode)
        return replace(self, modes=tuple(entries), owners=owners, scales=scales, curves=curves)

    def result(self, own: Array, parts: Array) -> Array:
        scaled, owners = self.values(parts) / np.array(self.scales)[:, None], np.array(self.owners)
        for at, values, distances in self.curves:
            scaled[at] += np.interp(scaled[at], values, distances - values)
        least = np.array([np.fmin.reduce(scaled[owners == at], axis=0) for at in range(len(own))])
        return np.where(own > 0, np.fmax(least, _TINY), np.where(own <= 0, np.fmin(least, 0), np.nan))


@dataclass(frozen=True)
class _Rewritten:
    """This is the `Model` of either view."""

    problem: Problem
    view: ModesApart
    modes: tuple[str, ...]
    system: System

    has_response = has_switches = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self.problem.model, name)

    def evaluate(self, variables: Values, n: int) -> tuple[Array, Outputs]:
        own, outputs = self.problem.model.evaluate(variables, n)
        if len(outputs.errors) == n:
            return np.full((len(self.modes), n) if self.modes else n, np.nan), outputs
        own = rows_of(self.problem, Switched([np.atleast_2d(own)], {}, []), self.view.limit)
        if self.view.is_plain:
            parts = own[[mode.row for mode in self.view.modes]]
        else:
            parts = self.view.parts(self.problem, {**outputs.values, **variables}, n)
        result = self.view.result(own, parts)
        return result if self.modes else result[0], outputs
