"""A search is a generator that yields points and is sent `g` there. Several searches can share their rounds."""

from collections.abc import Generator, Sequence
from typing import Any, TypeAlias

import numpy as np

from relstudy.errors import OutOfCalls
from relstudy.estimate import Status
from relstudy.plan import Array, Problem, Steps, T, evaluate

Search: TypeAlias = Generator[Array, Array, T]
"""It yields points `(dim, n)` and receives their values `(n,)`, which are not finite where a sample is invalid.

Where the calls run out it gets `OutOfCalls`, and may still return what it has found.
"""

_ROUND_NUMBERS = 2**22


def value_at(u: Array) -> Search[float]:
    return float((yield u[:, None])[0])


def rounds(count: int, dim: int) -> list[slice]:
    """Splits `count` points into as few rounds as memory allows: one, unless there are thousands of variables."""
    size = max(1, _ROUND_NUMBERS // dim)
    return [slice(at, min(at + size, count)) for at in range(0, count, size)]


def run_searches(
    problem: Problem,
    searches: Sequence[Search[T]],
    modes: Sequence[int | slice | list[int]] | None = None,
    shun_invalid: bool = False,
) -> Steps[list[T]]:
    """Runs searches in lockstep, each on the limit state or on its own one or few of a system's `modes`.

    With `shun_invalid` an invalid sample is NaN, and so on neither side of the limit state.
    """
    results: dict[int, T] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(searches)))
    cut_short = False
    while True:
        asked: dict[int, bytes] = {}
        distinct: dict[bytes, Array] = {}  # the searches of a system's modes begin with the same points
        for at, reply in replies.items():
            try:
                points = searches[at].throw(reply) if isinstance(reply, OutOfCalls) else searches[at].send(reply)
            except StopIteration as stop:
                results[at] = stop.value
            else:
                asked[at] = points.tobytes()
                distinct[asked[at]] = points
        if not asked:
            if cut_short:
                problem.meter.undone.setdefault(Status.NOT_CONVERGED, "the search for design points")
            return [results[at] for at in range(len(searches))]
        try:
            batch = yield from evaluate(problem, np.hstack(list(distinct.values())), searching=True)
        except OutOfCalls:
            replies, cut_short = {at: OutOfCalls() for at in asked}, True
            continue
        ends = np.cumsum([points.shape[1] for points in distinct.values()])
        places = {key: slice(end - distinct[key].shape[1], end) for key, end in zip(distinct, ends, strict=True)}
        g = batch.g if modes is None or batch.modes is None else batch.modes
        if shun_invalid and batch.invalid is not None:
            g = np.where(batch.invalid, np.nan, g)
        replies = {at: (g[modes[at]] if modes and g.ndim > 1 else g)[..., places[key]] for at, key in asked.items()}
