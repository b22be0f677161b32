"""This module typesets a formula as MathML, which browsers show without a script or a network.

A browser does not break a line within one `<math>`, so a formula is a row of short ones. A fraction, a root or a power
that would be too wide for the page is written along the line.
"""

import ast
import math
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

from markupsafe import Markup, escape

from relstudy.formula import parse
from relstudy.plot.text import visible

_WIDEST = 56  # characters in a piece that cannot be broken
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(8)
_SIGNS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "−", ast.UAdd: "+", ast.USub: "−", ast.And: "and", ast.Or: "or"},
    **{ast.Lt: "<", ast.LtE: "≤", ast.Gt: ">", ast.GtE: "≥", ast.Eq: "=", ast.NotEq: "≠"},
}
_FUNCTIONS = {
    "log": "<mi>ln</mi>",
    "log10": "<msub><mi>log</mi><mn>10</mn></msub>",
    "normal_cdf": '<mi mathvariant="normal">Φ</mi>',
    "normal_ppf": '<msup><mi mathvariant="normal">Φ</mi><mn>−1</mn></msup>',
}
_BRACKETS = {"abs": "||", "floor": "⌊⌋", "ceil": "⌈⌉"}


class MathPiece(NamedTuple):
    markup: str
    width: float
    """It is about so many characters wide."""
    tall: bool = False


Pieces = list[MathPiece]
"""A line may be broken between any two."""


def typeset(formula: str, left: str = "", *, rate: bool = False) -> Markup:
    """Returns `left = formula`, or the formula alone. With `rate`, the left side is its derivative by time."""
    pieces = _pieces(parse(formula).tree)
    if left:
        side = _name(left)
        if rate and len(side) == 1:
            side = [MathPiece(f"<mfrac><mrow>{_D}{side[0].markup}</mrow><mrow>{_D}<mi>t</mi></mrow></mfrac>", 3)]
        pieces = [*side, *_before(_sign("="), pieces)]
    return Markup("<wbr>".join(f'<math displaystyle="true">{piece.markup}</math>' for piece in pieces))


_D = '<mi mathvariant="normal">d</mi>'


def _pieces(node: ast.expr, least: int = _OR) -> Pieces:
    """Gives brackets to what binds less tightly than `least`."""
    pieces, level = _unbracketed(node)
    return _bracketed(pieces) if level < least else pieces


def _unbracketed(node: ast.expr) -> tuple[Pieces, int]:
    match node:
        case ast.Constant(float(value) | int(value)):
            return _number(value)
        case ast.Name(name):
            return _name(name), _ATOM
        case ast.BinOp(_, ast.Add() | ast.Sub()):
            first, rest = _chain(node, (ast.Add, ast.Sub))
            terms = (_before(_sign(_SIGNS[type(sign)]), _pieces(term, _PRODUCT)) for sign, term in rest)
            return [*_pieces(first, _SUM), *(piece for term in terms for piece in term)], _SUM
        case ast.BinOp(_, ast.Mult() | ast.Div()):
            return _product(*_chain(node, (ast.Mult, ast.Div))), _PRODUCT
        case ast.BinOp(base, _, exponent):
            return _power(base, exponent), _POWER
        case ast.UnaryOp(ast.Not(), operand):
            return _before(_sign("not", 0), _pieces(operand, _ATOM)), _NOT
        case ast.UnaryOp(sign, operand):
            return _before(_sign(_SIGNS[type(sign)], 0, 0), _pieces(operand, _PRODUCT)), _SUM
        case ast.BoolOp(word, operands):
            level = _AND if isinstance(word, ast.And) else _OR
            return _between(_sign(_SIGNS[type(word)]), [_pieces(each, _NOT) for each in operands]), level
        case ast.Compare(left, signs, others):
            pieces = _pieces(left, _SUM)
            for comparison, other in zip(signs, others, strict=True):
                pieces += _before(_sign(_SIGNS[type(comparison)]), _pieces(other, _SUM))
            return pieces, _COMPARISON
        case ast.Call(ast.Name(name), arguments):
            return _call(name, [_pieces(argument) for argument in arguments]), _ATOM
    assert isinstance(node, ast.Subscript)
    return _component(node.value, node.slice), _ATOM


