"""Every search ends with an answer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relstudy.design.readings import BetaReading, Doubt
from relstudy.design.trials import Trials
from relstudy.estimate import Status
from relstudy.problem import Array


@dataclass(frozen=True)
class Answer:
    x: Array
    readings: Sequence[BetaReading]
    """Each of the goal's indices has one at `x`."""
    found: bool = True
    """If false, `x` is no solution, and a doubt says what it is."""
    interval: tuple[Array, Array] | None = None
    merit_interval: tuple[float, float] | None = None
    """This is the interval of the cost or of the misfit."""
    doubts: tuple[Doubt, ...] = ()
    cautions: tuple[str, ...] = ()

    @classmethod
    def none(cls, x: Array, readings: Sequence[BetaReading], why: str, doubts: tuple[Doubt, ...] = ()) -> "Answer":
        return cls(x, readings, found=False, doubts=((Status.NOT_CONVERGED, why), *doubts))


def nowhere(trials: Trials, x: Array, readings: Sequence[BetaReading]) -> Answer:
    if trials.met_once:
        return unsettled(trials, x, readings)
    finding = "The target is met nowhere within the bounds: no design that was tried meets it."
    return Answer.none(x, readings, f"{finding} {_nearest(trials, x, readings)}")


def everywhere(trials: Trials, x: Array, readings: Sequence[BetaReading]) -> Answer:
    finding = "The target is met everywhere within the bounds: every design that was tried meets it."
    return Answer.none(x, readings, f"{finding} {_nearest(trials, x, readings)}")


def unsettled(trials: Trials, x: Array, readings: Sequence[BetaReading]) -> Answer:
    finding = f"The search did not settle, and these results are those of its last design, {trials.described(x)}."
    return Answer.none(x, readings, f"{finding} Narrow the bounds or give a first guess, or draw more samples.")


def too_few_samples(trials: Trials, x: Array, readings: Sequence[BetaReading]) -> Answer:
    finding = f"No sample failed at {trials.described(x)}, but they are too few to tell whether the target is met."
    return Answer.none(x, readings, f"{finding} Raise samples or max_evals, or use importance or auto.")


def too_close(trials: Trials, end: float, remedy: str = "lower target_cov or raise samples") -> Doubt:
    finding = f"The interval reaches {trials.described(np.array([end]))}, and the answer may lie beyond."
    return Status.TARGET_MISSED, f"{finding} Widen the bounds, or {remedy}."


def more_than_once(trials: Trials, other: Array, met: bool) -> str:
    finding = (
        f"β crosses the target more than once: it is {'met' if met else 'missed'} again at {trials.described(other)}."
    )
    which = "cheapest crossing" if trials.goal.cost else "crossing nearest to the first guess"
    return f"{finding} This is the {which}. Narrow the bounds for another."


def _nearest(trials: Trials, x: Array, readings: Sequence[BetaReading]) -> str:
    least = min(readings, key=lambda each: each.excess)
    beta = f", where β is {trials.targets[0] + least.excess:.3f}" if least.has_number and not least.certain else ""
    return f"These results are those of the nearest, {trials.described(x)}{beta}. Widen the bounds."
