"""Wraps a cell's plan with what every method needs: counts of calls, the rules for invalid samples, kept samples."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, field, fields
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np

from relstudy.errors import CellError
from relstudy.estimate import Estimate, Status
from relstudy.keys import keyed
from relstudy.models.source import Source
from relstudy.plan import Blocks, Job, Plan, evaluate
from relstudy.problem import Problem
from relstudy.study.cell import Cell

_FIRST_CALLS = 20
"""A cell stops if at least this many calls, and all so far, are invalid."""
_FIELDS = [member.name for member in fields(Estimate)]
_NO_FACTS: tuple[dict[str, Any], dict[str, Any], str] = {}, {}, ""


@dataclass(slots=True)
class Done:
    """A job's result, and what its meter saw."""

    value: Any = None
    calls: int = 0
    invalid: int = 0
    note: str = ""
    kept: list[Any] = field(default_factory=list)


class AllInvalid(CellError):
    """The model gave nothing valid in its first `calls`."""

    def __init__(self, message: str, calls: int) -> None:
        super().__init__(message)
        self.calls = calls


Driver: TypeAlias = Generator[Sequence[Job | Blocks], list[Done], dict[str, Any]]
"""Returns the cell's outcome as plain data: `estimates`, each a dict of `Estimate`'s fields, `calls` and `invalid`."""


@keyed("Facts")
@dataclass(frozen=True)
class Facts(Job):
    def calls(self) -> float:
        return 1

    def run(self, problem: Problem) -> Any:
        source = problem.model.source
        assert isinstance(source, Source)
        return [*source.facts(), source.doubt()]


def searching(job: Job | Blocks) -> bool:
    return isinstance(job, Job) and job.searching


class _Tally:
    def __init__(self, keep: int) -> None:
        self.keep = keep
        self.all = Done()
        self.sampled = Done()
        """Searches aside."""
        self.kept: dict[bool, list[dict[str, float]]] = {True: [], False: []}

    def run(self, jobs: Sequence[Job | Blocks]) -> Generator[Sequence[Job | Blocks], list[Done], list[Any]]:
        """Until a call has succeeded, a round's first few jobs go ahead, so that a broken solver stops it early."""
        ahead = len(jobs)
        if self.all.calls == self.all.invalid and ahead > 1 and isinstance(jobs[0], Job):
            totals = accumulate(job.calls() if isinstance(job, Job) else 0 for job in jobs)
            ahead = next((count for count, calls in enumerate(totals, 1) if calls >= _FIRST_CALLS), ahead)
        values = []
        for group in filter(None, (jobs[:ahead], jobs[ahead:])):
            for job, done in zip(group, (yield group), strict=True):
                values.append(done.value)
                for total in [self.all] if searching(job) else [self.all, self.sampled]:
                    total.calls += done.calls
                    total.invalid += done.invalid
                    total.note = total.note or done.note
                for failed, sample in done.kept:
                    if len(self.kept[failed]) < self.keep:
                        self.kept[failed].append(sample)
            self.stop_if_broken(_FIRST_CALLS)
        return values

    def stop_if_broken(self, least: int) -> None:
        if self.all.invalid == self.all.calls >= least:
            which = f"first {self.all.calls:,} samples were all" if self.all.calls > 1 else "first sample was"
            remedy = "Mend the model, or after a passing fault run with --retry-invalid."
            raise AllInvalid(f"The {which} invalid, starting {_sentence(self.all.note)} {remedy}", self.all.calls)


def drive(cell: Cell) -> Driver:
    problem = cell.setup.problem()
    tally = _Tally(cell.estimator.keep)
    extras, labels, doubt = (yield from tally.run([Facts()]))[0] if cell.has_facts else _NO_FACTS
    plan = cell.estimator.plan(problem, cell.stream) if problem.dim else _certain(problem)
    try:
        jobs = next(plan)
        while True:
            jobs = plan.send((yield from tally.run(jobs)))
    except StopIteration as stop:
        estimates: Sequence[Estimate] = stop.value
    tally.stop_if_broken(1)
    if doubt:
        estimates = [estimate.flagged(Status.UNRELIABLE, doubt) for estimate in estimates]
    if (sampled := tally.sampled).invalid and problem.model.invalid == "bounds":
        finding = (
            f"{sampled.invalid:,} of {sampled.calls:,} samples were invalid and count as failures, the first "
            f'{_sentence(sampled.note)} Mend the model, or say what they mean: invalid = "failure" or "safe".'
        )
        estimates = [estimate.flagged(Status.UNRELIABLE, finding) for estimate in estimates]
    if samples := tally.kept[True] + tally.kept[False]:
        names = list(dict.fromkeys(name for sample in samples for name in sample))
        labels = {**labels, "kept_name": names}
        table = np.array([[sample.get(name, np.nan) for name in names] for sample in samples])
        extras = {**extras, "kept_values": table, "kept_failed": np.arange(len(samples)) < len(tally.kept[True])}
    rows = [{key: getattr(estimate, key) for key in _FIELDS} for estimate in estimates]
    rows[0]["extras"] = {**extras, **rows[0]["extras"]}
    names_of = {"variable": problem.names, "mode": problem.model.modes}
    for row in rows:
        given = [quantity for quantity in cell.estimator.quantities if quantity.name in row["extras"]]
        dims = {dim for quantity in given for dim in quantity.dims}
        row["labels"] = {**labels, **{dim: names_of[dim] for dim in names_of if dim in dims}, **row["labels"]}
    return {"estimates": rows, "calls": tally.all.calls, "invalid": tally.all.invalid}


def _certain(problem: Problem) -> Plan:
    """Where every variable is a constant, one call settles it."""
    g = (yield from evaluate(problem, np.empty((0, 1)))).g[0]
    why = "All variables are constants here, so the result is exact."
    return [
        Estimate(1.0, 0.0, 1.0, 1.0, 1, Status.OK, why)
        if g <= limit
        else Estimate(0.0, 0.0, 0.0, 0.0, 1, Status.NO_FAILURES, why)
        for limit in problem.limits
    ]


def _sentence(note: str) -> str:
    return note if note.endswith((".", "?")) else f"{note}."
