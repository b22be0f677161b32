"""The formulas' switches are read, so that the processes have only smooth parts to learn.

A `min` that decides `g` becomes its arguments, of which any may fail. A comparison, or another `min` or `max` of two
values, becomes three parts: its margin, and the result on either side. Every real call gives all parts, also those of
branches that it did not take. So a rare branch is learned from ordinary calls.
"""

from collections.abc import Callable
from functools import reduce
from itertools import chain, combinations, islice, product
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from relstudy.algorithms.modes.rows import deciding
from relstudy.algorithms.modes.view import rows_of
from relstudy.algorithms.surrogate.tuning import FIRST, PARTS
from relstudy.gates import Gate, kth_smallest
from relstudy.keys import keyed
from relstudy.problem import Array, Branch, Problem, Switched, Values

Node: TypeAlias = Any
"""A node is the number of a part, `["any", *nodes]`, `["all", *nodes]`, `["if", margin, node, node]`, or a `Gate` of
nodes as `["at_least", count, *nodes]`.

The first node of an `if` counts where its margin is at most 0.
"""


@keyed("Logic", "system", "modes", "opened", "parts", "incomplete", algorithm="surrogate")
class Logic(NamedTuple):
    system: str | Node
    """This is "any", "all", or a tree over the modes."""
    modes: list[Node]
    """Each named mode has a tree, and so has a single limit state."""
    opened: list[int]
    parts: list[list[Any]]
    """Each is `[pins, row]`, or for a margin `[pins, switch, component]`. Without any, the parts are the modes."""
    incomplete: bool
    """If true, there were too many comparisons to follow."""

    @classmethod
    def plain(cls, problem: Problem, incomplete: bool = False) -> "Logic":
        system: str | Node = "any" if problem.model.system == "series" else "all"
        if isinstance(gate := problem.model.system, Gate):
            system = gate.fold(lambda mode: mode, _gate_node)
        return cls(system, list(range(max(len(problem.model.modes), 1))), [], [], incomplete)

    def limits(self, limit: float) -> Array:
        """Returns the value at which each part changes sides, as a column."""
        return np.array([[0.0 if len(part) > 2 else limit] for part in self.parts] or [[limit]] * len(self.modes))

    def tree(self, mode: int | None = None) -> Node:
        if mode is not None:
            return self.modes[mode]
        return [self.system, *self.modes] if isinstance(self.system, str) else self._with_modes(self.system)

    def _with_modes(self, node: Node) -> Node:
        if isinstance(node, int):
            return self.modes[node]
        head = 2 if node[0] == "at_least" else 1
        return [*node[:head], *map(self._with_modes, node[head:])]

    def evaluated(self, problem: Problem, values: Values, n: int) -> Array:
        """Returns the parts `(parts, n)`, from the variables and outputs of real calls."""
        by_pins: dict[tuple[Branch, ...], Switched] = {}
        found = []
        for listed, *place in self.parts:
            if (pins := tuple(Branch(*pin) for pin in listed)) not in by_pins:
                by_pins[pins] = problem.model.switched(values, n, self.opened, pins, measure_all=True)
            found.append(_part(problem, by_pins[pins], place))
        return np.array(found)


def _gate_node(least: int, inputs: list[Node]) -> Node:
    if 1 < least < len(inputs):
        return ["at_least", least, *inputs]
    return ["any" if least == 1 else "all", *inputs]


def value_of(node: Node, parts: Array) -> Array:
    """Returns the limit state, from its parts in their own units."""
    return _folded(node, parts, lambda margin, yes, no: np.where(parts[margin] <= 0, yes, no))


def margin_of(node: Node, margins: Array, spread: Array | None = None) -> Array:
    """Returns a continuous function that is at most 0 where the node fails, given such `margins` of the parts.

    With a `spread`, it is at most 0 wherever errors of that size could make the node fail.
    """
    low, high = (margins, margins) if spread is None else (margins - spread, margins + spread)

    def either(margin: int, yes: Array, no: Array) -> Array:
        # Where both sides fail, it does not matter which one counts.
        return np.asarray(np.min([np.maximum(low[margin], yes), np.maximum(-high[margin], no), np.maximum(yes, no)], 0))

    return _folded(node, low, either)


def _folded(node: Node, parts: Array, either: Callable[[int, Array, Array], Array]) -> Array:
    if isinstance(node, int):
        return np.asarray(parts[node])
    if node[0] == "if":
        return either(node[1], *(_folded(each, parts, either) for each in node[2:]))
    if node[0] == "at_least":
        return kth_smallest(node[1], [_folded(each, parts, either) for each in node[2:]])
    return reduce(np.minimum if node[0] == "any" else np.maximum, (_folded(each, parts, either) for each in node[1:]))


