"""These views show a model's internal modes: one by one for the searches, or together on one scale for the samplers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from relstudy.algorithms.views import View
from relstudy.keys import keyed
from relstudy.problem import Array, Branch, Indices, Model, Outputs, Problem, Switched, Values

_TINY = 1e-300


@keyed("InternalMode", "row", "pins", "weights", algorithm="modes")
class InternalMode(NamedTuple):
    """Its value is the greatest of a row of the results, with these branches pinned, and of their weighted margins."""

    row: int
    pins: tuple[Branch, ...] = ()
    weights: tuple[float, ...] = ()
    """These bring the margins to the row's scale."""


def rows_of(problem: Problem, switched: Switched, limit: float) -> Array:
    """Returns the rows of all results in turn, each of which fails at 0 and below."""
    rows = np.concatenate(switched.results)
    return problem.threshold - rows - limit if problem.model.has_response else rows - limit


@keyed("ModesApart", "opened", "modes", "limit", algorithm="modes")
@dataclass(frozen=True)
class ModesApart(View):
    """This view names each part of each internal mode: its row, and then its margins.

    The rows fail where the problem's `g` would be at most `limit`.
    """

    opened: tuple[int, ...]
    modes: tuple[InternalMode, ...]
    limit: float

    system = "series"

    def of(self, problem: Problem) -> Problem:
        model = _Rewritten(problem, self, tuple(map(str, range(self.starts[-1]))), self.system)
        return Problem(problem.space, cast(Model, model), meter=problem.meter)

    @cached_property
    def starts(self) -> Indices:
        """Each mode's parts start at this position. One more entry marks the end."""
        return np.cumsum([0, *(1 + len(mode.pins) for mode in self.modes)])

    def parts(self, problem: Problem, values: Values, n: int) -> Array:
        """Returns `(parts, n)` from the variables and outputs of a batch."""
        parts = np.empty((self.starts[-1], n))
        for pins, members in self._by_pins.items():
            switched, modes = problem.model.switched(values, n, self.opened, pins), [self.modes[at] for at in members]
            parts[self.starts[members]] = rows_of(problem, switched, self.limit)[[mode.row for mode in modes]]
            for number, (switch, component, choice) in enumerate(pins):
                weights = np.array([[mode.weights[number]] for mode in modes])
                parts[self.starts[members] + 1 + number] = weights * switched.margins[switch][choice, component]
        return parts

    @cached_property
    def _by_pins(self) -> dict[tuple[Branch, ...], list[int]]:
        members: dict[tuple[Branch, ...], list[int]] = {}
        for at, mode in enumerate(self.modes):
            members.setdefault(mode.pins, []).append(at)
        return members

    def result(self, own: Array, parts: Array) -> Array:
        """Returns what the view's model gives, from the parts and the model's `own` results `(results, n)`."""
        return np.where(np.isnan(own).any(axis=0), np.nan, np.where(np.isnan(parts), np.inf, parts))


@keyed("OneMode", "opened", "modes", "limit", algorithm="modes")
@dataclass(frozen=True)
class OneMode(ModesApart):
    """This view is a parallel system of the parts of its only mode."""

    system = "parallel"


@keyed("ModesBalanced", "opened", "modes", "limit", "owners", "scales", algorithm="modes")
@dataclass(frozen=True)
class ModesBalanced(ModesApart):
    """This view fails exactly where the problem does, but its `g` is the least of the modes, each over its scale.

    So `g` leads to every mode in proportion to its probability, whatever its units are and however it is switched on.
    """

    owners: tuple[int, ...]
    """Each mode belongs to this one of a system's named modes, or to 0."""
    scales: tuple[float, ...]

    def of(self, problem: Problem) -> Problem:
        model = _Rewritten(problem, self, problem.model.modes, problem.model.system)
        return replace(problem, model=cast(Model, model), limits=(0.0,), threshold=0.0)

    def with_scale(self, mode: InternalMode, owner: int, scale: float) -> "ModesBalanced":
        """Adds the mode if it is not there."""
        entries = dict(zip(self.modes, zip(self.owners, self.scales, strict=True), strict=True)) | {
            mode: (owner, scale)
        }
        owners, scales = zip(*entries.values(), strict=True)
        return replace(self, modes=tuple(entries), owners=owners, scales=scales)

    def result(self, own: Array, parts: Array) -> Array:
        # A row may have no value where its branch is not taken, as with the root of a negative number.
        modes = np.fmax.reduceat(parts, self.starts[:-1])
        scaled, owners = modes / np.array(self.scales)[:, None], np.array(self.owners)
        least = np.array([np.fmin.reduce(scaled[owners == at], axis=0) for at in range(len(own))])
        return np.where(own > 0, np.fmax(least, _TINY), np.where(own <= 0, np.fmin(least, 0), np.nan))


@dataclass(frozen=True)
class _Rewritten:
    """This is the `Model` of either view."""

    problem: Problem
    view: ModesApart
    modes: tuple[str, ...]
    system: str

    has_response = has_switches = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self.problem.model, name)

    def evaluate(self, variables: Values, n: int) -> tuple[Array, Outputs]:
        own, outputs = self.problem.model.evaluate(variables, n)
        if len(outputs.errors) == n:
            return np.full((len(self.modes), n) if self.modes else n, np.nan), outputs
        own = rows_of(self.problem, Switched([np.atleast_2d(own)], {}, []), self.view.limit)
        result = self.view.result(own, self.view.parts(self.problem, {**outputs.values, **variables}, n))
        return result if self.modes else result[0], outputs
