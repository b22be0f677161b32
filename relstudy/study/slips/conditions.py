"""A condition such as `R < S` is 0 where it is false, so as a `g` it counts just those samples as failures."""

import ast
from collections.abc import Iterator, Mapping

from relstudy.errors import Slip
from relstudy.formula import Formula, parse
from relstudy.study.failure import Criterion
from relstudy.study.slips.probes import Probes
from relstudy.study.slips.trees import text_of, value_of

_OF_CONDITIONS = ("min", "max", "sum", "prod", "mean", "abs")  # these functions only combine or count conditions
_DEEPEST = 6  # of the conditions within conditions for which a formula is suggested
_LONGEST = 100  # characters of that formula


def conditions(criterion: Criterion, define: Mapping[str, Formula], probes: Probes) -> Iterator[Slip]:
    formulas = criterion.formulas
    for key, text in zip(formulas.keys, () if formulas.has_response else formulas.results, strict=False):
        if _is_condition(tree := parse(text).tree, define):
            # A condition that is true at the mean probably describes a safe structure.
            safe = value_of(tree, next(iter(probes)).at_the_mean) > 0
            margin = text_of(found) if (found := _margin(tree, not safe, define, _DEEPEST)) else ""
            example = f': "{margin}"' if 0 < len(margin) <= _LONGEST else ', such as "R - S"'
            yield Slip(
                "is a condition, so a sample counts as a FAILURE WHERE IT IS FALSE. "
                "If it describes failure, pf is 1 minus what you meant",
                f"Failure is g <= 0, so write the margin alone{example}.",
                f"{criterion.table}.{key}",
            )


def _is_condition(tree: ast.expr, define: Mapping[str, Formula]) -> bool:
    waiting, seen = [tree], set()
    while waiting:
        match waiting.pop():
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not()):
                pass
            case ast.Call(ast.Name("where"), [_, ast.Constant(1), ast.Constant(0)]):
                pass
            case ast.Name(name) if name in define:
                waiting += [] if name in seen else [define[name].tree]
                seen.add(name)
            case ast.BinOp(ast.Constant(), ast.Mult(), inner) | ast.BinOp(inner, ast.Mult(), ast.Constant()):
                waiting.append(inner)
            case ast.BinOp(left, ast.Add() | ast.Mult(), right):
                waiting += left, right
            case ast.Subscript(inner) | ast.UnaryOp(ast.UAdd(), inner):
                waiting.append(inner)
            case ast.Call(ast.Name(name), arguments) if name in _OF_CONDITIONS:
                waiting += arguments
            case _:
                return False
    return True


def _margin(node: ast.expr, truth: bool, define: Mapping[str, Formula], depth: int) -> ast.expr | None:
    """Returns a formula that is negative where the condition has this truth, if there is a plain one."""
    match node if depth else None:
        case ast.Name(name) if name in define:
            return _margin(define[name].tree, truth, define, depth - 1)
        case ast.UnaryOp(ast.Not(), inner):
            return _margin(inner, not truth, define, depth - 1)
        case ast.Call(ast.Name("where"), [inner, _, _]):
            return _margin(inner, truth, define, depth - 1)
        case ast.BoolOp(word, operands):
            parts = [_margin(operand, truth, define, depth - 1) for operand in operands]
            return _joined(parts, isinstance(word, ast.And) == truth)
        case ast.Compare(left, signs, others):
            steps = zip([left, *others], signs, others, strict=False)
            return _joined([_difference(*step, truth) for step in steps], truth)
    return None


def _difference(left: ast.expr, sign: ast.cmpop, right: ast.expr, truth: bool) -> ast.expr | None:
    if isinstance(sign, ast.Eq | ast.NotEq):
        return None
    low, high = (left, right) if isinstance(sign, ast.Lt | ast.LtE) == truth else (right, left)
    match low, high:
        case _, ast.Constant(0):
            return low
        case ast.Constant(0), ast.BinOp(first, ast.Sub(), second):
            return ast.BinOp(second, ast.Sub(), first)
    return ast.BinOp(low, ast.Sub(), high)


def _joined(parts: list[ast.expr | None], all_needed: bool) -> ast.expr | None:
    if len(known := [part for part in parts if part]) < len(parts):
        return None
    return ast.Call(ast.Name("max" if all_needed else "min", ast.Load()), known, []) if known[1:] else known[0]
