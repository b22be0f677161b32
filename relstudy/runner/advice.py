"""Where a model is slow and a method's quote is large, `check` and `run` suggest `surrogate`."""

import math
from collections.abc import Mapping

from relstudy.algorithms import Rule
from relstudy.algorithms.surrogate.designs import usual_calls
from relstudy.algorithms.surrogate.tuning import LIMITS
from relstudy.models.python.function import PythonFunction
from relstudy.runner.progress import duration
from relstudy.runner.quotes.ranges import Span
from relstudy.study.grid import Grid
from relstudy.study.methods import Method

# One `call` must take this many seconds, or the surrogate's own fitting would cost more than it saves. The quote must
# reach these `seconds`, and this many `times` the surrogate's usual calls. A run gives no advice until it has `watched`
# calls for this many seconds, and each thread has had this many `turns` at a Python function.
WORTH_IT = Rule(call=0.005, seconds=120, times=3, watched=2, turns=3)


def _could_use_surrogate(grid: Grid) -> bool:
    """relstudy's own dynamic models are left out, since they have too many variables and failure regions."""
    problem = grid.cell(0).setup.problem()
    own_code = problem.model.source is not None and not problem.model.is_dynamic
    used = any(method.kind == "surrogate" for method in grid.methods)
    return own_code and 0 < problem.dim <= LIMITS.variables and not used and not problem.time


def surrogate_advice(grid: Grid, quotes: Mapping[str, Span], seconds: Mapping[str, float]) -> str:
    """`seconds` holds the time of one call, for the methods that have been timed. The advice may be empty."""
    if not _could_use_surrogate(grid):
        return ""
    usual = usual_calls(grid.cell(0).setup.problem().dim)

    def worth_it(method: Method) -> bool:
        most, each = quotes[method.label].high, seconds.get(method.label, 0)
        many = most >= WORTH_IT.times * usual * grid.points.count
        return bool(
            method.estimator_class.has_pf and many and each >= WORTH_IT.call and most * each >= WORTH_IT.seconds
        )

    if not (costly := [method.label for method in grid.methods if worth_it(method)]):
        return ""
    label = max(costly, key=lambda label: quotes[label].high)
    most, each = quotes[label].high, seconds[label]
    text = (
        f"hint: a call takes about {duration(each) if each >= 0.1 else f'{each * 1000:.0f} ms'}, and {label} may make "
        f"{most:,.0f} of them, which is {duration(most * each)} on one core. [methods.surrogate] usually needs about "
        f"{10 * math.ceil(usual / 10)} calls a point, for all thresholds."
    )
    for name in () if grid.goal else grid.points.swept:
        if len(values := grid.points.dims[name]) > 2 and not any(isinstance(value, str) for value in values):
            return f'{text} With across = ["{name}"] the points of that sweep share their calls.'
    return text


class Adviser:
    """An adviser gives the advice once in a run, when calls have been timed for long enough."""

    def __init__(self, grid: Grid, slots: int) -> None:
        self._grid, self._silent = grid, not _could_use_surrogate(grid)
        # A function's first call in each process includes its imports.
        self._fewest = WORTH_IT.turns * slots if isinstance(grid.cell(0).setup.model.source, PythonFunction) else 1
        self._quotes: dict[str, Span] = {}

    def advice(self, seconds: Mapping[str, float], calls: float) -> str:
        slowest = max(seconds.values(), default=0)
        if self._silent or slowest < WORTH_IT.call or calls < self._fewest or slowest * calls < WORTH_IT.watched:
            return ""
        from relstudy.runner.quotes.totals import quotes  # which imports every method

        self._quotes = self._quotes or quotes(self._grid)
        self._silent = bool(text := surrogate_advice(self._grid, self._quotes, seconds))
        return text
