"""This tally counts the samples of a tile that fail at each limit."""

from collections.abc import Sequence

import numpy as np

from relstudy.fused import Tally
from relstudy.problem import Array
from relstudy.system.compiled import compiled_for_c
from relstudy.system.vectors import part


def tally(limits: Sequence[float]) -> Tally:
    """Its row ends in a column for the invalid samples, which it never meets."""
    return Tally(_count.address, np.array([len(limits), max(limits), *limits], float), len(limits) + 1)


@part
def _failing(g: Array, size: int, limit: float) -> int:
    count = 0
    for i in range(size):
        count += g[i] <= limit
    return count


def _add_tile(u: Array, g: Array, numbers: Array, row: Array, size: int, length: int) -> None:
    if _failing(g, size, numbers[1]):
        for k in range(int(numbers[0])):
            row[k] += _failing(g, size, numbers[2 + k])


_count = compiled_for_c(_add_tile)
