"""A sampler draws and evaluates a block here, by the problem's fused path where that serves."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from relstudy.errors import OutOfCalls
from relstudy.fused import KEEP_ALL, Parts, Range, Tally
from relstudy.gates import system_g
from relstudy.plan import Array, Batch, Blocks, Problem, Schedule, Stream

_AHEAD = 64  # blocks, which take some milliseconds


def is_fused(problem: Problem, index: int) -> bool:
    """Says whether block `index` takes the fused path. That follows from the problem alone."""
    if (path := problem.fused) is None or path.space is not problem.space or path.model is not problem.model:
        return False
    return type(problem) is Problem and Schedule.of(problem.batch).start(index) >= path.start


def tallied(
    problem: Problem,
    blocks: Blocks,
    stream: Stream,
    tally: Callable[[], Tally],
    parts: Callable[[Sequence[Stream], Sequence[int]], Parts] | None = None,
) -> Iterator[Array]:
    """Yields the sampler's rows. Where it can, the kernel makes them from random bits, many blocks in one call.

    The `tally` must give the bits of the sampler's own `block`, which serves all other blocks. It also serves all that
    follow a NaN, because where there is one there are usually many.
    """
    path, meter, left = problem.fused, problem.meter, blocks.indices
    simple = not (problem.model.modes or meter.keep) and meter.traces is None and math.isinf(meter.left)
    while left:
        if not (simple and path and is_fused(problem, left[0]) and path.is_compiled):
            yield blocks.sampler.block(problem, left[0], blocks.samples(left[0], left[0] + 1))
            left = left[1:]
            continue
        streams = [stream.child(index) for index in left[:_AHEAD]]
        sizes = [blocks.samples(index, index + 1) for index in left[:_AHEAD]]
        seeds = [each.seed for each in streams]
        rows = path.tally(seeds, sizes, parts(streams, sizes) if parts else None, problem.threshold, tally())
        simple, left = len(rows) == len(sizes), left[len(rows) :]
        for row, size in zip(rows, sizes, strict=False):
            meter.calls += size
            yield row


def standard(problem: Problem, stream: Stream, index: int, size: int, *, whole: bool = True) -> tuple[Array, Batch]:
    """Returns a block of standard normals and their batch. Unless `whole`, samples that are safe may be left out."""
    if is_fused(problem, index):
        return fused(problem, stream.child(index), size, safe=KEEP_ALL if whole else _safe(problem))
    u = stream.child(index).normals(problem.dim, size)
    return u, problem.evaluate(u)


def _safe(problem: Problem) -> Range:
    """Returns the results at which no limit is reached. For a response, a margin covers the rounding of `g`."""
    limit = float(max(problem.limits))
    if not problem.model.has_response:
        return max(limit, 0.0), math.inf
    return -math.inf, problem.threshold - limit - 4 * math.ulp(abs(problem.threshold) + abs(limit))


def fused(
    problem: Problem, stream: Stream, n: int, parts: Parts | None = None, safe: Range = KEEP_ALL
) -> tuple[Array, Batch]:
    """The plain path evaluates the samples that the fused one misses, so it alone decides what is invalid."""
    assert problem.fused is not None
    if n > problem.meter.left:
        raise OutOfCalls
    u, results = problem.fused.draw(stream.seed, n, parts, safe, evaluate=not problem.meter.keep)
    if results is None:
        return u, problem.evaluate(u)
    model, invalid = problem.model, None
    modes = results if model.modes else None
    with np.errstate(all="ignore"):
        g = results[0] if modes is None else system_g(model.system, modes)
        g = problem.threshold - g if model.has_response else g
    missed = np.flatnonzero(np.isnan(g))
    problem.meter.calls += n - len(missed)
    if len(missed):
        plain = problem.evaluate(u[:, missed])
        g[missed] = plain.g
        if modes is not None:
            modes[:, missed] = plain.modes
        if plain.invalid is not None:
            invalid = np.zeros(len(g), bool)
            invalid[missed] = plain.invalid
    return u, Batch(g, modes, invalid)
