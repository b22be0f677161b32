import ast
import pickle
import string

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relstudy.errors import Mistake
from relstudy.formula import check_name, parse
from relstudy.formula.parser import MAX_NESTING
from relstudy.formula.tokens import MAX_LENGTH

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
SIGNS = ["+", "-", "*", "/", "**", "<", "<=", ">", ">=", "==", "!=", "and", "or"]


def grow(parts):
    """Mostly without brackets, so that precedence decides."""
    return st.one_of(
        st.builds("{} {} {}".format, parts, st.sampled_from(SIGNS), parts),
        st.builds(str.format, st.sampled_from(["-{}", "+{}", "not {}", "({})", "sqrt({})", "v[1] * {}"]), parts),
        st.builds("max({}, {})".format, parts, parts),
    )


FORMULAS = st.recursive(st.sampled_from(["a", "b", "2.0", "1.5e-3", ".5", "v[1:3]", "v[::2]"]), grow, max_leaves=10)


@seeded
@given(FORMULAS, st.sampled_from(["**", "^"]), st.sampled_from([" ", "\n", "\t", "\u00a0", " # note\n"]))
def test_precedence_is_pythons(text, power, space):
    written = text.replace("**", power).replace(" ", space)
    try:
        expected = ast.parse(text, mode="eval").body
    except SyntaxError:  # such as `a + not b`
        with pytest.raises(Mistake):
            parse(written)
    else:
        assert ast.dump(parse(written).tree) == ast.dump(expected)


PIECES = [*SIGNS, *"()[]:,.av01 ", "not", "pi", "sum(", "min(", "where(", "1e308", "[0]", "[1:]", "[a]", "[v]"]


@seeded
@given(st.lists(st.sampled_from(PIECES), max_size=10).map("".join) | st.text(string.printable + "µ²−\0", max_size=20))
def test_any_text_gives_a_value_of_the_stated_size_or_a_mistake_with_a_remedy(text):
    parameters = {"a": 1.0, "v": (1.0, 2.0, 3.0)}
    try:
        size = parse(text).shape({"a": None, "v": 3}, parameters)
    except Mistake as mistake:
        assert mistake.remedy
    else:
        value = parse(text).constant(parameters)
        assert len(value) == size if size else isinstance(value, float)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('__import__("os")', "unknown function '__import__'"),
        ("x.__class__", "no attributes"),
        ("np.sqrt(x)", "write sqrt(x)"),
        ("lambda: 1", "unexpected ':'"),
        ("(lambda x: x)(1)", "unexpected 'x'"),
        ("[x for x in v]", "unexpected '['"),
        ("(y := 1)", "unexpected ':'"),
        ("x; y", "unexpected ';'"),
        ("'text'", "holds no text"),
        ("a if b else c", "where("),
        ("g = R - S", "right-hand side"),
        ("1,5*x", "decimals with a point"),
        ("2x", "operator"),
        ("2(x + 1)", "operator"),
        ("1j", "operator"),
        ("R − S", "plain minus"),
        ("x²", "x**2"),
        ("(R - S", "ends too soon"),
        ("R - S)", "unexpected ')'"),
        (" ", "empty"),
        ("ln(x)", "Did you mean 'log'?"),
        ("SQRT(x)", "Did you mean 'sqrt'?"),
        ("log(x, 2)", "takes 1 argument, got 2"),
        ("max()", "at least 1"),
        ("v[0, 1]", "unexpected ','"),
        ("v[]", "unexpected ']'"),
        ("1e999", "too large"),
        pytest.param("9" * 5000, "too large", id="long number"),
    ],
)
def test_refused(text, words):
    with pytest.raises(Mistake) as caught:
        parse(text)
    assert words in str(caught.value)


@pytest.mark.parametrize(("opening", "closing"), [("(", ")"), ("-", ""), ("abs(", ")"), ("x**", ""), ("not ", "")])
def test_nesting_is_limited(opening, closing):
    assert parse(opening * MAX_NESTING + "x" + closing * MAX_NESTING).constant({"x": 1.0}) == 1
    with pytest.raises(Mistake, match="nested more than"):
        parse(opening * 10_000 + "x" + closing * 10_000)


def test_length_is_limited():
    with pytest.raises(Mistake, match="limit is 200,000"):
        parse("x+" * MAX_LENGTH + "x")


def test_a_sum_of_thousands_of_terms_needs_no_recursion():
    formula = pickle.loads(pickle.dumps(parse(" + ".join(f"{k}*x" for k in range(5000)))))
    assert formula.shape({"x": None}) is None
    assert formula.constant({"x": 2.0}) == 5000 * 4999


@pytest.mark.parametrize(
    "name", ["lambda", "yield", "if", "in", "None", "mean", "e", "γ_d", "荷重", "भार", "ℓ", "notch"]
)
def test_ordinary_names(name):
    check_name(name)
    assert parse(f"2*{name}+1").constant({name: 3.0}) == 7


def test_names_that_python_would_fold_stay_apart():
    micro, mu = "\u00b5", "\u03bc"
    assert parse(f"{micro} - {mu}").constant({micro: 5.0, mu: 2.0}) == 3
    with pytest.raises(Mistake, match="other characters"):
        parse(micro).shape({mu: None})


@pytest.mark.parametrize("name", ["", "2x", "a b", "a-b", "x[0]", "pi", "and", "not"])
def test_impossible_names(name):
    with pytest.raises(Mistake):
        check_name(name)
