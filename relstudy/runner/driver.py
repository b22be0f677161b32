"""One loop drives a cell's plan, on a worker or in the runner.

It adds what every method needs: the counts of calls, the rules for invalid samples, and the kept samples.
"""

import time
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, Protocol, TypeAlias

import numpy as np

from relstudy import sensitivities
from relstudy.algorithms.cut_sets.naming import with_cut_sets
from relstudy.errors import CellError, OutOfCalls
from relstudy.estimate import Estimate, Outcome, Result, Status
from relstudy.keys import keyed
from relstudy.models.source import Source
from relstudy.plan import Blocks, CellAt, Job, Plan, evaluate
from relstudy.problem import Meter, Problem
from relstudy.runner import limit
from relstudy.runner.jobs import JobResult, run_here
from relstudy.runner.work import AllInvalid, Requester, Work
from relstudy.store import codec, journal
from relstudy.study.cell import Cell

FIRST_CALLS = 20  # a cell stops if at least this many calls, and all so far, are invalid
# Steps run beside the plan while they average under so many seconds, beyond an allowance for a busy machine.
QUICK_STEP, STEPS_ALLOWANCE = 1e-3, 0.1
_NO_FACTS: tuple[dict[str, Any], dict[str, Any], str] = {}, {}, ""

Reader: TypeAlias = Callable[[bytes, range], Iterable[tuple[journal.Record, range]]]
"""A reader finds the records of a key's blocks, as `Journal.read` does."""


class PlannedWork(Work, Protocol):
    """This work does something that a plan has yielded, and gives the plan its result."""

    @property
    def blocks(self) -> range: ...

    def result(self, parts: Iterable[tuple[journal.Record, range]]) -> JobResult: ...


@keyed("Facts")
@dataclass(frozen=True)
class Facts(Job):
    """This job asks the model's source for its facts, and for any reason to doubt it."""

    def calls(self) -> float:
        return 1

    def run(self, problem: Problem) -> Any:
        source = problem.model.source
        assert isinstance(source, Source)
        return [*source.facts(), source.doubt()]


