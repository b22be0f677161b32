"""SciPy's solvers call a function and wait for it, but a search must yield.

So a solver runs on the values known so far, and starts again from its beginning whenever it has asked for a new one.
Its own arithmetic costs little.
"""

from collections.abc import Callable, Sequence

import numpy as np

from relstudy.design.trials import Searching
from relstudy.plan import T
from relstudy.problem import Array

Lookup = Callable[[Sequence[Array]], Array]
"""It returns a row of values for each of the designs."""


class _NotMeasured(Exception):
    def __init__(self, designs: Sequence[Array]) -> None:
        self.designs = designs


def replayed(solve: Callable[[Lookup], T], measure: Callable[[Sequence[Array]], Searching[Array]]) -> Searching[T]:
    """Returns what `solve` does, when it looks up the values that `measure` gives."""
    known: dict[bytes, Array] = {}

    def look_up(designs: Sequence[Array]) -> Array:
        if missing := [x.copy() for x in designs if x.tobytes() not in known]:
            raise _NotMeasured(missing)
        return np.array([known[x.tobytes()] for x in designs])

    while True:
        try:
            return solve(look_up)
        except _NotMeasured as unknown:
            designs = unknown.designs
        known |= zip((x.tobytes() for x in designs), (yield from measure(designs)), strict=True)
