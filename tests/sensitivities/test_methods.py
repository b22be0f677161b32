"""Every method's sensitivities agree with exact answers, and asking for them changes nothing else."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from relstudy.algorithms import failures
from tests import harness, oscillators
from tests.sensitivities.answers import KNOWN, normal, var
from tests.sensitivities.checks import assert_holds, found

LINEAR, PEARSON = KNOWN["linear"], KNOWN["pearson"]
SAMPLING = [
    ("mc", {"samples": 2e5}),
    ("mc", {"target_cov": 0.03, "max_evals": 60_000}),
    ("importance", {"samples": 5000}),
    ("cross_entropy", {"samples": 5000}),
    ("subset", {"samples": 5000}),
    ("line", {"samples": 500}),
    ("line", {"samples": 500, "max_evals": 5000}),
    ("directional", {"divisions": 2000}),
    ("directional", {"divisions": 300, "layout": "even"}),
    ("surrogate", {}),
    ("auto", {}),
]


@pytest.mark.parametrize("kind", ["form", "sorm"])
def test_form_gives_the_published_values(kind):
    linear, pearson = found(LINEAR.tables, kind), found(PEARSON.tables, kind)
    assert linear["failure_sobol_first"] == pytest.approx([0.05786, 0.00726, 0.14393], abs=1e-5)
    assert pearson["dbeta_dmean"] == pytest.approx([0.51843, -1.36289], abs=1e-4)
    assert pearson["dbeta_dsd"] == pytest.approx([-0.25476, 0.04455], abs=1e-4)
    assert np.isnan(pearson["dbeta_dsd_low"]).all() and not pearson["sensitivity_message"]


@pytest.mark.parametrize("known", [LINEAR, PEARSON, KNOWN["discrete"]], ids=["linear", "pearson", "discrete"])
@pytest.mark.parametrize(("kind", "settings"), SAMPLING)
def test_sampling_gives_them_from_the_same_draws_and_calls(known, kind, settings):
    without = harness.estimate(known.tables, kind, **settings)
    asked = harness.estimate(known.tables, kind, sensitivities=True, **settings)
    assert [getattr(asked, name) for name in ("pf", "sd", "n_evals", "status", "message")] == [
        getattr(without, name) for name in ("pf", "sd", "n_evals", "status", "message")
    ]
    assert "dbeta_dmean" not in without.extras
    assert_holds(asked.extras, known.answers, widest=1)


def test_the_intervals_of_short_runs_hold():
    runs = [found(PEARSON.tables, "mc", seed, samples=5000) for seed in range(200)]
    for name, answer in PEARSON.answers.items():
        assert np.mean([(run[f"{name}_low"] <= answer) & (answer <= run[f"{name}_high"]) for run in runs]) >= 0.92


def plane(beta, size):
    tables = {"variables": {"x": var("normal", 0, 1, size=size)}, "model": {"g": f"{beta} - sum(x)/sqrt({size})"}}
    return tables, {"group_dbeta_dmean": [-(size**0.5)], "group_dbeta_dsd": [-beta]}


@pytest.mark.parametrize(
    ("chosen", "beta", "size", "settings"),
    [("mc", 1, 2, {}), ("cross_entropy", 4, 2, {}), ("surrogate", 3, 2, {"max_evals": 200}), ("subset", 4, 3, {})],
)
def test_auto_gives_them_whichever_method_it_picks(chosen, beta, size, settings, monkeypatch):
    if chosen == "subset":
        monkeypatch.setattr("relstudy.algorithms.choice.candidates.CrossEntropyCandidate.cost", lambda self, cov: 1e9)
    tables, answers = plane(beta, size)
    extras = found(tables, "auto", **settings)
    assert extras["chosen_method"] == chosen
    assert_holds(extras, answers)


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("mc", {"samples": 4e5}),
        ("subset", {"samples": 4000}),
        ("subset", {"samples": 4000, "shift": {"S": 1}}),
        ("surrogate", {}),
        ("importance", {"samples": 2000}),
    ],
)
def test_each_threshold_has_its_own(kind, settings):
    thresholds = np.array([-3.0, 1.0, 6.5])
    model = {"response": "S + T", "threshold": thresholds.tolist()}
    tables = {"variables": {"S": normal(0, 2), "T": normal(0, 1)}, "model": model}
    estimates = harness.estimates(tables, kind, sensitivities=True, **settings)
    for estimate, threshold in zip(estimates, thresholds, strict=True):
        answers = {"dbeta_dmean": [-(5**-0.5)] * 2, "dbeta_dsd": -threshold * np.array([2, 1]) / 5**1.5}
        assert_holds(estimate.extras, answers, widest=1)


def test_a_long_run_keeps_only_so_many_samples_and_its_pf(monkeypatch):
    monkeypatch.setattr(failures, "_MOST_SAMPLES", 2000)
    short, long = (harness.estimate(LINEAR.tables, "importance", samples=n, sensitivities=True) for n in (1e4, 2e5))
    assert long.pf == harness.estimate(LINEAR.tables, "importance", samples=2e5).pf
    assert long.extras["dbeta_dsd_low"] == pytest.approx(short.extras["dbeta_dsd_low"], rel=1e-12)
    assert_holds(long.extras, LINEAR.answers, widest=1)


@pytest.mark.parametrize("known", [KNOWN["series"], KNOWN["mostly fails"], KNOWN["conditional"], KNOWN["field"]])
def test_form_is_exact_where_the_limit_states_are_planes(known):
    extras = found(known.tables, "form")
    for name, answer in known.answers.items():
        assert extras[name] == pytest.approx(answer, rel=0.03 if "sobol" in name else 2e-3)


@pytest.mark.parametrize("system", ["parallel", "at_least(2, a, b, c)"])
def test_form_follows_the_correlation_between_modes(system):
    variables = {"A": normal(8, 1), "B": normal(9, 2), "C": normal(8, 0.5), "S": normal(4, 1)}
    model = {"g": {"a": "A - S", "b": "B - S", "c": "C - S"}, "system": system}
    z = np.linspace(-9, 9, 2001)

    def beta(variables):
        *resistances, load = variables.values()
        a, b, c = (ndtr((load["mean"] + load["sd"] * z - each["mean"]) / each["sd"]) for each in resistances)
        fails = a * b * c if system == "parallel" else a * b + b * c + a * c - 2 * a * b * c
        return -ndtri(np.average(fails, weights=np.exp(-z * z / 2)))

    extras = found({"variables": variables, "model": model}, "form")
    for moment in ("mean", "sd"):
        moved = [beta(variables | {name: own | {moment: own[moment] + 1e-6}}) for name, own in variables.items()]
        assert extras[f"dbeta_d{moment}"] == pytest.approx((np.array(moved) - beta(variables)) / 1e-6, abs=5e-3)


@pytest.mark.parametrize(
    ("kind", "settings"), [("auto", {}), ("subset", {"samples": 4000}), ("line", {"samples": 500})]
)
def test_sampling_agrees_with_form_on_a_formula_of_planes(kind, settings):
    variables = {"A": normal(8, 1), "B": normal(9, 2), "C": normal(8, 0.5), "S": normal(4, 1)}
    model = {"g": {"a": "A - S", "b": "B - S", "c": "C - S"}, "system": "(a and b) or c"}
    tables = {"variables": variables, "model": model}
    form, asked = found(tables, "form"), harness.estimate(tables, kind, sensitivities=True, **settings)
    assert asked.pf == harness.estimate(tables, kind, **settings).pf
    assert_holds(asked.extras, {name: form[name] for name in LINEAR.answers}, widest=1)


def test_sorm_takes_all_of_its_design_points():
    extras = found({"variables": {"x": normal(0, 1), "R": normal(10, 0.1)}, "model": {"g": "R - x**2"}}, "sorm")
    assert extras["dbeta_dmean"][0] == pytest.approx(0, abs=1e-3)


def test_a_rare_state_is_weighed_by_form_and_by_strata():
    known = KNOWN["rare state"]
    assert_holds(found(known.tables, "importance", samples=20_000), known.answers)
    assert found(known.tables, "form")["dbeta_dmean"] == pytest.approx(known.answers["dbeta_dmean"], 0.1, nan_ok=True)


def test_an_index_includes_a_way_to_fail_that_adds_little_to_pf():
    """Without the rare state, only an extreme load fails the design, and then it does so alone."""
    known = KNOWN["rare state"]
    runs = np.array([found(known.tables, "auto", seed)["failure_sobol_first"] for seed in range(16)])
    assert (abs(runs.mean(axis=0) - known.answers["failure_sobol_first"]) < 4 * runs.std(axis=0) / 16**0.5).all()


def test_a_state_that_always_fails_counts_too():
    tables = {
        "variables": {"fire": {"dist": "bernoulli", "p": 0.001}, "R": normal(3, 1)},
        "model": {"g": "R - 20*fire"},
    }
    pf = 0.001 + 0.999 * ndtr(-3)
    slope = 0.999 * np.exp((ndtri(pf) ** 2 - 9) / 2)
    index = 0.001 * 0.999 * ndtr(3) ** 2 / (pf * (1 - pf))
    extras = found(tables, "auto")
    assert_holds(extras, {"dbeta_dmean": [np.nan, slope], "dbeta_dsd": [np.nan, -3 * slope]})
    assert extras["failure_sobol_first_low"][0] < index < extras["failure_sobol_first_high"][0]
    assert found(tables, "form")["dbeta_dmean"][1] == pytest.approx(slope, rel=1e-3)


def test_pam_keeps_its_pf_and_says_why_it_has_none():
    tables, settings = oscillators.linear(model={"threshold": 8}), {"samples": 4, "step": 50}
    asked = harness.estimate(tables, "pam", sensitivities=True, **settings)
    assert 0 < asked.pf == harness.estimate(tables, "pam", **settings).pf
    assert "does not come from failing samples" in asked.extras["sensitivity_message"]
