import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

from relstudy.errors import StudyError
from relstudy.study.checking import validated
from relstudy.variables import CorrelationSettings, VariableSettings, build_space
from tests.problems import PITFALLS, variable

LOGNORMAL = variable("lognormal", 1, 1)
NORMAL = variable("normal", 0, 1)


def space(variables, pairs=()):
    settings = {name: validated(VariableSettings, table, None) for name, table in variables.items()}
    return build_space(settings, validated(CorrelationSettings, {"pairs": pairs}, None))


def test_constants_have_a_value_but_no_row():
    joint = space(
        {
            "c": {"dist": "constant", "value": 7},
            "v": variable("normal", [1, 2, 3], [2, 0, 2]),
            "w": variable("Normal", [10, 10, 30], 2),
            "still": variable("LogNormal", 5, 0, size=2),
            "one": variable("normal", [4], 1),
        }
    )
    assert joint.names == ("v[0]", "v[2]", "w[0]", "w[1]", "w[2]", "one[0]")
    assert joint.shapes == {"c": None, "v": 3, "w": 3, "still": 2, "one": 1}
    u = np.arange(6.0)[:, None]
    values = {name: value.tolist() for name, value in pickle.loads(pickle.dumps(joint)).values(u).items()}
    assert values == {"c": [7], "v": [[1], [2], [5]], "w": [[14], [16], [38]], "still": [[5], [5]], "one": [[9]]}
    assert_array_equal(joint.to_u(joint.to_x(u)), u)
    assert_array_equal(u[:, 0], range(6))
    assert_array_equal(joint.mean, [1, 3, 10, 10, 30, 4])


def test_identity_follows_the_values_and_not_their_spelling():
    def identity(pairs=(("a", "b", 0.5),), **changes):
        return space({"a": variable("normal", 5, 1) | changes, "b": NORMAL}, pairs).identity

    assert identity() == identity(mean=5.0) == identity(dist="NORMAL") == identity([["b", "a", 0.5]])
    changed = [{"mean": 5 + 1e-15}, {"dist": "gumbel"}, {"lower": 0}, {"characteristic": 0.05}, {"pairs": []}, {}]
    assert len({identity(**change) for change in changed}) == len(changed)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (variable("normal", 1, -1), "sd: must be positive, got -1"),
        (variable("normal", 1, [1, -1]), "sd: must be positive, got -1 (component 1)"),
        (variable("normal", 1, 1, cov=0.1), "cov: cannot be given with mean and sd"),
        (variable("normal", 1, 1, median=1), "median: does not apply to normal"),
        (variable("normal", 1, 1, params={"a": 1}), "params: does not apply"),
        (variable("normal", [1, 2], 1, size=3), "mean: has 2 values, but size gives 3"),
        (variable("normal", 1, 1, size=1e9), "size: must be at most 100000"),
        (variable("normal", 1, 1, lower=2, upper=1), "upper: must be above lower"),
        (variable("normal", 1, 1, lower=100), "no probability between the bounds"),
        (variable("normal", 1, 0, lower=2), "outside its bounds"),
        (variable("normal", 1, 1, characteristic=5), "characteristic: must lie between 0 and 1"),
        (variable("lognormal", -1, 1), "mean: must be positive"),
        (variable("lognormal", 1, 1, upper=-1), "no probability"),
        (variable("lognormal", 1e-200, 1e200), "out of all proportion"),
        (variable("beta", 0.5, 1e-200), "out of all proportion"),
        (variable("frechet", 1, 1e9), "out of all proportion"),
        (variable("gumble", 1, 1), "Did you mean 'gumbel'?"),
        (variable("Gaussian", 1, 1), "Did you mean 'normal'?"),
        (variable("beta", 2, 0.1), "mean: must lie between the bounds 0 and 1"),
        (variable("beta", 0.5, 0.5), "sd below 0.5"),
        (variable("uniform", 1, 1, lower=0), "lower: cannot be given with mean and sd"),
        (variable("constant", 1, 1), "sd: a constant has no spread"),
        (variable("scipy.stats.norm", 1, 1), "mean: does not apply"),
        ({"dist": "normal", "mean": 1}, "sd: is missing"),
        ({"dist": "normal", "mean": 0, "cov": 0.1}, "cov: means nothing when the mean is 0"),
        ({"dist": "exponential", "mean": -1}, "mean: must be positive"),
        ({"dist": "triangular", "lower": 0, "mode": 3, "upper": 2}, "mode: must lie between 0 and 2"),
        ({"dist": "scipy.stats.raleigh"}, "Did you mean 'rayleigh'?"),
        ({"dist": "scipy.stats.describe"}, "has no distribution"),
        ({"dist": "scipy.stats.t"}, "params: lacks df"),
        ({"dist": "scipy.stats.t", "params": {"df": -1}}, "does not allow df = -1"),
        ({"dist": "scipy.stats.t", "params": {"df": 1, "scal": 1}}, "Did you mean 'scale'?"),
    ],
)
def test_refused_variables(table, words):
    with pytest.raises(StudyError) as caught:
        space({"X": table})
    assert words in str(caught.value)


def test_the_number_of_components_is_limited():
    with pytest.raises(StudyError, match="more than 100,000 components"):
        space(dict.fromkeys("ab", NORMAL | {"size": 60_000}))


