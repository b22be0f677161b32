"""The surrogate's answers, and what it gives beside them."""

import numpy as np
import pytest
from scipy.special import ndtr

from relstudy.algorithms.surrogate import tuning
from relstudy.errors import StudyError
from tests import harness, truss
from tests.generated import black_box
from tests.problems import BENCHMARKS, PITFALLS, SWITCHED
from tests.surrogate.common import PLANE_PF, assert_ok, box, learn, plane


@pytest.mark.parametrize("name", ["RP14", "RP31", "RP54", "RP110", "RP111", "four-branch", "undamped-oscillator-0.6"])
def test_black_boxes_take_fewer_than_a_hundred_calls(name):
    found = learn(black_box(BENCHMARKS[name]).tables)
    assert_ok(found, BENCHMARKS[name].pf)
    assert found.n_evals <= 100


@pytest.mark.parametrize("name", ["far-tail", "negative-beta", "origin-on-limit-state", "inside-circle", "frechet"])
def test_any_size_of_pf(name):
    assert_ok(learn(PITFALLS[name].tables), PITFALLS[name].pf)


@pytest.mark.parametrize("known", [BENCHMARKS["RP77"], BENCHMARKS["RP25"], SWITCHED["brittle"], SWITCHED["fire"]])
def test_switches_and_states_are_learned_as_smooth_parts(known):
    found = learn(known.tables, max_evals=90)
    assert_ok(found, known.pf)


def test_a_branch_without_a_value_where_it_is_not_taken():
    x = {"dist": "normal", "mean": 0, "sd": 1}
    found = learn({"variables": {"x": x, "y": x}, "model": {"g": "where(y > -1, 3 - x + 0*sqrt(y + 1), 9)"}})
    assert_ok(found, ndtr(-3) * ndtr(1))
    assert not found.n_invalid


@pytest.mark.parametrize(
    ("system", "truth"), [("series", 1 - ndtr(2) * ndtr(2.5)), ("parallel", ndtr(-2) * ndtr(-2.5))]
)
def test_each_named_mode_has_its_own_process_and_pf(system, truth):
    modes = {"g": {"first": "a", "second": "b"}, "system": system}
    found = learn(box(3, lambda x: {"a": 2 - x[0], "b": 1e6 * (2.5 - x[1])}, **modes))
    assert_ok(found, truth)
    assert found.n_evals <= 48
    np.testing.assert_allclose(found.extras["mode_pf"], ndtr([-2, -2.5]), rtol=0.1)


def test_the_design_values_are_those_of_form():
    tables = BENCHMARKS["RP8"].tables
    found, form = learn(tables), harness.estimate(tables, "form")
    for name in ("design_point", "partial_factor"):
        np.testing.assert_allclose(found.extras[name], form.extras[name], rtol=0.01)
    np.testing.assert_allclose(found.extras["alpha"], form.extras["alpha"], atol=0.02)


def test_one_set_of_calls_serves_all_thresholds():
    thresholds = np.array([2.0, 3, 4.5])
    tables = box(4, lambda x: np.exp(x.sum(axis=0) / 8), threshold=np.exp(thresholds / 4).tolist())
    found = harness.estimates(tables, "surrogate", parallel=8)
    for each, threshold in zip(found, thresholds, strict=True):
        assert_ok(each, ndtr(-threshold))
    assert found[0].n_evals <= 100


def test_one_surrogate_serves_the_truss_at_nine_heights(model_calls):
    found = harness.estimates(truss.tables(), "surrogate", parallel=8, across=["height"])
    for each, height in zip(found, truss.HEIGHTS, strict=True):
        assert_ok(each, truss.known(height).pf)
        assert each.n_evals == sum(model_calls) <= 250 and "shared by 9 points" in each.message
        assert each.extras["audited_share"] > 0.95


