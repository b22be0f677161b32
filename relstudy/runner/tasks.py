"""A task is what an executor runs: any number of cells, jobs, runs of blocks or calls."""

import time
from dataclasses import dataclass

from relstudy.bundle import Bundle
from relstudy.runner.work import Fault, Product, Work, explain

Timed = tuple[Product | Fault, float]
"""Each part of a task gives its product or its fault, and the seconds that it took."""


@dataclass(eq=False)
class WorkTask:
    """A task stops when its time is up, so that a wrong guess of the pace costs little. The rest is sent again."""

    parts: list[tuple[Work, range]]
    seconds: float

    @property
    def bundles(self) -> set[Bundle]:
        sources = (work.setup.model.source for work, _ in self.parts)
        return {source.bundle for source in sources if source and source.bundle}

    def __call__(self) -> list[Timed]:
        started = time.monotonic()
        deadline = started + self.seconds
        results: list[Timed] = []
        for work, blocks in self.parts:
            product: Product | Fault
            try:
                product = work.run(blocks, deadline)
            except Exception as error:
                product = explain(error)
            now = time.monotonic()
            results.append((product, now - started))
            if (started := now) > deadline:
                break
        return results
