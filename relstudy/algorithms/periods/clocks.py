"""The latent variables that renew together form a clock."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from relstudy.problem import Indices
from relstudy.timeline import Timeline


class Clock(NamedTuple):
    rows: Indices
    draws: Indices
    """Each period has the number of the draw that is current in it, counted from 0."""


@lru_cache(maxsize=16)
def clocks_of(time: Timeline) -> tuple[Clock, ...]:
    found: dict[tuple[int, ...], list[int]] = {}
    for row, rates in enumerate(time.rates):
        if rates:
            found.setdefault(rates, []).append(row)
    periods = np.arange(time.periods)
    return tuple(
        Clock(np.array(rows), np.cumsum((periods % np.array(rates)[:, None] == 0).any(axis=0)) - 1)
        for rates, rows in found.items()
    )


def latent_rows(time: Timeline, period: int) -> tuple[Indices, Indices]:
    """A draw that evidence speaks of is as good as permanent, so it gets latent variables of its own after the others.

    Returns the rows that a period reads, and for every row the period's latent variable that it stands for.
    """
    read, standing_for = np.arange(len(time.rates)), np.arange(len(time.rates))
    for rows, draws in clocks_of(time):
        at_dates = [-1, *draws.tolist()]  # a test before the first period has a draw to itself
        for draw in sorted({at_dates[date] for date in time.observed}):
            if draw == at_dates[period]:
                read[rows] = len(standing_for) + np.arange(len(rows))
            standing_for = np.concatenate([standing_for, rows])
    return read, standing_for
