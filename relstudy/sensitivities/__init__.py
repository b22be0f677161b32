"""Sensitivities say which variables matter to a failure probability, and by how much. They cost no model calls.

A method hands on its `algorithms.failures.Failures`, and this package reads them beside the variables' distributions.
"""

from dataclasses import replace
from typing import TypeVar, cast

from relstudy.estimate import Estimate, Result
from relstudy.models.source import Source
from relstudy.plan import Estimator, Problem
from relstudy.sensitivities.quantities import QUANTITIES

__all__ = ["QUANTITIES", "REVISION", "asking", "completed"]

REVISION = 1
"""Raise it when a correction changes sensitivities. That renews only the cells that have them."""

R = TypeVar("R", bound=Result)


def _lack(problem: Problem) -> str:
    """Says why a problem has no sensitivities, if its probability is not that of one failure domain."""
    if problem.time:
        return "No method gives them with [time]. A study without it, with maximum_of for the loads, has them."
    if problem.evidence:
        return "No method gives them with [evidence]. One with evidence = false gives those from before the evidence."
    if isinstance(source := problem.model.source, Source) and source.shaken_by:
        return "No method gives them with [records]. Sweep a variable's mean or sd to see what it does."
    return ""


def asking(problem: Problem, estimator: Estimator) -> Problem:
    """Returns the problem that the method's plan gets."""
    return replace(problem, sensitivities=True) if estimator.wants_sensitivities and not _lack(problem) else problem


def completed(problem: Problem, estimator: Estimator, result: R) -> R:
    """Puts the sensitivities in place of the result's failures, if the method is asked for them."""
    if not (estimator.wants_sensitivities and isinstance(result, Estimate)):
        return result
    from relstudy.sensitivities.results import with_sensitivities  # which most runs do not need

    return cast(R, with_sensitivities(problem, result, _lack(problem)))
