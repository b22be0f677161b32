"""A `min` that decides `g` is opened, which gives the formulas' results a row for each of its arguments."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from relstudy.algorithms.modes.tuning import READING
from relstudy.algorithms.modes.view import rows_of
from relstudy.errors import Mistake
from relstudy.keys import keyed
from relstudy.plan import AtPoints, Steps, Stream, by_batch
from relstudy.problem import Array, Branch, Indices, Problem, Switched, Values


@keyed("SourceOutputs", "u", algorithm="modes")
@dataclass(frozen=True)
class _SourceOutputs(AtPoints):
    """This job gives what the formulas read of the source's outputs, and the samples that are valid."""

    searching = True

    def run(self, problem: Problem) -> Any:
        n = self.u.shape[1]
        with np.errstate(all="ignore"):
            result, outputs = problem.call(problem.space.values(self.u), n)
        invalid = np.asarray(np.isnan(np.atleast_2d(result)).any(axis=0))
        problem.tally(self.u, invalid, outputs.errors)
        given = outputs.values.items() if problem.model.source else ()
        return [
            {name: np.broadcast_to(value, (*np.shape(value)[:-1], n))[..., ~invalid] for name, value in given},
            ~invalid,
        ]


def values_at(problem: Problem, u: Array) -> Steps[tuple[Values, Indices]]:
    """Returns the variables and outputs at those of the points that are valid, and the positions of those."""
    parts = yield list(map(_SourceOutputs, by_batch(u, problem.batch)))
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

    def at(self, u: Array, each: int) -> Steps[tuple[Array, Array]]:
        """Returns the rows `(rows, n)`, with invalid samples as in a `Batch`, and a digest of what no row shows.

        The points come in groups of `each`. Two groups have the same digests `(digests, n)` only if their branches
        would give the same values, and would be taken in the same places.
        """
        problem, n = self._problem, u.shape[1]
        values, valid = yield from values_at(problem, u)
        stand_in = np.inf if problem.model.invalid == "safe" else -np.inf
        if not len(valid):
            return np.full((1, n), stand_in), np.zeros((1, n))

        def everywhere(rows: Array, filling: float) -> Array:
            whole = np.full((len(rows), n), filling)
            whole[:, valid] = rows
            return whole

        with np.errstate(all="ignore"):
            if self._opened is None:
                self._opened = deciding(problem, values, len(valid)) if problem.model.system == "series" else ()
            natural = problem.model.switched(values, len(valid), self._opened, (), measure_all=True)
            pinned = (problem.model.switched(values, len(valid), self._opened, pins) for pins in _ways_to_pin(natural))
            digests = [_digest(everywhere(rows_of(problem, switched, 0), 0)) for switched in pinned]
            for margins in natural.margins.values():
                grouped = everywhere(margins.reshape(-1, len(valid)), np.nan).reshape(-1, n // each, each)
                varies = np.fmax.reduce(grouped, axis=2) > np.fmin.reduce(grouped, axis=2)
                digests.append(_digest((grouped * varies[..., None]).reshape(-1, n)))
        return everywhere(rows_of(problem, natural, 0), stand_in), np.array(digests)


def _ways_to_pin(natural: Switched) -> Iterator[list[Branch]]:
    """Yields all switches at their first choice, all at their last, and some random mixtures."""
    rng = Stream.named("ways to pin").generator()
    shapes = [(switch, *margins.shape[:2]) for switch, margins in natural.margins.items()]
    for way in range(READING.ways_to_pin):
        yield [
            Branch(switch, component, way * (choices - 1) if way < 2 else int(rng.integers(choices)))
            for switch, choices, components in shapes
            for component in range(components)
        ]


def _digest(rows: Array) -> Array:
    """Adds up the rows' bits, so that a change in any row shows, whatever its units are."""
    return np.asarray((np.nan_to_num(rows, nan=0) + 0.0).view(np.uint64).sum(axis=0).view(np.float64))