def _chain(node: ast.expr, kinds: tuple[type, ...]) -> tuple[ast.expr, list[tuple[ast.operator, ast.expr]]]:
    """A long sum is a deep tree, so this lists its terms without recursion."""
    rest = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, kinds):
        rest.append((node.op, node.right))
        node = node.left
    return node, rest[::-1]


def _product(first: ast.expr, rest: Sequence[tuple[ast.operator, ast.expr]]) -> Pieces:
    """The divisors that follow some factors make a fraction with them, so the order stays as it was written."""
    signed = [(ast.Mult(), first), *rest]
    runs = [[_unbracketed(node) for _, node in run] for _, run in groupby(signed, lambda pair: type(pair[0]))]
    dot, parts = _sign("⋅", 0.15, 0.15), list[Pieces]()
    for above, below in zip(runs[::2], [*runs[1::2], []], strict=False):
        # A leading minus sign needs no brackets.
        leads = not parts and isinstance(first, ast.UnaryOp) and above[0][1] == _SUM
        factors = [
            _bracketed(own) if level < _PRODUCT and not (leads and not at) else own
            for at, (own, level) in enumerate(above)
        ]
        divisors = [_bracketed(own) if level < _PRODUCT else own for own, level in below]
        top = above[0][0] if len(above) == 1 else _between(dot, factors)
        bottom = below[0][0] if len(below) == 1 else _between(dot, divisors)
        if below and (width := max(_width(top), _width(bottom)) + 1) <= _WIDEST:
            parts.append([MathPiece(f"<mfrac>{_row(top)}{_row(bottom)}</mfrac>", width, True)])
        else:
            along = [_bracketed(own) if level <= _PRODUCT else own for own, level in below]
            parts.append(_between(_sign("/", 0.15, 0.15), [_between(dot, factors), *along]))
    return _between(dot, parts)


def _power(base: ast.expr, exponent: ast.expr) -> Pieces:
    below, (above, level) = _pieces(base, _ATOM), _unbracketed(exponent)
    if (width := _width(below) + 0.75 * _width(above)) <= _WIDEST:
        return [MathPiece(f"<msup>{_row(below)}{_row(above)}</msup>", width, _is_tall(below))]
    if (width := below[-1].width + 0.75 * _width(above)) <= _WIDEST:  # the exponent stands on the closing bracket
        return [*below[:-1], MathPiece(f"<msup>{_row(below[-1:])}{_row(above)}</msup>", width, below[-1].tall)]
    return [*below, *_before(_sign("^", 0, 0), _bracketed(above) if level < _ATOM else above)]


def _call(name: str, arguments: Sequence[Pieces]) -> Pieces:
    inside = [piece for each in arguments[:-1] for piece in _after(each, _sign(",", 0))] + arguments[-1]
    if (width := _width(inside) + 2) <= _WIDEST:
        if name == "sqrt":
            return [MathPiece(f"<msqrt>{_row(inside)}</msqrt>", width, _is_tall(inside))]
        if name in _BRACKETS:
            return _bracketed(inside, _BRACKETS[name])
    if name == "where" and (width := max(_width(arguments[0] + arguments[1]), _width(arguments[2])) + 12) <= _WIDEST:
        condition, yes, no = map(_row, arguments)
        cases = (yes, f"<mtext>if&nbsp;</mtext>{condition}"), (no, "<mtext>otherwise</mtext>")
        rows = "".join(f"<mtr><mtd>{value}</mtd><mtd>{when}</mtd></mtr>" for value, when in cases)
        return [MathPiece(f"<mrow><mo>{{</mo><mtable>{rows}</mtable></mrow>", width, True)]
    return _before(MathPiece(_FUNCTIONS.get(name, f"<mi>{name}</mi>"), len(name)), _bracketed(inside))


