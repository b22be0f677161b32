"""These steps make the real calls, each as a job of its own, so that those of one round run side by side.

A `min` in the formulas has a kink that one process learns slowly. Its arguments are smooth, so each becomes a mode.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from relstudy.algorithms.modes.rows import deciding
from relstudy.algorithms.modes.view import rows_of
from relstudy.algorithms.surrogate.emulator import Observations
from relstudy.algorithms.surrogate.tuning import MOST_PROCESSES
from relstudy.keys import keyed
from relstudy.plan import Job, Steps
from relstudy.problem import Array, Problem, Values

Placer = Callable[[Sequence[float], Job], Job]
"""It makes a job run at the given scaled parameters."""


def _rows(problem: Problem, u: Array, outputs: Values, opened: tuple[int, ...]) -> Array:
    with np.errstate(all="ignore"):
        switched = problem.model.switched({**outputs, **problem.space.values(u[:, None])}, 1, opened, ())
    return rows_of(problem, switched, 0)[:, 0]


@keyed("SurrogateCall", "u", "opened", algorithm="surrogate")
@dataclass(frozen=True)
class SurrogateCall(Job):
    """This job gives None for a crash, and otherwise the modes' values, with the rows of the opened switches.

    While it is undecided which to open, the source's outputs come in place of the rows.
    """

    u: Array
    opened: tuple[int, ...] | None

    searching = True  # the method judges its crashes itself
    keeps_samples = True

    def calls(self) -> float:
        return 1

    def run(self, problem: Problem) -> Any:
        batch, outputs = problem.evaluate_with_outputs(self.u[:, None].copy())
        if batch.invalid is not None:
            return None
        modes = batch.g if batch.modes is None else batch.modes[:, 0]
        if self.opened is None:
            return [modes, dict(outputs)]
        return [modes, _rows(problem, self.u, outputs, self.opened) if self.opened else modes]


@keyed("SwitchesToOpen", "u", "outputs", algorithm="surrogate")
@dataclass(frozen=True)
class _SwitchesToOpen(Job):
    u: Array
    outputs: list[Values]

    calls_model = False

    def calls(self) -> float:
        return 0

    def run(self, problem: Problem) -> Any:
        given = {
            name: np.concatenate([np.atleast_1d(each[name]) for each in self.outputs], -1) for name in self.outputs[0]
        }
        with np.errstate(all="ignore"):
            opened = deciding(problem, {**given, **problem.space.values(self.u.T.copy())}, len(self.u))
        return opened if opened and len(_rows(problem, self.u[0], self.outputs[0], opened)) <= MOST_PROCESSES else ()


@keyed("OpenedRows", "u", "outputs", "opened", algorithm="surrogate")
@dataclass(frozen=True)
class _OpenedRows(Job):
    u: Array
    outputs: Values
    opened: tuple[int, ...]

    calls_model = False

    def calls(self) -> float:
        return 0

    def run(self, problem: Problem) -> Any:
        return _rows(problem, self.u, self.outputs, self.opened)


class CallLog:
    """The log holds all calls of one surrogate."""

    def __init__(self, problem: Problem, parameters: int, place: Placer) -> None:
        model = problem.model
        self._place, self._series = place, model.system == "series"
        self._opened: tuple[int, ...] | None = None if model.has_switches and self._series else ()
        self._u, self._at = np.empty((0, problem.dim)), np.empty((0, parameters))
        self._results: list[Any] = []
        self.purposes: list[int] = []

    def __len__(self) -> int:
        return len(self._results)

    @property
    def valid(self) -> list[int]:
        return [index for index, result in enumerate(self._results) if result is not None]

    def call(self, u: Array, at: Array, purposes: Sequence[int]) -> Steps[None]:
        self._results += yield [
            self._place(where, SurrogateCall(point, self._opened)) for point, where in zip(u, at, strict=True)
        ]
        self._u, self._at = np.vstack([self._u, u]), np.vstack([self._at, at])
        self.purposes += purposes

    def open_switches(self, at: Sequence[float]) -> Steps[None]:
        """Decides from the calls so far, of which some must be valid."""
        if self._opened is None:
            valid = self.valid
            outputs = [self._results[index][1] for index in valid]
            self._opened = tuple((yield [self._place(at, _SwitchesToOpen(self._u[valid], outputs))])[0])
            rows = [self._results[index][0] for index in valid]
            if self._opened:
                jobs = (
                    _OpenedRows(self._u[index], given, self._opened)
                    for index, given in zip(valid, outputs, strict=True)
                )
                rows = yield [self._place(self._at[index], job) for index, job in zip(valid, jobs, strict=True)]
            for index, own in zip(valid, rows, strict=True):
                self._results[index] = [self._results[index][0], own]

    def seen(self, *, as_named: bool = False) -> Observations:
        """Only samples vouch for the rows, so they are dropped if they ever fail to give the model's own value."""
        modes, rows = ([self._results[index][part] for index in self.valid] for part in (0, 1))
        if self._opened and not all(
            len(b) == len(rows[0]) and np.isclose(a.min(), b.min(), 1e-9, 1e-300)
            for a, b in zip(modes, rows, strict=True)
        ):
            self._opened = ()
            self._results = [result and [result[0], result[0]] for result in self._results]
        chosen = rows if self._opened and not as_named else modes
        table = np.full((len(self), len(chosen[0])), np.nan)
        table[self.valid] = chosen
        return Observations(self._u, self._at, table)
