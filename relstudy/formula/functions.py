"""This module computes a formula's operators and functions.

A value with two axes is a vector, `(size, n)` or `(size, 1)`; anything else is a scalar. Truth is 1.0 or 0.0. NaN in
gives NaN out, but for the branch that `where` does not take, so that an invalid sample never passes for a safe one.
"""

import ast
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from relstudy.errors import Mistake
from relstudy.formula.interpolation import interp

Operation = Callable[..., Any]


def size_of(value: Any) -> int | None:
    return len(value) if getattr(value, "ndim", 0) == 2 else None


def _keep_nan(result: Any, *operands: Any) -> Any:
    for operand in operands:
        nan = np.isnan(operand)
        if nan.any():
            result = np.where(nan, np.nan, result)
    return result


def _truth(test: np.ufunc) -> Operation:
    return lambda *operands: _keep_nan(test(*operands).astype(np.float64), *operands)


def _fold(combine: Operation) -> Operation:
    return lambda *operands: functools.reduce(combine, operands)


def power(base: Any, exponent: Any) -> Any:
    if not isinstance(exponent, float) or exponent == 0 or math.isnan(exponent):
        return _keep_nan(np.power(base, exponent), base, exponent)  # IEEE 754 makes NaN**0 and 1**NaN both 1
    # Products are many times faster than pow.
    if exponent == 2:
        return base * base
    if exponent in (3, 4):
        square = base * base
        return square * (base if exponent == 3 else square)
    return np.power(base, exponent)


def chain(comparisons: list[Operation], *operands: Any) -> Any:
    """Evaluates `a < b <= c` as `a < b and b <= c`."""
    truths = (compare(a, b) for compare, a, b in zip(comparisons, operands, operands[1:], strict=False))
    return functools.reduce(np.multiply, truths)


def _where(condition: Any, a: Any, b: Any) -> Any:
    return _keep_nan(np.where(condition, a, b), condition)


def _special(name: str) -> Operation:
    def apply(x: Any) -> Any:
        from scipy import special

        return getattr(special, name)(x)

    return apply


def _over_components(name: str, reduce: Operation, combine: Operation | None = None) -> Operation:
    def apply(*operands: Any) -> Any:
        if combine and len(operands) > 1:
            return functools.reduce(combine, operands)
        if size_of(operands[0]) is None:
            remedy = "Give it a vector or several arguments." if combine else "Give the variable a size."
            raise Mistake(f"{name} needs a vector, got one number", remedy)
        return reduce(operands[0], axis=0)

    return apply


def _whole(index: Any) -> int:
    value = float(np.ravel(index)[0]) if np.size(index) == 1 and size_of(index) is None else math.nan
    if not math.isfinite(value) or not math.isclose(value, round(value), rel_tol=1e-14):
        got = "" if math.isnan(value) else f", got {value:g}"
        raise Mistake(f"an index must be one whole number{got}", "Write a number, or a formula of parameters alone.")
    return round(value)


def _length(label: str, vector: Any) -> int:
    if (size := size_of(vector)) is None:
        raise Mistake(f"{label} is one number, not a vector", "Remove the index, or give it a size.")
    return size


def component(label: str, vector: Any, index: Any) -> Any:
    size, at = _length(label, vector), index if isinstance(index, int) else _whole(index)
    if not -size <= at < size:
        raise Mistake(f"{label} has {size} components, so none has the index {at}", f"Count from 0 to {size - 1}.")
    return vector[at]


def components(label: str, vector: Any, *bounds: Any) -> Any:
    size = _length(label, vector)
    start, stop, step = (None if bound is None else _whole(bound) for bound in bounds)
    # Python would cut a slice short in silence, and the sum over it would lack terms.
    beyond = any(bound is not None and abs(bound) > size for bound in (start, stop))
    if beyond or step == 0 or not range(size)[start:stop:step]:
        raise Mistake(
            f"a slice of {label} {'reaches beyond' if beyond else 'holds none of'} its {size} components",
            f"A slice leaves out its end: [0:{size}] is all of them.",
        )
    return vector[start:stop:step]


class Function(NamedTuple):
    apply: Operation
    arguments: int | None = 1  # The function takes this many arguments. None stands for one or more.
    usage: str = "x"


OF_NUMPY: tuple[str, ...] = ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh")
OF_NUMPY += ("abs", "sign", "floor", "ceil", "radians", "degrees")
"""NumPy and numba both know these functions by the formula language's names."""
FUNCTIONS = {
    **{name: Function(getattr(np, name)) for name in (*OF_NUMPY, "asin", "acos", "atan")},
    "erf": Function(_special("erf")),
    "normal_cdf": Function(_special("ndtr")),
    "normal_ppf": Function(_special("ndtri")),
    "interp": Function(interp, 3, "x, xs, ys"),
    "atan2": Function(np.atan2, 2, "y, x"),
    "where": Function(_where, 3, "condition, a, b"),
    "min": Function(_over_components("min", np.minimum.reduce, np.minimum), None, "a, b"),
    "max": Function(_over_components("max", np.maximum.reduce, np.maximum), None, "a, b"),
    "sum": Function(_over_components("sum", np.add.reduce), 1, "vector"),
    "prod": Function(_over_components("prod", np.multiply.reduce), 1, "vector"),
    "mean": Function(_over_components("mean", np.mean), 1, "vector"),
    "cumsum": Function(_over_components("cumsum", np.cumsum), 1, "vector"),
}

OPERATORS: dict[type[ast.AST], Operation] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: _truth(np.logical_not),
    ast.And: _fold(_truth(np.logical_and)),
    ast.Or: _fold(_truth(np.logical_or)),
    ast.Lt: _truth(np.less),
    ast.LtE: _truth(np.less_equal),
    ast.Gt: _truth(np.greater),
    ast.GtE: _truth(np.greater_equal),
    ast.Eq: _truth(np.equal),
    ast.NotEq: _truth(np.not_equal),
}
