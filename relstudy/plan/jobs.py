"""A plan yields jobs, runs of a sampler's blocks, and requests for other cells."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import accumulate
from typing import Any, ClassVar

from relstudy.problem import Array, Problem
from relstudy.settings import Parameter
from relstudy.streams import Stream


class Job(ABC):
    """A job is pure work for a worker. A subclass is a frozen dataclass whose fields `keys.digest` can hash."""

    revision: ClassVar[int] = 1
    """A method's own job raises this, with the method's, when its result changes. Shared jobs follow `revisions`."""

    @property
    def calls_model(self) -> bool:
        """A job that only computes always runs on a worker, even if the model's calls are journalled one by one."""
        return True

    @property
    def keeps_samples(self) -> bool:
        """If true, its calls count for `keep_samples` even though it is searching."""
        return False

    @property
    def is_step(self) -> bool:
        """A step is one of many small jobs in a row. Where the model is a formula, the driver may run it itself."""
        return False

    @property
    def searching(self) -> bool:
        """The calls of a search only look for something. Invalid ones are counted, but cast no doubt on the result."""
        return False

    @property
    def identity(self) -> Any:
        """This names the job, for `keys.digest`."""
        return self

    @abstractmethod
    def calls(self) -> float:
        """Returns about how many model calls the job costs, for packing jobs into tasks."""

    def most_calls(self) -> float:
        """Returns the most calls that it can make. Under `max_evals`, jobs that cannot tell run one after another."""
        return math.inf if self.calls_model else 0

    @abstractmethod
    def run(self, problem: Problem) -> Any:
        """Returns numbers, strings, arrays, None, and lists or dicts of those."""


class Computing(Job):
    """Such a job calls no model."""

    calls_model = False

    def calls(self) -> float:
        return 0


class AroundJob(Job):
    """Such a job runs another one elsewhere. The runner must treat it just as it would that one."""

    job: Job

    @property
    def calls_model(self) -> bool:
        return self.job.calls_model

    @property
    def keeps_samples(self) -> bool:
        return self.job.keeps_samples

    @property
    def searching(self) -> bool:
        return self.job.searching

    def calls(self) -> float:
        return self.job.calls()

    def most_calls(self) -> float:
        return self.job.most_calls()


@dataclass(frozen=True)
class JobAt(AroundJob):
    """The runner runs the `job` on the problem at other values of the parameters. Equal work is shared, as ever.

    The method must have `shared_across` or `asks_for`, since only the runner has the study.
    """

    parameters: Mapping[str, Parameter]
    job: Job

    def run(self, problem: Problem) -> Any:
        raise TypeError("only the runner can move a job to other parameters")


class Sampler(ABC):
    """A sampler reduces each block of samples to a row of numbers. A subclass is a frozen dataclass, like a `Job`."""

    revision: ClassVar[int] = 1

    @abstractmethod
    def block(self, problem: Problem, index: int, size: int) -> Array:
        """Returns the row of block `index`, which has `size` samples. All rows have one length."""

    def rows(self, problem: Problem, blocks: "Blocks") -> Iterator[Array]:
        """Yields each block's row, and counts its calls as it does so. It may compute a few blocks ahead."""
        for index in blocks.indices:
            yield self.block(problem, index, blocks.samples(index, index + 1))

    def calls(self) -> float:
        """Returns about how many model calls one sample costs."""
        return 1.0

    def most_calls(self) -> float:
        """Returns the most calls that one sample can make, as for a `Job`."""
        return math.inf


class AroundSampler(Sampler):
    """Such a sampler draws the blocks of another one, whose cost and revision it has."""

    sampler: Sampler

    @property
    def revision(self) -> int:  # type: ignore[override]
        return self.sampler.revision

    def calls(self) -> float:
        return self.sampler.calls()

    def most_calls(self) -> float:
        return self.sampler.most_calls()


_RAMP = (100, 100, 300, 500, 500, 500, 1000, 2000, 2000, 3000, 5000, 5000, 10000, 20000, 20000, 30000)


@dataclass(frozen=True, slots=True)
class Schedule:
    """The blocks of a stream grow to `batch`, so that a short run has a history and can stop early."""

    batch: int
    starts: tuple[int, ...]
    """These are the first samples of the growing blocks, and of the first full one."""

    @staticmethod
    @lru_cache(maxsize=64)
    def of(batch: int) -> "Schedule":
        return Schedule(batch, (0, *accumulate(size for size in _RAMP if size < batch)))

    def start(self, index: int) -> int:
        """Returns how many samples come before a block."""
        growing = len(self.starts) - 1
        return self.starts[index] if index < growing else self.starts[-1] + (index - growing) * self.batch

    def within(self, samples: int) -> int:
        """Returns how many whole blocks fit into that many samples."""
        if samples < self.starts[-1]:
            return sum(start <= samples for start in self.starts) - 1
        return len(self.starts) - 1 + (samples - self.starts[-1]) // self.batch


@dataclass(frozen=True, slots=True)
class Blocks:
    """The runner may cut this run of a sampler's blocks anywhere. Its result has a row for each block."""

    sampler: Sampler
    schedule: Schedule
    indices: range
    cut: int = 0
    """If not 0, this is one block, cut short to that many samples."""

    def samples(self, first: int, stop: int) -> int:
        return self.cut or self.schedule.start(stop) - self.schedule.start(first)

    @property
    def size(self) -> int:
        return self.samples(self.indices.start, self.indices.stop)


@dataclass(frozen=True)
class CellAt:
    """A plan yields this to ask for a cell at other values of the parameters, and gets that cell's `Outcome` back.

    The cell has the asking cell's criterion of failure, thresholds and replicate. It is journalled like any other, so a
    cell that the grid holds too, or that was asked for before, is computed only once. Its calls count for the asker.
    """

    parameters: Mapping[str, Parameter]
    """These replace the asking cell's values, and every formula that reads them follows."""
    kind: str
    """The asking method must list this kind in `asks_for`."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """They are written as in the method's table, so they may be formulas."""
    stream: Stream | None = None
    """By default the cell draws what it would draw on the grid. One stream for many cells gives them common draws."""
    modes: tuple[int, ...] = ()
    """If any are given, a system keeps only the modes at these positions. One alone is a plain limit state."""
