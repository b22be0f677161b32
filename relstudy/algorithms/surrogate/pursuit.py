"""A stray failure is a far call that failed, although it lies beyond no region that the surrogate knows.

A process takes it for a small dent. It may instead be the outskirts of a mode that comes near the origin elsewhere, so
real calls follow it there, without the surrogate.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from relstudy.algorithms.surrogate.tuning import PURSUIT, STRAY
from relstudy.problem import Array, Mask


class Stray(NamedTuple):
    slice_number: int
    call: int
    known: Array
    """These are the design points of the slice's known regions."""


def beyond(u: Array, centres: Array) -> Mask:
    """Says which points lie well on the way to one of the centres, or past it."""
    return np.asarray((u @ centres.T >= STRAY.on_the_way * (centres**2).sum(axis=1)).any(axis=1))


def pursued(
    rng: np.random.Generator, stray: Array, margin: float, beta: float, known: Array
) -> Generator[Array, Array, Array]:
    """Returns the nearest failure found outside the `known` regions. It yields points, and is sent `g - limit` there.

    Setting each variable to 0 in turn shows how much the failure owes to it. That is a gradient where the mode is
    smooth, and marks the conditions where it is a jump. Calls along that direction then find a nearer failure.
    """
    best, called = (stray, margin), {(stray + 0.0).tobytes(): margin}

    def tried(u: Array) -> Generator[Array, Array, Array]:
        nonlocal best
        if new := {point.tobytes(): point for point in u + 0.0 if point.tobytes() not in called}:
            called.update(zip(new, (yield np.array([*new.values()])), strict=True))
        margins = np.array([called[point.tobytes()] for point in u + 0.0])
        elsewhere = ~beyond(u, known)
        for point, own in zip(u[elsewhere], margins[elsewhere], strict=True):
            if own <= 0 and point @ point < best[0] @ best[0]:
                best = point, own
        return margins

    def along(direction: Array) -> Array:
        distances = beta + np.array(PURSUIT.distances)
        distances = distances[distances < 0.95 * np.linalg.norm(best[0])]
        return np.asarray(np.outer(distances, direction / np.linalg.norm(direction)))

    yield from tried(np.outer(PURSUIT.shrinking, stray))
    for _ in range(PURSUIT.steps):
        point, own = best
        if (before := np.linalg.norm(point)) <= beta + PURSUIT.found:
            break
        moved = np.flatnonzero(np.abs(point) > 0.1 * np.abs(point).max())
        gains = np.nan_to_num((yield from tried(point * (1 - np.eye(len(point))[moved]))) - own, posinf=0, neginf=0)
        slope, needed = np.zeros((2, len(point)))
        slope[moved] = gains / point[moved]
        needed[moved] = gains > PURSUIT.needed * gains.max()
        # Where several conditions suffice, none is needed, and only dropping many at once gets on.
        thinned = point * (rng.random((PURSUIT.thinned, len(point))) < 0.5)
        yield from tried(np.vstack([along(slope), point * needed] if gains.max() > 0 else [thinned]))
        if np.linalg.norm(best[0]) > PURSUIT.progress * before:
            break
    return best[0]
