"""State formulas are split into `A(t)·z + c(t) + G(t)·w` and nonlinear terms, so that only those need sigma points."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relstudy.formula.codegen import KernelSource
from relstudy.formula.graph import Graph, Needs, Node
from relstudy.models.dynamics.kernels import summation
from relstudy.problem import Array, Values
from relstudy.system.kernel_cache import load


@dataclass(frozen=True)
class Nonlinear:
    reads: tuple[int, ...]
    enters: tuple[int, ...]
    program: KernelSource


class Split:
    """A split holds the parts of the equations, as nodes of a graph of its own."""

    def __init__(self, graph: Graph, rates: Sequence[int]) -> None:
        self.graph = graph = Graph(graph.nodes)
        self.states = len(rates)
        self.entries: dict[tuple[int, int], int] = {}
        """These are the entries of `[A, c, G]` that are not zero."""
        self.not_additive: list[int] = []
        """The noise enters these states in some other way than `G(t)·w`."""
        self._one, self._zero = graph.number(1), graph.number(0)
        parts: dict[int, dict[int, int]] = {}
        for position in graph.behind(rates):
            parts[position] = self._parts(position, parts)
        groups: dict[tuple[int, ...], dict[int, int]] = defaultdict(dict)
        for row, rate in enumerate(rates):
            for core, factor in parts[rate].items():
                node = graph.nodes[core]
                columns = {"state": node.leaf, "number": self.states, "noise": self.states + 1}
                if node.operation in columns:
                    self.entries[row, columns[node.operation]] = factor
                elif node.needs & Needs.NOISE:
                    self.not_additive.append(row)
                else:
                    group, term = groups[graph.states_read(core)], graph.apply("Mult", factor, core)
                    group[row] = graph.apply("Add", group[row], term) if row in group else term
        self.nonlinear = [
            Nonlinear(reads, tuple(group), summation(graph, list(group.values()), reads))
            for reads, group in groups.items()
        ]

    def _parts(self, position: int, known: dict[int, dict[int, int]]) -> dict[int, int]:
        """Writes a node as `Σ factor·core`, by core. No factor depends on the motion, and no core splits further."""
        graph = self.graph

        def is_static(operand: int) -> bool:
            return not graph.nodes[operand].needs & Needs.MOTION

        def paired(a: int, b: int) -> list[tuple[int, int, int]]:
            return [(c, known[a].get(c, self._zero), known[b].get(c, self._zero)) for c in known[a] | known[b]]

        if is_static(position):
            return {self._one: position}
        match graph.nodes[position]:
            case Node("Add" | "Sub" as sign, (a, b)):
                return {core: x if y == self._zero else graph.apply(sign, x, y) for core, x, y in paired(a, b)}
            case Node("USub" | "UAdd" as sign, (a,)):
                return {core: graph.apply(sign, factor) for core, factor in known[a].items()}
            case Node("Mult" | "Div" as sign, (a, b)) if is_static(b):
                return {core: graph.apply(sign, factor, b) for core, factor in known[a].items()}
            case Node("Mult", (a, b)) if is_static(a):
                return {core: graph.apply("Mult", a, factor) for core, factor in known[b].items()}
            case Node("where", (condition, a, b)) if is_static(condition):
                return {core: graph.apply("where", condition, x, y) for core, x, y in paired(a, b)}
        return {position: self._one}


class BatchTerm:
    """This class implements `state_space.Term`."""

    def __init__(self, term: Nonlinear, graph: Graph, values: Values, n: int, half_times: Array) -> None:
        self.reads, self.enters = term.reads, term.enters
        self._reads = np.array(term.reads)
        self._kernel = load(term.program.text)
        self._constants = term.program.constant_rows(graph, values, n)
        self._timed = term.program.timed_columns(graph, values, half_times)

    def sums(self, half_step: int, mean: Array, root: Array, points: Array, weights: Array) -> Array:
        sums: Array = self._kernel(mean, self._reads, root, points, weights, self._constants, self._timed[half_step])
        return sums


class BatchEquations:
    """This class implements `state_space.Equations`."""

    def __init__(self, split: Split, values: Values, n: int, half_times: Array) -> None:
        graph = split.graph
        self.terms = [BatchTerm(term, graph, values, n, half_times) for term in split.nonlinear]
        self._graph, self._values, self._times = graph, values, half_times
        self._fixed = np.zeros((split.states, split.states + 2, n))
        self._timed: dict[tuple[int, int], Array] = {}
        self._mixed: dict[tuple[int, int], int] = {}
        for place, node in split.entries.items():
            if graph.nodes[node].needs == Needs.TIME:
                self._timed[place] = graph.evaluate([node], values, half_times)[0]
            elif graph.nodes[node].needs & Needs.TIME:
                self._mixed[place] = node  # a table over both times and waves could be large
            else:
                self._fixed[place] = graph.evaluate([node], values)[0]

    def linear(self, half_step: int) -> Array:
        system = self._fixed.copy()
        for place, table in self._timed.items():
            system[place] = table[half_step]
        for place, node in self._mixed.items():
            system[place] = self._graph.evaluate([node], self._values, self._times[half_step])[0]
        return system
