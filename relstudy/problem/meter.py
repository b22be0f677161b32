"""A meter counts the model calls, and holds the samples that are kept."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from relstudy.problem.arrays import Array, Indices


class Trace(NamedTuple):
    """A sampler has drawn these points. The mean over its draws of `weights × f(u)` estimates that of any `f`."""

    u: Array
    g: Array
    weights: Array
    draws: Indices
    """Each point belongs to this draw of its block."""


@dataclass(slots=True)
class Meter:
    """A meter watches the model calls of a job, or of a whole plan, so that no estimator has to count them."""

    keep: int = 0
    """Up to this many failing samples, and as many others, go into `kept`."""
    calls: int = 0
    invalid: int = 0
    note: str = ""
    """The note gives the inputs and the error of the first invalid sample."""
    kept: list[tuple[bool, dict[str, float]]] = field(default_factory=list)
    most: float = math.inf
    """The calls never pass this number."""
    undone: dict[str, str] = field(default_factory=dict)
    """A plan notes what `most` has cut short, under the status that its results then get."""
    traces: list[Trace] | None = None
    """While this is a list, a sampler adds its points to it."""

    @property
    def left(self) -> float:
        return self.most - self.calls

    @contextmanager
    def reserving(self, calls: float) -> Iterator[None]:
        """Keeps so many calls from the steps within, for those that follow."""
        self.most -= int(calls)
        try:
            yield
        finally:
            self.most += int(calls)

    @contextmanager
    def tracing(self, wanted: bool = True) -> Iterator[list[Trace]]:
        traces: list[Trace] = []
        self.traces = traces if wanted else None
        try:
            yield traces
        finally:
            self.traces = None
