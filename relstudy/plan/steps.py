"""Steps are the parts from which a plan is made. The simplest evaluate the limit state at given points."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np

from relstudy.errors import OutOfCalls
from relstudy.estimate import Result, Status
from relstudy.keys import keyed
from relstudy.plan.jobs import Blocks, CellAt, Job
from relstudy.problem import Array, Batch, Problem

T = TypeVar("T")
Asked = TypeVar("Asked")
Passed = TypeVar("Passed")
Steps: TypeAlias = Generator[Sequence[Job | Blocks], list[Any], T]
"""Steps are a part of a plan, to be used with `yield from`."""
Plan: TypeAlias = Generator[Sequence[Job | Blocks | CellAt], list[Any], Sequence[Result]]
"""A plan returns one result for each of the problem's `limits`."""


@dataclass(frozen=True)
class AtPoints(Job):
    """Such a job makes one model call for each column of `u`."""

    u: Array

    def calls(self) -> float:
        return int(self.u.shape[1])

    most_calls = calls


@keyed("Evaluate", "u", "search")
@dataclass(frozen=True)
class Evaluate(AtPoints):
    """This job evaluates the limit state at given points."""

    search: bool

    @property
    def searching(self) -> bool:
        return self.search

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


def by_batch(u: Array, size: int) -> list[Array]:
    """Cuts the points into batches, each a copy that a job can hold."""
    return [np.array(u[:, at : at + size], order="C") for at in range(0, u.shape[1], size)]


def evaluate(problem: Problem, u: Array, *, searching: bool = False, job: type[Evaluate] = Evaluate) -> Steps[Batch]:
    """Evaluates the points `(dim, n)` in one round, in groups of the model's batch. Do not write to the result."""
    parts = yield [job(some, searching) for some in by_batch(u, problem.batch)]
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


def relayed(
    inner: Generator[Asked, Any, T], answer: Callable[[Asked], Generator[Passed, Any, Any]], *, tell: bool = False
) -> Generator[Passed, Any, T]:
    """Runs steps or a search, and gets the reply to each of its rounds from the generator that `answer` makes.

    If the calls run out there, `inner` ends with them. With `tell` it gets the `OutOfCalls`, and may still go on.
    """
    try:
        asked = next(inner)
        while True:
            try:
                reply = yield from answer(asked)
            except OutOfCalls as error:
                if not tell:
                    raise
                asked = inner.throw(error)
            else:
                asked = inner.send(reply)
    except StopIteration as end:
        result: T = end.value
        return result


def answered(inner: Generator[Asked, Any, T], answer: Callable[[Asked], Any]) -> T:
    """Runs steps or a search to the end, here and now. That suits a stand-in for the model, which costs no calls."""
    try:
        asked = next(inner)
        while True:
            asked = inner.send(answer(asked))
    except StopIteration as end:
        result: T = end.value
        return result
