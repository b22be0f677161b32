"""Discrete variables have their probabilities, in the far tails and in pairs too."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr, ndtri

from relstudy.errors import StudyError
from tests.harness import problem

SOIL = {"dist": "discrete", "values": [60, 20, 35], "probabilities": [0.3, 0.1, 0.6]}


def space(pairs=(), **variables):
    return problem({"variables": variables, "correlation": {"pairs": list(pairs)}, "model": {"g": "1"}}).space


@pytest.mark.parametrize(
    ("table", "exact"),
    [
        ({"dist": "bernoulli", "p": 1e-20}, stats.bernoulli(1e-20)),
        ({"dist": "binomial", "n": 19, "p": 0.02}, stats.binom(19, 0.02)),
        ({"dist": "poisson", "mean": 2}, stats.poisson(2)),
        ({"dist": "poisson", "mean": 5000}, stats.poisson(5000)),
        ({"dist": "scipy.stats.geom", "params": {"p": 0.3, "loc": 0.5}}, stats.geom(0.3, loc=0.5)),
        ({"dist": "scipy.stats.skellam", "params": {"mu1": 2, "mu2": 1}}, stats.skellam(2, 1)),
        (SOIL, stats.rv_discrete(values=([20, 35, 60], [0.1, 0.6, 0.3]))),
    ],
)
def test_each_value_owns_its_probability(table, exact):
    variable = space(x=table)
    values, probabilities, edges = variable.discrete[0]
    assert_allclose(probabilities, exact.pmf(values), rtol=1e-9)
    inner = np.abs(edges[1:-1]) < 10
    tails = np.minimum(np.cumsum(exact.pmf(values))[:-1], np.cumsum(exact.pmf(values)[::-1])[-2::-1])
    assert inner.any()
    assert_allclose(ndtr(-np.abs(edges[1:-1]))[inner], tails[inner], rtol=1e-9)
    for step, expected in ((-1e-9, values[:-1]), (1e-9, values[1:])):
        assert_allclose(variable.to_x(edges[None, 1:-1] + step)[0][inner], expected[inner])
    assert variable.mean[0] == pytest.approx(exact.mean())
    likely = values[None, probabilities > 1e-10]
    assert_allclose(variable.to_x(variable.to_u(likely)), likely)


def test_a_vector_of_them_has_a_table_for_each_component():
    variables = space(
        R={"dist": "normal", "mean": 0, "sd": 1}, b={"dist": "bernoulli", "p": [0.1, 0, 0.3]}, s=SOIL | {"size": 2}
    )
    assert variables.names == ("R", "b[0]", "b[2]", "s[0]", "s[1]")
    assert {row: atoms.probabilities[-1] for row, atoms in variables.discrete.items()} == pytest.approx(
        {1: 0.1, 2: 0.3, 3: 0.3, 4: 0.3}
    )


@pytest.mark.parametrize(
    ("table", "value"),
    [
        ({"dist": "bernoulli", "p": 1}, 1),
        ({"dist": "binomial", "n": 0, "p": 0.5}, 0),
        ({"dist": "binomial", "n": 7, "p": 1}, 7),
        ({"dist": "poisson", "mean": 0}, 0),
        ({"dist": "discrete", "values": [4, 9, 4], "probabilities": [0.5, 0, 0.5]}, 4),
    ],
)
def test_one_possible_value_makes_a_constant(table, value):
    variable = space(x=table)
    assert variable.dim == 0 and variable.values(np.empty((0, 1)))["x"] == [value]


def test_truncation_keeps_the_values_on_its_bounds():
    values, probabilities, _ = space(x=SOIL | {"lower": 35, "upper": 60}).discrete[0]
    assert_allclose([values, probabilities], [[35, 60], [2 / 3, 1 / 3]])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"dist": "bernoulli", "p": 5}, "x.p: must lie between 0 and 1"),
        ({"dist": "bernoulli", "mean": 0.1}, "Give p"),
        ({"dist": "binomial", "n": 2.5, "p": 0.1}, "x.n: must be a whole number"),
        ({"dist": "poisson", "mean": -1}, "x.mean: must not be negative"),
        (SOIL | {"probabilities": [30, 10, 60]}, "not percentages"),
        (SOIL | {"probabilities": [0.3, 0.1, 0.5]}, "must sum to 1, got 0.9"),
        (SOIL | {"probabilities": [0.5, 0.5]}, "has 2 numbers for 3 values"),
        (SOIL | {"probabilities": [0.5, 0.6, -0.1]}, "must not be negative"),
        (SOIL | {"lower": 21, "upper": 30}, "has no probability between"),
    ],
)
def test_a_mistake_is_named(table, message):
    with pytest.raises(StudyError, match=message):
        space(x=table)


@pytest.mark.parametrize("p", [0.003, 0.0104, 0.3])
def test_a_pair_with_a_normal_has_the_exact_correlation(p):
    variables = space([["b", "x", 0.1]], b={"dist": "bernoulli", "p": p}, x={"dist": "normal", "mean": 0, "sd": 1})
    r = variables.scores(np.eye(2))[1, 0]
    assert r * stats.norm.pdf(ndtri(p)) / np.sqrt(p * (1 - p)) == pytest.approx(0.1, rel=1e-9)
    assert variables.corrections == ("discrete pairs",)