def ways_to_fail(node: Node) -> list[list[tuple[int, int]]]:
    """Returns sets of parts that fail the node together. A part with the sign -1 is a margin that must be above 0."""
    if isinstance(node, int):
        return [[(node, 1)]]
    if node[0] == "if":
        found = [
            [(node[1], sign), *way] for sign, side in zip((1, -1), node[2:], strict=True) for way in ways_to_fail(side)
        ]
    elif node[0] == "any":
        found = [way for each in node[1:] for way in ways_to_fail(each)]
    elif node[0] == "at_least":
        # Runs of neighbours come first, so that every input is in some of the few ways that are kept.
        size = len(own := list(map(ways_to_fail, node[2:])))
        runs = (tuple(sorted((first + at) % size for at in range(node[1]))) for first in range(size))
        groups = dict.fromkeys(islice(chain(runs, combinations(range(size), node[1])), size + PARTS.most_ways))
        joined = (product(*(own[at] for at in group)) for group in groups)
        found = [[*chain(*ways)] for ways in islice(chain(*joined), PARTS.most_ways)]
    else:
        found = [[*chain(*ways)] for ways in islice(product(*map(ways_to_fail, node[1:])), PARTS.most_ways)]
    return found[: PARTS.most_ways]


def _part(problem: Problem, switched: Switched, place: list[int]) -> Array:
    return np.asarray(switched.margins[place[0]][0, place[1]] if place[1:] else rows_of(problem, switched, 0)[place[0]])


class _TooManyParts(Exception):
    pass


def read_logic(problem: Problem, values: Values, n: int) -> Logic:
    """Follows as many switches as fit: all, or the comparisons with the deciding `min`, or one of those sorts."""
    opened = list(deciding(problem, values, n))
    for own, extremes in ((opened, True), (opened, False), ([], False)):
        try:
            return _LogicReader(problem, values, n, own, extremes).logic()
        except _TooManyParts:
            continue
    return Logic.plain(problem, incomplete=True)


class _LogicReader:
    def __init__(self, problem: Problem, values: Values, n: int, opened: list[int], extremes: bool) -> None:
        self._problem, self._values, self._n, self._opened, self._extremes = problem, values, n, opened, extremes
        self._known: dict[bytes, list[Any]] = {}
        """Parts that agree at all samples are one. Those of the trees are named by their values until the end."""
        self._leaves = 0

    def logic(self) -> Logic:
        trees, used = iter(self._trees(())), dict[bytes, int]()

        def numbered(node: Node) -> Node:
            if isinstance(node, bytes):
                return used.setdefault(node, len(used))
            return [node[0], *map(numbered, node[1:])]

        results = self._problem.model.switched(self._values, self._n, self._opened, ()).results
        modes = [numbered(["any", *(next(trees) for _ in rows)]) for rows in results]
        scarce = any(np.isfinite(np.frombuffer(part)).sum() < FIRST.fewest_valid for part in used)
        if len(used) > len(modes) and (len(used) > PARTS.most or scarce):
            raise _TooManyParts
        plain = Logic.plain(self._problem)
        return plain._replace(modes=modes, opened=self._opened, parts=[self._known[part] for part in used])

    def _named(self, switched: Switched, pins: tuple[Branch, ...], *place: int) -> bytes:
        name = (_part(self._problem, switched, [*place]) + 0.0).tobytes()
        self._known.setdefault(name, [[list(pin) for pin in pins], *place])
        return name

    def _trees(self, pins: tuple[Branch, ...]) -> list[Node]:
        """Returns a tree for each row. The inner switches come first, since the outer ones' margins depend on them."""
        switched = self._problem.model.switched(self._values, self._n, self._opened, pins, measure_all=True)
        free = (
            (switch, component)
            for switch, margins in sorted(switched.margins.items())
            if len(margins) == 2 and (self._extremes or switch not in switched.extremes)
            for component, margin in enumerate(margins[0])
            # A margin with few values is that of a constant or of discrete variables, which the processes know anyway.
            if (switch, component) > (pins[-1][:2] if pins else ()) and len(np.unique(margin)) > self._n / 2
        )
        if (place := next(free, None)) is None:
            self._leaves += 1
            if self._leaves > PARTS.most_leaves:
                raise _TooManyParts
            return [self._named(switched, pins, row) for row in range(sum(map(len, switched.results)))]
        if len(pins) > PARTS.most:
            raise _TooManyParts
        margin = self._named(switched, pins, *place)
        sides = zip(*(self._trees((*pins, Branch(*place, choice))) for choice in (0, 1)), strict=True)
        return [yes if yes == no else ["if", margin, yes, no] for yes, no in sides]
