"""An angle beyond its function's period, but within 360, is probably in degrees.

A phase such as `omega*t` may be as large. So the search follows an argument only through sums, and through products
that leave an angle an angle, as `45 + phi/2` does.
"""

import ast
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

from relstudy.errors import Mistake, Slip
from relstudy.formula import Formula, parse
from relstudy.study.checking import leaves
from relstudy.study.schema import NOT_FORMULAS
from relstudy.study.slips.probes import Probes
from relstudy.study.slips.trees import text_of, value_of

_PERIODS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi}
_SCALES = 0.1, 4  # a product that scales by less converts to radians, and one that scales by more is a phase
_MOST_PROBES = 16
_ANGLE = re.compile("alpha|beta|delta|phi|psi|theta|angle|friction|slope|incl|deg|[αβδφϕψθ]", re.IGNORECASE)
_TIME = re.compile("t|times?", re.IGNORECASE)


def angles(tables: Mapping[str, Any], define: Mapping[str, Formula], probes: Probes) -> Iterator[Slip]:
    named = dict(define)
    named |= {name: parse(raw) for name, raw in tables.get("parameters", {}).items() if isinstance(raw, str)}
    for key, calls in _calls(tables):
        for probe in islice(probes, _MOST_PROBES):
            found = (each for call in calls for each in _in_degrees(*call, named, probe.at_the_mean))
            if first := next(found, None):
                function, angle, value = first
                which = angle if angle == f"{value:g}" else f"{angle}, which is about {value:.3g}"
                yield Slip(
                    f"{function} takes radians, but gets {which}",
                    f"If that is in degrees, convert it, as in {function}(radians({angle})).",
                    key,
                    probe.resolved.point.where,
                )
                break


def _calls(tables: Mapping[str, Any]) -> Iterator[tuple[str, list[tuple[str, ast.expr]]]]:
    """Yields the key of each formula that takes an angle, with those functions and their arguments."""
    for key, raw in leaves(tables, NOT_FORMULAS):
        if isinstance(raw, str) and re.search(r"\b(sin|cos|tan)\b", raw):
            with suppress(Mistake):  # the text may be a path
                calls = [node for node in ast.walk(parse(raw).tree) if isinstance(node, ast.Call)]
                yield key, [(name, call.args[0]) for call in calls if (name := text_of(call.func)) in _PERIODS]


def _in_degrees(
    function: str, argument: ast.expr, named: Mapping[str, Formula], values: Mapping[str, Any]
) -> Iterator[tuple[str, str, float]]:
    """Yields the function, with each part of its argument that seems to be in degrees, and that part's value."""
    waiting, seen = [(argument, False)], set()
    while waiting:
        node, maybe_phase = waiting.pop()
        inner: list[ast.expr] = []
        match node:
            case ast.Name(name) if name in seen or _TIME.fullmatch(name):
                pass
            case ast.Name(name) if name in named and (named[name].names or _is_pi_in(named[name].tree)):
                seen.add(name)
                inner = [named[name].tree]
            case ast.BinOp(left, ast.Add() | ast.Sub(), right):
                inner = [left, right]
            case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
                inner = [operand]
            case ast.Call(ast.Name("min" | "max" | "abs" | "mean"), arguments):
                inner = [each for each in arguments if not isinstance(each, ast.Constant)]
            case ast.Call(ast.Name("where"), [_, *branches]):
                inner = branches
            case ast.BinOp(_, ast.Mult() | ast.Div()) if not _is_pi_in(node):
                above, below = _factors(node)
                varying = [factor for factor in above if not isinstance(factor, ast.Constant)]
                maybe_phase |= len(varying) > 1 or not all(isinstance(factor, ast.Constant) for factor in below)
                size = abs(value_of(node, values))
                sizes = ((factor, abs(value_of(factor, values))) for factor in varying or above)
                inner = [factor for factor, own in sizes if _SCALES[0] * own <= size <= _SCALES[1] * own]
            case ast.Name() | ast.Subscript() | ast.Constant() | ast.Call(ast.Name("degrees")):
                text, value = text_of(node), value_of(node, values)
                is_angle = function == "tan" or not maybe_phase or _ANGLE.search(text)
                if is_angle and _PERIODS[function] < abs(value) <= 360:
                    yield function, text, value
        waiting += [(each, maybe_phase) for each in inner]


def _factors(product: ast.expr) -> tuple[list[ast.expr], list[ast.expr]]:
    """Returns the factors above and below the line, without their signs."""
    above, below, waiting = [], [], [product]
    while waiting:
        match waiting.pop():
            case ast.BinOp(left, ast.Mult(), right):
                waiting += left, right
            case ast.BinOp(left, ast.Div(), right):
                waiting.append(left)
                below.append(right)
            case ast.UnaryOp(ast.USub(), operand):
                waiting.append(operand)
            case factor:
                above.append(factor)
    return above, below


def _is_pi_in(product: ast.expr) -> bool:
    return any(isinstance(factor, ast.Constant) and factor.value == math.pi for factor in _factors(product)[0])
