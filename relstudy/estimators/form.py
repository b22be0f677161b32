"""The first-order reliability method takes the limit state for its tangent plane at the design point."""

from collections.abc import Iterator

from relstudy.algorithms import period_planes, posterior_planes
from relstudy.algorithms.corner_check import checked_at_corners
from relstudy.algorithms.failure_planes import with_planes
from relstudy.algorithms.first_order import AtDesignPoints, combine, first_order
from relstudy.algorithms.modes.find import find_by_mode
from relstudy.algorithms.states.summing import summed_over_states
from relstudy.errors import Mistake
from relstudy.plan import Plan, Problem, Stream


class Form(AtDesignPoints):
    """The first-order reliability method."""

    algorithms = (
        "corner_check",
        "failure_planes",
        "first_order",
        "modes",
        "period_planes",
        "posterior_planes",
        "states",
    )
    serves_time = True
    takes_evidence = frozenset({"holds"})
    corrected_for = frozenset({"discrete", "switches", "parallel"})

    @summed_over_states
    def plan(self, problem: Problem, stream: Stream) -> Plan:
        by_mode = yield from find_by_mode(problem, self.gradient_step)
        caveat = "FORM takes the limit state for a plane; check it with a sampling method."
        parts = [first_order(found) for found in by_mode]
        estimate = with_planes(problem, combine(problem, parts, caveat), parts)
        return [(yield from checked_at_corners(problem, by_mode, estimate))]

    def check(self, problem: Problem) -> Iterator[Mistake]:
        return posterior_planes.declined(problem)

    def plan_given_evidence(self, problem: Problem, stream: Stream) -> Plan:
        return [(yield from posterior_planes.first_order_given(problem, self.gradient_step))]

    def check_over_time(self, problem: Problem) -> Iterator[Mistake]:
        return period_planes.declined(problem)

    def calls_over_time(self, problem: Problem) -> float:
        return self.calls(problem) * (problem.time.periods if problem.time else 1)

    def plan_over_time(self, problem: Problem, stream: Stream) -> Plan:
        return [(yield from period_planes.first_order_curve(problem, self.gradient_step))]
