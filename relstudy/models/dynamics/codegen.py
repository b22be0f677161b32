"""Writes the kernels for a graph of state formulas.

Every word of a kernel comes from this file: the user's names become positions, and the user's numbers become
arguments. So no study can put code into one, and studies that differ only in their values share it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from relstudy.models.dynamics.graph import Graph, Needs
from relstudy.models.dynamics.noise import TAPS
from relstudy.problem import Array, Values

TILE = 128
"""The most waves in one call of `integrate`. All that they need in a step fits into the fastest cache."""

_ROW = TILE + 8  # rows a power of two apart would compete for the same places in the cache

_PLAIN = "sqrt exp log log10 sin cos tan sinh cosh tanh abs sign floor ceil radians degrees"
_TESTS = {"Lt": "<", "LtE": "<=", "Gt": ">", "GtE": ">=", "Eq": "==", "NotEq": "!="}
_UNLESS_NAN = " if ({0} == {0}) & ({1} == {1}) else np.nan"
_CODE = {
    **{name: f"np.{name}({{0}})" for name in _PLAIN.split()},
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
    "atan2": "math.atan2({0}, {1})",
    "min": "{0} if ({0} < {1}) | ({0} != {0}) else {1}",
    "max": "{0} if ({0} > {1}) | ({0} != {0}) else {1}",
    "where": "({1} if {0} != 0 else {2}) if {0} == {0} else np.nan",
}

_FORMULAS = """\
# Written by relstudy, which writes it again if it is deleted.
import math

import numpy as np

from relstudy.compiled import compiled


@compiled(fastmath={{"contract"}}, forceinline=True)
def formulas({arguments}):
    {body}
    return {results}
"""

# Waves are the innermost loop, and all that it writes lies in one array at fixed distances. The compiler can then see
# that nothing overlaps, and uses vector instructions.
_INTEGRATE = """

