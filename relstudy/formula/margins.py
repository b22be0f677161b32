"""A condition such as `R - G > 70` is only true or false. Its margin also says by how much, which a search can follow.

A margin is above 0 exactly where the condition is true.
"""

import ast
from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from relstudy.errors import Mistake
from relstudy.formula.formula import Formula, parse
from relstudy.formula.parser import COMPARISONS
from relstudy.keys import keyed
from relstudy.problem import Array, Values

_TIE = 1e-300  # the margin of `a >= b` where the two are equal
_SIGNS = {type(node): sign for sign, node in COMPARISONS.items()}
_OPPOSITE = {">": "<=", ">=": "<", "<": ">=", "<=": ">", "==": "!=", "!=": "=="}


@keyed("Condition", "word", "text", "parts")
class Condition(NamedTuple):
    """This is `and` or `or` of its parts, or else it compares the formula `text` with 0.

    The words `true` and `false` stand for a formula that is itself 1 or 0.
    """

    word: str
    text: str = ""
    parts: tuple[Any, ...] = ()

    def leaves(self) -> Iterator["Condition"]:
        if self.text:
            yield self
        for part in self.parts:
            yield from part.leaves()

    def rows(self, values: Values, n: int) -> Array:
        """Returns margins `(rows, n)` that must all be above 0: one for each component, and each part of an `and`."""
        if self.word == "and":
            return np.concatenate([part.rows(values, n) for part in self.parts])
        margin = np.atleast_2d(self._margin(values))
        return np.broadcast_to(margin, (len(margin), n))

    def _margin(self, values: Values) -> Any:
        if self.parts:
            return reduce(
                np.minimum if self.word == "and" else np.maximum, (part._margin(values) for part in self.parts)
            )
        value = parse(self.text).evaluate(values)
        if self.word in ("true", "false"):
            return value - 0.5 if self.word == "true" else 0.5 - value
        margin = abs(value) if self.word in ("==", "!=") else value
        margin = -margin if self.word in ("<", "<=", "==") else margin
        return np.where(margin == 0, _TIE, margin) if self.word in (">=", "<=", "==") else margin


def condition_of(text: str, define: Mapping[str, Formula]) -> Condition:
    """Reads a formula as a condition, through the definitions that are conditions themselves."""
    try:
        return _condition(parse(text).tree, True, define)
    except RecursionError:
        raise Mistake("is too long to be read as a condition", "Name its sides in [model.define].") from None


def _condition(node: ast.expr, truth: bool, define: Mapping[str, Formula]) -> Condition:
    match node:
        case ast.Name(name) if name in define:
            return _condition(define[name].tree, truth, define)
        case ast.UnaryOp(ast.Not(), inner):
            return _condition(inner, not truth, define)
        case ast.BoolOp(word, operands):
            return _joined([_condition(each, truth, define) for each in operands], isinstance(word, ast.And) == truth)
        case ast.Compare(left, signs, others):
            words = [_SIGNS[type(sign)] if truth else _OPPOSITE[_SIGNS[type(sign)]] for sign in signs]
            sides = [ast.unparse(side) for side in (left, *others)]
            links = zip(words, sides, sides[1:], strict=False)
            return _joined([Condition(word, f"({a}) - ({b})") for word, a, b in links], truth)
    return Condition("true" if truth else "false", ast.unparse(node))


def _joined(parts: list[Condition], all_needed: bool) -> Condition:
    return Condition("and" if all_needed else "or", "", tuple(parts)) if parts[1:] else parts[0]
