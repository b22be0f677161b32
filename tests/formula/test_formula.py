import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from relstudy.errors import Mistake
from relstudy.formula import parse
from relstudy.formula.functions import FUNCTIONS

pytestmark = pytest.mark.filterwarnings("error")
ONE_ARGUMENT = [name for name, function in FUNCTIONS.items() if function.arguments == 1 and function.usage == "x"]


@pytest.mark.parametrize("name", [name for name in ONE_ARGUMENT if hasattr(math, name)])
def test_functions_agree_with_the_standard_library(name):
    x = np.array([0.1, 0.7])
    assert_allclose(parse(f"{name}(x)").evaluate({"x": x}), [getattr(math, name)(item) for item in x], rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2*3^-1", 2 / 3),
        ("(-2)**3 + (-2)**4", 8),
        ("9**9**9", math.inf),
        ("1/0", math.inf),
        ("(-8)**(1/3)", math.nan),
        ("atan2(1, -1)/pi", 0.75),
        ("abs(-2)*sign(-3)", -2),
        ("(1 < 2) + (2 <= 2) - (3 != 3)", 2),
        ("-(1 < 2)", -1),
        ("1 < 3 < 2", 0),
        ("3 > 2 > 1", 1),
        ("2 and 3", 1),
        ("0 or not 0", 1),
        ("min(3, 1, 2) + max(v)", 5),
        ("sum(v) + prod(v) + mean(v[:2])", 16.5),
        ("v[-1] + v[n - 1]", 6),
        ("v[1:]*2", (4, 8)),
        ("v[::-1][0:n]", (4, 2)),
        ("max(v, 3)", (3, 3, 4)),
        ("v", (1, 2, 4)),
        ("cumsum(v)", (1, 3, 7)),
        ("normal_cdf(0) + normal_ppf(normal_cdf(-8))", -7.5),
        ("normal_ppf(1.5)", math.nan),
        ("interp(3, v, v^2)", 10),
        ("interp(3, v[::-1], v[::-1]^2)", 10),
        ("interp(9*v[:2] - 9, v, v^2)", (1, 16)),
        ("interp(v - 0.5, min(v, 2), v)", (1, 1.5, 4)),
    ],
)
def test_constants(text, expected):
    value = parse(text).constant({"v": (1.0, 2.0, 4.0), "n": 2.0})
    assert type(value) is (tuple if isinstance(expected, tuple) else float)
    assert_allclose(value, expected, rtol=1e-15)


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name}(x)" for name in ONE_ARGUMENT),
        *(f"x {sign} 1" for sign in ["<", "<=", ">", ">=", "==", "!=", "and", "or"]),
        *["0 and x", "not x", "2 < 1 < x", "min(1, x)", "max(x, 1)", "max(v*x)", "min(v + x)", "atan2(x, 0)"],
        *["x**0", "1**x", "x**(v[0] - 1)", "where(x, 1, 2)", "where(x > 0, 1, 2)", "where(1, x, 2)"],
    ],
)
def test_an_invalid_sample_stays_invalid(text):
    formula, v = parse(text), np.array([[1.0], [2.0]])
    assert_array_equal(np.isnan(formula.evaluate({"x": np.array([0.5, np.nan]), "v": v})), [False, True])
    assert math.isnan(formula.constant({"x": math.nan, "v": (1.0, 2.0)}))


@pytest.mark.parametrize("own", ["", "x", "xs", "ys", "x xs ys"])
def test_each_sample_may_have_its_own_table_to_interpolate(own):
    random = np.random.default_rng(0)
    full = {"x": random.normal(size=(3, 9)), "xs": np.sort(random.normal(size=(5, 9)), 0), "ys": random.random((5, 9))}
    values = {name: value if name in own.split() else value[:, :1] for name, value in full.items()}
    columns = zip(*(np.broadcast_to(value, (len(value), 9)).T for value in values.values()), strict=True)
    expected = np.transpose([np.interp(*sample) for sample in columns])
    assert_allclose(np.broadcast_to(parse("interp(x, xs, ys)").evaluate(values), (3, 9)), expected, rtol=1e-12)
    assert_allclose(np.broadcast_to(parse("interp(x[1], xs, ys)").evaluate(values), 9), expected[1], rtol=1e-12)


def test_places_out_of_order_are_refused_or_make_their_sample_invalid():
    xs = np.array([[0.0, 0], [1, 3], [2, 2]])
    assert_array_equal(parse("interp(1, xs, xs)").evaluate({"xs": xs}), [1, np.nan])
    with pytest.raises(Mistake, match="rise and fall"):
        parse("interp(x, xs, xs)").shape({"x": None, "xs": 3}, {"xs": (0.0, 3.0, 2.0)})
    with pytest.raises(Mistake, match="equal size"):
        parse("interp(x, xs, xs[1:])").shape({"x": None, "xs": 3})


def test_the_branch_not_taken_may_be_invalid():
    assert_array_equal(parse("where(x > 0, sqrt(x), -1)").evaluate({"x": np.array([4.0, -4.0])}), [2, -1])


@pytest.mark.parametrize("n", [1, 3, 5])
@pytest.mark.parametrize(
    "text", ["sum(w*v) - x", "w*x", "where(v > x, w, c)", "max(v[1:] - w[:2])", "w[1]*x + mean(w)", "min(v, x, w)[2]"]
)
def test_a_batch_equals_its_samples_one_by_one(text, n):
    rng = np.random.default_rng(0)
    v, x, w = rng.normal(size=(3, n)), rng.normal(size=n), (1.0, 2.0, 3.0)
    batch = parse(text).evaluate({"v": v, "x": x, "w": np.array(w)[:, None], "c": 7.0})
    singly = [parse(text).constant({"v": tuple(v[:, k]), "x": x[k], "w": w, "c": 7.0}) for k in range(n)]
    assert_allclose(batch, np.transpose(singly), rtol=1e-14)
    assert parse(text).shape({"v": 3, "x": None, "w": 3, "c": None}) == (3 if batch.ndim == 2 else None)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lod + 1", "Did you mean 'load'?"),
        ("sqrt + 1", "sqrt(x)"),
        ("v[3]", "Count from 0 to 2"),
        ("v[0:4]", "reaches beyond"),
        ("v[2:2]", "holds none"),
        ("v[::0]", "holds none"),
        ("v[0.5]", "whole number, got 0.5"),
        ("v[load]", "whole number"),
        ("load[0]", "not a vector"),
        ("sum(load)", "needs a vector"),
        ("max(load)", "several arguments"),
        ("v + v[1:]", "vectors of 2 and 3"),
    ],
)
def test_misuse_is_found_before_a_call_or_else_in_it(text, words):
    for check in (
        lambda formula: formula.shape({"v": 3, "load": None}),
        lambda formula: formula.evaluate({"v": np.ones((3, 4)), "load": np.ones(4)}),
    ):
        with pytest.raises(Mistake) as caught:
            check(parse(text))
        assert words in str(caught.value)


def test_a_vector_of_one_is_not_a_scalar():
    with pytest.raises(Mistake, match="vectors of 1 and 3"):
        parse("v + v[:1]").shape({"v": 3})


def test_an_index_may_be_a_formula_of_parameters():
    formula, shapes = parse("v[:n + 1]"), {"v": 3, "n": None}
    assert formula.shape(shapes, {"n": 1.0}) == 2
    with pytest.raises(Mistake, match="reaches beyond"):
        formula.shape(shapes, {"n": 3.0})


def test_text_is_no_number():
    with pytest.raises(Mistake, match="is the text '12'"):
        parse("2*grade").constant({"grade": "12"})
