"""Steps are the parts from which a plan is made. The simplest evaluate the limit state at given points."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np

from relstudy.errors import OutOfCalls
from relstudy.estimate import Result, Status
from relstudy.keys import keyed
from relstudy.plan.jobs import Blocks, CellAt, Job
from relstudy.problem import Array, Batch, Problem

T = TypeVar("T")
Steps: TypeAlias = Generator[Sequence[Job | Blocks], list[Any], T]
"""Steps are a part of a plan, to be used with `yield from`."""
Plan: TypeAlias = Generator[Sequence[Job | Blocks | CellAt], list[Any], Sequence[Result]]
"""A plan returns one result for each of the problem's `limits`."""


@keyed("Evaluate", "u", "search")
@dataclass(frozen=True)
class Evaluate(Job):
    """This job evaluates the limit state at given points."""

    u: Array
    search: bool

    @property
    def searching(self) -> bool:
        return self.search

    def calls(self) -> float:
        return int(self.u.shape[1])

    most_calls = calls

    def run(self, problem: Problem) -> Any:
        batch = problem.evaluate(self.u)
        return [batch.g, batch.modes, batch.invalid]


def affordable(problem: Problem, steps: Steps[T], what: str, status: Status = Status.UNRELIABLE) -> Steps[T | None]:
    """Runs steps that a plan can end without. If the calls run out, it gives None, and the results get this status.

    Their message then says that the limit cut short `what`. Steps that run out anywhere else leave no result.
    """
    try:
        return (yield from steps)
    except OutOfCalls:
        problem.meter.undone.setdefault(status, what)
        return None


def evaluate(problem: Problem, u: Array, *, searching: bool = False, job: type[Evaluate] = Evaluate) -> Steps[Batch]:
    """Evaluates the points `(dim, n)` in one round, in groups of the model's batch. Do not write to the result."""
    size = problem.batch
    parts = yield [job(np.array(u[:, at : at + size], order="C"), searching) for at in range(0, u.shape[1], size)]
    if len(parts) == 1:
        return Batch(*parts[0])
    modes = problem.model.modes
    if not parts:
        return Batch(np.empty(0), np.empty((len(modes), 0)) if modes else None)
    invalid = np.concatenate([np.zeros(len(g), bool) if mask is None else mask for g, _, mask in parts])
    return Batch(
        np.concatenate([part[0] for part in parts]),
        np.concatenate([part[1] for part in parts], axis=1) if modes else None,
        invalid if invalid.any() else None,
    )
