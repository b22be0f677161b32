"""The methods read a formula's `min`, `max` and comparisons, and search each way to fail that those show."""

import math
from itertools import product

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import binom

from relstudy.algorithms.modes import reading
from relstudy.algorithms.modes.find import internal_modes
from tests.estimators.test_states import assert_right
from tests.harness import estimate, estimates, finish, problem
from tests.problems import SWITCHED, variable

BUDGETS = {
    "auto": {},
    "subset": {"samples": 2000},
    "importance": {"samples": 4000},
    "cross_entropy": {"samples": 4000},
    "line": {"samples": 400},
}
BASE = ndtr(-5.2)


def study(g, define=(), size=None, **model):
    """`a` to `d` are standard normal, and so are the 40 components of `x`."""
    variables = {name: variable("normal", 0, 1) for name in "abcd"} | {"x": variable("normal", 0, 1, size=size or 40)}
    return {"variables": variables, "model": ({"g": g} if g else {}) | {"define": dict(define), **model}}


def either(*independent):
    return -math.expm1(sum(math.log1p(-pf) for pf in independent))


SHAPES = {
    "through define": (study("2*m + 0", {"m": "min(1e6*(4 - a), 1e-3*(4.5 - b))"}), either(ndtr(-4), ndtr(-4.5))),
    "largest load": (study("1 - max(a/4, exp(3*b - 12))"), either(ndtr(-4), ndtr(-4))),
    "gate on a sum": (study("5.2 - a - where(sum(x) > 4*sqrt(40), 20, 0)"), either(BASE, ndtr(-4))),
    "both sides": (study("5.2 - a - 20*(abs(b) > 4)"), either(BASE, 2 * ndtr(-4))),
    "nested": (study("5.2 - a - where(b > 2.5, where(c < -3, 20, 0), 0)"), either(BASE, ndtr(-2.5) * ndtr(-3))),
    "product": (study("5.2 - a - 20*(b > 2)*(c > 2)*(d > 2)"), either(BASE, ndtr(-2) ** 3)),
    "only together": (study("5.2 - a - 20*max((b > 2.8) + (c > 2.8) - 1, 0)"), either(BASE, ndtr(-2.8) ** 2)),
    "any of many": (study("5.2 - a - where(max(x[0:8]) > 4.3, 20, 0)"), either(BASE, *[ndtr(-4.3)] * 8)),
    "two of twelve": (study("5.2 - a - 20*(sum(x[0:12] > 3.2) >= 2)"), either(BASE, binom.sf(1, 12, ndtr(-3.2)))),
    "over two of six": (study("5.2 - a - 20*(sum(x[0:6] > 2.5) > 2)"), either(BASE, binom.sf(2, 6, ndtr(-2.5)))),
    "redundant": (study("min(5.2 - a, max(1e6*(3 - b), 1e-3*(2.5 - c)))"), either(BASE, ndtr(-3) * ndtr(-2.5))),
    "response": (study(None, response="a + where(b > 4, 20, 0)", threshold=5.2), either(BASE, ndtr(-4))),
    "named modes": (
        study({"one": "5.2 - a", "two": "9 - c - 20*(b > 4)"}, system="series"),
        either(BASE, ndtr(-4)),
    ),
    "no value outside": (study("5.2 - a - where(b > 4, 20 + sqrt(b - 4), 0)"), either(BASE, ndtr(-4))),
}


def assert_right_or_flagged(found, pf):
    assert found.status != "ok" or found.low / 1.5 < pf < 1.5 * found.high


@pytest.mark.parametrize("kind", BUDGETS)
@pytest.mark.parametrize("name", ["brittle", "mixed-units", "ten-years"])
def test_hidden_modes_are_found(name, kind):
    assert_right(estimate(SWITCHED[name].tables, kind, **BUDGETS[kind]), SWITCHED[name].pf)


@pytest.mark.repeats_but("*-importance", *(f"{shape}-*" for shape in SHAPES if "two of" not in shape))
@pytest.mark.parametrize("kind", ["auto", "subset", "importance"])
@pytest.mark.parametrize("shape", SHAPES)
def test_other_ways_of_writing_them(shape, kind):
    tables, pf = SHAPES[shape]
    found = estimate(tables, kind, **BUDGETS[kind])
    assert_right(found, pf)
    assert ("mode_pf" in found.extras) == ("system" in tables["model"])


def test_the_outputs_of_a_python_model_make_modes_too():
    tables = study(
        "min(1e6*(4 - stress), 1e-3*(4.5 - sag))", python=lambda a, b: {"stress": a, "sag": b}, vectorized=True
    )
    for kind in ("subset", "importance"):
        assert_right(estimate(tables, kind, **BUDGETS[kind]), either(ndtr(-4), ndtr(-4.5)))


@pytest.mark.repeats_but("subset", "importance")
@pytest.mark.parametrize("kind", ["auto", "subset", "importance"])
def test_a_condition_with_countless_design_points_gets_a_run_of_its_own(kind):
    tables = study("4.4 - a - where(max(x[0:30]) > 3.7 and max(x[30:60]) > 3.7, 20, 0)", size=60)
    found, pf = estimate(tables, kind, **BUDGETS[kind]), either(ndtr(-4.4), either(*[ndtr(-3.7)] * 30) ** 2)
    if kind == "importance":
        assert found.status == "unreliable" and "No design points describe a branch" in found.message
    else:
        assert_right(found, pf)


@pytest.mark.repeats
def test_a_count_with_too_many_sets_is_never_passed_over():
    tables, pf = study("5.2 - a - 20*(sum(x > 3.1) >= 3)"), either(BASE, binom.sf(2, 40, ndtr(-3.1)))
    for kind, seed in product(("subset", "importance"), range(3)):
        found = estimate(tables, kind, seed, **BUDGETS[kind])
        assert found.status == "unreliable" or found.low < pf < found.high


