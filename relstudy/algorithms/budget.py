"""A budget limits the model calls of the parts of a plan."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from relstudy.plan import Blocks, Job, Steps, T


@dataclass(slots=True)
class Budget:
    left: int

    @contextmanager
    def part(self, calls: int) -> Iterator["Budget"]:
        """Gives a budget of so many of these calls. What it leaves unspent stays in this one."""
        own = Budget(calls)
        yield own
        self.left -= calls - own.left

    def spend(self, steps: Steps[T]) -> Steps[T | None]:
        """Runs the steps and counts their calls. Gives None instead of starting a round that costs too much."""
        try:
            jobs = next(steps)
            while (calls := sum(map(_calls, jobs))) <= self.left:
                self.left -= calls
                jobs = steps.send((yield jobs))
        except StopIteration as end:
            result: T = end.value
            return result
        return None


def _calls(job: Job | Blocks) -> int:
    return job.size if isinstance(job, Blocks) else round(job.calls())
