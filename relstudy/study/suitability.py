"""This module says whether a method can serve a problem, and at what cost."""

from itertools import chain

from relstudy.plan import Estimator, Problem
from relstudy.study import evidence, time
from relstudy.study.points import Point


def check_method(estimator: Estimator, problem: Problem, key: str, point: Point) -> None:
    """Adds any mistakes to the study's findings."""
    if not estimator.runs_on(problem):
        return
    static = chain(evidence.refusals(estimator, problem), estimator.check(problem))
    for mistake in time.refusals(estimator, problem) if problem.time else static:
        point.points.findings.add(mistake, key, point.where)


def cost_of(estimator: Estimator, problem: Problem) -> float:
    if problem.time:
        return min(estimator.calls_over_time(problem), estimator.call_limit)
    return min(estimator.calls(problem), estimator.call_limit) if estimator.runs_on(problem) else 1
