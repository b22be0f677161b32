"""Small Monte Carlo cells at alike points run in bulk, as arrays. Each gets the very record that its plan would give.

Their blocks are not journalled, since drawing them again is quicker than reading them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from relstudy.algorithms import intervals, sampling
from relstudy.algorithms.counting import CountFailures
from relstudy.estimate import Outcomes
from relstudy.gates import system_g
from relstudy.plan import Array, Schedule, Stream
from relstudy.runner.work import Product
from relstudy.store import codec, journal
from relstudy.streams import normals_of_children
from relstudy.study.alike import AlikeCells
from relstudy.study.cell import Setup

# These limits on its cells and its random numbers keep one piece of work to some hundredths of a second.
_MOST_CELLS, _MOST_NUMBERS = 1000, 1_000_000


def most_cells(samples: int, width: int) -> int:
    return min(_MOST_CELLS, _MOST_NUMBERS // (samples * width))


@dataclass(frozen=True, slots=True)
class BulkWork:
    key: bytes
    """This key only names the request, and no record has it."""
    cells: AlikeCells
    keys: list[bytes]
    """These are the keys of the cells."""

    blocks: ClassVar[range] = journal.ONE

    @property
    def setup(self) -> Setup:
        return self.cells.setup

    def calls(self, blocks: range) -> float:
        return self.cells.samples * len(self.keys)

    def run(self, blocks: range, deadline: float) -> Product:
        """A cell with an invalid sample gets no record, since only its own plan knows the rules for those."""
        n, schedule = self.cells.samples, Schedule.of(self.setup.model.batch)
        whole = schedule.within(n)
        edges = sorted({*map(schedule.start, range(whole + 1)), n})
        noted = sorted({*map(schedule.start, sampling.checkpoints(schedule, whole)), n})
        *counts, invalid = np.concatenate(list(_counts(self.cells, edges, noted)), axis=1)
        if not len(valid := np.flatnonzero(invalid[:, -1] == 0)):
            return Product([], 0)
        outcomes = _outcomes(self.setup, np.array(counts, float)[:, valid], np.array(noted, float))
        payloads = zip(valid.tolist(), codec.encode_outcomes(outcomes), strict=True)
        records = [journal.Record(self.keys[at], journal.ONE, False, payload) for at, payload in payloads]
        return Product(records, n * len(records), outcomes)


def _counts(cells: AlikeCells, edges: list[int], noted: list[int]) -> Iterator[NDArray[np.int64]]:
    """Yields for each batch of cells the columns of `CountFailures`, as `(columns, cells, checkpoints)`.

    Each cell's blocks begin and end at the `edges`, and its counts so far are taken after the `noted` samples.
    """
    model, limits = cells.setup.model, len(cells.setup.limits)
    together = max(model.batch // cells.samples, 1)
    draws = normals_of_children(cells.seeds, cells.setup.space.dim, np.diff(edges).tolist(), together)
    for first, blocks in zip(range(0, len(cells.seeds), together), draws, strict=True):
        numbers = cells.numbers[first : first + together]
        results = _evaluated(cells, numbers, blocks).reshape(-1, len(numbers), cells.samples)
        g = system_g(model.system, results) if model.modes else 0.0 - results[0] if model.has_response else results[0]
        failed = [g <= limit[:, None] for limit in numbers[:, -limits:].T]
        columns = np.array([*failed, *(results <= 0 if model.modes else ()), np.isnan(g)])
        parts = [np.count_nonzero(columns[..., start:stop], axis=2) for start, stop in pairwise([0, *noted])]
        yield np.stack(parts, axis=2).cumsum(axis=2)


def _evaluated(cells: AlikeCells, numbers: Array, blocks: Sequence[Array]) -> Array:
    """Returns the model's results with the cells' samples side by side. Each block is `(cells, dim, size)`."""
    model, space, n, limits = cells.setup.model, cells.space, cells.samples, len(cells.setup.limits)
    points = list(map(space.marginals, numbers.tolist()))
    # A parameter stays one number, since a formula rounds an array of exponents differently.
    parameters = [
        dict(zip(cells.parameters, row, strict=True))
        for row in numbers[:, -limits - len(cells.parameters) : -limits].tolist()
    ]
    results = []
    # A block of one sample must be evaluated alone, because NumPy then adds up a vector's components in another order.
    if space.is_elementwise(points) and n <= model.batch and all(block.shape[2] > 1 for block in blocks):
        u = np.concatenate([block.transpose(1, 0, 2) for block in blocks], axis=2)
        values, stop = space.values(u.reshape(len(u), -1), points), 0
        for given, equal in groupby(parameters):
            own = slice(start := stop, stop := stop + n * len(list(equal)))
            results.append(model.evaluate({name: x[..., own] for name, x in values.items()} | given, stop - start)[0])
    else:
        for at, (own_space, given) in enumerate(zip(map(space.at, points), parameters, strict=True)):
            results += [model.evaluate(own_space.values(block[at]) | given, block.shape[2])[0] for block in blocks]
    return np.concatenate(results, axis=-1)


def _outcomes(setup: Setup, counts: Array, noted: Array) -> Outcomes:
    """`counts` has the failures at each limit and then those of each mode, as `(columns, cells, checkpoints)`."""
    limits, modes, n = len(setup.limits), setup.model.modes, int(noted[-1])
    failures, which = np.unique(counts[:limits, :, -1].T.ravel(), return_inverse=True)
    pf, sd = (each.swapaxes(0, 1) for each in CountFailures(Stream(b""), limits).moments(counts, noted))
    extras = {"mode_pf": counts[limits:, :, -1].T[:, None] / n} if modes else {}
    extras |= {"history_samples": np.broadcast_to(noted, pf.shape), "history_pf": pf, "history_sd": sd}
    estimates = [intervals.binomial(count, n) for count in failures.tolist()]
    return Outcomes(estimates, which.reshape(-1, limits), extras, {"mode": modes} if modes else {}, n)
