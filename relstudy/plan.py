"""An estimator is a plan: a generator that yields rounds of pure jobs, gets their results back, and returns results.

A plan never calls the model and keeps no state outside its generator. It is replayed from the start on a resume, so all
of its randomness comes from its stream. Jobs are named by their fields: equal jobs are computed once, for all cells.

The types that a plan is given, `Problem` and `Stream`, can be imported from here too.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import accumulate
from typing import Any, ClassVar, Self, TypeAlias, TypeVar

import numpy as np
from pydantic import StrictBool, model_validator

from relstudy.errors import Mistake, OutOfCalls
from relstudy.estimate import Quantity, Result, Status
from relstudy.keys import keyed
from relstudy.problem import Array, Batch, Evidence, Problem
from relstudy.revisions import revisions_of
from relstudy.settings import Count, Parameter, Settings
from relstudy.streams import Stream

__all__ = [
    "Array",
    "Batch",
    "Blocks",
    "CellAt",
    "Estimator",
    "Evaluate",
    "Job",
    "JobAt",
    "Plan",
    "Problem",
    "Sampler",
    "Schedule",
    "Steps",
    "Stream",
    "T",
    "WithSensitivities",
    "affordable",
    "evaluate",
]


class Job(ABC):
    """A job is pure work for a worker. A subclass is a frozen dataclass whose fields `keys.digest` can hash."""

    revision: ClassVar[int] = 1
    """A method's own job raises this, with the method's, when its result changes. Shared jobs follow `revisions`."""
    calls_model: ClassVar[bool] = True
    """A job that only computes always runs on a worker, even if the model's calls are journalled one by one."""
    keeps_samples: ClassVar[bool] = False
    """If true, its calls count for `keep_samples` even though it is searching."""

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


@dataclass(frozen=True)
class JobAt(Job):
    """The runner runs the `job` on the problem at other values of the parameters. Equal work is shared, as ever.

    The method must have `shared_across` or `asks_for`, since only the runner has the study.
    """

    parameters: Mapping[str, Parameter]
    job: Job

    @property
    def searching(self) -> bool:
        return self.job.searching

    def calls(self) -> float:
        return self.job.calls()

    def most_calls(self) -> float:
        return self.job.most_calls()

    def run(self, problem: Problem) -> Any:
        raise TypeError("only the runner can move a job to other parameters")


class Sampler(ABC):
    """A sampler reduces each block of samples to a row of numbers. A subclass is a frozen dataclass, like a `Job`."""

    revision: ClassVar[int] = 1

    @abstractmethod
    def block(self, problem: Problem, index: int, size: int) -> Array:
        """Returns the row of block `index`, which has `size` samples. All rows have one length."""

    def at_once(self, problem: Problem, indices: range, sizes: Sequence[int]) -> Array | None:
        """May return the very rows of a few small blocks more quickly, if each sample makes one valid call."""
        return None

    def calls(self) -> float:
        """Returns about how many model calls one sample costs."""
        return 1.0

    def most_calls(self) -> float:
        """Returns the most calls that one sample can make, as for a `Job`."""
        return math.inf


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


T = TypeVar("T")
Steps: TypeAlias = Generator[Sequence[Job | Blocks], list[Any], T]
"""Steps are a part of a plan, to be used with `yield from`."""
Plan: TypeAlias = Generator[Sequence[Job | Blocks | CellAt], list[Any], Sequence[Result]]
"""A plan returns one result for each of the problem's `limits`."""


