"""A formula is compiled to steps in postfix order, which a stack evaluates without recursion."""

import ast
import functools
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from operator import call
from typing import Any, NamedTuple

import numpy as np

from relstudy.errors import Mistake, nearest
from relstudy.formula.functions import FUNCTIONS, OPERATORS, chain, component, components, size_of
from relstudy.formula.interpolation import check_places, interp
from relstudy.formula.parser import parse_tree
from relstudy.problem import Shapes, Values
from relstudy.settings import Value


class _Step(NamedTuple):
    action: Any  # The action is an operation. With no operands, it is a name to look up or a constant.
    operands: int = 0


@dataclass(unsafe_hash=True)
class Formula:
    """`parse` makes a formula. Two formulas are equal if their texts are."""

    text: str

    def __post_init__(self) -> None:
        self.tree = parse_tree(self.text)
        self.steps = _compile(self.tree)
        self.names = frozenset(action for action, _ in self.steps if isinstance(action, str))
        """These are the variables, parameters and outputs that it reads."""

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return parse, (self.text,)

    def evaluate(self, values: Values, apply: Callable[..., Any] = call) -> Any:
        """Returns a scalar as `(n,)` and a vector as `(size, n)`, or what broadcasts to those.

        The result may be one of `values` itself, not a copy. Each operation goes through `apply(operation, *operands)`.
        """
        try:
            return self._run(values, apply=apply)
        except (KeyError, ValueError):
            # Some models' outputs are known only after a call, so `shape` may not have seen them.
            self._check_names(values)
            return self._run(values, check_sizes=True, apply=apply)

    def shape(self, shapes: Shapes, parameters: Mapping[str, Value | str] | None = None) -> int | None:
        """Checks names, indices and sizes, and gives the result's size. An index may use only `parameters`."""
        self._check_names(shapes)
        # NaN stands for a value that is not known yet: it passes through every operation, and no index takes it.
        values = {name: np.full((size, 1), np.nan) if (size := shapes[name]) else np.nan for name in self.names}
        if parameters:
            values |= {name: _column(name, parameters[name]) for name in self.names if name in parameters}
        return size_of(self._run(values, check_sizes=True))

    def constant(self, parameters: Mapping[str, Value | str]) -> Value:
        """Returns the value of a formula of parameters, which need not be finite."""
        self._check_names(parameters)
        if isinstance(self.tree, ast.Name) and isinstance(value := parameters[self.tree.id], float | tuple):
            return value
        values = {name: _column(name, parameters[name]) for name in self.names}
        result = self._run(values, check_sizes=any(map(size_of, values.values())))
        return tuple(result[:, 0].tolist()) if size_of(result) else float(np.asarray(result).item())

    def _check_names(self, known: Mapping[str, object]) -> None:
        if unknown := sorted(name for name in self.names if name not in known):
            raise Mistake(
                f"unknown name{'s' if unknown[1:] else ''} {', '.join(map(repr, unknown[:5]))}",
                _remedy(unknown[0], known),
            )

    @np.errstate(all="ignore")
    def _run(self, values: Values, check_sizes: bool = False, apply: Callable[..., Any] = call) -> Any:
        stack: list[Any] = []
        for action, operands in self.steps:
            if not operands:
                stack.append(values[action] if isinstance(action, str) else action)
                continue
            if check_sizes and action is interp:
                check_places(stack[-2])
            elif check_sizes:
                _check_sizes(stack[-operands:])
            stack[-operands:] = [apply(action, *stack[-operands:])]
        return stack[0]


@functools.lru_cache(maxsize=4096)
def parse(text: str) -> Formula:
    """Raises `Mistake` for anything outside the language."""
    return Formula(text)


def names_in(raw: object) -> frozenset[str]:
    """Returns what a key's value reads, if it is a formula. Any mistake in it is left to that key's own check."""
    try:
        return parse(raw).names if isinstance(raw, str) else frozenset()
    except Mistake:
        return frozenset()


def in_order(uses: Mapping[str, set[str]]) -> list[str]:
    """Returns the names, each after those that it uses."""
    try:
        order = TopologicalSorter({name: sorted(used) for name, used in uses.items()}).static_order()
        return [name for name in order if name in uses]
    except CycleError as error:
        circle = error.args[1][::-1]
        raise Mistake(f"is defined by itself: {' -> '.join(circle)}", "Break the circle.", circle[0]) from None


def definitions_behind(names: Iterable[str], define: Mapping[str, Formula]) -> list[str]:
    """Returns the definitions that these names lead to, each after those that it uses."""
    uses: dict[str, set[str]] = {}
    waiting = sorted(define.keys() & names)
    while waiting:
        if (name := waiting.pop()) not in uses:
            uses[name] = define.keys() & define[name].names
            waiting += sorted(uses[name])
    return in_order(uses)


def inputs_behind(names: Iterable[str], define: Mapping[str, Formula]) -> set[str]:
    """Returns these names with each definition replaced by the variables, parameters and outputs that it leads to."""
    given = set(names)
    return given.union(*(define[name].names for name in definitions_behind(given, define))) - define.keys()


def _compile(tree: ast.expr) -> list[_Step]:
    steps = []
    waiting: list[ast.expr | None] = [tree]
    while waiting:
        action, operands = _split(waiting.pop())
        steps.append(_Step(action, len(operands)))
        waiting += operands
    return steps[::-1]


def _split(node: ast.expr | None) -> tuple[Any, list[Any]]:
    """Returns a node's action, and the nodes of its operands."""
    match node:
        case ast.Constant(value):
            return value, []
        case ast.Name(name):
            return name, []
        case ast.BinOp(left, operator, right):
            return OPERATORS[type(operator)], [left, right]
        case ast.UnaryOp(sign, operand):
            return OPERATORS[type(sign)], [operand]
        case ast.BoolOp(word, operands):
            return OPERATORS[type(word)], operands
        case ast.Compare(left, signs, others):
            return functools.partial(chain, [OPERATORS[type(sign)] for sign in signs]), [left, *others]
        case ast.Call(ast.Name(name), arguments):
            return FUNCTIONS[name].apply, arguments
        case ast.Subscript(vector, index):
            label = vector.id if isinstance(vector, ast.Name) else "the indexed value"
            if isinstance(index, ast.Slice):
                return functools.partial(components, label), [vector, index.lower, index.upper, index.step]
            return functools.partial(component, label), [vector, index]
    return None, []  # a bound that a slice leaves out


def _column(name: str, value: Value | str) -> Any:
    if isinstance(value, str):
        raise Mistake(f"{name} is the text {value!r:.60}, not a number", "Give it a number, without a unit.")
    return np.array(value, dtype=np.float64)[:, None] if isinstance(value, tuple) else float(value)


def _check_sizes(operands: list[Any]) -> None:
    sizes = sorted(set(filter(None, map(size_of, operands))))
    if len(sizes) > 1:
        raise Mistake(f"combines vectors of {sizes[0]} and {sizes[1]} components", "Give them the same size.")


def _remedy(name: str, known: Iterable[str]) -> str:
    if "(" in name:
        return "Its first argument must be the name of a variable in [variables]."
    if name in FUNCTIONS:
        return f"Define it, or call the function as {name}({FUNCTIONS[name].usage})."
    for other in known:
        if unicodedata.normalize("NFKC", other) == unicodedata.normalize("NFKC", name):
            return f"It looks like {other!r} but has other characters ({name!a}, not {other!a}). Copy that name."
    return nearest(name, known)
