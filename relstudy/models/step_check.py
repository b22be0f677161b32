"""A stable time step may still be too coarse, so each record is tried with half of it."""

from collections.abc import Mapping

import numpy as np

from relstudy.models.source import Source, as_values
from relstudy.problem import Space
from relstudy.settings import Parameter
from relstudy.state_space import RECORD

# Halving dt may move the peaks by this share, on average over the records. Near collapse a single record is chaotic, so
# the average is of the changes with their signs, each of which counts for at most `_LARGEST`.
_MOST_CHANGE, _LARGEST = 0.02, 0.2
_MOST_RECORDS = 64


def too_coarse(source: Source, halved: Source, space: Space, parameters: Mapping[str, Parameter], key: str) -> str:
    """Returns a doubt, or nothing. The variables are at their medians."""
    assert source.shaken_by is not None
    n = min(count := len(source.shaken_by.names), _MOST_RECORDS)
    values = {**as_values(parameters), **space.values(np.zeros((space.dim, n))), RECORD: np.arange(n) * count // n}
    coarse, fine = (np.vstack(list(each(values, n).values.values())) for each in (source, halved))
    if lost := np.count_nonzero(np.isnan(coarse).any(axis=0) & ~np.isnan(fine).any(axis=0)):
        return f"Under {lost} of {n} records the response diverges, but with half of dt it does not. Lower {key}."
    with np.errstate(all="ignore"):
        changes = np.nan_to_num(coarse / fine - 1).clip(-_LARGEST, _LARGEST)
    if (change := float(abs(changes.mean(axis=1)).max())) > _MOST_CHANGE:
        return f"Halving dt changes the peaks by {change:.1%}{' or more' * (change > _LARGEST / 2)}. Lower {key}."
    return ""
