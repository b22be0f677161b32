"""Every method that takes evidence meets known answers within its own error, or says that it does not."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

from tests import harness
from tests.evidence.problems import GAUGE, NAMED, PROOF, STANDARD, from_a_solver, updated
from tests.problems import variable

SETTINGS = {"auto": {}, "mc": {"samples": 4e5}, "subset": {}, "surrogate": {}}
PLANE = {"variables": {"x": STANDARD, "y": STANDARD}, "model": {"g": "4 - x - y"}}


def assert_meets(estimate, pf):
    assert estimate.status == "ok", estimate.message
    assert abs(math.log(estimate.pf / pf)) < 4 * estimate.sd / estimate.pf


def read(measured, value, sd):
    return {"evidence": {"gauge": {"measured": measured, "value": value, "sd": sd}}}


@pytest.mark.parametrize("kind", SETTINGS)
def test_a_proof_load(kind):
    found = harness.estimate(PROOF, kind, **SETTINGS[kind])
    assert_meets(found, NAMED["proof-load"].pf)
    p, low, high = (found.extras[f"evidence_probability{end}"] for end in ("", "_low", "_high"))
    assert abs(p - 0.925952) < high - low < 0.02 and not found.message


@pytest.mark.parametrize("kind", SETTINGS)
def test_a_measured_strength(kind):
    found = harness.estimate(GAUGE, kind, **SETTINGS[kind])
    assert_meets(found, NAMED["measured-strength"].pf)
    [width] = found.extras["posterior_mean_high"] - found.extras["posterior_mean_low"]
    assert found.extras["posterior_mean"] == pytest.approx([6.21171], abs=width) and width < 0.05
    assert found.extras["posterior_sd"] == pytest.approx([0.956417], abs=width)
    assert found.extras["evidence_probability"] == 1


def test_form_takes_planes_where_failure_meets_the_evidence():
    found = harness.estimate(PROOF, "form")
    assert found.status == "approximate" and found.pf == pytest.approx(NAMED["proof-load"].pf, rel=0.1)
    resistance, weight, load = found.extras["design_point"]
    assert resistance - weight == pytest.approx(70, abs=0.1) and load == pytest.approx(70, abs=0.1)


@pytest.mark.parametrize(
    ("model", "pf"),
    [
        ({"g": {"a": "2 - x", "b": "2.5 - y"}, "system": "series"}, 1 - (1 - ndtr(-2) / ndtr(-1)) * ndtr(2.5)),
        ({"g": {"a": "2 - x", "b": "2.5 - y"}, "system": "a and b"}, ndtr(-2) / ndtr(-1) * ndtr(-2.5)),
        ({"g": "min(2 - x, 2.5 - y)"}, 1 - (1 - ndtr(-2) / ndtr(-1)) * ndtr(2.5)),
    ],
)
def test_systems(model, pf):
    tables = PLANE | {"model": model, "evidence": {"seen": {"holds": "x > 1"}}}
    assert harness.estimate(tables, "form").pf == pytest.approx(pf, rel=2e-3)
    assert_meets(harness.estimate(tables, "auto"), pf)


@pytest.mark.parametrize("number", [8, 14, 3, 4, 19, 13], ids=lambda number: updated(number).name)
def test_auto_meets_generated_problems_and_warns_only_of_the_unlikely(number):
    known = updated(number)
    assert_meets(found := harness.estimate(known.tables, "auto"), known.pf)
    assert ("surprising" in found.message) == (known.trait == "held")


def test_a_sharp_reading_of_a_curved_formula_needs_parts_that_bend():
    """Given z, x is known. The reading is a thousand times sharper than the prior."""
    z = np.linspace(-8, 8, 4001)
    weights = np.exp(-(z**2 + (0.5 - 0.4 * z**2) ** 2) / 2)
    tables = {"variables": dict.fromkeys("xyz", STANDARD), "model": {"g": "4.5 - y - z"}} | read(
        "x + 0.4*z^2", 0.5, 1e-3
    )
    found = harness.estimate(tables, "auto")
    assert_meets(found, weights @ ndtr(z - 4.5) / weights.sum())
    assert found.n_evals < 60_000 and found.extras["chosen_method"] == "importance"


def test_a_state_that_the_evidence_makes_rare_may_hold_all_of_pf():
    """The inspection leaves the crack a probability of 4e-6, and no level of `g` leads to it."""
    variables = {"crack": {"dist": "bernoulli", "p": 0.01}, "x": STANDARD}
    tables = {"variables": variables, "model": {"g": "6.5 - x - 6*crack"}} | read("4*crack", 0, 1)
    odds = 0.01 / 0.99 * math.exp(-8)
    pf = (odds * ndtr(-0.5) + ndtr(-6.5)) / (1 + odds)
    assert_meets(harness.estimate(tables, "auto"), pf)
    found = harness.estimate(tables, "subset")
    assert found.status == "unreliable" or found.holds(pf)


def test_many_regions_of_failure_are_left_to_the_chains():
    variables = {"R": STANDARD, "S": STANDARD | {"size": 60}}
    tables = {"variables": variables, "model": {"python": lambda R, S: 4 + R - S.max(axis=0)}} | read("R", 0, 0.01)
    found = harness.estimate(tables, "auto", target_cov=0.15)
    assert_meets(found, 1 - ndtr(4) ** 60)
    assert found.extras["chosen_method"] == "subset"


@pytest.mark.parametrize(("kind", "most"), [("auto", 150_000), ("surrogate", 100)])
def test_the_evidence_may_be_a_solvers_output(kind, most):
    known = from_a_solver(updated(24))
    assert_meets(found := harness.estimate(known.tables, kind), known.pf)
    assert found.n_evals < most


@pytest.mark.parametrize("kind", ["mc", "subset", "surrogate"])
def test_one_run_serves_all_thresholds(kind):
    tables = PLANE | {"model": {"response": "x + y", "threshold": [2, 4]}} | read("x", 1, 0.5)
    for found, threshold in zip(harness.estimates(tables, kind, **SETTINGS[kind]), (2, 4), strict=True):
        assert_meets(found, ndtr((0.8 - threshold) / math.sqrt(1.2)))


def test_mc_says_when_the_readings_are_too_sharp_for_it():
    found = harness.estimate(updated(14).tables, "mc", samples=1e4)
    assert found.status != "ok" and "surprising" not in found.message


@pytest.mark.parametrize("kind", [*SETTINGS, "form"])
def test_evidence_that_never_holds_gives_no_number(kind):
    tables = PLANE | {"evidence": {"high": {"holds": "x > 1"}, "low": {"holds": "x < 0.5"}}}
    found = harness.estimate(tables, kind, **({"samples": 1000} if kind == "mc" else {}))
    assert found.status == "not_converged" and math.isnan(found.pf) and "never h" in found.message


def test_evidence_may_make_failure_certain():
    found = harness.estimate(PLANE | {"model": {"g": "x"}, "evidence": {"seen": {"holds": "x < -1"}}}, "auto")
    assert (found.status, found.pf) == ("ok", 1)


@pytest.mark.parametrize("kind", ["auto", "form"])
def test_evidence_may_rule_failure_out(kind):
    found = harness.estimate(PLANE | {"model": {"g": "x + 2"}, "evidence": {"proof": {"holds": "x > -1"}}}, kind)
    assert (found.status, found.pf) == ("no_failures", 0)


@pytest.mark.parametrize(
    ("value", "status", "warned"),
    [(2.5, "ok", False), (6, "ok", True), ([-1, 1], "ok", True), (2000, "not_converged", True)],
)
def test_a_surprise_is_a_warning(value, status, warned):
    found = harness.estimate(PLANE | {"model": {"g": "2 - y"}} | read("x", value, 0.1), "auto", target_cov=0.1)
    assert (found.status, "surprising" in found.message) == (status, warned)


def test_samples_in_which_the_evidence_has_no_value_cast_doubt():
    found = harness.estimate(PLANE | read("sqrt(x + 2)", 1, 0.5), "mc", samples=1e4)
    assert found.status == "unreliable" and "has no value" in found.message


def test_kept_samples_agree_with_the_evidence():
    tables = {
        "variables": {"R": variable("normal", 0, 1)},
        "model": {"g": "R"},
        "evidence": {"e": {"holds": "R > -0.5"}},
    }
    found = harness.estimate(tables, "mc", samples=1000, keep_samples=50)
    assert len(kept := found.extras["kept_values"][:, 0]) == 100 and kept.min() > -0.5


@pytest.mark.parametrize(("most", "chosen"), [(200, "surrogate"), (20_000, "importance")])
def test_auto_keeps_to_its_calls(most, chosen):
    found = harness.estimate(PROOF, "auto", max_evals=most)
    assert_meets(found, NAMED["proof-load"].pf)
    assert found.n_evals <= most and found.extras["chosen_method"] == chosen
