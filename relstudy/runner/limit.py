"""The driver holds a plan to `max_evals`, and says in the results what the limit left undone.

A round starts only if its calls fit. Work that cannot state its most calls, such as a search along rays, goes piece by
piece, and each piece stops before the call that would pass the limit.
"""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from relstudy.errors import OutOfCalls
from relstudy.estimate import Estimate, Result, Status
from relstudy.estimators import estimator_class
from relstudy.plan import Blocks, CellAt, Estimator, Job, JobAt
from relstudy.problem import Meter, Problem

Y = TypeVar("Y")
Asked = Job | Blocks | CellAt


@dataclass(frozen=True)
class Capped(Job):
    """This job gives a list with the result of a job or of one block, or an empty one if that needs more calls."""

    piece: Job | Blocks
    most: int

    @property
    def searching(self) -> bool:
        return isinstance(self.piece, Job) and self.piece.searching

    @property
    def identity(self) -> Any:
        if isinstance(piece := self.piece, Job):
            return "capped", self.most, piece.revision, piece.identity
        return "capped", self.most, piece.sampler.revision, piece.sampler, piece.indices.start, piece.size

    def calls(self) -> float:
        piece = self.piece
        return min(piece.calls() if isinstance(piece, Job) else piece.size * piece.sampler.calls(), self.most)

    def run(self, problem: Problem) -> Any:
        piece, problem.meter.most = self.piece, self.most
        try:
            if isinstance(piece, Job):
                return [piece.run(problem)]
            return [piece.sampler.block(problem, piece.indices.start, piece.size)]
        except OutOfCalls:
            return []


def within_limit(
    jobs: Sequence[Asked], meter: Meter, run: Callable[[Sequence[Asked]], Generator[Y, None, list[Any]]]
) -> Generator[Y, None, list[Any]]:
    """Returns what `run` gives for a round, which adds its calls to the meter. Raises `OutOfCalls`."""
    if math.isinf(meter.most) or (most := sum(map(_most_calls, jobs))) <= meter.left:
        return (yield from run(jobs))
    if math.isfinite(most) and not any(isinstance(job, CellAt) for job in jobs):
        raise OutOfCalls

    def capped(piece: Job | Blocks) -> Generator[Y, None, Any]:
        moved = isinstance(piece, JobAt) and replace(piece, job=Capped(piece.job, int(meter.left)))
        [found] = yield from run([moved or Capped(piece, int(meter.left))])
        if not found:
            raise OutOfCalls
        return found[0]

    values = []
    for job in jobs:
        if isinstance(job, CellAt):
            values += yield from run([_held_to(job, int(meter.left))])
        elif isinstance(job, Job) and not job.most_calls():
            values += yield from run([job])
        elif isinstance(job, Job):
            values.append((yield from capped(job)))
        else:
            rows = []
            for index in job.indices:
                rows.append((yield from capped(replace(job, indices=range(index, index + 1)))))
            values.append(np.array(rows))
    return values


def _most_calls(job: Asked) -> float:
    if isinstance(job, CellAt):
        most = job.settings.get("max_evals", estimator_class(job.kind).model_fields["max_evals"].default)
        return most if isinstance(most, int | float) else math.inf
    return job.most_calls() if isinstance(job, Job) else job.size * job.sampler.most_calls()


def _held_to(asked: CellAt, left: int) -> CellAt:
    draws = (asked.settings.get(name) for name in Estimator.counts_of_draws)
    if left < max([1, *(count for count in draws if isinstance(count, int | float))]):
        raise OutOfCalls
    return replace(asked, settings={**asked.settings, "max_evals": min(left, _most_calls(asked))})


def without_result(estimator: Estimator, problem: Problem) -> list[Result]:
    """Returns the results of a plan that ran out of calls before it had any."""
    advice = "Raise max_evals, or for a slow model use surrogate." if estimator.has_pf else "Raise max_evals."
    message = f"The method needs more than {problem.meter.most:,.0f} calls to give a result. {advice}"
    kind = Estimate if estimator.has_pf else Result
    return [kind(status=Status.NOT_CONVERGED, message=message) for _ in problem.limits]


def with_undone(result: Result, estimator: Estimator, meter: Meter) -> Result:
    """Flags the gravest thing that the limit cut short. Fewer samples do no harm to an estimate that met its target."""
    target = getattr(estimator, "target_cov", None)
    for status in (status for status in Status if status in meter.undone):
        if status is Status.TARGET_MISSED and target and isinstance(result, Estimate) and result.pf:
            break  # the method has said so if it missed the target
        finding = f"The limit of {meter.most:,.0f} calls cut short {meter.undone[status]}. Raise max_evals."
        return replace(result, message=f"{finding} {result.message}".strip()).flagged(status, "")
    return result