@compiled(fastmath={{"contract"}})
def kernel(grid, first, taps, constants, timed, dt, every, path, peaks):
    n = np.uint64(min(peaks.shape[1], {tile}))
    work = np.zeros({size})
    for i in range({states}):
        for lane in range(n):
            work[i * {row} + lane] = path[0, i, lane]
            work[({states} + i) * {row} + lane] = abs(path[0, i, lane])
    for i in range(len(constants)):
        for lane in range(n):
            work[{constants_at} + i * {row} + lane] = constants[i, lane]
    noise = work[{noise_at}:]
    for step in range(len(first) // 2):
        for lane in range(n):
            noise[lane] = noise[np.uint64({two_rows}) + lane]
        for half in range(1 if step else 0, 3):
            near, out = grid[first[2 * step + half] :], noise[half * {row} :]
            {read_taps}
            for lane in range(n):
                out[lane] = {interpolated}
        {read_timed}
        for lane in range(n):
            {runge_kutta}
        if (step + 1) % every == 0:
            kept = path[(step + 1) // every]
            for i in range({states}):
                state = work[i * {row} :]
                for lane in range(n):
                    kept[i, lane] = state[lane]
    for i in range({states}):
        for lane in range(n):
            # A state that has once been infinite or NaN stays so.
            peaks[i, lane] = work[({states} + i) * {row} + lane] + 0 * work[i * {row} + lane]
"""

# Here the points are the innermost loop. It writes nothing to memory, so it too can use vector instructions.
_SUMS = """

@compiled(fastmath={{"contract", "reassoc"}})
def kernel(mean, reads, root, points, weights, constants, timed):
    out = np.empty(({results}, len(weights), mean.shape[1]))
    for lane in range(mean.shape[1]):
        {before}
        for p in range(points.shape[1]):
            {inside}
        {after}
    return out
"""


@dataclass(frozen=True)
class Program:
    """A kernel's text, and the nodes that are computed beforehand and passed to it."""

    text: str
    constants: tuple[int, ...]
    """They do not change in time."""
    timed: tuple[int, ...]
    """They change in time, alike for all waves."""

    def constant_rows(self, graph: Graph, values: Values, n: int) -> Array:
        return rows(graph.evaluate(self.constants, values), n)

    def timed_columns(self, graph: Graph, values: Values, times: Array) -> Array:
        return rows(graph.evaluate(self.timed, values, times), len(times)).T.copy()


def rows(items: Sequence[float | Array], n: int) -> Array:
    table = np.empty((len(items), n))
    for row, item in zip(table, items, strict=True):
        row[:] = item
    return table


def _formulas(graph: Graph, results: Sequence[int], states: Sequence[int]) -> Program:
    """The function `formulas(*states, noise, *constants, *timed)`."""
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
    returned = _listed(map(name, results))
    arguments = _listed([*_numbered("z", states), "w", *_numbered("c", constants), *_numbered("e", timed)])
    text = _FORMULAS.format(arguments=arguments, body=_block(lines, 1), results=returned)
    return Program(text, tuple(constants), tuple(timed))


def integrator(graph: Graph, rates: Sequence[int]) -> Program:
    """The classical Runge–Kutta method from `path[0]`. It fills `peaks`, and `path` after every `every` steps."""
    states = range(len(rates))
    formulas = _formulas(graph, rates, states)
    peaks_at, noise_at, constants_at = len(rates), 2 * len(rates), 2 * len(rates) + 3

    def cell(row: int) -> str:
        return f"work[np.uint64({row * _ROW}) + lane]"

    def stage(number: int, half: int, step: str) -> str:
        at = [f"z{i} + {step} * k{number - 1}_{i}" if step else f"z{i}" for i in states]
        given = [cell(noise_at + half), *_numbered("c", formulas.constants), *_numbered(f"e{half}_", formulas.timed)]
        return f"{_listed(_numbered(f'k{number}_', states))} = formulas({_listed([*at, *given])})"

    lines = [f"z{i} = {cell(i)}" for i in states]
    lines += [f"c{i} = {cell(constants_at + i)}" for i in range(len(formulas.constants))]
    lines += [stage(1, 0, ""), stage(2, 1, "dt / 2"), stage(3, 1, "dt / 2"), stage(4, 2, "dt")]
    for i in states:
        lines.append(f"{cell(i)} = z{i} = z{i} + dt / 6 * (k1_{i} + 2 * (k2_{i} + k3_{i}) + k4_{i})")
        lines.append(f"{cell(peaks_at + i)} = max({cell(peaks_at + i)}, abs(z{i}))")
    timed = [f"e{half}_{i} = timed[2 * step + {half}, {i}]" for half in range(3) for i in range(len(formulas.timed))]
    text = _INTEGRATE.format(
        tile=TILE,
        row=_ROW,
        two_rows=2 * _ROW,
        size=(constants_at + len(formulas.constants)) * _ROW,
        states=len(rates),
        noise_at=noise_at * _ROW,
        constants_at=constants_at * _ROW,
        read_taps=_block([f"tap{k} = taps[2 * step + half, {k}]" for k in range(TAPS)], 3),
        interpolated=" + ".join(f"tap{k} * near[{k}, lane]" for k in range(TAPS)),
        read_timed=_block(timed, 2),
        runge_kutta=_block(lines, 3),
    )
    return Program(formulas.text + text, formulas.constants, formulas.timed)


def summation(graph: Graph, results: Sequence[int], reads: Sequence[int]) -> Program:
    """`state_space.Term.sums` for the results, which depend on the states in `reads` alone."""
    formulas = _formulas(graph, results, reads)
    states = range(len(reads))
    sums = [(i, j) for i in range(len(results)) for j in range(1 + len(reads))]
    before = [f"m{i} = mean[reads[{i}], lane]" for i in states]
    before += [f"r{i}_{j} = root[{i}, {j}, lane]" for i in states for j in range(i + 1)]
    before += [f"c{i} = constants[{i}, lane]" for i in range(len(formulas.constants))]
    before += [f"e{i} = timed[{i}]" for i in range(len(formulas.timed))]
    before += [f"s{i}_{j} = 0.0" for i, j in sums]
    at = [" + ".join([f"m{i}", *(f"r{i}_{j} * points[{j}, p]" for j in range(i + 1))]) for i in states]
    given = ["0.0", *_numbered("c", formulas.constants), *_numbered("e", formulas.timed)]
    inside = [f"{_listed(_numbered('g', results))} = formulas({_listed([*at, *given])})"]
    inside += [f"s{i}_{j} += weights[{j}, p] * g{i}" for i, j in sums]
    after = [f"out[{i}, {j}, lane] = s{i}_{j}" for i, j in sums]
    text = _SUMS.format(
        results=len(results), before=_block(before, 2), inside=_block(inside, 3), after=_block(after, 2)
    )
    return Program(formulas.text + text, formulas.constants, formulas.timed)


def _numbered(prefix: str, items: Sequence[int]) -> list[str]:
    return [f"{prefix}{i}" for i in range(len(items))]


def _listed(items: Iterable[str]) -> str:
    return ", ".join(items) + ","


def _block(lines: Sequence[str], depth: int) -> str:
    return ("\n" + "    " * depth).join(lines)
