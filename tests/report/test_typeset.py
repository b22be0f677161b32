"""A typeset formula must read as what was computed. So these tests read it back, by what a reader can see."""

import math
import random
from xml.etree import ElementTree

import pytest

from relstudy.report.page.typeset import typeset

VALUES = {"a": 1.3, "b": 0.7, "a_variable_with_a_long_name": 1.9, "v": [0.4, 1.1, 2.3]}
FUNCTIONS = {"sqrt": math.sqrt, "log": math.log, "exp": math.exp, "pi": math.pi, "where": lambda c, x, y: x if c else y}
SIGNS = {"−": "-", "⋅": "*", "×": "*", "^": "**", "≤": "<=", "ln": "log", "π": "pi", "and": " and ", "not": " not "}


def read(node):
    """Only what is drawn groups: a bracket, a fraction's bar, a root, or the place of an exponent."""
    parts = [read(child) for child in node]
    if node.tag == "mfrac":
        return f"(({parts[0]})/({parts[1]}))"
    if node.tag == "msup":
        return f"{parts[0]}**({parts[1]})"
    if node.tag == "msqrt":
        return f"sqrt({parts[0]})"
    if node.tag == "mtable":
        (yes, when), (no, _) = node
        return f"where({read(when[1])}, {read(yes)}, {read(no)})"
    if node.tag == "mrow" and parts[0] in ("|", "{"):
        return f"abs({parts[1]})" if parts[0] == "|" else parts[1]
    return "".join(parts) if parts or not node.text else SIGNS.get(node.text, node.text.replace("−", "-"))


def read_back(formula):
    markup = str(typeset(formula)).replace("<wbr>", "").replace("&nbsp;", " ")
    return read(ElementTree.fromstring(f"<p>{markup}</p>"))


def value_of(text):
    try:
        value = eval(text.replace("^", "**"), FUNCTIONS | VALUES)
    except (ArithmeticError, ValueError, TypeError):
        return None
    return value if isinstance(value, float) and 1e-9 < abs(value) < 1e9 else None


def any_formula(rng, depth):
    if not depth:
        return rng.choice(["a", "b", "a_variable_with_a_long_name", "v[-1]", "2.5", "1e-4", "2.5e-4", "pi"])
    x, y, z = (any_formula(rng, rng.randint(depth // 2, depth - 1)) for _ in range(3))
    x, y = (f"({each})" if rng.random() < 0.5 else each for each in (x, y))
    plain = [f"{x} {sign} {y}" for sign in "+-**//^"]
    calls = [f"sqrt({x})", f"abs({x})", f"log({x})", f"max({x}, {y})", f"where({x} <= {y} and not a < b, {z}, b)"]
    return rng.choice([*plain, *plain, f"-{x}", f"({x} < {y})*a", *calls])


def test_any_formula_reads_back_to_the_same_value():
    rng = random.Random(0)
    values = {text: value_of(text) for text in (any_formula(rng, rng.randint(1, 5)) for _ in range(1000))}
    values = {text: value for text, value in values.items() if value is not None}
    assert sum(len(text) > 150 for text in values) > 20  # which are too wide for a fraction
    for text, value in values.items():
        assert value_of(read_back(text)) == pytest.approx(value, rel=1e-6), text


@pytest.mark.parametrize(
    ("formula", "seen"),
    [("((a)) - (b*a)", "a-b*a"), ("a - (b - a)", "a-(b-a)"), ("(a + b)/2", "((a+b)/(2))"), ("(-a)^2", "(-a)**(2)")],
)
def test_only_the_brackets_that_are_needed_stay(formula, seen):
    assert read_back(formula) == seen


def test_a_long_sum_is_typeset_in_full_and_can_be_broken():
    formula = " + ".join(f"x{at}" for at in range(3000))
    assert read_back(formula) == formula.replace(" ", "") and typeset(formula).count("<wbr>") == 2999


def test_the_name_of_a_mode_stays_text():
    assert "&lt;/mi&gt;&lt;b&gt;" in typeset("a", "</mi><b>")