def _component(vector: ast.expr, index: ast.expr) -> Pieces:
    whole = _pieces(vector, _ATOM)
    if isinstance(index, ast.Slice):
        bounds = [index.lower, index.upper, *filter(None, [index.step])]
        at = _between(_sign(":", 0, 0), [_pieces(each) if each else [MathPiece("", 0)] for each in bounds])
    else:
        at = _pieces(index)
    # Square brackets, unlike a subscript, match the names of the components in the tables.
    at = _bracketed(at, "[]")
    return [*whole[:-1], *_before(whole[-1], at)] if whole[-1].width + at[0].width <= _WIDEST else [*whole, *at]


def _number(value: float) -> tuple[Pieces, int]:
    if value == math.pi:
        return [MathPiece('<mi mathvariant="normal">π</mi>', 1)], _ATOM
    digits = next(n for n in range(1, 18) if float(f"{value:.{n}g}") == value)
    if value == 0 or 1e-3 <= abs(value) < 1e6:
        text = repr(float(value)).removesuffix(".0").replace("-", "−")
        return [MathPiece(f"<mn>{text}</mn>", len(text))], _ATOM
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    power = f"<msup><mn>10</mn><mn>{int(exponent)}</mn></msup>"
    markup = (power if mantissa == "1" else f"<mn>{mantissa}</mn>{_sign('×', 0.1, 0.1).markup}{power}").replace(
        "-", "−"
    )
    return [MathPiece(markup, digits + 6)], _POWER if mantissa == "1" else _PRODUCT


def _name(name: str) -> Pieces:
    text = visible(name)
    parts = (text[start : start + _WIDEST // 2] for start in range(0, len(text), _WIDEST // 2))
    return [MathPiece(f'<mi class="name" mathvariant="normal">{escape(part)}</mi>', len(part)) for part in parts]


def _sign(text: str, before: float = 0.28, after: float = 0.28) -> MathPiece:
    markup = f'<mo lspace="{before}em" rspace="{after}em" stretchy="false">{escape(text)}</mo>'
    return MathPiece(markup, len(text) + 2 * (before + after))


def _bracketed(pieces: Pieces, brackets: str = "()") -> Pieces:
    if (width := _width(pieces) + 2) > _WIDEST:
        return _after(_before(_sign(brackets[0], 0, 0), pieces), _sign(brackets[1], 0, 0))
    tall = _is_tall(pieces)
    left, right = (f'<mo lspace="0" rspace="0" stretchy="{str(tall).lower()}">{each}</mo>' for each in brackets)
    return [MathPiece(f"<mrow>{left}{_row(pieces)}{right}</mrow>", width, tall)]


def _before(piece: MathPiece, pieces: Pieces) -> Pieces:
    return [*_joined(piece, pieces[0]), *pieces[1:]]


def _after(pieces: Pieces, piece: MathPiece) -> Pieces:
    return [*pieces[:-1], *_joined(pieces[-1], piece)]


def _joined(first: MathPiece, second: MathPiece) -> Pieces:
    """A sign stays with its operand, unless deep brackets have made that too wide."""
    width = first.width + second.width
    joined = MathPiece(first.markup + second.markup, width, first.tall or second.tall)
    return [joined] if width <= _WIDEST + 6 else [first, second]


def _between(sign: MathPiece, parts: Sequence[Pieces]) -> Pieces:
    return [piece for at, part in enumerate(parts) for piece in (_before(sign, part) if at else part)]


def _row(pieces: Iterable[MathPiece]) -> str:
    return f"<mrow>{''.join(piece.markup for piece in pieces)}</mrow>"


def _width(pieces: Iterable[MathPiece]) -> float:
    return sum(piece.width for piece in pieces)


def _is_tall(pieces: Iterable[MathPiece]) -> bool:
    return any(piece.tall for piece in pieces)