def test_a_shared_parameter_may_move_a_distribution_or_only_the_threshold():
    x = {"x": {"dist": "normal", "mean": "shift", "sd": 1}}
    sweep = {"shift": [0, 0.5, 1], "limit": [3.5, 4]}
    tables = {"sweep": sweep, "variables": x, "model": {"response": "x", "threshold": "limit"}}
    truths = [ndtr(shift - limit) for shift in sweep["shift"] for limit in sweep["limit"]]
    for across in (["shift"], ["limit"], ["limit", "shift"]):
        for each, truth in zip(harness.estimates(tables, "surrogate", across=across), truths, strict=True):
            assert_ok(each, truth)


def noisy(size):
    def margin(x):
        draws = [np.random.default_rng(bits).standard_normal() for bits in x[0].copy().view(np.uint64)]
        return 4 - x.sum(axis=0) / np.sqrt(len(x)) + size * np.array(draws)

    return box(10, margin)


def test_noise_is_not_fitted_and_its_errors_cancel(monkeypatch):
    assert_ok(found := learn(noisy(0.01), max_evals=120), ndtr(-4))
    monkeypatch.setattr(tuning.COHERENCE, "least", 1)
    assert learn(noisy(0.01), max_evals=found.n_evals).sd > found.sd


def test_the_interval_holds_the_smooth_and_the_noisy_model():
    found = learn(noisy(0.2), max_evals=100)
    assert found.status != "ok" and found.holds(ndtr(-4)) and found.holds(ndtr(-4 / np.hypot(1, 0.2)))


def test_four_printed_digits():
    def printed(x):
        return np.array([float(f"{value:.4g}") for value in np.exp(0.1 * (3 - plane(x)))])

    assert_ok(learn(box(5, printed, threshold=np.exp(0.3))), PLANE_PF)


@pytest.mark.parametrize("g", [lambda x: 5 + 0 * x[0], lambda x: 3 + (x**2).sum(axis=0)])
def test_a_model_that_cannot_fail(g):
    found = learn(box(2, g), max_evals=100)
    assert (found.status, found.pf) == ("no_failures", 0) and "signs and units" in found.message


def test_an_infinite_margin_is_no_crash():
    found = learn(box(2, lambda x: np.where(x[0] < -4, np.inf, plane(x))))
    assert_ok(found, PLANE_PF)


@pytest.mark.parametrize("most", [1, 5, 16, 22])
def test_a_small_budget_is_kept_and_the_advice_suffices(most):
    found = learn(box(6, plane), max_evals=most)
    assert found.n_evals == most and found.status in ("not_converged", "unreliable") and "max_evals" in found.message
    advised = max(int(word) for word in found.message.replace(";", " ").split() if word.isdigit())
    assert_ok(learn(box(6, plane), max_evals=advised), PLANE_PF)


def test_it_says_when_more_calls_would_buy_little():
    found = learn(black_box(PITFALLS["zero-where-it-fails"]).tables, max_evals=100)
    assert found.status == "not_converged" and "buy little" in found.message


@pytest.mark.parametrize(
    ("changes", "across", "cause"),
    [
        ({"variables": {"x": {"dist": "normal", "mean": 0, "sd": 1, "size": 101}}}, [], "at most 100 random variables"),
        ({"sweep": {"load": [1, 2]}}, ["lode"], "'lode', which is not in .sweep.*'load'"),
        ({"sweep": {"grade": ["a", "b"]}}, ["grade"], "whose values are text"),
        ({"sweep": {"load": list(range(201))}}, ["load"], "201 points, above the limit"),
        (
            {"sweep": {"n": [2, 3]}, "variables": {"x": {"dist": "normal", "mean": 0, "sd": 1, "size": "n"}}},
            ["n"],
            "differ in their random variables",
        ),
    ],
)
def test_what_it_refuses(changes, across, cause):
    with pytest.raises(StudyError, match=cause):
        harness.grid(box(2, plane) | changes, "surrogate", across=across)
