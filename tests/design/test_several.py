"""`[design]` with a cost, and `[calibration]`."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from relstudy.design.answer import Answer
from relstudy.design.several import cautioned
from tests.design import problems
from tests.design.solving import BOTH, margin, normal, solved


def assert_near(group, exact, name="design"):
    """A miss by the interval's whole width is one of four standard errors."""
    low, value, high = (group[name + end].values for end in ("_low", "", "_high"))
    assert (group.status == "ok").all() and ((low <= value) & (value <= high)).all()
    assert (abs(value - exact) < high - low).all() and (high - low < 0.25 * np.abs(exact)).all()


@pytest.mark.repeats_but("0.3-*")
@pytest.mark.parametrize(
    ("sd", "target", "by_form", "third", "exact"),
    [(0.3, 3, [3.43908, 3.28658], 10.04, [3.45393, 3.27499]), (0.6, 2, [3.60894, 3.65932], 4.4356, [3.66064, 3.61438])],
)
def test_the_cheapest_design_for_each_mode(sd, target, by_form, third, exact, tmp_path):
    tree = solved(tmp_path, problems.three_constraints(sd, target), **BOTH)
    form, auto = tree["form"], tree["auto"]
    assert_allclose(form.design, by_form, rtol=1e-5)
    assert_allclose(form.mode_beta, [target, target, third], rtol=2e-4)
    assert form.cost.item() == pytest.approx(sum(by_form), rel=1e-5)
    assert_near(auto, exact)
    assert_near(auto, sum(exact), "cost")
    assert (auto.mode_beta_high >= target).all()


def test_an_optimum_on_no_corner(tmp_path):
    tree = solved(tmp_path, problems.members(3), form={}, importance={"target_cov": 0.02})
    assert_allclose(tree["form"].design, problems.members_exact(3), rtol=1e-4)
    assert_near(tree["importance"], problems.members_exact(3))


def test_ten_parameters(tmp_path):
    assert_allclose(
        solved(tmp_path, problems.members(10), form={})["form"].design, problems.members_exact(10), rtol=5e-4
    )


def test_bounds_far_wider_than_the_answer(tmp_path):
    tables = problems.members(2)
    tables["design"]["solve"] = {"a0": [0, 2000], "a1": [0, 2000]}
    tables["parameters"] |= {"a0": 20, "a1": 20}
    assert_allclose(solved(tmp_path, tables, form={})["form"].design, problems.members_exact(2), rtol=1e-3)


def test_without_a_guide(tmp_path):
    """FORM would need a gradient of 400 variables at every step."""
    tables = margin("d*e - sum(x)", None, 2, x=normal(0) | {"size": 400})
    tables["design"] = {"solve": {"d": [1, 30], "e": [1, 30]}, "cost": "2*d + e"}
    mc = solved(tmp_path, tables, mc={"samples": 2e4})["mc"]
    assert mc.status == "ok" and mc.cost.item() == pytest.approx(2 * np.sqrt(80), rel=0.03)
    assert (abs(mc.design - np.sqrt([20, 80])) < mc.design_high - mc.design_low).all()


@pytest.mark.parametrize(
    ("design", "exact"),
    [
        ({"solve": {"d": [-3, 3], "e": [-3, 3]}, "cost": "2*d + e"}, np.array([2, 1]) * (3 * np.sqrt(2) - 5) / 3),
        ({"solve": {"d": [-3, 3]}}, [0.6]),
    ],
)
def test_a_mode_of_parameters_alone_is_a_condition(design, exact, tmp_path):
    tables = margin({"g": {"strength": "R - S + d + e", "shape": "d - 2*e"}, "system": "series"}, None)
    tables |= {"design": design | {"each_mode": True}, "parameters": {"e": 0.3}}
    for group in solved(tmp_path, tables, form={}, importance={"samples": 4000}).children.values():
        assert group.status.item() in ("ok", "approximate") and group.beta > 2.9 and group.mode_beta[1] == np.inf
        assert_allclose(group.design, exact, atol=0.01 if group.name == "form" else 0.04)


