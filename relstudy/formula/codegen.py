"""This module writes a graph of formulas as a function for numba to compile.

Every word of that text comes from relstudy: the user's names become positions, and the user's numbers become
arguments. So no study can put code into a kernel, and studies that differ only in their values share one.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from relstudy.formula.functions import OF_NUMPY
from relstudy.formula.graph import Graph, Needs
from relstudy.formula.parser import COMPARISONS
from relstudy.problem import Array, Values

_TESTS = {type(node).__name__: sign for sign, node in COMPARISONS.items()}
_UNLESS_NAN = " if ({0} == {0}) & ({1} == {1}) else np.nan"
_CODE = {
    **{name: f"np.{name}({{0}})" for name in OF_NUMPY},
    **{name: f"math.{name}({{0}})" for name in ("asin", "acos", "atan", "erf")},
    **{name: f"(1.0 if {{0}} {sign} {{1}} else 0.0){_UNLESS_NAN}" for name, sign in _TESTS.items()},
    "Add": "{0} + {1}",
    "Sub": "{0} - {1}",
    "Mult": "{0} * {1}",
    "Div": "{0} / {1}",
    "Pow": "{0} ** {1}" + _UNLESS_NAN,
    "USub": "-{0}",
    "UAdd": "{0}",
    "And": "(1.0 if ({0} != 0) & ({1} != 0) else 0.0)" + _UNLESS_NAN,
    "Or": "(1.0 if ({0} != 0) | ({1} != 0) else 0.0)" + _UNLESS_NAN,
    "Not": "(1.0 if {0} == 0 else 0.0) if {0} == {0} else np.nan",
    "normal_cdf": "0.5 * math.erfc(-{0} / math.sqrt(2.0))",
    "normal_ppf": "normal_ppf({0})",
    "atan2": "math.atan2({0}, {1})",
    "min": "{0} if ({0} < {1}) | ({0} != {0}) else {1}",
    "max": "{0} if ({0} > {1}) | ({0} != {0}) else {1}",
    "where": "({1} if {0} != 0 else {2}) if {0} == {0} else np.nan",
}

_FORMULAS = """\
# Written by relstudy, which writes it again if it is deleted.
import math

import numpy as np

from relstudy.system.compiled import compiled


@compiled(fastmath={fastmath}, forceinline=True)
def formulas({arguments}):
    {body}
    return {results}
"""
# A kernel cannot call SciPy, or a compiled function of another file. This refines a rough start by Halley's method.
_NORMAL_PPF = """

@compiled
def normal_ppf(p):
    tail = min(p, 1.0 - p)
    if not tail > 0:
        return math.copysign(np.inf, p - 0.5) if tail == 0 else np.nan
    t = math.sqrt(-2.0 * math.log(tail))
    x = (2.30753 + 0.27061 * t) / (1.0 + t * (0.99229 + 0.04481 * t)) - t
    for _ in range(4):
        step = (0.5 * math.erfc(-x / math.sqrt(2.0)) - tail) * math.sqrt(2.0 * math.pi) / math.exp(-0.5 * x * x)
        x -= step / (1.0 + 0.5 * x * step)
    return x if p < 0.5 else -x
"""


@dataclass(frozen=True)
class KernelSource:
    """This holds a kernel's text, and the nodes that are computed beforehand and passed to it."""

    text: str
    constants: tuple[int, ...]  # These nodes do not change in time.
    timed: tuple[int, ...]  # These nodes change in time, alike for all waves.

    def constant_rows(self, graph: Graph, values: Values, n: int) -> Array:
        return rows(graph.evaluate(self.constants, values), n)

    def timed_columns(self, graph: Graph, values: Values, times: Array) -> Array:
        return rows(graph.evaluate(self.timed, values, times), len(times)).T.copy()


def rows(items: Sequence[float | Array], n: int) -> Array:
    table = np.empty((len(items), n))
    for row, item in zip(table, items, strict=True):
        row[:] = item
    return table


def write_formulas(graph: Graph, results: Sequence[int], states: Sequence[int], *, exact: bool = False) -> KernelSource:
    """Writes the function `formulas(*states, noise, *constants, *timed)`. If `exact`, it rounds after every step."""
    names: dict[int, str] = {}
    constants: list[int] = []
    timed: list[int] = []
    lines: list[str] = []

    def name(position: int) -> str:
        if position not in names:
            letter, group = ("e", timed) if graph.nodes[position].needs & Needs.TIME else ("c", constants)
            names[position] = f"{letter}{len(group)}"
            group.append(position)
        return names[position]

    for position in graph.behind(results):
        node = graph.nodes[position]
        if node.operation == "state":
            names[position] = f"z{states.index(node.leaf)}"
        elif node.operation == "noise":
            names[position] = "w"
        elif node.needs & Needs.MOTION or node.needs == Needs.TIME | Needs.SAMPLE:
            lines.append(f"v{len(lines)} = {_CODE[node.operation].format(*map(name, node.operands))}")
            names[position] = f"v{len(lines) - 1}"
    returned = listed(map(name, results))
    arguments = listed([*numbered("z", states), "w", *numbered("c", constants), *numbered("e", timed)])
    fastmath = "False" if exact else '{"contract"}'
    text = _FORMULAS.format(fastmath=fastmath, arguments=arguments, body=indented(lines, 1), results=returned)
    text += _NORMAL_PPF * ("normal_ppf(" in text)
    return KernelSource(text, tuple(constants), tuple(timed))


def numbered(prefix: str, items: Sequence[int]) -> list[str]:
    return [f"{prefix}{i}" for i in range(len(items))]


def listed(items: Iterable[str]) -> str:
    return ", ".join(items) + ","


def indented(lines: Sequence[str], depth: int) -> str:
    return ("\n" + "    " * depth).join(lines)
