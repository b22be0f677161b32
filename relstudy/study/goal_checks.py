"""These checks find the mistakes in a goal that show only beside the rest of the study."""

from collections.abc import Iterator, Sequence
from functools import partial

from relstudy.errors import Mistake
from relstudy.estimators import KINDS, estimator_class
from relstudy.formula import parse
from relstudy.settings import to_number
from relstudy.study import cell_maker, checking
from relstudy.study.axes import evenly
from relstudy.study.goal import Goal
from relstudy.study.methods import Method
from relstudy.study.points import Point, Points, Resolver
from relstudy.study.resolving import ModelTables
from relstudy.study.target import KEY, TargetBeta

_TRIED_AT_THE_BOUNDS = 20  # points; the search itself reports a mistake at any other
_TRIED_FOR_A_USE = 2000  # points, before a parameter is called idle


def check(goal: Goal, target: TargetBeta, points: Points, tables: ModelTables, methods: Sequence[Method]) -> None:
    """Adds the mistakes to the findings. The rest of the study must be sound."""
    for mistake in [*_of_tables(goal, target, methods), *_circular(goal, target, points)]:
        points.findings.add(mistake)
    for step in (partial(_check_formulas, goal, points), partial(_check_bounds, goal, points, tables, methods)):
        if points.findings:
            raise checking.Reported
        step()


def _of_tables(goal: Goal, target: TargetBeta, methods: Sequence[Method]) -> Iterator[Mistake]:
    if target.raw is None:
        yield Mistake(
            f"is missing, and [{goal.table}] needs it", "Put target_beta = 3.8, say, above the first [table].", KEY
        )
    if not goal.calibrates and goal.cost is None and len(goal.unknowns) > 1:
        remedy = "Many designs meet the target, so give the formula to make least."
        yield Mistake("is missing, and is needed with two or more parameters", remedy, "design.cost")
    if goal.each_mode and not any(method.criterion.formulas.modes for method in methods):
        yield Mistake("needs several failure modes", "Make g a table of named formulas.", "design.each_mode")
    for method in methods:
        if not method.estimator_class.has_pf:
            able = ", ".join(kind for kind in KINDS if estimator_class(kind).has_pf)
            yield Mistake(f"gives no reliability index for [{goal.table}]", f"Use one of: {able}.", method.key)


def _circular(goal: Goal, target: TargetBeta, points: Points) -> Iterator[Mistake]:
    """Only the model and the cost may follow the parameters that are searched for."""
    formulas = [(KEY, target.raw), ("calibration.weight", goal.weight)]
    formulas += [(unknown.key, end) for unknown in goal.unknowns.values() for end in unknown.raw]
    for key, text in formulas:
        with points.findings.under(key):
            for name in sorted(parse(text).names & points.moving) if isinstance(text, str) else ():
                yield Mistake(f"uses {name!r}, which changes during the search", "Use other parameters here.", key)


def _weight(text: str, point: Point) -> float:
    if (weight := to_number(text, point)) < 0:
        raise Mistake(f"must not be negative, got {weight:g}", "Give 0 or more.")
    return weight


def _check_formulas(goal: Goal, points: Points) -> None:
    cost = Resolver("design.cost", partial(to_number, goal.cost or "0"))
    weight = Resolver("calibration.weight", partial(_weight, goal.weight))
    cases = points.cases if goal.calibrates else 1
    for first in range(0, points.count, cases):
        together = [points.at(index) for index in range(first, first + cases)]
        cost.at(together[0])
        if all([weight.at(point) == 0 for point in together]):  # noqa: C419  (every weight is checked)
            points.findings.add(Mistake("is 0 in every case", "Weigh some."), "calibration.weight")
        for unknown in goal.unknowns.values():
            if cases > 1 and len({unknown.bounds(point) for point in together}) > 1:
                points.findings.add(Mistake("has bounds that differ between cases", "Make them the same."), unknown.key)
    if goal.cost and not points.findings and points.moving.isdisjoint(parse(goal.cost).names):
        remedy = f"Write a formula of {', '.join(goal.unknowns)}."
        points.findings.add(Mistake("uses none of the parameters that are solved for", remedy), "design.cost")


def _check_bounds(goal: Goal, points: Points, tables: ModelTables, methods: Sequence[Method]) -> None:
    """Builds the model at each bound. A parameter is idle if that leaves every problem as it is at the first guess."""
    cost = Resolver("design.cost", partial(to_number, goal.cost or "0"))

    def problems(point: Point) -> list[bytes]:
        cost.at(point)
        resolved = tables.at(point)
        if resolved is None or not all(method.criterion.check(resolved, points.findings) for method in methods):
            raise checking.Reported
        return [cell_maker.setup_of(resolved, each.criterion, True, range(each.thresholds)).key for each in methods]

    idle = dict(goal.unknowns)
    indices = [*evenly(points.count, _TRIED_AT_THE_BOUNDS), *evenly(points.count, _TRIED_FOR_A_USE)]
    for tried, index in enumerate(dict.fromkeys(indices)):
        if not (unknowns := goal.unknowns if tried < _TRIED_AT_THE_BOUNDS else dict(idle)):
            break
        guessed = problems(point := points.at(index))
        for name, unknown in unknowns.items():
            for end in unknown.bounds(point):
                if problems(points.at(index, ((name, end),))) != guessed:
                    idle.pop(name, None)
    for unknown in idle.values():
        remedy = "Use it in the model, a variable or a threshold, or check its spelling."
        points.findings.add(Mistake("is a parameter that nothing in the model reads", remedy), unknown.key)
