"""A method's quote is the sum over its cells, of which a few stand for a large grid."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import ndtr

from relstudy.runner.quotes.ranges import NOTHING, Span
from relstudy.runner.quotes.trials import Allowance, Pilots, rehearse, work_of
from relstudy.runner.quotes.tuning import A_SEARCH, ALLOWED, REHEARSAL, SPENT
from relstudy.runner.quotes.usual import RULES, usual
from relstudy.study.cell import Cell
from relstudy.study.failure import Criterion
from relstudy.study.grid import Grid
from relstudy.study.methods import Method
from relstudy.system.threads import one_thread

_GOLDEN = (math.sqrt(5) - 1) / 2


@np.errstate(all="ignore")
def quotes(grid: Grid) -> dict[str, Span]:
    """Returns the range of each method's `n_evals`, summed over its cells. Those of a family count once."""
    numbers = defaultdict(list)
    for number in range(len(grid)):
        if not grid.shares_calls(number):
            numbers[grid.place(number)[0]].append(number)
    pilots: dict[Criterion, Pilots] = defaultdict(partial(Pilots, Allowance(ALLOWED.pilots)))
    found, left = {}, ALLOWED.rehearsals
    for at, method in enumerate(grid.methods):
        allowance = Allowance(share := left / (len(grid.methods) - at))
        with one_thread():
            total = _total(grid, method, numbers[method.label], pilots[method.criterion], allowance)
        found[method.label] = total.rounded().at_most(_most(grid, method))
        left -= share - allowance.left
    return found


def _total(grid: Grid, method: Method, numbers: list[int], pilots: Pilots, allowance: Allowance) -> Span:
    chosen = [numbers[at] for at in _spread(len(numbers))]
    cells = list(map(grid.cell, chosen))
    ranges = [
        _of_a_search(grid, method, cell) if cell.search else _usual(method, cell, partial(pilots.pf, cell))
        for cell in cells
    ]
    ranges = [_limited(each, cell.estimator.max_evals or math.inf) for cell, each in zip(cells, ranges, strict=True)]
    own, alike = _narrowed(cells, ranges, allowance) if method.kind in RULES and not grid.goal else (ranges, ranges)
    nominal = math.fsum(grid.calls[number] for number in chosen)
    others = math.fsum(grid.calls[number] for number in numbers) - nominal
    return sum(own, NOTHING) + sum(alike, NOTHING) * (others / nominal if nominal else 0)


def _usual(method: Method, cell: Cell, pf: Callable[[], Span]) -> Span:
    return usual(method.kind, cell.estimator, cell.setup.problem(), pf)


def _of_a_search(grid: Grid, method: Method, cell: Cell) -> Span:
    """Its estimates lie around the target, so no pilot is needed."""
    assert grid.goal
    pf = float(np.clip(ndtr(-(grid.target.at(grid.points.at(cell.origin.point)) or 0)), 1e-100, 0.5))
    estimates = A_SEARCH * grid.goal.estimates(cell.estimator.replicated)
    modes = 1 + len(method.criterion.formulas.modes) * grid.goal.each_mode
    return _usual(method, cell, lambda: Span(pf / 2, min(2 * pf, 0.5))) * estimates * Span(1, modes)


def _spread(count: int) -> list[int]:
    """Returns the ends, and then positions between them that fall into step with no axis of the grid."""
    between = [int(step * _GOLDEN % 1 * count) for step in range(1, 2 * REHEARSAL.cells)]
    return list(dict.fromkeys([0, count - 1, *between, *range(min(count, REHEARSAL.cells))]))[: REHEARSAL.cells]


def _narrowed(cells: list[Cell], ranges: list[Span], allowance: Allowance) -> tuple[list[Span], list[Span]]:
    """Rehearses cells in turn. Returns the range of each, and that of another cell like it."""
    known: dict[int, Span] = {}
    places: list[float] = []  # of the real costs within their usual ranges, from 0 to 1 on a log scale
    for at, (cell, each) in enumerate(zip(cells, ranges, strict=True)):
        if cell.setup.model.source or each.high <= REHEARSAL.narrow * each.low:
            continue
        if work_of(cell.setup, each.low) > allowance.left or cell.estimator.learns(cell.setup.problem()):
            continue
        calls, finished = rehearse(cell, allowance)
        place = math.log(max(calls, 1) / each.low) / math.log(each.high / each.low)
        if not finished:
            # If it had already cost more than the others, they say nothing about the rest.
            if place > max(places, default=-math.inf):
                known[at], places = each.at_least(REHEARSAL.if_cut * calls), []
            break
        known[at] = REHEARSAL.margin * calls
        places.append(place)
    if len(places) >= REHEARSAL.enough:
        ranges = [_between(each, min(places), max(places)) for each in ranges]
    return [known.get(at, each) for at, each in enumerate(ranges)], ranges


def _between(usual: Span, low: float, high: float) -> Span:
    if (ratio := usual.high / usual.low) <= REHEARSAL.narrow:
        return usual
    between: Span = Span(ratio**low, ratio**high) * REHEARSAL.margin * usual.low
    return between


def _limited(calls: Span, most: float) -> Span:
    """A round that does not fit is not started, so a cell that reaches its limit may end below it."""
    return calls if calls.high <= most else calls.at_most(SPENT * most)


def _most(grid: Grid, method: Method) -> float:
    """Returns the sum of `max_evals` over all cells, since a formula may change it from point to point."""
    if not next(filter(None, method.variants_at(grid.points.at(0)))).estimator.max_evals:
        return math.inf
    variants = (each for at in range(grid.points.count) for each in method.variants_at(grid.points.at(at)) if each)
    family = math.prod(len(grid.points.dims[name]) for name in method.shared_across(grid.points))
    most = sum(each.estimator.max_evals or math.inf for each in variants) / family
    return most * (method.cells_per_point // method.combinations)
