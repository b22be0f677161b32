"""What the results keep of the inputs, and the factors that follow from a design point."""

import math

import numpy as np
import pytest
from scipy import stats

import relstudy
from relstudy.derived.design_values import design_values
from relstudy.study.inputs import inputs_attrs, inputs_of, tables_of
from tests.running import run, tables


def described(**changes):
    study = relstudy.Study(**tables(**changes))
    return inputs_of(inputs_attrs(study.tables, study.grid()))


def one(entry, **others):
    found = described(sweep=None, variables={"X": entry, **others}, model={"g": "9 - X"}).variables[0]
    return found.mean, found.sd, found.characteristic


@pytest.mark.parametrize(
    ("entry", "exact"),
    [
        ({"dist": "normal", "mean": 3, "sd": 2, "lower": 1}, stats.truncnorm(-1, np.inf, 3, 2)),
        ({"dist": "lognormal", "median": 2, "log_sd": 0.5}, stats.lognorm(0.5, scale=2)),
        ({"dist": "gumbel", "location": 3, "scale": 2, "maximum_of": 50}, stats.gumbel_r(3 + 2 * math.log(50), 2)),
        ({"dist": "weibull", "scale": 2, "shape": 1.5, "shift": 1}, stats.weibull_min(1.5, 1, 2)),
        ({"dist": "binomial", "n": 19, "p": 0.2}, stats.binom(19, 0.2)),
        ({"dist": "scipy.stats.t", "params": {"df": 2.5}}, stats.t(2.5)),
        ({"dist": "gev", "location": 0, "scale": 1, "shape": 0.7}, stats.genextreme(-0.7)),
    ],
)
def test_the_moments_are_those_of_what_the_model_gets(entry, exact):
    sd = exact.std() if np.isfinite(exact.std()) else np.inf
    assert one(entry | {"characteristic": 0.95}) == pytest.approx((exact.mean(), sd, exact.ppf(0.95)), rel=1e-4)


def test_a_conditional_variable_is_described_over_all_values_of_its_parent():
    child = {"dist": "normal", "mean": "2*P", "sd": 3, "characteristic": 0.05}
    assert one(child, P={"dist": "normal", "mean": 1, "sd": 2}) == pytest.approx(
        (2, 5, stats.norm.ppf(0.05, 2, 5)), 2e-3
    )


def test_the_correlation_of_its_parents_counts():
    parent = {"dist": "normal", "mean": 0, "sd": 1}
    variables = {"X": {"dist": "normal", "mean": "A + B", "sd": 1}, "A": parent, "B": parent}
    changes = {"variables": variables, "correlation": {"pairs": [["A", "B", "rho"]]}, "model": {"g": "9 - X"}}
    rows = described(sweep={"rho": [0, 0.5]}, **changes).variables
    assert [row.sd for row in rows[:2]] == pytest.approx([3**0.5, 2], 2e-3)


def test_a_variable_without_a_mean_says_that_the_median_stands_in():
    variables = {"X": {"dist": "lognormal", "data": [3, 4, 6, 8]}}
    (row,) = described(sweep=None, variables=variables, model={"g": "9 - X"}).variables
    assert math.isnan(row.mean) and (row.basis, row.characteristic) == ("median", pytest.approx(576**0.25))


def test_a_row_names_only_the_dimensions_along_which_it_changes():
    found = described(sweep={"k": [1, 2, 3], "load": [6, 7]}, parameters={"twice": "2*k", "v": list(range(40))})
    assert [row[:2] + row[3:4] for row in found.variables] == [
        ("R", "", 10),
        ("S", "load = 6", 6),
        ("S", "load = 7", 7),
    ]
    assert [(row.where, row.values) for row in found.parameters[:3]] == [(f"k = {k}", [2 * k]) for k in (1, 2, 3)]
    assert found.whole and (found.parameters[3].size, found.parameters[3].values[-2:]) == (40, [10, 39])
    many = described(sweep={"load": list(range(100))})
    assert not many.whole and [many.variables[at].mean for at in (1, -1)] == [0, 99]


def test_the_first_guess_of_a_design_is_not_passed_off_as_an_input():
    found = described(sweep=None, target_beta=3, design={"solve": {"d": [1, 9]}}, parameters={"load": "2*d"})
    assert math.isnan(found.variables[1].mean) and found.parameters[0].values == []


def test_the_tables_are_those_that_ran():
    attrs = {"study": "seed = 1\n[model]\ng = 'R'", "overrides": "seed=5\nsweep.a=[1,\n2]\nmodel.g=R - S"}
    assert tables_of(attrs) == {"seed": 5, "model": {"g": "R - S"}, "sweep": {"a": [1, 2]}}


@pytest.mark.parametrize(("mean", "g"), [(5, "R - S"), (-5, "R + S")])
def test_codes_divide_a_resistance_and_multiply_a_load_of_either_sign(tmp_path, mean, g):
    variables = {
        "R": {"dist": "normal", "mean": 10, "sd": 1, "nominal": 9},
        "S": {"dist": "normal", "mean": mean, "sd": 1},
    }
    tree = run(tmp_path, sweep=None, variables=variables, model={"g": g}, methods={"form": {}})
    found = design_values(tree["form"].to_dataset())
    assert found["characteristic"].values == pytest.approx([9, mean])
    assert found["code_factor"].values == pytest.approx([9 / 7.5, 7.5 / 5])