@dataclass
class Driver:
    """`work_for` turns what the plan yields into work. Once that is done, `read` finds its records."""

    cell: Cell
    work_for: Callable[[Any], PlannedWork]
    read: Reader
    runs_steps: bool = True
    """If false, even the quick steps of a formula model are yielded as work."""

    def __post_init__(self) -> None:
        self._all = Meter(most=self.cell.estimator.call_limit)
        self._sampled = Meter()  # leaves out searches, and cells that were asked for, which have their own status
        self._kept: dict[bool, list[dict[str, float]]] = {True: [], False: []}  # by whether they failed
        self._seconds_for_steps = STEPS_ALLOWANCE if self.runs_steps and self.cell.setup.model.source is None else 0.0
        self.unrecorded_calls = 0

    def drive(self) -> Requester:
        cell, problem = self.cell, self.cell.setup.problem()
        problem.meter, problem.family = self._all, cell.family
        problem = sensitivities.asking(problem, cell.estimator)
        extras, labels, doubt = (yield from self._round([Facts()]))[0] if cell.has_facts else _NO_FACTS
        planner = cell.estimator.plan_given_evidence if problem.evidence else cell.estimator.plan
        planner = cell.estimator.plan_over_time if problem.time else planner
        plan = planner(problem, cell.stream) if cell.estimator.runs_on(problem) else _certain(problem)
        try:
            jobs = next(plan)
            while True:
                try:
                    values = yield from limit.within_limit(jobs, self._all, self._round)
                except OutOfCalls:
                    jobs = plan.throw(OutOfCalls())
                else:
                    jobs = plan.send(values)
        except StopIteration as stop:
            results: Sequence[Result] = [limit.with_undone(each, cell.estimator, self._all) for each in stop.value]
        except OutOfCalls:
            results = limit.without_result(cell.estimator, problem)
        self._stop_if_broken(1)
        results = [sensitivities.completed(problem, cell.estimator, result) for result in results]
        for finding in filter(None, [doubt, self._invalid_samples(problem)]):
            results = [result.flagged(Status.UNRELIABLE, finding) for result in results]
        if samples := self._kept[True] + self._kept[False]:
            names = list(dict.fromkeys(name for sample in samples for name in sample))
            labels = {**labels, "kept_name": names}
            table = np.array([[sample.get(name, np.nan) for name in names] for sample in samples])
            extras = {**extras, "kept_values": table, "kept_failed": np.arange(len(samples)) < len(self._kept[True])}
        results = [self._completed(problem, each, {} if at else extras, labels) for at, each in enumerate(results)]
        payload = codec.encode_outcome(Outcome(results, self._all.calls, self._all.invalid))
        return journal.Record(cell.key, journal.ONE, self._all.invalid > 0, payload)

    def _round(self, jobs: Sequence[Job | Blocks | CellAt]) -> Generator[Sequence[tuple[Work, range]], None, list[Any]]:
        """Until a call has succeeded, a round's first few jobs go ahead, so that a broken solver stops it early."""
        if self._seconds_for_steps > 0 and len(jobs) == 1 and isinstance(jobs[0], Job) and jobs[0].is_step:
            return [self._step(jobs[0])]
        for job in jobs:
            if isinstance(job, CellAt) and job.kind not in self.cell.estimator.asks_for:
                raise CellError(f"The method asks for a cell of {job.kind!r}. List that kind in its asks_for.")
        ahead = len(jobs)
        if self._all.calls == self._all.invalid and ahead > 1 and isinstance(jobs[0], Job):
            totals = accumulate(job.calls() if isinstance(job, Job) else 0 for job in jobs)
            ahead = next((count for count, calls in enumerate(totals, 1) if calls >= FIRST_CALLS), ahead)
        values = []
        for group in filter(None, (jobs[:ahead], jobs[ahead:])):
            works = list(map(self.work_for, group))
            yield [(work, work.blocks) for work in works]
            for job, work in zip(group, works, strict=True):
                result = work.result(self.read(work.key, work.blocks))
                self._count(result, isinstance(job, Blocks) or (isinstance(job, Job) and not job.searching))
                values.append(result.value)
            self._stop_if_broken(FIRST_CALLS)
        return values

    @cached_property
    def _for_steps(self) -> Problem:
        return self.cell.setup.problem()

    def _step(self, job: Job) -> Any:
        """Runs a job at once, since naming and recording it would cost more than doing it again."""
        started = time.perf_counter()
        result = run_here(self._for_steps, self.cell.estimator.keep, job)
        self._seconds_for_steps += QUICK_STEP - (time.perf_counter() - started)
        self.unrecorded_calls += result.calls
        self._count(result, not job.searching)
        self._stop_if_broken(FIRST_CALLS)
        return result.value

    def _stop_if_broken(self, least: int) -> None:
        """Under records an invalid call may mean collapse, and at a high intensity all calls may rightly be invalid."""
        model = self.cell.setup.model
        if not (model.invalid == "failure" and model.source and model.source.shaken_by):
            stop_if_broken(self._all, least)

    def _count(self, result: JobResult, sampled: bool) -> None:
        for meter in [self._all, self._sampled] if sampled else [self._all]:
            meter.calls += result.calls
            meter.invalid += result.invalid
            meter.note = meter.note or result.note
        for failed, sample in result.kept:
            if len(self._kept[failed]) < self.cell.estimator.keep:
                self._kept[failed].append(sample)

    def _invalid_samples(self, problem: Problem) -> str:
        """Says that samples were invalid, unless the study has said what those mean."""
        sampled = self._sampled
        if sampled.invalid and self.cell.setup.model.formulas.observed:  # failing or safe, they have no values
            return (
                f"{sampled.invalid:,} of {sampled.calls:,} calls were invalid and are left out, so the statistics hold "
                f"only where the model is valid. The first was {_sentence(sampled.note)} Mend the model."
            )
        if not sampled.invalid or problem.model.invalid != "bounds":
            return ""
        return (
            f"{sampled.invalid:,} of {sampled.calls:,} samples were invalid and count as failures, the first "
            f'{_sentence(sampled.note)} Mend the model, or say what they mean: invalid = "failure" or "safe".'
        )

    def _completed(self, problem: Problem, result: Result, extras: dict[str, Any], labels: dict[str, Any]) -> Result:
        """Adds the runner's own quantities, and the names of the variables and modes where a quantity needs them."""
        result, quantities = with_cut_sets(problem, result), self.cell.estimator.quantities
        dims = {dim for quantity in quantities if quantity.name in result.extras for dim in quantity.dims}
        names = {dim: own for dim, own in (("variable", problem.names), ("mode", problem.model.modes)) if dim in dims}
        return replace(result, extras={**extras, **result.extras}, labels={**labels, **names, **result.labels})


def stop_if_broken(meter: Meter, least: int) -> None:
    if meter.invalid == meter.calls >= least:
        which = f"first {meter.calls:,} samples were all" if meter.calls > 1 else "first sample was"
        remedy = "Mend the model, or after a passing fault run with --retry-invalid."
        raise AllInvalid(f"The {which} invalid, starting {_sentence(meter.note)} {remedy}", meter.calls)


def _certain(problem: Problem) -> Plan:
    """Where every variable is a constant, one call settles the failure probability."""
    g = (yield from evaluate(problem, np.empty((0, 1)))).g[0]
    why = "All variables are constants here, so the result is exact."
    return [
        Estimate(1.0, 0.0, 1.0, 1.0, 1, Status.OK, why)
        if g <= threshold
        else Estimate(0.0, 0.0, 0.0, 0.0, 1, Status.NO_FAILURES, why)
        for threshold in problem.limits
    ]


def _sentence(note: str) -> str:
    return note if note.endswith((".", "?")) else f"{note}."
