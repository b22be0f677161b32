"""Some settings give numbers by variable, such as `offset = { R = -1, "x[0]" = 2 }`."""

from collections.abc import Mapping, Sequence

from relstudy.errors import Mistake, nearest
from relstudy.problem import Array, Problem
from relstudy.settings import Value


def by_row(problem: Problem, names: Sequence[str], table: Mapping[str, Value], base: Array) -> Array:
    """Returns a copy of `base` with the table's values in their rows, which have these `names`.

    A vector's name stands for all its components. Constants are passed over, since a sweep may make a variable constant
    at some of its points.
    """
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        for key in {name, name.partition("[")[0]}:
            rows.setdefault(key, []).append(row)
    shapes = problem.space.shapes
    filled = base.copy()
    # Whole vectors go first, so that a component's own value wins.
    for name, value in sorted(table.items(), key=lambda item: "[" in item[0]):
        whole, _, index = name.removesuffix("]").partition("[")
        if name not in rows:
            is_variable = name in shapes or (index.isdecimal() and int(index) < (shapes.get(whole) or 0))
            if not is_variable or name in problem.names or f"{name}[0]" in problem.names:
                cause = "has no latent variable of its own" if is_variable else "is not a variable"
                raise Mistake(cause, nearest(name, rows), name)
            continue
        if isinstance(value, tuple) and len(value) != len(rows[name]):
            raise Mistake(
                f"has {len(value)} values for {len(rows[name])} random components",
                'Give one number, or name the components, as in "x[0]".',
                name,
            )
        filled[rows[name]] = value
    return filled
