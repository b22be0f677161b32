"""This module parses a formula by precedence climbing, into the few kinds of Python `ast` node that it may hold.

These are `Constant` (a float, `pi` too; an int for a literal index), `Name`, `UnaryOp`, `BinOp`, `BoolOp`, `Compare`,
`Call` of a known function, `Subscript` and `Slice`. Precedence is Python's. A long sum is a deep tree, so walk it
without recursion. A call of the `LOOKUPS` becomes a `Name`, such as `quantile(Q, 0.98)`, which the study defines.
"""

import ast
import math

from relstudy.errors import Mistake, nearest
from relstudy.formula import functions, tokens

MAX_NESTING = 100
LOOKUPS = {"characteristic": "characteristic(X)", "quantile": "quantile(X, 0.98)"}

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 9)
COMPARISONS: dict[str, ast.cmpop] = {
    "<": ast.Lt(),
    "<=": ast.LtE(),
    ">": ast.Gt(),
    ">=": ast.GtE(),
    "==": ast.Eq(),
    "!=": ast.NotEq(),
}
_ARITHMETIC: dict[str, ast.operator] = {
    "+": ast.Add(),
    "-": ast.Sub(),
    "*": ast.Mult(),
    "/": ast.Div(),
    "**": ast.Pow(),
    "^": ast.Pow(),
}
_PRECEDENCE = {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "**": _POWER, "^": _POWER}
_PRECEDENCE |= dict.fromkeys(COMPARISONS, _COMPARISON)
_SPELLINGS = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2", "if": "where"}


def parse_tree(text: str) -> ast.expr:
    parser = _Parser(text)
    if parser.next.kind == "end":
        raise Mistake("the formula is empty", "Write one, such as R - S.")
    tree = parser.expression()
    parser.expect("")
    return tree


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = tokens.tokenize(text)[::-1]
        self.depth = 0

    @property
    def next(self) -> tokens.Token:
        return self.tokens[-1]

    def take(self, sign: str) -> bool:
        found = self.next.text == sign
        if found:
            self.tokens.pop()
        return found

    def expect(self, sign: str) -> None:
        if not self.take(sign):
            operand = self.next.kind in ("name", "number") or self.next.text == "("
            closing = f"Close the bracket with {sign}." if sign else "Remove it."
            raise tokens.unexpected(
                self.text, self.next, "Put an operator, such as *, before it." if operand else closing
            )

    def expression(self, least: int = _OR) -> ast.expr:
        """Parses the longest expression whose operators bind at least as tightly as `least`."""
        if self.depth > MAX_NESTING:
            raise Mistake(f"the formula is nested more than {MAX_NESTING} deep", "Name its parts in [model.define].")
        self.depth += 1
        left = self.operand(least)
        while (level := _PRECEDENCE.get(self.next.text, 0)) >= least:
            left = self.operation(left, level)
        self.depth -= 1
        return left

    def operation(self, left: ast.expr, level: int) -> ast.expr:
        if level > _COMPARISON:
            operator = _ARITHMETIC[self.tokens.pop().text]
            return ast.BinOp(left, operator, self.expression(_SIGN if level == _POWER else level + 1))
        signs, operands = [], []
        while _PRECEDENCE.get(self.next.text) == level:
            signs.append(self.tokens.pop().text)
            operands.append(self.expression(level + 1))
        if level == _COMPARISON:
            return ast.Compare(left, [COMPARISONS[sign] for sign in signs], operands)
        return ast.BoolOp(ast.And() if level == _AND else ast.Or(), [left, *operands])

    def operand(self, least: int) -> ast.expr:
        token = self.tokens.pop()
        if token.text == "not" and least <= _NOT:
            return ast.UnaryOp(ast.Not(), self.expression(_NOT))
        if token.text in ("-", "+"):
            return ast.UnaryOp(ast.USub() if token.text == "-" else ast.UAdd(), self.expression(_SIGN))
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise Mistake(f"the number {token.text[:30]} is too large", "Stay below 1e308.")
            return ast.Constant(float(token.text))
        node: ast.expr
        if token.text == "(":
            node = self.expression()
            self.expect(")")
        elif token.kind != "name":
            raise tokens.unexpected(self.text, token, "A number or a name belongs there.")
        elif self.take("("):
            node = self.call(token.text)
        else:
            node = ast.Constant(math.pi) if token.text == "pi" else ast.Name(token.text, ast.Load())
        while self.take("["):
            node = ast.Subscript(node, self.subscript(), ast.Load())
        return node

    def call(self, name: str) -> ast.expr:
        if name in LOOKUPS:
            return self.lookup(name)
        if name not in functions.FUNCTIONS:
            known = [*functions.FUNCTIONS, *LOOKUPS]
            raise Mistake(f"unknown function {name!r}", nearest(_SPELLINGS.get(name.lower(), name), known))
        arguments = []
        while self.next.text != ")":
            arguments.append(self.expression())
            if not self.take(","):
                break
        self.expect(")")
        count = functions.FUNCTIONS[name].arguments
        if not arguments or count not in (None, len(arguments)):
            wanted = f"{count or 'at least 1'} argument{'s' if count and count > 1 else ''}"
            raise Mistake(
                f"{name} takes {wanted}, got {len(arguments)}", f"Write {name}({functions.FUNCTIONS[name].usage})."
            )
        return ast.Call(ast.Name(name, ast.Load()), arguments, [])

    def lookup(self, name: str) -> ast.expr:
        arguments = [self.tokens.pop().text] if self.next.kind == "name" else []
        if name == "quantile" and self.take(","):
            ahead = self.tokens[:]
            self.expression()
            arguments.append(" ".join(token.text for token in reversed(ahead[len(self.tokens) :])))
        if len(arguments) != 1 + (name == "quantile") or not self.take(")"):
            takes = "the name of a variable" + ", and a probability" * (name == "quantile")
            raise Mistake(f"{name} takes {takes}", f"Write {LOOKUPS[name]}. For a component, put the index after that.")
        return ast.Name(f"{name}({', '.join(arguments)})", ast.Load())

    def subscript(self) -> ast.expr:
        parts: list[ast.expr | None] = []
        while not parts or (len(parts) < 3 and self.take(":")):
            omitted = self.next.text == ":" or (parts and self.next.text == "]")
            parts.append(None if omitted else _as_index(self.expression()))
        self.expect("]")
        return parts[0] if parts[0] and len(parts) == 1 else ast.Slice(*parts)


def _as_index(node: ast.expr) -> ast.expr:
    match node:
        case ast.Constant(float(value)) if value.is_integer():
            return ast.Constant(int(value))
        case ast.UnaryOp(ast.USub(), ast.Constant(float(value))) if value.is_integer():
            return ast.Constant(-int(value))
    return node
