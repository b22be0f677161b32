"""The searches as parts of a plan."""

from dataclasses import replace

from relstudy.estimators.design_points.exploration import Survey, explore
from relstudy.estimators.design_points.explorer import reach
from relstudy.estimators.design_points.inquiry import answer
from relstudy.plan import Steps
from relstudy.problem import Problem


def survey_each(problem: Problem, gradient_step: float | None, thorough: bool) -> Steps[list[Survey]]:
    """Surveys each mode of a system by itself, side by side; or the one limit state."""
    modes = range(max(1, len(problem.model.modes)))
    inquiries = [explore(problem.dim, gradient_step, thorough) for _ in modes]
    # Samples must reach invalid inputs, which count in their bounds. But the edge of those is no design point.
    return (yield from answer(problem, inquiries, modes, not thorough and problem.model.invalid == "bounds"))


def survey(problem: Problem) -> Steps[Survey]:
    """The thorough survey that a sampler needs: of the limit state, which for a system is that of the whole."""
    each = yield from survey_each(problem, None, thorough=True)
    if not problem.model.modes:
        return each[0]
    parallel = problem.model.system == "parallel"
    if any(mode.origin_fails != parallel for mode in each):
        # The far side is where the modes' far sides meet, so their own design points need not lie on it.
        (whole,) = yield from answer(problem, [explore(problem.dim, None, thorough=True)])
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
