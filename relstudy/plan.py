"""An estimator is a plan: a generator that yields rounds of pure jobs, gets their results back, and returns estimates.

A plan never calls the model and keeps no state outside its generator. It is replayed from the start on a resume, so all
of its randomness comes from its stream. Jobs are named by their fields: equal jobs are computed once, for all cells.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, TypeAlias, TypeVar

import numpy as np

from relstudy.errors import Mistake
from relstudy.estimate import Estimate, Quantity
from relstudy.keys import keyed
from relstudy.problem import Array, Batch, Problem
from relstudy.settings import Settings
from relstudy.streams import Stream


class Job(ABC):
    """Work for a worker. A subclass is a frozen dataclass whose fields `keys.digest` can hash."""

    revision: ClassVar[int] = 1
    """Raise it when a change to the code alters the result, so that old records are not reused."""

    @property
    def searching(self) -> bool:
        """True if its calls only look for something: invalid ones are counted, but cast no doubt on the estimate."""
        return False

    @property
    def identity(self) -> Any:
        """What names it, for `keys.digest`."""
        return self

    @abstractmethod
    def calls(self) -> float:
        """About how many model calls it costs, for packing jobs into tasks."""

    @abstractmethod
    def run(self, problem: Problem) -> Any:
        """Returns numbers, strings, arrays, None, and lists or dicts of those."""


class Sampler(ABC):
    """Draws a block of samples and reduces it to a row of numbers. A subclass is a frozen dataclass, like a `Job`."""

    revision: ClassVar[int] = 1

    @abstractmethod
    def block(self, problem: Problem, index: int, size: int) -> Array:
        """The row of block `index`, which has `size` samples. All rows have one length."""

    def calls(self) -> float:
        """About how many model calls one sample costs."""
        return 1.0


_RAMP = (100, 100, 300, 500, 500, 500, 1000, 2000, 2000, 3000, 5000, 5000, 10000, 20000, 20000, 30000)


@dataclass(frozen=True, slots=True)
class Schedule:
    """The sizes of a stream's blocks. They grow to `batch`, so that a short run has a history and can stop early."""

    batch: int
    starts: tuple[int, ...]
    """The first sample of each growing block, and of the first full one."""

    @staticmethod
    @lru_cache(maxsize=64)
    def of(batch: int) -> "Schedule":
        starts = [0]
        for size in _RAMP:
            if size < batch:
                starts.append(starts[-1] + size)
        return Schedule(batch, tuple(starts))

    def start(self, index: int) -> int:
        """How many samples come before a block."""
        growing = len(self.starts) - 1
        return self.starts[index] if index < growing else self.starts[-1] + (index - growing) * self.batch

    def within(self, samples: int) -> int:
        """How many whole blocks fit into that many samples."""
        if samples < self.starts[-1]:
            return sum(start <= samples for start in self.starts) - 1
        return len(self.starts) - 1 + (samples - self.starts[-1]) // self.batch


@dataclass(frozen=True, slots=True)
class Blocks:
    """A run of a sampler's blocks, which the runner may cut anywhere. Its result has a row per block."""

    sampler: Sampler
    schedule: Schedule
    indices: range
    cut: int = 0
    """If not 0, this is one block, cut short to that many samples."""

    def samples(self, first: int, stop: int) -> int:
        return self.cut or self.schedule.start(stop) - self.schedule.start(first)


T = TypeVar("T")
Steps: TypeAlias = Generator[Sequence[Job | Blocks], list[Any], T]
"""Part of a plan, to be used with `yield from`."""
Plan: TypeAlias = Steps[Sequence[Estimate]]
"""Returns one estimate for each of the problem's `limits`."""


class Estimator(Settings, ABC):
    """A method with its settings. A field that holds a tuple takes a list; any other list becomes a dimension."""

    revision: ClassVar[int] = 1
    """Raise it when a change to the code alters the estimates."""
    curve: ClassVar[bool] = False
    """Whether one run serves all thresholds."""
    replicated: ClassVar[bool] = True
    """False for a method that ignores `replicates` and the study's seed."""
    budget: ClassVar[frozenset[str]] = frozenset({"samples", "target_cov", "max_evals", "keep_samples"})
    """The settings that do not name the stream, so that changing them keeps the samples already drawn."""
    quantities: ClassVar[tuple[Quantity, ...]] = ()

    @property
    def keep(self) -> int:
        """How many failing samples, and how many others, the runner stores."""
        return 0

    def check(self, problem: Problem) -> Iterator[Mistake]:
        """Mistakes that show only beside the problem. It runs for every point, and must not call the model."""
        yield from ()

    @abstractmethod
    def calls(self, problem: Problem) -> float:
        """About how many model calls a cell costs, for `relstudy check` and the time left."""

    @abstractmethod
    def plan(self, problem: Problem, stream: Stream) -> Plan:
        """Raises `CellError` if the cell cannot be computed."""


@keyed("Evaluate", "u", "search")
@dataclass(frozen=True)
class Evaluate(Job):
    """The limit state at given points."""

    u: Array
    search: bool

    @property
    def searching(self) -> bool:
        return self.search

    def calls(self) -> float:
        return int(self.u.shape[1])

    def run(self, problem: Problem) -> Any:
        batch = problem.evaluate(self.u)
        return [batch.g, batch.modes, batch.invalid]


def evaluate(problem: Problem, u: Array, *, searching: bool = False, job: type[Evaluate] = Evaluate) -> Steps[Batch]:
    """Evaluates the points `(dim, n)` in one round, in groups of the model's batch. Do not write to the result."""
    size = problem.batch
    parts = yield [job(np.array(u[:, at : at + size], order="C"), searching) for at in range(0, u.shape[1], size)]
    if len(parts) == 1:
        return Batch(*parts[0])
    modes = problem.model.modes
    if not parts:
        return Batch(np.empty(0), np.empty((len(modes), 0)) if modes else None)
    invalid = np.concatenate([np.zeros(len(g), bool) if mask is None else mask for g, _, mask in parts])
    return Batch(
        np.concatenate([part[0] for part in parts]),
        np.concatenate([part[1] for part in parts], axis=1) if modes else None,
        invalid if invalid.any() else None,
    )
