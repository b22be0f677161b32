"""The formulas of a model's states form one graph of operations, with vectors spelled out and equal parts shared."""

import ast
from collections.abc import Iterable, Mapping, Sequence
from enum import IntFlag
from functools import partial, reduce
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from relstudy.formula.formula import Formula
from relstudy.formula.functions import FUNCTIONS, OPERATORS
from relstudy.problem import Values

_OPERATIONS = {
    **{name: function.apply for name, function in FUNCTIONS.items()},
    **{kind.__name__: apply for kind, apply in OPERATORS.items()},
}
_REDUCTIONS = {"sum": "Add", "mean": "Add", "prod": "Mult", "min": "min", "max": "max"}
_HIGHEST_PRODUCT = 16  # whole powers up to this become products, which unlike pow use vector instructions


class Needs(IntFlag):
    """These flags say what a node's value depends on, besides parameters."""

    NOTHING = 0
    SAMPLE = 1
    TIME = 2
    STATE = 4
    NOISE = 8
    MOTION = STATE | NOISE


class Node(NamedTuple):
    operation: str
    """It is a function's name, an operator's class in `ast`, or a kind of leaf: number, input, time, state or noise."""
    operands: tuple[int, ...] = ()  # positions of earlier nodes
    leaf: Any = None
    """A leaf holds a number's value, an input's name and component, or a state's position."""
    needs: Needs = Needs.NOTHING


Ref: TypeAlias = int | list[int]
"""A reference is a node's position, or those of a vector's components."""


class Graph:
    """A graph holds nodes in an order in which they can be computed, so that nothing has to recurse."""

    def __init__(self, nodes: Iterable[Node] = ()) -> None:
        self.nodes = list(nodes)
        self._positions = {node: position for position, node in enumerate(self.nodes)}

    def add(self, node: Node) -> int:
        if (position := self._positions.setdefault(node, len(self.nodes))) == len(self.nodes):
            self.nodes.append(node)
        return position

    def number(self, value: float) -> int:
        return self.add(Node("number", leaf=float(value)))

    def input(self, name: str, size: int | None, needs: Needs) -> Ref:
        if size is None:
            return self.add(Node("input", (), (name, None), needs))
        return [self.add(Node("input", (), (name, index), needs)) for index in range(size)]

    def apply(self, operation: str, *operands: int) -> int:
        last = self.nodes[operands[-1]]
        if operation == "Pow" and last.operation == "number" and last.leaf in range(1, _HIGHEST_PRODUCT + 1):
            return reduce(partial(self.apply, "Mult"), [operands[0]] * int(last.leaf))
        needs = reduce(Needs.__or__, (self.nodes[operand].needs for operand in operands))
        return self.add(Node(operation, operands, None, needs))

    def read(self, formula: Formula, names: Mapping[str, Ref], parameters: Values) -> Ref:
        """Adds a formula whose names, sizes and indices have been checked."""
        refs: dict[ast.AST, Any] = {}

        def index(node: ast.expr | None) -> Any:
            return None if node is None else round(float(np.ravel(self.evaluate([refs[node]], parameters)[0])[0]))

        for node in reversed(list(ast.walk(formula.tree))):
            match node:
                case ast.Constant(int(value) | float(value)):
                    refs[node] = self.number(value)
                case ast.Name(name):
                    refs[node] = names.get(name)  # None for the name of a function
                case ast.UnaryOp(sign, operand):
                    refs[node] = self._each(type(sign).__name__, refs[operand])
                case ast.BinOp(left, operator, right):
                    refs[node] = self._each(type(operator).__name__, refs[left], refs[right])
                case ast.BoolOp(word, operands):
                    refs[node] = self._fold(type(word).__name__, [refs[operand] for operand in operands])
                case ast.Compare(left, signs, others):
                    pairs = zip(signs, [left, *others], others, strict=False)
                    refs[node] = self._fold(
                        "Mult", [self._each(type(s).__name__, refs[a], refs[b]) for s, a, b in pairs]
                    )
                case ast.Call(ast.Name(name), arguments):
                    refs[node] = self._call(name, [refs[argument] for argument in arguments])
                case ast.Subscript(vector, ast.Slice(lower, upper, step)):
                    refs[node] = refs[vector][index(lower) : index(upper) : index(step)]
                case ast.Subscript(vector, at):
                    refs[node] = refs[vector][index(at)]
        return cast(Ref, refs[formula.tree])

    def _call(self, name: str, arguments: list[Any]) -> Any:
        if name == "cumsum":
            return list(accumulate(arguments[0], partial(self.apply, "Add")))
        if name == "interp":
            return self._interp(*arguments)
        if name not in _REDUCTIONS:
            return self._each(name, *arguments)
        items = arguments if len(arguments) > 1 else arguments[0]
        total = self._fold(_REDUCTIONS[name], items)
        return self.apply("Div", total, self.number(len(items))) if name == "mean" else total

    def _interp(self, x: Ref, xs: list[int], ys: list[int]) -> Any:
        """Spells out `interpolation.interp`: each place that `x` has passed overrides the line before it."""
        each = self._each
        direction = each("where", each("Lt", xs[-1], xs[0]), self.number(-1), self.number(1))
        x, xs = each("Mult", x, direction), each("Mult", xs, direction)
        result, ordered = ys[0], self.number(1)
        for (x0, y0), (x1, y1) in pairwise(zip(xs, ys, strict=True)):
            slope = each("Div", each("Sub", y1, y0), each("Sub", x1, x0))
            result = each("where", each("GtE", x, x0), each("Add", y0, each("Mult", slope, each("Sub", x, x0))), result)
            ordered = each("And", ordered, each("LtE", x0, x1))
        return each("where", ordered, each("where", each("GtE", x, xs[-1]), ys[-1], result), self.number(np.nan))

    def _each(self, operation: str, *operands: Any) -> Any:
        if not (size := max(len(operand) if isinstance(operand, list) else 0 for operand in operands)):
            return self.apply(operation, *operands)
        columns = [operand if isinstance(operand, list) else [operand] * size for operand in operands]
        return [self.apply(operation, *row) for row in zip(*columns, strict=True)]

    def _fold(self, operation: str, items: Sequence[Any]) -> Any:
        return reduce(lambda a, b: self._each(operation, a, b), items)

    def behind(self, results: Iterable[int]) -> list[int]:
        """Returns the nodes that the results are computed from, themselves included, in order."""
        found, waiting = set(), list(results)
        while waiting:
            if (position := waiting.pop()) not in found:
                found.add(position)
                waiting += self.nodes[position].operands
        return sorted(found)

    def states_read(self, result: int) -> tuple[int, ...]:
        nodes = (self.nodes[position] for position in self.behind([result]))
        return tuple(sorted(node.leaf for node in nodes if node.operation == "state"))

    @np.errstate(all="ignore")
    def evaluate(self, results: Sequence[int], values: Values, time: Any = 0.0, states: Any = ()) -> list[Any]:
        """Computes nodes that do not depend on the noise, by the formula language's own operations."""
        known: dict[int, Any] = {}
        for position in self.behind(results):
            match self.nodes[position]:
                case Node("number", _, value):
                    known[position] = value
                case Node("input", _, (name, index)):
                    known[position] = values[name] if index is None else values[name][index]
                case Node("state", _, row):
                    known[position] = states[row]
                case Node("time"):
                    known[position] = time
                case Node(operation, operands):
                    known[position] = _OPERATIONS[operation](*(known[operand] for operand in operands))
        return [known[result] for result in results]
