"""Settings that give numbers by variable, such as `offset = { R = -1, "x[0]" = 2 }`."""

from collections.abc import Mapping

from relstudy.errors import Mistake, nearest
from relstudy.problem import Array, Problem
from relstudy.settings import Value


def by_row(problem: Problem, table: Mapping[str, Value], base: Array) -> Array:
    """A copy of `base` `(dim,)` with the table's values in their rows. A vector's name stands for all its components.

    Constants are passed over, since a sweep may make a variable constant at some of its points.
    """
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(problem.names):
        for key in {name, name.partition("[")[0]}:
            rows.setdefault(key, []).append(row)
    shapes = problem.space.shapes
    filled = base.copy()
    # Whole vectors go first, so that a component's own value wins.
    for name, value in sorted(table.items(), key=lambda item: "[" in item[0]):
        whole, _, index = name.removesuffix("]").partition("[")
        if name not in shapes and not (index.isdecimal() and int(index) < (shapes.get(whole) or 0)):
            raise Mistake("is not a variable", nearest(name, rows), name)
        if name not in rows:
            continue
        if isinstance(value, tuple) and len(value) != len(rows[name]):
            cause = f"has {len(value)} values for {len(rows[name])} random components"
            raise Mistake(cause, 'Give one number, or name the components, as in "x[0]".', name)
        filled[rows[name]] = value
    return filled
