"""`nominal`, `characteristic(X)` and `quantile(X, p)` let a design rule be written as a code writes it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import relstudy
from tests.running import run, tables

R = {"dist": "normal", "mean": 10, "sd": 1}
S = {"dist": "normal", "mean": "load", "sd": 1, "characteristic": 0.98}
LOADS, Z98 = np.array([6, 7]), stats.norm.ppf(0.98)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("characteristic(S)", LOADS + Z98),
        ("characteristic( R )", [10, 10]),
        ("characteristic(fy)", [355, 355]),
        ("quantile(fy, 0.5)", [400, 400]),
        ("quantile(S, 1 - 1/(load - 2)^2)", LOADS + stats.norm.ppf([15 / 16, 24 / 25])),
        ("quantile(S, characteristic(R)/20)", LOADS),
        ("characteristic(v)[1] + sum(quantile(v, 0.98))", [5 + 3 + Z98] * 2),
        ("quantile + characteristic(c)", [3, 3]),
    ],
)
def test_values(formula, expected):
    variables = {
        "R": R,
        "S": S,
        "fy": {"dist": "lognormal", "median": 400, "log_sd": 0.1, "nominal": 355},
        "v": {"dist": "normal", "mean": [1, 2], "sd": [0, 1], "nominal": [4, 5]},
        "c": {"dist": "constant", "value": 2},
    }
    points = relstudy.Study(**tables(variables=variables, parameters={"x": formula, "quantile": 1})).grid().points
    assert_allclose([points.at(index).values["x"] for index in range(2)], expected, rtol=1e-12)


@pytest.mark.parametrize(
    "changes",
    [
        {"model": {"g": "R - 10 + 1.5*characteristic(S) - S"}},
        {"model": {"g": "R - 10 + k - S", "define": {"k": "1.5*quantile(S, 0.98)"}}},
        {"variables": {"R": R | {"mean": "1.5*characteristic(S)"}, "S": S}},
        {"model": {"response": "S - R + 10", "threshold": "1.5*characteristic(S)"}},
    ],
)
def test_every_kind_of_formula_can_look_up(changes, tmp_path):
    form = run(tmp_path, **{"variables": {"R": R, "S": S}, "methods": {"form": {}}} | changes)["form"]
    assert_allclose(form.beta, (1.5 * (LOADS + Z98) - LOADS) / np.sqrt(2), rtol=1e-6)


def test_a_function_that_takes_everything_gets_only_names(tmp_path):
    def g(**given):
        assert given.keys() == {"R", "S", "k", "load"}
        return given["R"] - given["S"]

    tree = run(tmp_path, parameters={"k": "characteristic(R)"}, model={"python": g})
    assert (tree["mc"].status == "ok").all()


def test_the_partial_factor_refers_to_the_nominal_value(tmp_path):
    variables = {"R": R | {"nominal": 8}, "S": {"dist": "normal", "mean": [1, "load"], "sd": [0, 1], "nominal": [1, 5]}}
    form = run(tmp_path, variables=variables, model={"g": "R - S[1]"}, methods={"form": {}})["form"]
    assert_allclose(form.partial_factor, np.outer((10 + LOADS) / 2, [1 / 8, 1 / 5]), rtol=1e-5)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"parameters": {"z": "2*characteristic(R)"}, "variables": {"R": R | {"mean": "z"}, "S": S}},
            r"is defined by itself: .*characteristic\(R\) -> z",
        ),
        ({"variables": {"R": R | {"sd": "quantile(R, 0.1)"}, "S": S}}, "is defined by itself"),
        ({"parameters": {"z": "characteristic(load)"}}, "parameters.z: .*'load' is not a random variable"),
        ({"model": {"g": "R - characteristic(T)"}}, "model.g: .*must be the name of a variable"),
        ({"parameters": {"z": "quantile(R, 98)"}}, "must lie between 0 and 1, got 98"),
        ({"parameters": {"z": "quantile(R)"}}, "takes the name of a variable, and a probability"),
        ({"parameters": {"z": "characteristic(2*R)"}}, "takes the name of a variable"),
        ({"variables": {"R": R, "S": S | {"nominal": 3}}}, "S.nominal: cannot be given beside characteristic"),
        ({"variables": {"R": R | {"nominal": [1, 2]}, "S": S}}, "R.nominal: has 2 values"),
    ],
)
def test_mistakes(changes, words):
    with pytest.raises(relstudy.StudyError, match=words):
        relstudy.Study(**tables(**changes))
