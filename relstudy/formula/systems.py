"""This module reads a system's formula, such as `(uplift and piping) or at_least(2, a, b, c)`, into gates.

It has its own words, because a mode's name is any key of a table. `and` binds more tightly than `or`.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from relstudy.errors import Mistake, nearest
from relstudy.formula import tokens
from relstudy.gates import Gate

MAX_NESTING = 50
_EXAMPLE = 'Write "series", "parallel", or a formula of modes such as "(a and b) or at_least(2, c, d, e)".'
_NO_NOT = "A system fails only by modes that fail. Add a mode whose g has the opposite sign, and use that."
_TOKEN = re.compile(
    r"""\s+ | (?P<quoted>'[^']*' | "[^"]*") | (?P<name>[^\s(),'"&|!~*+<>=]+) | (?P<sign>.)""", re.VERBOSE
)


class FailureCount(NamedTuple):
    """The first argument of `at_least`, as it is written, with the number of the others."""

    text: str
    inputs: int

    def at(self, parameters: Mapping[str, Any]) -> int:
        value = parameters.get(self.text) if self.text.isidentifier() else _number(self.text)
        if value is None and self.text.isidentifier():
            remedy = "Begin with a whole number or a parameter, as in at_least(2, a, b, c)."
            raise Mistake(f"at_least begins with {self.text!r}, which is not a parameter", remedy)
        if not isinstance(value, int | float) or value not in range(1, self.inputs + 1):
            shown = f"{value:g}" if isinstance(value, float) else f"{value!r:.30}"
            got = f"{self.text} = {shown}" if self.text.isidentifier() else self.text[:30]
            cause = f"the count of at_least must be a whole number from 1 to {self.inputs}, got {got}"
            raise Mistake(cause, "It says how many of the modes after it must fail.")
        return int(value)


class SystemFormula(NamedTuple):
    least: int | FailureCount
    inputs: tuple["int | SystemFormula", ...]

    @property
    def parameters(self) -> set[str]:
        """The counts of `at_least` read these names."""
        own = {self.least.text} if isinstance(self.least, FailureCount) else set()
        return own.union(*(each.parameters for each in self.inputs if not isinstance(each, int)))

    @property
    def modes(self) -> set[int]:
        return set().union(*({each} if isinstance(each, int) else each.modes for each in self.inputs))

    def at(self, parameters: Mapping[str, Any]) -> Gate:
        inputs = tuple(each if isinstance(each, int) else each.at(parameters) for each in self.inputs)
        return Gate(self.least.at(parameters) if isinstance(self.least, FailureCount) else self.least, inputs)


@lru_cache(maxsize=64)
def parse_system(text: str, modes: tuple[str, ...]) -> SystemFormula:
    if not text.strip():
        raise Mistake("is empty", _EXAMPLE)
    if len(text) > tokens.MAX_LENGTH:
        raise Mistake(f"has {len(text):,} characters, and the limit is {tokens.MAX_LENGTH:,}", "Use at_least.")
    parser = _SystemParser(text, modes)
    tree = parser.either(0)
    parser.expect("")
    return SystemFormula(1, (tree,)) if isinstance(tree, int) else tree


def written(mode: str) -> str:
    """Returns a mode's name as a formula spells it."""
    plain = (match := _TOKEN.fullmatch(mode)) and match.lastgroup == "name" and mode not in tokens.WORDS
    return mode if plain else f'"{mode}"' if "'" in mode else f"'{mode}'"


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


class _SystemParser:
    def __init__(self, text: str, modes: tuple[str, ...]) -> None:
        self.text, self.modes = text, {name: at for at, name in enumerate(modes)}
        found = (tokens.Token(each.lastgroup or "", each.group(), each.start()) for each in _TOKEN.finditer(text))
        self.tokens = [tokens.Token("end", "", len(text)), *[token for token in found if token.kind][::-1]]

    def take(self, word: str) -> bool:
        if found := self.tokens[-1].text == word:
            self.tokens.pop()
        return found

    def expect(self, sign: str) -> None:
        if self.take(sign):
            return
        token = self.tokens[-1]
        if token.kind == "end":
            raise self.unexpected(token, "Close the bracket with ).")
        if token.text == ")":
            raise self.unexpected(token, "Remove it.")
        spaces = " Put a name with spaces in quotes, as in 'gate 1'." * (token.kind == "name")
        raise self.unexpected(token, f"Join modes with the words and, or, in lower case.{spaces}")

    def unexpected(self, token: tokens.Token, remedy: str) -> Mistake:
        remedy = _NO_NOT if token.text in ("not", "!", "~") else remedy
        if token.text in tokens.WORDS and token.text in self.modes:
            remedy = f"Write the mode of that name in quotes, as {written(token.text)}."
        return Mistake(tokens.unexpected(self.text, token, "").cause, remedy)

    def either(self, depth: int) -> int | SystemFormula:
        if depth > MAX_NESTING:
            remedy = "A chain such as a or b or c needs no brackets."
            raise Mistake(f"the formula is nested more than {MAX_NESTING} deep", remedy)
        inputs = [self.both(depth)]
        while self.take("or"):
            inputs.append(self.both(depth))
        return SystemFormula(1, tuple(inputs)) if inputs[1:] else inputs[0]

    def both(self, depth: int) -> int | SystemFormula:
        inputs = [self.operand(depth)]
        while self.take("and"):
            inputs.append(self.operand(depth))
        return SystemFormula(len(inputs), tuple(inputs)) if inputs[1:] else inputs[0]

    def operand(self, depth: int) -> int | SystemFormula:
        token = self.tokens.pop()
        if token.text == "(":
            inner = self.either(depth + 1)
            self.expect(")")
            return inner
        if token.kind in ("sign", "end") or token.text in tokens.WORDS:
            raise self.unexpected(token, "The name of a mode belongs there.")
        if token.kind == "name" and self.tokens[-1].text == "(" and token.text not in self.modes.keys() - {"at_least"}:
            if token.text != "at_least":
                raise Mistake(f"unknown function {token.text[:30]!r}", "A system has only and, or and at_least.")
            return self.at_least(depth)
        name = token.text[1:-1] if token.kind == "quoted" else token.text
        if name not in self.modes:
            raise self.unknown(name)
        return self.modes[name]

    def unknown(self, name: str) -> Mistake:
        remedy = nearest(name, [*self.modes, *(("series", "parallel") if name == self.text.strip() else ())])
        if spaced := [mode for mode in self.modes if mode.startswith(name) and written(mode) != mode]:
            remedy = f"Put the whole name in quotes, as {written(spaced[0])}."
        return Mistake(f"{name[:60]!r} is not one of the modes in g", remedy)

    def at_least(self, depth: int) -> SystemFormula:
        self.expect("(")
        count, inputs = self.tokens.pop(), []
        while count.kind == "name" and self.take(",") and self.tokens[-1].text != ")":
            inputs.append(self.either(depth + 1))
        if not inputs:
            raise Mistake("at_least takes a count, and then modes", "Write at_least(2, a, b, c).")
        self.expect(")")
        if twice := [name for name, at in self.modes.items() if inputs.count(at) > 1]:
            raise Mistake(f"at_least names {twice[0]!r} twice, so one failure would count as two", "Name it once.")
        least = FailureCount(count.text, len(inputs))
        return SystemFormula(least if count.text.isidentifier() else least.at({}), tuple(inputs))
