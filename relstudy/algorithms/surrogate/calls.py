"""These steps make the real calls, each as a job of its own, so that those of one round run side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from relstudy.algorithms.surrogate.emulator import Observations
from relstudy.algorithms.surrogate.logic import Logic, read_logic, value_of
from relstudy.algorithms.surrogate.tuning import LIMITS
from relstudy.keys import keyed
from relstudy.plan import Computing, Job, Steps
from relstudy.problem import Array, Problem, Values


class Purpose(IntEnum):
    """The numbers enter keys."""

    FIRST_DESIGN = 0
    NEAR_LIMIT = 1
    SCOUT = 2
    AUDIT = 3
    CRASH_TEST = 4
    PURSUIT = 5
    INSIDE = 6


def _parts(problem: Problem, logic: Logic, u: Array, outputs: Values) -> Array:
    with np.errstate(all="ignore"):
        return logic.evaluated(problem, {**outputs, **problem.space.values(u[:, None].copy())}, 1)[:, 0]


@keyed("SurrogateCall", "u", "logic", algorithm="surrogate")
@dataclass(frozen=True)
class SurrogateCall(Job):
    """This job gives None for a crash, and otherwise the modes and the parts, or without a logic the outputs.

    The rows of any evidence that needs the model follow.
    """

    u: Array
    logic: Logic | None

    searching = True  # the method judges its crashes itself
    keeps_samples = True

    def calls(self) -> float:
        return 1

    most_calls = calls

    def run(self, problem: Problem) -> Any:
        batch, outputs = problem.evaluate_with_outputs(self.u[:, None].copy())
        if batch.invalid is not None:
            return None
        modes = batch.g if batch.modes is None else batch.modes[:, 0]
        rows = []
        if problem.evidence and problem.evidence.needs_model:
            values = {**outputs, **problem.space.values(self.u[:, None].copy())}
            rows = [np.vstack(problem.evidence.observed(values, 1))[:, 0]]
        if self.logic is None:
            return [modes, {name: np.atleast_1d(value) for name, value in outputs.items()}, *rows]
        return [modes, _parts(problem, self.logic, self.u, outputs) if self.logic.parts else modes, *rows]


@keyed("ReadLogic", "u", "outputs", algorithm="surrogate")
@dataclass(frozen=True)
class _ReadLogic(Computing):
    u: Array
    outputs: list[Values]

    def run(self, problem: Problem) -> Any:
        given = {name: np.concatenate([each[name] for each in self.outputs], -1) for name in self.outputs[0]}
        with np.errstate(all="ignore"):
            return read_logic(problem, {**given, **problem.space.values(self.u.T.copy())}, len(self.u))


@keyed("PartsOfCall", "u", "outputs", "logic", algorithm="surrogate")
@dataclass(frozen=True)
class _PartsOfCall(Computing):
    u: Array
    outputs: Values
    logic: Logic

    def run(self, problem: Problem) -> Any:
        return _parts(problem, self.logic, self.u, self.outputs)


class BudgetSpent(Exception):
    """The budget has cut a round short by so many calls."""

    def __init__(self, undone: int) -> None:
        self.undone = undone


class CallLog:
    """The log makes and holds all calls of one surrogate. `place` makes a job run at the given scaled parameters."""

    def __init__(
        self,
        problem: Problem,
        parallel: int,
        max_evals: int,
        parameters: int = 0,
        place: Callable[[Sequence[float], Job], Job] = lambda _, job: job,
    ) -> None:
        self._parallel, self._most = parallel, min(max_evals, LIMITS.calls)
        self._place, self._plain = place, Logic.plain(problem)
        self._logic = None if problem.model.has_switches else self._plain
        self._u, self._at = np.empty((0, problem.dim)), np.empty((0, parameters))
        self._results: list[Any] = []
        self.rounds = 0
        self.purposes: list[int] = []
        self.evidence: list[Array] = []
        """Each valid call has its margins and residuals here, if the evidence needs the model."""

    def __len__(self) -> int:
        return len(self._results)

    @property
    def valid(self) -> list[int]:
        return [index for index, result in enumerate(self._results) if result is not None]

    def call(self, u: Array, at: Array | tuple[float, ...], purposes: Sequence[int] | int) -> Steps[None]:
        """Calls the model at as many of the points as the budget allows, and raises `BudgetSpent` if any are left.

        All points may share one place `at`, and one purpose.
        """
        if count := max(min(len(u), self._most - len(self)), 0):
            places = np.broadcast_to(at, (len(u), np.shape(at)[-1]))
            yield from self._called(u[:count], places[:count], np.broadcast_to(purposes, len(u))[:count].tolist())
            self.rounds += -(-count // self._parallel)
        if count < len(u):
            raise BudgetSpent(len(u) - count)

    def _called(self, u: Array, at: Array, purposes: Sequence[int]) -> Steps[None]:
        jobs = [self._place(where, SurrogateCall(point, self._logic)) for point, where in zip(u, at, strict=True)]
        self._results += (results := (yield jobs))
        self.evidence += [result[2] for result in results if result and result[2:]]
        self._u, self._at = np.vstack([self._u, u]), np.vstack([self._at, at])
        self.purposes += purposes

    def read_logic(self, at: Sequence[float]) -> Steps[None]:
        """Reads it from the calls so far, of which some must be valid."""
        if self._logic is not None:
            return
        outputs = {index: self._results[index][1] for index in self.valid}
        self._logic = logic = Logic(*(yield [self._place(at, _ReadLogic(self._u[self.valid], [*outputs.values()]))])[0])
        parts = [self._results[index][0] for index in outputs]
        if logic.parts:
            parts = yield [
                self._place(self._at[index], _PartsOfCall(self._u[index], given, logic))
                for index, given in outputs.items()
            ]
        for index, own in zip(outputs, parts, strict=True):
            self._results[index] = [self._results[index][0], own]

    def seen(self, in_series: bool = False) -> Observations:
        """Only samples vouch for the logic, so it is dropped if it ever fails to give the model's own value.

        With `in_series`, any mode fails the system, whatever the model says.
        """
        assert self._logic is not None
        modes, parts = ([self._results[index][column] for index in self.valid] for column in (0, 1))
        g = value_of(self._plain.tree(), np.transpose(modes))
        if len(set(map(len, parts))) > 1 or not np.allclose(
            value_of(self._logic.tree(), np.transpose(parts)), g, 1e-9, 0
        ):
            self._logic, parts = self._plain._replace(incomplete=True), modes
            self._results = [result and [result[0], result[0]] for result in self._results]
        logic = self._logic._replace(system="any") if in_series else self._logic
        table = np.full((len(self), 1 + len(parts[0])), np.nan)
        table[self.valid] = np.column_stack([np.min(modes, axis=1) if in_series else g, parts])
        return Observations(self._u, self._at, table[:, 0], table[:, 1:], logic)
