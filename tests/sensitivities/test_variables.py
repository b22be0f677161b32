"""Each kind of variable has the right sensitivities, or none and a reason."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from tests import harness
from tests.sensitivities.answers import KNOWN, UNSEEN, W, Z, normal, var
from tests.sensitivities.checks import assert_holds, found

PROBLEMS = KNOWN | UNSEEN
FIELD = {"at": "z", "kernel": "exponential", "correlation_length": 3}


@pytest.mark.parametrize("name", PROBLEMS)
def test_samples_give_the_exact_answers(name):
    assert_holds(found(PROBLEMS[name].tables, "importance", samples=30_000), PROBLEMS[name].answers, widest=0.25)


def moved(tables, name, moment, step):
    table = tables["variables"][name]
    return tables | {"variables": tables["variables"] | {name: table | {moment: table[moment] + step}}}


BOUNDS = {"variables": {"R": var("uniform", 10, 1), "S": var("exponential", 3, 1.2)}, "model": {"g": "R - S"}}
FAMILIES = {
    "variables": {"R": var("gumbel_min", 20, 2, upper=24), "S": var("frechet", 3, 0.6, maximum_of=10)},
    "correlation": {"pairs": [["R", "S", 0.3]]},
    "model": {"g": "R - S"},
}


@pytest.mark.parametrize(
    "tables", [BOUNDS, FAMILIES, *(PROBLEMS[name].tables for name in ("nataf", "bounded", "t copula", "clayton"))]
)
def test_the_derivatives_of_form_are_those_of_its_beta_by_the_numbers_as_written(tables):
    extras = found(tables, "form")
    for at, (name, table) in enumerate(tables["variables"].items()):
        for moment in ("mean", "sd"):
            step = 0.01 * table["sd"]
            lower, higher = (harness.estimate(moved(tables, name, moment, s), "form").beta for s in (-step, step))
            slope = (higher - lower) / (2 * step)
            assert extras[f"dbeta_d{moment}"][at] == pytest.approx(slope, rel=5e-3, abs=2e-3 / table["sd"])


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        (var("uniform", 4, 1), "has a bound that moves"),
        (var("exponential", 3, 1), "has a bound that moves"),
        ({"dist": "triangular", "lower": 1, "mode": 3, "upper": 6}, "has a bound that moves"),
        ({"dist": "poisson", "mean": 2}, "is discrete"),
        ({"dist": "lognormal", "data": [3.1, 2.7, 3.8, 3.3, 2.9]}, "has no finite standard deviation"),
        ({"dist": "weibull", "scale": "R/1.3", "shape": 3}, "is conditional, and is not given by its mean"),
    ],
)
def test_a_variable_without_derivatives_has_a_reason_and_still_an_index(table, reason):
    extras = found({"variables": {"R": normal(7, 1), "S": table}, "model": {"g": "R - S"}}, "mc", samples=20_000)
    assert np.isnan(extras["dbeta_dmean"]).tolist() == np.isnan(extras["dbeta_dsd_low"]).tolist() == [False, True]
    assert extras["sensitivity_message"].startswith(f"S {reason}") and extras["failure_sobol_first_low"][1] > 0


def test_a_bound_is_seen_to_move_even_where_rounding_hides_it():
    variables = {"R": normal(1e7 + 3, 1), "S": var("uniform", 1e7, 1)}
    assert np.isnan(found({"variables": variables, "model": {"g": "R - S"}}, "mc", samples=5000)["dbeta_dmean"][1])


def test_a_family_of_three_parameters_is_shifted_and_stretched():
    load = {"dist": "gev", "location": 3, "scale": 1, "shape": 0.1}
    mean, sd = stats.genextreme(-0.1, 3, 1).mean(), stats.genextreme(-0.1, 3, 1).std()

    def beta(shift, stretch):
        return -ndtri(W @ stats.genextreme(-0.1, 3, 1).sf(mean + (12 + Z - mean - shift) / (1 + stretch / sd)))

    extras = found({"variables": {"S": load, "R": normal(12, 1)}, "model": {"g": "R - S"}}, "importance", samples=2e4)
    by_mean, by_sd = (beta(1e-5, 0) - beta(0, 0)) / 1e-5, (beta(0, 1e-5) - beta(0, 0)) / 1e-5
    of_the_load = {name: value[:1] for name, value in extras.items() if name.startswith(("dbeta", "sensitivity"))}
    assert_holds(of_the_load, {"dbeta_dmean": [by_mean], "dbeta_dsd": [by_sd]}, widest=1)


def test_a_variable_that_is_not_read_has_zeros_unless_it_is_correlated():
    variables = {"R": normal(5, 1), "S": normal(2, 1), "idle": var("uniform", 0, 1), "twin": normal(0, 1)}
    tables = {"variables": variables, "correlation": {"pairs": [["S", "twin", 0.9]]}, "model": {"g": "R - S"}}
    extras = found(tables, "mc", samples=1e5)
    assert [extras[name][2] for name in ("dbeta_dmean", "dbeta_dsd_high", "failure_sobol_first_high")] == [0, 0, 0]
    assert extras["failure_sobol_first_low"][3] > 0.03 and not extras["sensitivity_message"]


@pytest.mark.parametrize("g", ["3 - x + 0*y", "abs(x - 0.3) - 0.002 + 0*y"])
def test_a_variable_that_decides_alone_has_the_index_one_even_in_a_thin_band(g):
    extras = found({"variables": {"x": normal(0, 1), "y": normal(0, 1)}, "model": {"g": g}}, "mc", samples=1e6)
    assert extras["failure_sobol_first"] == pytest.approx([1, 0], abs=0.1)
    assert_holds(extras, {"failure_sobol_first": [1, 0]})


def test_a_conditional_variable_may_vanish_with_its_parent():
    variables = {"hit": {"dist": "bernoulli", "p": 0.1}, "S": {"dist": "normal", "mean": "4*hit", "cov": 0.2}}
    extras = found({"variables": variables | {"R": normal(5, 1)}, "model": {"g": "R - S"}}, "mc", samples=2e5)
    given = ndtr(4 + 0.8 * Z - 5)
    pf = 0.1 * (W @ given)
    by_r = 0.1 * ndtr((4 - 5 - Z) / 0.8)
    indices = np.array([0.1 * (W @ given) ** 2, 0.1 * (W @ given**2), W @ by_r**2]) - pf**2
    assert_holds(extras, {"failure_sobol_first": indices / (pf * (1 - pf))})


@pytest.mark.parametrize("kind", ["auto", "form"])
def test_discrete_variables_alone_have_exact_indices(kind):
    variables = {name: {"dist": "bernoulli", "p": p} for name, p in (("a", 0.1), ("b", 0.2))}
    extras = found({"variables": variables, "model": {"g": "1.5 - a - b"}}, kind)
    assert extras["failure_sobol_first"] == pytest.approx(np.array([0.09 * 0.04, 0.16 * 0.01]) / (0.02 * 0.98))


@pytest.mark.parametrize("kind", ["form", "importance"])
@pytest.mark.parametrize("name", ["vector", "field", "smooth field"])
def test_a_vector_has_sums_and_an_index_as_a_whole(name, kind):
    tables = PROBLEMS[name].tables
    extras = found(tables, kind, **({"samples": 20_000} if kind == "importance" else {}))
    assert extras["group_dbeta_dsd"] == pytest.approx(PROBLEMS[name].answers["group_dbeta_dsd"], rel=0.1)
    assert extras["group_failure_sobol_first"] == pytest.approx([extras["failure_sobol_first"][:-1].sum()], abs=1e-3)
    assert (
        np.isnan(extras["dbeta_dmean"][0])
        == (name == "smooth field")
        == ("as a whole" in extras["sensitivity_message"])
    )
    form = harness.estimate(tables, "form")
    share = 1 - (harness.problem(tables).space.to_u(form.extras["design_point"][:, None])[-1, 0] / form.beta) ** 2
    given = ndtr((np.sqrt(share) * Z - form.beta) / np.sqrt(1 - share))
    assert extras["group_failure_sobol_least"] == pytest.approx(
        W @ (given - form.pf) ** 2 / form.pf / (1 - form.pf), 0.15
    )


SMOOTH = FIELD | {"kernel": "squared_exponential"}


@pytest.mark.parametrize(
    ("field", "measured", "pairs"),
    [
        (FIELD, {"at": [0.0], "values": [30]}, []),
        (FIELD, {"at": [0.7, 3.1], "values": [30, 45], "log_sd": 0.1}, []),
        (SMOOTH, {"at": [0.7], "values": [30], "log_sd": 0.1}, [["c", "phi", -0.4]]),
        (FIELD, None, [["c", "phi", -0.4]]),
    ],
)
def test_measured_and_correlated_fields_have_derivatives_as_a_whole(field, measured, pairs):
    """The margin is normal, so that FORM's β is exact."""
    c = var("lognormal", 40, 16, field=field) | ({"measured": measured} if measured else {})
    tables = {
        "parameters": {"z": {"start": 0, "stop": 6, "step": 0.5}},
        "variables": {"c": c, "phi": var("lognormal", 30, 6, field=field)},
        "correlation": {"pairs": pairs},
        "model": {"g": "mean(log(c) + log(phi)) - 6.4"},
    }
    slopes = {
        f"group_dbeta_d{moment}": [
            np.diff([harness.estimate(moved(tables, name, moment, s), "form").beta for s in (-0.05, 0.05)])[0] / 0.1
            for name in ("c", "phi")
        ]
        for moment in ("mean", "sd")
    }
    form, sampled = found(tables, "form"), found(tables, "importance", samples=40_000)
    assert {name: form[name] for name in slopes} == {name: pytest.approx(own, 2e-3) for name, own in slopes.items()}
    assert_holds(sampled, slopes | {"failure_sobol_first": form["failure_sobol_first"]})
    assert np.isnan(sampled["dbeta_dmean"][0]) and "only as a whole" in sampled["sensitivity_message"]


def test_too_few_failures_give_a_reason():
    for samples, reason in ((300, "at least 10 effective samples"), (3, "a pf between 0 and 1")):
        extras = found(KNOWN["linear"].tables, "mc", samples=samples)
        assert np.isnan(extras["failure_sobol_first"]).all() and reason in extras["sensitivity_message"]
