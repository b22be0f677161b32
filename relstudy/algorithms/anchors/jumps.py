"""A surrogate takes the limit state to be smooth between its periods. The formulas show where it may not be."""

import ast
from typing import Any, cast

from relstudy.formula import parse
from relstudy.plan import Problem
from relstudy.timeline import PERIOD

_SMOOTH = frozenset({"exp", "log", "log10", "sqrt", "min", "max", "sum", "mean", "prod"})


def jumps_in_time(problem: Problem) -> bool:
    """Says whether `t` stands in a comparison, or in a function that may jump or turn back."""
    formulas, timed = cast(Any, problem.model).formulas, {PERIOD}
    for name, text in [*formulas.definitions, *(("", text) for text in formulas.results)]:
        for node in ast.walk(parse(text).tree):
            calls = isinstance(node, ast.Call) and cast(ast.Name, node.func).id not in _SMOOTH
            rough = (
                calls or isinstance(node, ast.Compare) or isinstance(getattr(node, "op", None), ast.Mod | ast.FloorDiv)
            )
            if rough and any(isinstance(inner, ast.Name) and inner.id in timed for inner in ast.walk(node)):
                return True
        timed |= {name} if parse(text).names & timed else set()
    return False
