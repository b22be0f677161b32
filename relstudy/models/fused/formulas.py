"""A model's formulas are evaluated on rows of `x` by NumPy, or compiled for the kernel. Both give the same bits.

So a process may compile them whenever that has come to pay, and no result depends on whether it did.
"""

import time
from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np

from relstudy.formula import codegen, parse
from relstudy.formula.graph import Graph, Needs, Node, Ref
from relstudy.models.model import FormulaModel
from relstudy.models.source import as_values
from relstudy.problem import Array
from relstudy.system import kernel_cache
from relstudy.variables.marginals import Marginal
from relstudy.variables.space import JointSpace

# IEEE 754 fixes the results of these. Libraries differ in the last bit of others, such as exp.
_EXACT = "Add Sub Mult Div USub UAdd And Or Not Lt LtE Gt GtE Eq NotEq sqrt abs floor ceil min max where state"
MOST_NODES = 1500  # a longer formula takes seconds to compile
_WORTH_COMPILING = 0.2  # seconds that NumPy has spent on a formula, which is about what compiling it takes
_CHUNK_NUMBERS = 2**20  # in all the steps that NumPy holds at once
_KERNEL = """
@compiled_for_c
def kernel(x, c):
    {constants}
    for i in range({tile}):
        {results} = formulas({arguments})
"""

_spent: dict[str, float] = defaultdict(float)


class _RowGraph(Graph):
    def _interp(self, x: Ref, xs: list[int], ys: list[int]) -> Any:
        """A NaN anywhere in the table makes the sample invalid, as it does on the plain path."""
        defined = self._fold("And", [self.apply("Eq", y, y) for y in ys])
        return self._each("where", defined, super()._interp(x, xs, ys), self.number(np.nan))


class RowFormulas:
    def __init__(self, space: JointSpace, model: FormulaModel) -> None:
        self._graph = graph = _RowGraph()
        self._dim, self._values = space.dim, dict(as_values(model.parameters))
        sizes = {name: len(value) if np.ndim(value) else None for name, value in self._values.items()}
        names = {name: graph.input(name, size, Needs.NOTHING) for name, size in sizes.items()}
        for variable in space.variables.values():
            components: list[int] = []
            for marginal, indices, rows in variable.pieces():
                for offset, component in enumerate(indices):
                    if isinstance(marginal, Marginal):
                        components.append(graph.add(Node("state", (), rows.start + offset, Needs.STATE)))
                    else:
                        self._values[label := f"{variable.name}[{component}]"] = marginal
                        components.append(graph.add(Node("input", (), (label, None))))
            names[variable.name] = components if variable.size else components[0]
        for name, text in model.formulas.definitions:
            names[name] = graph.read(parse(text), names, self._values)
        self.results = [_single(graph.read(parse(text), names, self._values)) for text in model.formulas.results]
        self.nodes = [graph.nodes[position] for position in graph.behind(self.results)]

    def plain(self, x: Array) -> Array:
        """Returns a row for each result."""
        started, out = time.thread_time(), np.empty((len(self.results), x.shape[1]))
        size = max(_CHUNK_NUMBERS // len(self.nodes), 1000)
        for at in range(0, x.shape[1], size):
            values = self._graph.evaluate(self.results, self._values, states=x[:, at : at + size])
            for row, value in zip(out, values, strict=True):
                row[at : at + size] = value
        _spent[self._source[0]] += time.thread_time() - started
        return out

    def compiled(self) -> tuple[int, Array] | None:
        """Returns the function's address and its constants, if it has been compiled before or is worth it now."""
        text, constants = self._source
        if text and (_spent[text] >= _WORTH_COMPILING or self._compiled_before):
            return self._function.address, constants
        return None

    @cached_property
    def _compiled_before(self) -> bool:
        return kernel_cache.holds(self._source[0])

    @cached_property
    def _function(self) -> Any:
        return kernel_cache.load(self._source[0])

    @cached_property
    def _source(self) -> tuple[str, Array]:
        """The text is empty if a kernel might give other bits than NumPy."""
        from relstudy.system.vectors import TILE

        if any(node.needs and node.operation not in _EXACT.split() for node in self.nodes):
            return "", np.empty(0)
        states = sorted(node.leaf for node in self.nodes if node.operation == "state")
        source = codegen.write_formulas(self._graph, self.results, states, exact=True)
        constants = codegen.numbered("c", source.constants)
        text = _KERNEL.format(
            constants=codegen.indented([f"{name} = c[{at}]" for at, name in enumerate(constants)], 1),
            tile=TILE,
            results=codegen.listed(f"x[{(self._dim + at) * TILE} + i]" for at in range(len(self.results))),
            arguments=codegen.listed([*(f"x[{row * TILE} + i]" for row in states), "0.0", *constants]),
        )
        head = "from relstudy.system.compiled import compiled_for_c\n\n"
        return f"{source.text}\n\n{head}{text}", source.constant_rows(self._graph, self._values, 1).ravel()


def _single(ref: Ref) -> int:
    assert isinstance(ref, int)
    return ref
