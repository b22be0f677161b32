"""`[design]` with one parameter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.design import problems
from tests.design.solving import BOTH, ROOT2, holds, margin, normal, solved


@pytest.mark.repeats_but("tables0-*")
@pytest.mark.parametrize(
    ("tables", "by_form", "exact"),
    [
        (problems.EXPONENTIAL, 0.367146, problems.EXPONENTIAL_EXACT),
        (problems.SITUATION, 11.2555, problems.SITUATION_EXACT),
        (problems.SEA, 13.9597, problems.SEA_EXACT),
    ],
)
def test_published_answers(tables, by_form, exact, tmp_path):
    tree = solved(tmp_path, tables, form={}, auto={"replicates": 8})
    form, auto = tree["form"], tree["auto"]
    assert form.design.item() == pytest.approx(by_form, rel=1e-4)
    assert form.beta.item() == pytest.approx(tables["target_beta"], abs=1e-4)
    assert form.status == "approximate" and np.isnan(form.design_low).all()
    # Of eight 95% intervals, three miss in 6 runs of 1000.
    assert (auto.status == "ok").all() and holds(auto, exact).sum() >= 6
    assert ((auto.design_low <= auto.design) & (auto.design <= auto.design_high)).all()
    assert (abs(auto.beta - tables["target_beta"]) < 0.06).all()
    assert np.isfinite(auto.design_point).all()


def test_the_references_are_those_of_the_literature():
    assert pytest.approx((0.78569, 13.990), rel=2e-5) == (problems.EXPONENTIAL_EXACT, problems.SEA_EXACT)


def test_a_target_for_each_case(tmp_path):
    tables = problems.SITUATION | {"target_beta": "required", "cases": {"required": [3.8, 4.3, 4.8]}}
    form = (tree := solved(tmp_path, tables, form={}))["form"]
    assert_allclose(form.design.sel(parameter="z"), [11.2555, 12.7472, 14.4623], rtol=1e-5)
    assert form["target_beta"].values.tolist() == [3.8, 4.3, 4.8] and "target_beta" not in tree.attrs


METHODS = {
    "mc": {"samples": 1e5},
    "sorm": {},
    "importance": {"samples": 1000},
    "line": {"samples": 30},
    "directional": {"divisions": 200},
    "subset": {},
    "cross_entropy": {"samples": 1000},
}


def test_every_method_solves_for_each_threshold(tmp_path):
    tables = margin({"response": "d*S - R + 10", "threshold": [15, 20]}, [0.5, 5])
    tree = solved(tmp_path, tables, **METHODS)
    exact = [min(np.roots([16, -10 * level, level**2 - 9])) for level in (15, 20)]
    for group in tree.children.values():
        design, low, high = (group[name].values[:, 0] for name in ("design", "design_low", "design_high"))
        assert set(group.status.values) <= {"ok", "approximate"}
        assert (abs(design - exact) <= np.nan_to_num(high - low, nan=1e-3)).all(), group.name


@pytest.mark.parametrize(
    ("tables", "exact"),
    [
        (margin("R - S + d", [-3, 3]), 3 * ROOT2 - 5),
        (margin("R - S - d", [-3, 3]), 5 - 3 * ROOT2),
        (margin("R - S", [0, 5], R=normal(10, "d")), 4 / 3),
        (margin("R - S*d", [0, 1e5]), (50 - np.sqrt(2500 - 16 * 91)) / 16),
        (margin("R - S*d", [1e-3, 1e5]), (50 - np.sqrt(2500 - 16 * 91)) / 16),
        (margin("R - S - d", [0, 15], target=-1), 5 + ROOT2),
        (margin("R - S + sqrt(d - 1) - 2", [0, 5]), 1 + (3 * ROOT2 - 3) ** 2),
        (margin("d - sum(x)", [0, 100], x=normal(0) | {"size": 400}), 60),
        (margin({"python": lambda R, S, d: R - S + d}, [-3, 3]), 3 * ROOT2 - 5),
    ],
    ids=["rising", "falling", "scatter", "wide", "by factors", "negative", "invalid", "many variables", "function"],
)
def test_kinds_of_dependence(tables, exact, tmp_path):
    tree = solved(tmp_path, tables, **BOTH)
    assert tree["form"].design.item() == pytest.approx(exact, rel=2e-4)
    auto = tree["auto"]
    assert auto.status == "ok" and abs(auto.design - exact) < auto.design_high - auto.design_low < 0.1 * abs(exact)


def test_a_rare_state_decides(tmp_path):
    tree = solved(tmp_path, margin("R - S + d - 4*b", [0, 9], b={"dist": "bernoulli", "p": 0.02}), **BOTH)
    exact = problems.root(lambda d: [0.98, 0.02] @ stats.norm.sf(np.array([5 + d, 1 + d]) / ROOT2), 3, 0, 9)
    assert_allclose(tree["form"].design, exact, rtol=1e-3)
    assert abs(tree["auto"].design - exact) < tree["auto"].design_high - tree["auto"].design_low < 0.2


def test_the_interval_narrows_with_target_cov(tmp_path):
    group = solved(tmp_path, problems.SITUATION, importance={"target_cov": [0.05, 0.005]})["importance"]
    wide, narrow = (group.design_high - group.design_low).values.ravel()
    assert narrow < wide / 5 and abs(group.design[1] - problems.SITUATION_EXACT) < narrow


def test_it_costs_at_most_four_estimates(tmp_path):
    methods = {"form": {}, "importance": {"target_cov": 0.05, "replicates": 10}}
    search = solved(tmp_path, problems.SITUATION, **methods)
    plain = {key: table for key, table in problems.SITUATION.items() if key != "design"}
    one = solved(tmp_path, plain | {"parameters": {"z": problems.SITUATION_EXACT}}, **methods)
    assert all(search[label].n_evals.mean() <= 4 * one[label].n_evals.mean() for label in methods)


@pytest.mark.parametrize(("g", "word", "beta"), [("R - S + d", "everywhere", 6), ("R - S - d", "nowhere", 4)])
def test_no_crossing(g, word, beta, tmp_path):
    for group in solved(tmp_path, margin(g, [1, 3]), subset={}, **BOTH).children.values():
        assert group.status == "not_converged" and np.isnan(group.design).all()
        assert f"met {word}" in group.message.item() and "d = 1," in group.message.item()
        assert group.beta.item() == pytest.approx(beta / ROOT2, abs=0.2)


@pytest.mark.parametrize(
    "tables",
    [
        problems.EXPONENTIAL | {"design": {"solve": {"theta": [-1.5, 2]}}},
        margin("R - S - 3*exp(-2*(d - 3.3)^2)", [0, 10]),
        margin("R - S - 3 + 3*exp(-2*(d - 3.3)^2)", [0, 10]),
        margin("R - S - 0.75 + sin(d)", [0.5, 10]),
        margin("min(R - 7 + d - 1, 1000*(12 - d - S))", [0, 6]),
    ],
    ids=["mirrored", "dip", "peak", "three times", "another branch"],
)
def test_more_than_one_crossing(tables, tmp_path):
    tree = solved(tmp_path, tables, **BOTH)
    for label, group in tree.children.items():
        assert "more than once" in group.message.item() and f"methods.{label}: β crosses" in tree.attrs["warnings"]
        assert group.beta.item() == pytest.approx(tables["target_beta"], abs=0.06)


@pytest.mark.parametrize(("guess", "sign"), [(-1, -1), (0.1, 1), (7, 1)])
def test_the_first_guess_picks_the_crossing(guess, sign, tmp_path):
    tables = problems.EXPONENTIAL | {"design": {"solve": {"theta": [-1, 1]}}, "parameters": {"theta": guess}}
    assert solved(tmp_path, tables, form={})["form"].design.item() == pytest.approx(sign * 0.367146, rel=2e-4)


def test_a_jump_gives_the_side_that_meets_the_target(tmp_path):
    for group in solved(tmp_path, margin("R - S - 3 + 2*floor(d)", [0, 5]), subset={}, **BOTH).children.values():
        assert 2 <= group.design.item() < 2.001 and group.beta > 3.9 and "jumps" in group.message.item()


def test_too_few_samples_give_no_design(tmp_path):
    mc = solved(tmp_path, margin("R - S + d", [0, 5], target=4.5), mc={"samples": 1e4})["mc"]
    assert mc.status == "not_converged" and "too few" in mc.message.item() and np.isnan(mc.design).all()


def test_a_root_within_the_error_of_a_bound_is_not_ok(tmp_path):
    group = solved(tmp_path, margin("R - S + d", [-3, 3 * ROOT2 - 5 + 1e-3]), mc={"samples": 1e5, "replicates": 5})[
        "mc"
    ]
    assert (group.status != "ok").sum() >= 4


def test_an_estimate_that_cannot_be_trusted_taints_the_design(tmp_path):
    group = solved(tmp_path, margin("R - S + d", [-3, 3]), importance={"samples": 2000, "variance": 0.5})["importance"]
    assert group.status == "unreliable" and "no finite variance" in group.message.item()


@pytest.mark.parametrize(
    ("bounds", "cost", "exact"),
    [([-3, 3], "d", 3 * ROOT2 - 5), ([1, 3], "d", 1), ([-3, 3], "-d", 3), ([-3, 3], "(d - 1.3)^2", 1.3)],
)
def test_a_cost_may_leave_the_target_inactive(bounds, cost, exact, tmp_path):
    tree = solved(tmp_path, margin("R - S + d", bounds, design={"cost": cost}), **BOTH)
    assert tree["form"].design.item() == pytest.approx(exact, abs=1e-4)
    assert tree["auto"].design.item() == pytest.approx(exact, abs=0.06) and tree["auto"].status == "ok"


def test_each_mode_against_the_system(tmp_path):
    model = {"g": {"a": "R - S + d", "b": "R - T + d"}, "system": "series"}
    system, each = (
        solved(tmp_path, margin(model, [-3, 3], T=normal(5.2), design={"each_mode": flag}), **BOTH)
        for flag in (False, True)
    )
    assert each["form"].design.item() == pytest.approx(3 * ROOT2 - 4.8, abs=1e-4)
    assert_allclose(each["form"].mode_beta, [3 + 0.2 / ROOT2, 3], atol=1e-4)
    assert_allclose(each["auto"].mode_beta, each["form"].mode_beta, atol=0.08)
    assert each["auto"].beta < 2.93 and system["form"].design > each["form"].design + 0.1
    assert system["form"].beta.item() == pytest.approx(3, abs=1e-4)


def test_too_few_samples_are_not_blamed_on_a_limit(tmp_path):
    message = solved(tmp_path, margin("R - S + d", [-2, 2]), mc={"samples": 50})["mc"].message.item()
    assert "too few to tell" in message and "share" not in message