def test_no_design_meets_the_target(tmp_path):
    tables = margin("R - S - (d - 1)^2 - (e - 2)^2", None, 4)
    tables["design"] = {"solve": {"d": [0, 3], "e": [0, 3]}, "cost": "d + e"}
    for group in solved(tmp_path, tables, form={}, importance={"samples": 1000}).children.values():
        assert group.status == "not_converged" and "met nowhere" in group.message.item()
        assert np.isnan(group.design).all() and np.isnan(group.cost) and abs(group.beta - 5 / np.sqrt(2)) < 0.1


def test_calibrated_factors(tmp_path):
    tree = solved(tmp_path, problems.FACTORS, **BOTH)
    form, auto = tree["form"], tree["auto"]
    assert form.factor.dims == ("parameter",) and form["parameter"].values.tolist() == ["gM", "gQ"]
    assert_allclose(form.factor, [1.02416, 1.6677], rtol=2e-5)
    assert_allclose(form.beta, [4.1019, 4.3401, 4.1528, 3.9773], atol=1e-4)
    assert form.misfit.item() == pytest.approx(0.015405, rel=1e-4)
    assert_near(auto, [1.03317, 1.64789], "factor")
    assert auto.misfit.item() == pytest.approx((auto.w * (auto.beta - 4.2) ** 2).sum().item())
    assert not tree.attrs["warnings"]


LINEAR = {
    "target_beta": "goal",
    "sweep": {"shift": [0, 1]},
    "cases": {"load": [4, 5, 9], "goal": [3, 3, 4]},
    "variables": {"R": normal("a*load + shift")},
    "model": {"g": "R - load"},
    "calibration": {"factors": {"a": [1, 3]}},
}


def test_each_point_of_a_sweep_is_calibrated(tmp_path, model_calls):
    form = solved(tmp_path, LINEAR, form={})["form"]
    load, goal = np.array([[4, 5, 9], [3, 3, 4]])
    assert_allclose(form.factor[:, 0], [1 + load @ (goal - shift) / (load @ load) for shift in (0, 1)], rtol=1e-5)
    assert form.misfit.dims == ("shift",)
    assert_allclose(form.misfit, ((form.beta - goal) ** 2).sum("case"))
    assert sum(model_calls) <= form.n_evals.sum() < 1.1 * sum(model_calls)


def test_a_changed_case_renews_the_others(tmp_path):
    first = solved(tmp_path, LINEAR, form={})["form"]
    second = solved(tmp_path, LINEAR | {"cases": {"load": [4, 5, 9], "goal": [3, 3, 6]}}, form={})["form"]
    assert (second.beta > first.beta + 0.3).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"calibration": {"factors": {"a": [1.8, 3]}}}, "The factor a ends on its lower bound, 1.8"),
        (
            {"model": {"g": "R - b*load - c"}, "calibration": {"factors": {"a": [1, 3], "b": [0.5, 2], "c": [-5, 5]}}},
            "not determined: other values of a, b fit as well",
        ),
    ],
)
def test_warnings(changes, words, tmp_path):
    tree = solved(tmp_path, LINEAR | {"sweep": {"shift": [0]}} | changes, form={}, importance={"samples": 500})
    for label, group in tree.children.items():
        assert all(words in message for message in group.message.values.ravel()), group.message.values
        assert f"methods.{label}" in tree.attrs["warnings"] and words in tree.attrs["warnings"]


@pytest.mark.parametrize(("sd", "warned"), [(0.01, False), (0.12, True)])
def test_slopes_that_differ_within_their_error_determine_nothing(sd, warned):
    """Two cases' slopes are those of a product of the factors, but for a difference of 0.3."""
    goal = SimpleNamespace(calibrates=True)
    trials = SimpleNamespace(goal=goal, names=["a", "b"], weights=np.ones(2), values=lambda x: x)
    found = cautioned(trials, Answer(np.full(2, 0.5), ()), np.array([[4, 4.3], [4, 4]]), np.full((2, 2), sd))
    assert bool(found.cautions) == warned
