"""This module splits a formula into numbers, names and signs.

Python's own tokenizer will not do: it reserves `lambda` and `yield`, and folds `µ` into `μ` and `ℓ` into `l`.
"""

import re
from typing import NamedTuple

from relstudy.errors import Mistake

MAX_LENGTH = 200_000
WORDS = frozenset({"and", "or", "not"})

# A name takes every character beyond ASCII and is checked afterwards, since \w leaves out combining marks.
_TOKEN = re.compile(
    r"""\s+ | \#[^\n]*
    | (?P<number>(?:[0-9]+(?:_[0-9]+)*(?:\.[0-9]*)? | \.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<name>(?:[A-Za-z0-9_] | [^\x00-\x7f\s])+)
    | (?P<sign>\*\* | // | [<>=!]= | .)""",
    re.VERBOSE,
)

_REMEDIES = {
    sign: remedy
    for signs, remedy in {
        ".": "A formula has no attributes or modules: write sqrt(x), not np.sqrt(x).",
        ",": "Write decimals with a point, as in 1.5.",
        "=": "Give only the right-hand side, and compare with ==.",
        "\" '": "A formula holds no text.",
        "% //": "Write a percentage as a fraction, and use floor(a/b) for a whole quotient.",
        "& | ! ~": "Use the words and, or, not.",
        "if else": "Write where(condition, a, b).",
        "[ { }": "Group with round brackets. A vector belongs in [parameters].",
        "− – —": "Use the plain minus sign, -.",
        "× ⋅ ∗": "Multiply with *.",
        "÷": "Divide with /.",
        "² ³": "Write a power as x**2.",
        "≤ ≥ ≠": "Write <=, >= or !=.",
        "√": "Write sqrt(x).",
    }.items()
    for sign in signs.split()
}


class Token(NamedTuple):
    kind: str  # number, name, sign or end
    text: str
    start: int


def tokenize(text: str) -> list[Token]:
    if len(text) > MAX_LENGTH:
        raise Mistake(
            f"the formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}",
            "Use vectors and sum(), split it up in [model.define], or write a Python model.",
        )
    tokens = []
    for match in _TOKEN.finditer(text):
        kind, word = match.lastgroup, match.group()
        if kind == "name" and not word.isidentifier():
            at = next(i for i, letter in enumerate(word) if not (f"_{letter}" if i else letter).isidentifier())
            raise unexpected(text, Token("sign", word[at], match.start() + at), "Remove it, or type it in plain ASCII.")
        if kind:
            tokens.append(Token("sign" if word in WORDS else kind, word, match.start()))
    return [*tokens, Token("end", "", len(text))]


def unexpected(text: str, token: Token, remedy: str) -> Mistake:
    """Returns a syntax error, with the text around it. A sign that people often try has a remedy of its own."""
    start, stop = max(token.start - 30, 0), token.start + 30
    excerpt = ("..." if start else "") + " ".join(text[start:stop].split()) + ("..." if stop < len(text) else "")
    if token.kind == "end":
        return Mistake(f"the formula {excerpt!r} ends too soon", remedy)
    cause = f"unexpected {token.text[:30]!r} at character {token.start + 1} of {excerpt!r}"
    return Mistake(cause, _REMEDIES.get(token.text, remedy))


def check_name(name: str) -> None:
    """Refuses a name that no formula could use. A function's name is free, since only a call is followed by `(`."""
    if not isinstance(name, str) or not name.isidentifier():
        raise Mistake(f"{name!r} cannot be a name", "Use letters, digits and underscores, and start with a letter.")
    if name in WORDS or name == "pi":
        raise Mistake(f"{name!r} has its own meaning in formulas", "Choose another name.")
