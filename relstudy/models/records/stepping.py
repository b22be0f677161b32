"""relstudy's own dynamic models cut a record's step into equal parts, so that none skips over a recorded value."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from relstudy.models.records.ground import Suite, groups_by
from relstudy.models.time_steps import DECIMALS
from relstudy.problem import Array, Indices


class Stepping(NamedTuple):
    """Each array has a value for each record."""

    parts: Indices
    dt: Array
    steps: Indices

    @classmethod
    def of(cls, suite: Suite, longest: float | None, duration: float | None, finer: int = 1) -> "Stepping":
        """Each step is at most `longest`, divided by `finer`. `longest` and `duration` default to the record's own."""
        own = np.array(suite.steps)
        parts = finer * _fitting(own, longest or own)
        steps = _fitting(duration, own / parts) if duration else (np.diff(suite.starts) - 1) * parts
        return cls(parts, own / parts, steps)

    def together(self, records: Indices) -> Iterator[Indices]:
        """Yields the samples whose records are cut alike, the shorter ones first, since a tile runs for its longest."""
        alike = np.unique(self.dt + 1j * self.parts, return_inverse=True)[1]
        for samples in groups_by(alike[records]):
            yield samples[np.lexsort([records[samples], self.steps[records[samples]]])]


def _fitting(whole: Array | float, part: Array | float) -> Indices:
    return np.asarray(np.ceil(np.round(np.divide(whole, part), DECIMALS)).clip(1, 1e9), np.intp)
