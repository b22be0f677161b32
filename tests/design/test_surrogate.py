"""With `surrogate`, one surrogate spans the bounds."""

import numpy as np
import pytest

from relstudy.design.by_surrogate import SurrogateSearch
from relstudy.design.tuning import ON_A_SURROGATE
from relstudy.estimate import Status
from tests.design import problems
from tests.design.solving import margin, normal, solved
from tests.design.test_several import LINEAR, assert_near


@pytest.mark.repeats_but("threshold")
@pytest.mark.parametrize(
    ("tables", "exact", "most"),
    [
        (problems.TRUSS, problems.TRUSS_EXACT, 200),
        (problems.SEA, problems.SEA_EXACT, 60),
        (margin("R - S", [0.1, 5], R=normal(10, "d")), 4 / 3, 60),
    ],
    ids=["truss", "threshold", "scatter"],
)
def test_one_parameter(tables, exact, most, tmp_path, model_calls):
    group = solved(tmp_path, tables, surrogate={})["surrogate"]
    assert_near(group, exact)
    assert sum(model_calls) == group.n_evals <= most and abs(group.beta - tables["target_beta"]) < 0.03
    if "R" in group["variable"]:  # the design point is that of the answer's distributions
        assert group.design_point.values == pytest.approx([6.8, 6.8], abs=0.1)


@pytest.mark.repeats
def test_the_cheapest_design_for_each_mode(tmp_path):
    tables = problems.three_constraints(0.6, 2) | {"parameters": {"d1": 4, "d2": 4}}
    del tables["model"]["g"]["g3"]  # which never decides
    tables["design"]["solve"] = {"d1": [3, 5], "d2": [3, 5]}
    group = solved(tmp_path, tables, surrogate={})["surrogate"]
    assert_near(group, [3.66064, 3.61438])
    assert group.n_evals < 100 and group.mode_beta.values[:2] == pytest.approx([2, 2], abs=0.04)


def test_each_case_of_a_calibration_has_a_surrogate(tmp_path):
    tables = LINEAR | {"sweep": {"shift": [0]}, "cases": {"load": [4, 9], "goal": [3, 4]}}
    assert_near(solved(tmp_path, tables, surrogate={})["surrogate"], 1 + 48 / 97, "factor")


def test_factors_that_enter_only_as_a_product_are_not_determined(tmp_path):
    tables = {
        "target_beta": 3,
        "calibration": {"factors": {"a": [1, 2.5], "b": [1, 2]}},
        "cases": {"load": [4, 5]},
        "variables": {"R": {"dist": "lognormal", "mean": 5, "cov": 0.1}, "S": normal("load")},
        "model": {"g": "a*b*R - S"},
    }
    group = solved(tmp_path, tables, surrogate={})["surrogate"]
    assert "not determined" in group.caution.item()
    assert group.factor_low.values.tolist() == [1, 1] and group.factor_high.values.tolist() == [2.5, 2]


@pytest.mark.repeats
def test_auto_with_few_calls_searches_on_one_surrogate(tmp_path):
    tables = LINEAR | {"sweep": {"shift": [0]}, "cases": {"load": [4, 9], "goal": [3, 4]}}
    group = solved(tmp_path, tables, auto={"max_evals": 100})["auto"]
    assert_near(group, 1 + 48 / 97, "factor")
    assert (group.chosen_method == "surrogate").all() and (group.n_evals <= 100).all()


def test_no_crossing_is_claimed_only_after_calls_all_over_the_bounds(tmp_path):
    tried = []

    def g(R, S, d):
        tried.append(d)
        return R - S + d

    group = solved(tmp_path, margin({"python": g}, [1, 3]), surrogate={})["surrogate"]
    assert group.status == "not_converged" and "met everywhere" in group.message.item() and tried.count(3) >= 4


def test_a_second_crossing(tmp_path):
    group = solved(tmp_path, margin("R - S - 3*exp(-(d - 4)^2/2)", [0, 10]), surrogate={})["surrogate"]
    assert "more than once" in group.message.item()
    assert_near(group, 4 + np.sqrt(-2 * np.log((5 - 3 * np.sqrt(2)) / 3)))


def test_a_design_that_moves_after_its_last_audit_is_no_answer(tmp_path, monkeypatch):
    result = SurrogateSearch._result

    def unsettled(*given):
        monkeypatch.setattr(ON_A_SURROGATE, "audit_holds", -1)
        return (yield from result(*given)).flagged(Status.TARGET_MISSED, "Learn more.")

    monkeypatch.setattr(SurrogateSearch, "_result", unsettled)
    group = solved(tmp_path, margin("R - S + d", [-3, 3]), surrogate={})["surrogate"]
    assert group.status == "not_converged" and "did not settle" in group.message.item()


def test_too_few_calls(tmp_path):
    group = solved(tmp_path, problems.SITUATION, surrogate={"max_evals": [2, 16]})["surrogate"]
    assert group.n_evals.values.tolist() == [2, 16] and (group.status != "ok").all()
    assert all("max_evals" in message for message in group.message.values)