@pytest.mark.parametrize(
    ("a", "b", "rho"),
    [
        (NORMAL, variable("normal", 5, 3), -0.9),
        (NORMAL, LOGNORMAL, 0.8),
        (LOGNORMAL, variable("lognormal", 5, 1), -0.6),
        (LOGNORMAL, LOGNORMAL | {"lower": 0}, 0.999),
        (variable("gumbel", 5, 2), variable("weibull", 3, 2), -0.8),
        (variable("gamma", 1, 2), variable("frechet", 10, 4), 0.7),
        (variable("beta", 0.5, 0.4), variable("beta", 0.5, 0.4), 0.99),
        ({"dist": "triangular", "lower": 0, "mode": 1, "upper": 4}, variable("normal", 0, 1, lower=0), 0.5),
        ({"dist": "scipy.stats.t", "params": {"df": 6}}, variable("exponential", 1, 1), 0.3),
    ],
)
def test_the_variables_themselves_have_the_correlation_given(a, b, rho):
    grid = np.linspace(-11, 11, 221)
    u = np.array(np.meshgrid(grid, grid)).reshape(2, -1)
    x = space({"a": a, "b": b}, [["a", "b", rho]]).to_x(u)
    cov = np.cov(x, aweights=np.exp(-(u * u).sum(axis=0) / 2))
    assert cov[0, 1] / np.sqrt(cov[0, 0] * cov[1, 1]) == pytest.approx(rho, abs=1e-5)


def test_uniform_variables_match_their_closed_form():
    uniform = {"dist": "uniform", "lower": 0, "upper": 1}
    x = space({"a": uniform, "b": uniform}, [["a", "b", 0.6]]).to_x(np.array([[1.0], [0.0]]))
    assert x[1, 0] == pytest.approx(ndtr(2 * np.sin(np.pi * 0.6 / 6)), rel=1e-12)


def test_a_correlation_near_one():
    known = PITFALLS["correlation-near-1"]
    joint = space(known.tables["variables"], known.tables["correlation"]["pairs"])
    r, s = np.log(joint.to_x(np.eye(2, 3)))  # log R - log S is a plane in u
    margin = r - s
    assert margin[2] / np.linalg.norm(margin[:2] - margin[2]) == pytest.approx(known.beta_form, abs=1e-4)


def test_the_factor_follows_the_files_order_and_skips_the_rest():
    joint = space({"a": NORMAL, "c": variable("normal", 1, 0), "v": NORMAL | {"size": 2}}, [["v[1]", "a", 0.6]])
    lower = np.array([[1, 0, 0], [0, 1, 0], [0.6, 0, 0.8]])
    assert_allclose(joint.to_x(np.eye(3)), lower)
    assert_allclose(joint.to_u(lower), np.eye(3), atol=1e-15)


def test_importance_does_not_depend_on_the_order():
    variables, slopes = {"R": variable("normal", 10, 2), "S": variable("normal", 4, 1)}, {"R": 1, "S": -1}
    for order in ("RS", "SR"):
        joint = space({name: variables[name] for name in order}, [["R", "S", 0.7]])
        gradient = [slopes[name] for name in order] @ (joint.to_x(np.eye(2)) - joint.mean[:, None])
        importance = dict(zip(order, joint.importance(-gradient / np.linalg.norm(gradient)), strict=True))
        assert importance == pytest.approx({"R": -2 / 5**0.5, "S": 1 / 5**0.5})


def test_a_pair_lapses_where_a_variable_is_constant():
    joint = space({"a": variable("normal", 3, 0), "b": NORMAL}, [["a", "b", 0.5]])
    assert joint.to_x(np.array([[2.0]])) == 2


@pytest.mark.parametrize(
    ("pairs", "words"),
    [
        (
            [["a", "b", -0.6]],
            "correlation.pairs: a and b: their distributions allow only correlations between -0.5 and 1",
        ),
        ([["e[0]", "e[1]", -0.7]], "between -0.6449 and 1"),  # 1 - π²/6
        ([["a", "b", -0.4], ["a", "c", -0.4], ["b", "c", -0.4]], "not positive definite in normal space"),
        ([["a", "b", 1]], "strictly between -1 and 1"),
        ([["a", "a", 0.5]], "with itself"),
        ([["a", "b", 0.5], ["b", "a", 0.2]], "twice"),
        ([["a", "B", 0.5]], "Did you mean 'b'?"),
        ([["a", "e", 0.5]], 'from "e[0]" to "e[1]"'),
        ([["a", "e[2]", 0.5]], "vector of 2"),
        ([["a", "b[0]", 0.5]], "not a vector"),
        ([["a", "wild", 0.1]], "no finite variance"),
        (["a", "b", 0.5], "list of lists"),
    ],
)
def test_refused_correlations(pairs, words):
    others = {"e": variable("exponential", 1, 1, size=2), "wild": {"dist": "scipy.stats.cauchy"}}
    with pytest.raises(StudyError) as caught:
        space(dict.fromkeys("abc", LOGNORMAL) | others, pairs)
    assert words in str(caught.value)


def test_the_named_families_do_without_scipy_stats():
    code = """
import sys
from relstudy.variables import *
names = "normal lognormal gumbel gumbel_min weibull frechet gamma exponential beta".split()
variables = {name: VariableSettings(dist=name, mean=0.5, sd=0.1, upper=0.9) for name in names}
space = build_space(variables, CorrelationSettings(pairs=[["gamma", "beta", 0.5]]))
space.to_u(space.mean[:, None])
sys.exit("scipy.stats" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_key_does_not_depend_on_which_zero_was_met_before():
    plus, minus = (
        build_space({"x": VariableSettings(dist="normal", mean=zero, sd=1.25)}).identity for zero in (0.0, -0.0)
    )
    assert plus != minus