class Estimator(Settings, ABC):
    """An estimator is a method with its settings. A tuple field takes a list; other lists become dimensions."""

    revision: ClassVar[int] = 1
    """Raise it when a change to the method's own code corrects its results."""
    algorithms: ClassVar[tuple[str, ...]] = ()
    """The method imports these parts of `algorithms/`, so their revisions renew its cells too."""
    asks_for: ClassVar[tuple[str, ...]] = ()
    """Its plan may yield a `CellAt` for these kinds of method. Their revisions renew its cells too."""
    corrected_for: ClassVar[frozenset[str]] = frozenset()
    """A correction concerns only problems with these `Problem.features`, so it renews only their cells."""
    has_pf: ClassVar[bool] = True
    """If true, its results are `Estimate`s. Otherwise they hold only its `quantities`."""
    curve: ClassVar[bool] = False
    """If true, one run serves all thresholds."""
    replicated: ClassVar[bool] = True
    """If false, the method ignores `replicates` and the study's seed."""
    budget: ClassVar[frozenset[str]] = frozenset(
        {"samples", "target_cov", "max_evals", "keep_samples", "sensitivities"}
    )
    """These settings do not name the stream, so changing them keeps the samples already drawn."""
    counts_of_draws: ClassVar[tuple[str, ...]] = ("samples", "divisions")
    """These settings count things that cost a call at least, so they may not be above `max_evals`."""
    quantities: ClassVar[tuple[Quantity, ...]] = ()
    added_later: ClassVar[frozenset[str]] = frozenset()
    """These quantities are newer than the method. Each is left out of a study that uses its name for something else."""
    serves_time: ClassVar[bool] = False
    """If true, the method has a `plan_over_time`."""
    takes_evidence: ClassVar[frozenset[str]] = frozenset()
    """`plan_given_evidence` serves these sorts of evidence: `holds`, and `measured`."""

    max_evals: Count | None = None
    """The most model calls of one cell, those of searches and checks included."""
    evidence: StrictBool = True
    """Set it to false to ignore `[evidence]`, for a comparison."""

    @classmethod
    def takes(cls, evidence: Evidence) -> bool:
        sorts = {"holds": evidence.has_holds, "measured": evidence.readings}
        return all(sort in cls.takes_evidence for sort, present in sorts.items() if present)

    @property
    def call_limit(self) -> float:
        """The runner holds the plan to so many calls. A method with a default `max_evals` keeps to that by itself."""
        return self.max_evals if self.max_evals and not type(self).model_fields["max_evals"].default else math.inf

    @model_validator(mode="after")
    def _draws_fit(self) -> Self:
        for name in self.counts_of_draws:
            if isinstance(count := getattr(self, name, None), int) and count > self.call_limit:
                cause = f"must be at most max_evals, which is {self.call_limit:,}, got {count:,}"
                raise Mistake(cause, "Lower it, or raise max_evals.", name)
        return self

    @classmethod
    def revisions(cls) -> dict[str, int]:
        """Returns the raised revisions of the shared code that the method runs, which enter its cells' keys."""
        return revisions_of(cls.algorithms)

    @property
    def keep(self) -> int:
        """The runner stores up to this many failing samples, and as many others."""
        return 0

    @property
    def wants_sensitivities(self) -> bool:
        return False

    @property
    def shared_across(self) -> tuple[str, ...]:
        """The cells that differ only in these swept parameters share their work, and see it in `Problem.family`."""
        return ()

    def new_plan_for(self, problem: Problem) -> str:
        """Names a better plan that the method has gained for this problem. That renews its cell, unless it is `ok`."""
        return ""

    def learns(self, problem: Problem) -> bool:
        """Says whether it begins with a surrogate, whose fitting takes seconds however cheap the calls."""
        return False

    @property
    def open_ended(self) -> bool:
        """If true, only a target ends it, and `calls` is a ceiling that says nothing of the time left."""
        return False

    def runs_on(self, problem: Problem) -> bool:
        """Without a random variable, one call gives `pf` exactly, and the runner makes it in place of the plan."""
        return bool(problem.dim or problem.time or self.asks_for or not self.has_pf)

    def check(self, problem: Problem) -> Iterator[Mistake]:
        """Yields the mistakes that show only beside the problem. It runs at every point, and calls no model."""
        yield from ()

    @abstractmethod
    def calls(self, problem: Problem) -> float:
        """Returns about how many model calls a cell costs, for `relstudy check` and the time left."""

    @abstractmethod
    def plan(self, problem: Problem, stream: Stream) -> Plan:
        """Raises `CellError` if the cell cannot be computed."""

    def plan_given_evidence(self, problem: Problem, stream: Stream) -> Plan:
        """The runner takes this plan for a problem with evidence, if the method `takes` that."""
        raise NotImplementedError

    def plan_over_time(self, problem: Problem, stream: Stream) -> Plan:
        """The runner takes this plan for a problem with a timeline, with or without evidence."""
        raise NotImplementedError

    def calls_over_time(self, problem: Problem) -> float:
        """This stands in for `calls` where the problem has a timeline."""
        return self.calls(problem)

    def check_over_time(self, problem: Problem) -> Iterator[Mistake]:
        """This stands in for `check` where the problem has a timeline."""
        yield from ()


class WithSensitivities(Estimator):
    """Such a method can hand on its failures, from which the runner reads which variables matter."""

    sensitivities: StrictBool = False
    """Also give the derivatives of β by each mean and sd, and each variable's index of failing, at no further calls."""

    @model_validator(mode="after")
    def _has_a_probability(self) -> Self:
        if self.sensitivities and not self.has_pf:
            raise Mistake("applies only to a method that gives a failure probability", "Remove it.", "sensitivities")
        return self

    @property
    def wants_sensitivities(self) -> bool:
        return self.sensitivities


@keyed("Evaluate", "u", "search")
@dataclass(frozen=True)
class Evaluate(Job):
    """This job evaluates the limit state at given points."""

    u: Array
    search: bool

    @property
    def searching(self) -> bool:
        return self.search

    def calls(self) -> float:
        return int(self.u.shape[1])

    most_calls = calls

    def run(self, problem: Problem) -> Any:
        batch = problem.evaluate(self.u)
        return [batch.g, batch.modes, batch.invalid]


def affordable(problem: Problem, steps: Steps[T], what: str, status: Status = Status.UNRELIABLE) -> Steps[T | None]:
    """Runs steps that a plan can end without. If the calls run out, it gives None, and the results get this status.

    Their message then says that the limit cut short `what`. Steps that run out anywhere else leave no result.
    """
    try:
        return (yield from steps)
    except OutOfCalls:
        problem.meter.undone.setdefault(status, what)
        return None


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
