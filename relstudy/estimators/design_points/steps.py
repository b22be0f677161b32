"""The searches as parts of a plan."""

from dataclasses import replace

from relstudy.estimators.design_points.descent import DesignPoint, descent
from relstudy.estimators.design_points.exploration import Survey, explore
from relstudy.estimators.design_points.explorer import reach
from relstudy.estimators.design_points.gradient import begin
from relstudy.estimators.design_points.inquiry import answer
from relstudy.plan import Steps, evaluate
from relstudy.problem import Array, Problem


def survey_each(problem: Problem, gradient_step: float | None = None, thorough: bool = True) -> Steps[list[Survey]]:
    """Surveys each mode of a system by itself, side by side; or the one limit state."""
    modes = range(max(1, len(problem.model.modes)))
    inquiries = [explore(problem.dim, gradient_step, thorough) for _ in modes]
    # Samples must reach invalid inputs, which count in their bounds. But the edge of those is no design point.
    return (yield from answer(problem, inquiries, modes, not thorough and problem.model.invalid == "bounds"))


def survey(problem: Problem, gradient_step: float | None = None, thorough: bool = True) -> Steps[Survey]:
    """Finds the design points of the limit state, which for a system is that of the whole."""
    each = yield from survey_each(problem, gradient_step, thorough)
    if not problem.model.modes:
        return each[0]
    parallel = problem.model.system == "parallel"
    if any(mode.origin_fails != parallel for mode in each):
        # The far side is where the modes' far sides meet, so their own design points need not lie on it.
        (whole,) = yield from answer(problem, [explore(problem.dim, gradient_step, thorough)])
        return replace(whole, modes=tuple(each))
    points = sorted((point for mode in each for point in mode.points), key=lambda point: abs(point.beta))
    return Survey(
        problem.dim,
        tuple(point for point in points if abs(point.beta) <= reach(points[0].beta)),
        parallel,
        max(mode.step for mode in each),
        "" if points else each[0].trouble,
        tuple(flank for mode in each for flank in mode.flanks),
        all(mode.complete for mode in each),
        any(mode.common for mode in each),
        next((mode.bends for mode in each if mode.points and mode.points[0] is points[0]), None),
        tuple(each),
    )


def descend(problem: Problem, starts: Array, gradient_step: float | None = None) -> Steps[list[DesignPoint]]:
    """Runs a local search from each column of `starts`, side by side."""
    if gradient_step is None:
        ((_, _, gradient_step),) = yield from answer(problem, [begin(problem.dim, None)])
    g = (yield from evaluate(problem, starts, searching=True)).g
    searches = [descent(start, float(value), gradient_step) for start, value in zip(starts.T, g, strict=True)]
    return (yield from answer(problem, searches))
