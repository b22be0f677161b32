"""This view shows a problem under some of its records."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from relstudy.algorithms.views import View
from relstudy.keys import keyed
from relstudy.problem import Array, Indices, Problem, Space
from relstudy.state_space import RECORD, Records


def records_of(problem: Problem) -> Records:
    return cast(Records, cast(Any, problem.model.source).shaken_by)


@dataclass(frozen=True)
class _SpaceUnder:
    whole: Space
    records: Indices | int

    def __getattr__(self, name: str) -> Any:
        return getattr(self.whole, name)

    def values(self, u: Array) -> dict[str, Array]:
        return {**self.whole.values(u), RECORD: np.full(u.shape[1], self.records, float)}


def under(problem: Problem, records: Indices | int) -> Problem:
    """Returns the problem under one record, or for a batch that has one for each sample."""
    return replace(problem, space=cast(Space, _SpaceUnder(problem.space, records)))


@keyed("UnderRecord", "record", "limit", algorithm="records")
@dataclass(frozen=True)
class UnderRecord(View):
    """It has one record, and one of the problem's limits."""

    record: int
    limit: float

    def of(self, problem: Problem) -> Problem:
        return replace(under(problem, self.record), limits=(0.0,), threshold=problem.threshold - self.limit)
