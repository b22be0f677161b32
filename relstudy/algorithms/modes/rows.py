"""A `min` that decides `g` is opened, which gives the formulas' results a row for each of its arguments."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from relstudy.algorithms.modes.tuning import (
    READING,
)
from relstudy.algorithms.modes.view import rows_of
from relstudy.errors import Mistake
from relstudy.keys import keyed
from relstudy.plan import Job, Steps
from relstudy.problem import Array, Branch, Indices, Problem, Switched, Values


@keyed("SourceOutputs", "u", algorithm="modes")
@dataclass(frozen=True)
class _SourceOutputs(Job):
    """This job gives what the formulas read of the source's outputs, and the samples that are valid."""

    u: Array
    searching = True

    def calls(self) -> float:
        return int(self.u.shape[1])

    def run(self, problem: Problem) -> Any:
        n = self.u.shape[1]
        with np.errstate(all="ignore"):
            result, outputs = problem.model.evaluate(problem.space.values(self.u), n)
        invalid = np.asarray(np.isnan(np.atleast_2d(result)).any(axis=0))
        problem.tally(self.u, invalid, outputs.errors)
        given = outputs.values.items() if problem.model.source else ()
        return [
            {name: np.broadcast_to(value, (*np.shape(value)[:-1], n))[..., ~invalid] for name, value in given},
            ~invalid,
        ]


def values_at(problem: Problem, u: Array) -> Steps[tuple[Values, Indices]]:
    """Returns the variables and outputs at those of the points that are valid, and the positions of those."""
    size = problem.batch
    parts = yield [_SourceOutputs(np.array(u[:, at : at + size], order="C")) for at in range(0, u.shape[1], size)]
    valid = np.flatnonzero(np.concatenate([mask for _, mask in parts]))
    given = [outputs for outputs, mask in parts if mask.any()]
    outputs = {name: np.concatenate([part[name] for part in given], axis=-1) for name in (given[0] if given else ())}
    return {**outputs, **problem.space.values(u[:, valid])}, valid


def deciding(problem: Problem, values: Values, n: int) -> tuple[int, ...]:
    """Returns the switches that can be opened, so that each result fails wherever one of its rows does.

    That is tested on the samples, and so it holds through any arithmetic that keeps the order of the arguments.
    """

    def switched(opened: tuple[int, ...], pins: Iterable[Branch] = ()) -> Switched:
        return problem.model.switched(values, n, opened, list(pins))

    opened: tuple[int, ...] = ()
    before = rows_of(problem, whole := switched(opened), 0)
    for switch in whole.extremes[::-1][: READING.most_opened]:
        choices, components, _ = switched(opened, [Branch(switch, 0, 0)]).margins[switch].shape
        pins = ([Branch(switch, component, choice) for component in range(components)] for choice in (0, choices - 1))
        pinned = np.array([rows_of(problem, switched(opened, each), 0) for each in pins])
        if (pinned < before).any() or not (pinned > before).any():
            continue
        try:
            after = rows_of(problem, switched((*opened, switch)), 0)
        except (ValueError, Mistake):
            continue
        # Rows that met those of another vector would be paired off, and the worst pair would be lost.
        if len(before) < len(after) <= READING.most_modes and np.isin(before, after).all():
            opened, before = (*opened, switch), after
    return opened


class RowReader:
    """This evaluates the rows at any points. The first valid ones decide which switches are opened."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._opened: tuple[int, ...] | None = None

    def at(self, u: Array) -> Steps[Array]:
        """Returns `(rows, n)`, with invalid samples as in a `Batch`."""
        problem = self._problem
        values, valid = yield from values_at(problem, u)
        stand_in = np.inf if problem.model.invalid == "safe" else -np.inf
        if not len(valid):
            return np.full((1, u.shape[1]), stand_in)
        with np.errstate(all="ignore"):
            if self._opened is None:
                self._opened = deciding(problem, values, len(valid))
            found = rows_of(problem, problem.model.switched(values, len(valid), self._opened, ()), 0)
        rows = np.full((len(found), u.shape[1]), stand_in)
        rows[:, valid] = found
        return rows
