"""A view shows a problem as another one, such as the same model with its discrete variables fixed.

Any steps can run on a view. Their jobs then carry the view to the worker, which applies it to the cell's problem.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from relstudy.keys import digest, keyed
from relstudy.plan import Array, Blocks, Job, Problem, Sampler, Steps, T, relayed
from relstudy.plan.jobs import AroundJob, AroundSampler


class View(ABC):
    """A subclass is a frozen, `keyed` dataclass."""

    @abstractmethod
    def of(self, problem: Problem) -> Problem:
        """The problem that it returns shares the meter of the given one."""

    @cached_property
    def key(self) -> bytes:
        return digest(self)


@dataclass(frozen=True)
class _JobWithin(AroundJob):
    view: View
    job: Job

    @property
    def is_step(self) -> bool:
        return self.job.is_step

    @property
    def identity(self) -> Any:
        return self.view.key, self.job.revision, self.job.identity

    def run(self, problem: Problem) -> Any:
        return self.job.run(self.view.of(problem))


@keyed("SamplerWithin", "view", "sampler", algorithm="views")
@dataclass(frozen=True)
class _SamplerWithin(AroundSampler):
    view: View
    sampler: Sampler

    def block(self, problem: Problem, index: int, size: int) -> Array:
        return self.sampler.block(self.view.of(problem), index, size)


def within(view: View, steps: Steps[T]) -> Steps[T]:
    """Runs steps that were made for `view.of(problem)`."""

    def carried(jobs: Sequence[Job | Blocks]) -> Steps[list[Any]]:
        return (yield [carrying(view, job) for job in jobs])

    return relayed(steps, carried, tell=True)


def on_view(view: View | None, problem: Problem, steps_for: Callable[[Problem], Steps[T]]) -> Steps[T]:
    """Makes steps for a view of the problem and runs them there, or without a view on the problem itself."""
    return within(view, steps_for(view.of(problem))) if view else steps_for(problem)


def carrying(view: View, job: Job | Blocks) -> Job | Blocks:
    return replace(job, sampler=_SamplerWithin(view, job.sampler)) if isinstance(job, Blocks) else _JobWithin(view, job)
