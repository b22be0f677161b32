"""The second-order reliability method takes the limit state for a paraboloid at each design point.

`pf` is the paraboloid's exact probability. The asymptotic formulas are stored beside it, for comparison.
"""

from collections.abc import Iterator
from dataclasses import replace

from relstudy.algorithms.corner_check import checked_at_corners
from relstudy.algorithms.design_points import curvature, find, search
from relstudy.algorithms.failure_planes import with_planes
from relstudy.algorithms.first_order import AtDesignPoints, combine, first_order
from relstudy.algorithms.half_spaces import mean_beyond
from relstudy.algorithms.modes.find import find_by_mode, internal_modes
from relstudy.algorithms.second_order import asymptotic, second_order
from relstudy.algorithms.states.summing import summed_over_states
from relstudy.algorithms.views import within
from relstudy.errors import Mistake
from relstudy.estimate import Quantity
from relstudy.plan import Array, Plan, Problem, Steps, Stream, affordable

_MOST_VARIABLES = 2000


class Sorm(AtDesignPoints):
    """The second-order reliability method."""

    algorithms = (
        "corner_check",
        "design_points",
        "failure_planes",
        "first_order",
        "half_spaces",
        "modes",
        "second_order",
        "states",
        "views",
    )
    corrected_for = frozenset({"discrete", "switches", "parallel"})
    quantities = (
        *AtDesignPoints.quantities,
        Quantity("curvature", "principal curvature at the design point, positive where it lowers pf", ("principal",)),
        Quantity("pf_form", "first-order failure probability"),
        Quantity("pf_breitung", "failure probability by Breitung's formula"),
        Quantity("pf_hohenbichler", "failure probability by Hohenbichler and Rackwitz's formula"),
    )

    def check(self, problem: Problem) -> Iterator[Mistake]:
        if problem.dim > _MOST_VARIABLES:
            yield Mistake(
                f"needs {problem.dim**2:,} model calls for the curvatures of {problem.dim:,} variables",
                f"With more than {_MOST_VARIABLES:,} variables use form, line or subset.",
            )

    def calls(self, problem: Problem) -> float:
        return super().calls(problem) + problem.dim**2 * max(1, len(problem.model.modes))

    @summed_over_states
    def plan(self, problem: Problem, stream: Stream) -> Plan:
        modes = yield from internal_modes(problem, step=self.gradient_step)
        by_mode = yield from find_by_mode(problem, self.gradient_step, modes)
        if modes.balanced:  # in g itself, a mode in smaller units would govern right beside a design point
            view = replace(modes.balanced, curves=())
            steps = within(view, _curvatures(view.of(problem), by_mode, rescaled=True))
        else:
            steps = _curvatures(problem, by_mode, rescaled=False)
        if not (kappas := (yield from affordable(problem, steps, "the curvatures"))):
            parts = [first_order(found) for found in by_mode]
            estimate = with_planes(problem, combine(problem, parts, "This is the result of FORM."), parts)
            return [estimate.adding(pf_form=estimate.pf)]
        caveat = "SORM takes the limit state for a paraboloid; check it with a sampling method."
        parts = [second_order(*pair) for pair in zip(by_mode, kappas, strict=True)]
        estimate = with_planes(problem, combine(problem, parts, caveat), parts)
        estimate = estimate.adding(pf_form=combine(problem, [first_order(found) for found in by_mode], "").pf)
        if len(by_mode) == 1 and kappas[0] and (kappa := kappas[0][0]) is not None:
            beta = by_mode[0].points[0].beta
            estimate = estimate.adding(
                curvature=kappa,
                pf_breitung=asymptotic(beta, kappa, abs(beta)),
                pf_hohenbichler=asymptotic(beta, kappa, mean_beyond(abs(beta))),
            )
        return [(yield from checked_at_corners(problem, by_mode, estimate))]


def _curvatures(problem: Problem, by_mode: list[find.DesignPoints], rescaled: bool) -> Steps[list[list[Array | None]]]:
    wanted = [(mode, point) for mode, found in enumerate(by_mode) for point in found.points]
    searches = [curvature.principal_curvatures(point, by_mode[mode].step, rescaled) for mode, point in wanted]
    measured = iter((yield from search.run_searches(problem, searches, [mode for mode, _ in wanted])))
    return [[next(measured) for _ in found.points] for found in by_mode]