def test_a_parallel_system_with_a_hidden_branch():
    tables = study({"one": "2 - a", "two": "5 - c - 20*(b > 3.5)"}, system="parallel")
    for kind in ("auto", "subset", "importance"):
        assert_right(estimate(tables, kind, **BUDGETS[kind]), ndtr(-2) * either(ndtr(-5), ndtr(-3.5)))


def test_a_curve_that_misses_a_branch_is_flagged():
    tables = study(None, response="a + where(b > 4.2, 20, 0)", threshold=[2, 5.5])
    runs = [estimates(tables, "subset", seed, cross_check=False) for seed in range(6)]
    missed = [far for _, far in runs if far.high < ndtr(-4.2) / 2]
    assert missed and all(far.status == "unreliable" and "own modes put pf above" in far.message for far in missed)
    assert all(near.status == "ok" for near, _ in runs)


def test_form_gives_the_nearest_point_and_names_the_others():
    found = estimate(SWITCHED["mixed-units"].tables, "form")
    assert found.beta == pytest.approx(155e6 / math.hypot(15e6, 11.384e6 * 10**0.5), rel=1e-5)
    assert found.extras["n_design_points"] == 2 and "mode_pf" not in found.extras
    assert "together they give pf = 4.04e-05" in found.message and "β = 4.41 at d = 0.025" in found.message


def test_sorm_measures_each_mode_on_its_own_scale():
    found = estimate(study("min(1e6*(4 - a + 0.1*c^2), 1e-3*(4.2 - b))"), "sorm")
    alone = estimate(study("4 - a + 0.1*c^2"), "sorm").pf
    assert (found.status, found.pf) == ("approximate", pytest.approx(either(alone, ndtr(-4.2)), rel=1e-3))


def test_a_mode_with_a_heavy_tail_is_straightened():
    tables = study("min(4.6 - a, 1 - exp(1.5*(b - 4.4)))")
    view = finish(internal_modes(problem(tables)), tables).balanced
    on_the_way = np.outer(np.eye(44)[1], [1, 2, 3, 4])  # in b
    assert view.of(problem(tables)).evaluate(on_the_way).g == pytest.approx([3.4, 2.4, 1.4, 0.4], abs=0.3)


def test_form_finds_two_islands():
    found = estimate(study("min((a + 5)^2 + b^2 - 1, a^2 + (b + 5)^2 - 1)"), "form")
    assert (found.status, found.beta, found.extras["n_design_points"]) == ("approximate", pytest.approx(4), 2)


@pytest.mark.parametrize("g", ["abs(f - 4) - 0.01", "(f - 4)^2 - 1e-4"])
def test_form_says_that_failure_is_a_thin_band(g):
    found = estimate({"variables": {"f": variable("normal", 5, 0.5)}, "model": {"g": g}}, "form")
    assert "thin band" in found.message
    assert float(found.message.split("planes it is ")[1].split()[0].rstrip(".")) == pytest.approx(2.160e-3, rel=0.01)


def test_form_is_not_misled_by_the_units_within_a_max():
    assert estimate(SHAPES["redundant"][0], "form").beta == pytest.approx(math.hypot(3, 2.5), rel=1e-3)


@pytest.mark.parametrize(
    ("g", "rows"),
    [
        ("min(x) + 4", 40),
        ("min(min(x[0:3]), a, 5 - max(b, c))", 6),
        ("min(min(x[0:3], 2*x[3:6]))", 6),
        ("4 - min(a, b)", 1),
        ("min(a, b)^2 - 1", 1),
        ("sum(min(x, 0)) + 40", 1),
        ("min(a, b) - max(c, d) + 9", 2),
        ("min(1e-3*(9 - a), max(1e3*(9 - b), 1e6*(9 - c)))", 2),
    ],
)
def test_only_a_min_that_decides_g_is_opened(g, rows):
    read = finish(reading.read(problem(study(g)), 0), study(g))
    assert sum(not mode.pins for mode in read.view.modes) == rows


def test_a_formula_without_switches_costs_no_call():
    assert list(reading.read(problem(study("4 - a")), 0)) == []


def test_two_largest_loads_are_no_reason_for_doubt():
    tables, top = study("8 - max(x[0:20]) - max(x[20:40])"), np.linspace(-1, 9, 2001)
    density = np.gradient(ndtr(top) ** 20, top)
    assert_right(estimate(tables, "subset"), np.trapezoid(density * (1 - ndtr(8 - top) ** 20), top))


def test_more_branches_than_can_be_searched_are_flagged(monkeypatch):
    monkeypatch.setattr(reading, "MOST_BRANCHES", 10)
    for kind in ("auto", "subset", "importance"):
        found = estimate(study("4 - a - 20*sum(x > 5)"), kind, **BUDGETS[kind])
        assert found.status == "unreliable" and "30 more rare branches" in found.message


@pytest.mark.parametrize("max_evals", [300, 1500, 6000])
@pytest.mark.usefixtures("auto_samples")
def test_the_searches_count_and_stay_within_max_evals(max_evals):
    found = estimate(SWITCHED["thirty-years"].tables, "auto", max_evals=max_evals)
    assert found.n_evals <= max_evals
    assert_right_or_flagged(found, SWITCHED["thirty-years"].pf)


def test_samples_still_means_samples():
    found = estimate(SWITCHED["brittle"].tables, "importance", samples=1234)
    assert found.n_samples == 1234 < found.n_evals
