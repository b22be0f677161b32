"""A switch is a `min`, a `max` or a comparison: a place where a formula takes one of several branches.

A formula can be evaluated with switches *pinned* to a branch, whatever their operands are. A `min` or a `max` can
also be *opened*. It then passes on all of its arguments as the rows of a vector, so that the result has a row for each.
"""

import ast
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from relstudy.formula.formula import Formula
from relstudy.formula.functions import FUNCTIONS, OPERATORS, chain
from relstudy.problem import Array, Branch, Values

_NUDGE = 1e-6
_SIGNS = {
    FUNCTIONS["min"].apply: 1,
    FUNCTIONS["max"].apply: -1,
    **dict.fromkeys([OPERATORS[ast.Lt], OPERATORS[ast.LtE]], 1),
    **dict.fromkeys([OPERATORS[ast.Gt], OPERATORS[ast.GtE]], -1),
}


def has_switches(formula: Formula) -> bool:
    actions = (action for action, operands in formula.steps if operands)
    return any(not _SIGNS.keys().isdisjoint(_links(action) or [action]) for action in actions)


def _links(action: Any) -> list[Callable[..., Any]]:
    """Returns the comparisons of a chain such as `a < b <= c`, and nothing for another operation."""
    return list(action.args[0]) if getattr(action, "func", None) is chain else []


@dataclass
class Switchboard:
    """This evaluates the formulas of a model in turn, and numbers their switches as it meets them."""

    n: int
    opened: Collection[int]
    pins: Collection[Branch]
    measure_all: bool
    margins: dict[int, Array] = field(default_factory=dict)
    """These are `(choices, components, n)` for each pinned switch, and at most 0 where it would take that choice."""
    extremes: list[int] = field(default_factory=list)
    """These switches are a `min` or a `max`."""
    _met: int = 0

    def evaluate(self, formula: Formula, values: Values) -> Any:
        return formula.evaluate(values, self._apply)

    def _apply(self, action: Callable[..., Any], *operands: Any) -> Any:
        if links := _links(action):
            return reduce(np.multiply, map(self._compare, links, operands, operands[1:]))
        return self._extreme(action, operands) if action in _SIGNS else action(*operands)

    def _compare(self, action: Callable[..., Any], a: Any, b: Any) -> Any:
        """The choices of a comparison are false and true."""
        if action not in _SIGNS or not self._next_is_watched():
            return action(a, b)
        margin = self._rows(_SIGNS[action] * np.subtract(a, b))
        # Where counts tie, the branch that is not taken must not have a margin of 0.
        natural = action(a, b)
        margin = np.where(margin == 0, np.where(self._rows(natural) == 1, -_NUDGE, _NUDGE), margin)
        truths = np.broadcast_to(np.array([0.0, 1.0])[:, None, None], (2, *margin.shape))
        return self._pinned(natural, truths, np.array([-margin, margin]))

    def _extreme(self, action: Callable[..., Any], operands: tuple[Any, ...]) -> Any:
        self.extremes.append(self._met)
        watched = self._next_is_watched()
        if self.extremes[-1] in self.opened:
            return np.concatenate([self._rows(operand) for operand in operands])
        if not watched:
            return action(*operands)
        arguments = [self._rows(operand) for operand in operands]
        choices = np.array(np.broadcast_arrays(*arguments)) if len(arguments) > 1 else arguments[0][:, None]
        signed = _SIGNS[action] * choices
        least, second = np.partition(signed, 1, axis=0)[:2] if len(signed) > 1 else (signed[0], signed[0])
        choices = np.concatenate([choices, [_SIGNS[action] * (least - _NUDGE * (abs(least) + abs(second)))]])
        return self._pinned(action(*operands), choices, signed - np.where(signed == least, second, least))

    def _next_is_watched(self) -> bool:
        self._met += 1
        return self.measure_all or any(pin.switch == self._met - 1 for pin in self.pins)

    def _pinned(self, natural: Any, choices: Array, margins: Array) -> Any:
        self.margins[self._met - 1] = margins
        if not (pins := [pin for pin in self.pins if pin.switch == self._met - 1]):
            return natural
        result = self._rows(natural).copy()
        for _, component, choice in pins:
            result[component] = choices[choice, component]
        return result if np.ndim(natural) == 2 else result[0]

    def _rows(self, value: Any) -> Array:
        return np.broadcast_to(value, (len(value) if np.ndim(value) == 2 else 1, self.n))
