import math

import numpy as np
import pytest
from scipy.special import ndtr

from tests.estimators.common import VALID_PITFALLS, assert_right
from tests.estimators.unseen import UNSEEN, normal
from tests.harness import estimate, estimates
from tests.problems import BENCHMARKS, PITFALLS

KNOWN = PITFALLS | BENCHMARKS | UNSEEN
HARDER = ["RP25", "RP54", "RP55", "RP77", "RP111", "four-branch", "bent in 100", "two islands", "sign at 1e-9"]


@pytest.mark.parametrize("name", [*VALID_PITFALLS, *HARDER])
def test_known_answers(name):
    assert_right(estimate(KNOWN[name].tables, "line", samples=500), KNOWN[name].pf)


def test_a_plane_is_exact_with_few_lines():
    known = UNSEEN["plane in 100"]
    result = estimate(known.tables, "line", samples=20)
    assert result.n_samples == 20 and result.pf == pytest.approx(known.pf, rel=1e-5)
    assert result.sd == pytest.approx(result.extras["root_sd"], rel=1e-3)


@pytest.mark.repeats
def test_intervals_hold_where_rare_lines_carry_much():
    known = UNSEEN["flat parabola"]
    results = estimates(known.tables, "line", samples=100, replicates=100)
    held = np.mean([result.status == "ok" and result.holds(known.pf) for result in results])
    assert held >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / 100)


def test_overlapping_modes_are_counted_once():
    a, b = ndtr(-1), ndtr(-1.2)
    known = normal(3, {"a": "1 - v[0]", "b": "1.2 - v[1]"}, a + b - a * b, system="series")
    result = estimate(known.tables, "line", samples=4000)
    assert_right(result, known.pf)
    assert result.extras["n_design_points"] == 2 and result.sd < a * b / 10
    assert result.extras["mode_pf"] == pytest.approx([a, b], rel=0.1)


@pytest.mark.parametrize("other", ["3 - v[0]", "7*(3 - v[0])", "exp(3) - exp(v[0])", "3 - v[0] + 1e-9*v[1]"])
@pytest.mark.parametrize(("system", "sign", "pf"), [("series", "+", ndtr(-3)), ("parallel", "-", ndtr(3))])
def test_modes_with_one_design_point_are_counted_once(other, system, sign, pf):
    known = normal(2, {"a": f"{sign}(3 - v[0])", "b": f"{sign}({other})"}, pf, system=system)
    result = estimate(known.tables, "line", samples=100)
    assert_right(result, pf)
    assert result.extras["mode_pf"] == pytest.approx([pf, pf], rel=1e-3)


def test_a_failing_origin_keeps_the_digits_of_the_safe_side():
    result = estimate(normal(3, "max(v[0], v[1]) - 4", 0).tables, "line", samples=200)
    assert_right(result, ndtr(4) ** 2)
    assert result.sd < 0.01 * (1 - result.pf)


def test_each_of_many_design_points_gets_its_lines():
    known = UNSEEN["fifty equal modes"]
    result = estimate(known.tables, "line", samples=20)
    assert result.extras["n_design_points"] == 50 and result.pf == pytest.approx(known.pf, rel=1e-3)


@pytest.mark.parametrize("name", ["outside a sphere in 10", "sign of two modes"])
def test_a_search_that_may_have_left_design_points_is_flagged(name):
    result = estimate(UNSEEN[name].tables, "line", samples=20)
    assert result.status == "unreliable" and "design points" in result.message


def test_an_estimate_that_few_lines_carry_is_flagged():
    result = estimate(BENCHMARKS["RP63"].tables, "line", samples=300)
    assert result.status == "unreliable" and "Raise samples" in result.message


@pytest.mark.parametrize("g", ["1 + v[0]**2", "exp(v[0])"])
def test_no_failures(g):
    result = estimate(normal(2, g, 0).tables, "line", samples=100)
    assert (result.status, result.pf) == ("no_failures", 0) and 0 < result.high < 0.04


def test_invalid_samples_give_bounds():
    result = estimate(PITFALLS["invalid-samples"].tables, "line", samples=500)
    assert result.status == "unreliable"
    assert (result.pf, result.low) == pytest.approx((0.040059, 0.017309), rel=0.02)


def test_the_target_stops_the_run():
    result = estimate(BENCHMARKS["RP22"].tables, "line", target_cov=0.02)
    assert_right(result, BENCHMARKS["RP22"].pf)
    assert result.sd <= 0.02 * result.pf and result.extras["history_samples"][-1] == result.n_samples <= 1000


def test_a_region_that_a_black_box_hides_is_flagged():
    def g(x):
        return 4.5 - x[0] - 20 * (x[1:4].min(axis=0) > 2)

    tables = {"variables": {"x": {"dist": "normal", "mean": 0, "sd": 1, "size": 30}}, "model": {"python": g}}
    found = [estimate(tables, "line", seed, samples=200) for seed in range(3)]
    assert all(each.status == "unreliable" and "No design point leads" in each.message for each in found)
    assert estimate(tables, "line", samples=200, cross_check=False).status == "ok"
