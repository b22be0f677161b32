import math

import numpy as np
import pytest
from scipy.special import chdtrc, ndtr

from relstudy.errors import StudyError
from tests.estimators.common import R_S, R_S_PF, VALID_PITFALLS, assert_right
from tests.harness import estimate, estimates, grid
from tests.problems import BENCHMARKS, PITFALLS, variable

LAYOUTS = [{"divisions": 2000}, {"divisions": 250, "layout": "even"}]


def plane(g, **model):
    return {"variables": {"x1": variable("normal", 0, 1), "x2": variable("normal", 0, 1)}, "model": {"g": g, **model}}


@pytest.mark.parametrize("settings", LAYOUTS, ids=["random", "even"])
@pytest.mark.parametrize("name", VALID_PITFALLS)
def test_pitfalls(name, settings):
    assert_right(estimate(PITFALLS[name].tables, "directional", **settings), PITFALLS[name].pf)


@pytest.mark.parametrize("name", ["RP14", "RP25", "RP55", "RP111", "cantilever-beam-2d", "adk-short-column"])
def test_benchmarks(name):
    assert_right(estimate(BENCHMARKS[name].tables, "directional", divisions=4000), BENCHMARKS[name].pf)


@pytest.mark.parametrize("layout", ["random", "even"])
def test_the_papers_study(layout):
    results = estimates(R_S, "directional", layout=layout, divisions=[10, 50, 100, 200, 300, 500])
    assert [result.status for result in results[-3:]] == ["ok"] * 3
    for result in results:
        assert result.status != "ok" or abs(result.pf - R_S_PF) <= 4 * result.sd + 1e-6 * R_S_PF


def test_random_directions_scatter_as_theory_says():
    result = estimate(R_S, "directional", divisions=50_000)
    assert result.n_samples == 50_000
    assert result.sd / R_S_PF * math.sqrt(50_000) == pytest.approx(2.668, rel=0.03)


def test_fifty_even_directions_give_four_digits():
    result = estimate(R_S, "directional", layout="even", divisions=50)
    assert result.n_samples == 50 * 8
    assert result.pf == pytest.approx(R_S_PF, rel=5e-5)
    assert 0 < result.extras["root_sd"] <= result.sd < 3e-4 * result.pf


@pytest.mark.repeats_but("settings0")
@pytest.mark.parametrize("settings", [{"divisions": 1000}, {"divisions": 100, "layout": "even"}])
def test_intervals_hold_the_truth_95_times_in_100(settings):
    known = PITFALLS["vector-sum"]
    results = estimates(known.tables, "directional", replicates=200, **settings)
    held = np.mean([result.holds(known.pf) for result in results])
    assert abs(held - 0.95) <= 3 * math.sqrt(0.95 * 0.05 / 200)


def test_turns_that_agree_by_chance_do_not_give_a_zero_error():
    # Nearly every turn puts exactly 25 of 100 rays into this wedge.
    wedge = plane(f"abs(atan2(x2, x1)) - {0.2505 * math.pi}")
    for result in estimates(wedge, "directional", layout="even", divisions=100, replicates=10):
        assert result.status == "ok" and result.holds(0.2505)


def test_the_root_tolerance_is_in_the_error():
    result = estimate(plane("sign(9 - x1**2 - x2**2)"), "directional", divisions=20)
    assert result.sd >= result.extras["root_sd"] > 0
    assert_right(result, chdtrc(2, 9))


def test_every_failing_stretch_of_a_ray_counts():
    truth = sum(chdtrc(2, ((k + 0.25) * math.pi) ** 2) - chdtrc(2, ((k + 0.75) * math.pi) ** 2) for k in range(3))
    assert_right(estimate(plane("cos(2*sqrt(x1**2 + x2**2))"), "directional", divisions=20), truth)


def test_few_failing_directions_are_flagged():
    result = estimate(BENCHMARKS["RP25"].tables, "directional", divisions=150)
    assert result.status == "unreliable" and "Raise divisions" in result.message
    assert 0 < result.extras["failing_rays"] < 15


def test_an_estimate_that_few_directions_carry_is_flagged():
    result = estimate(BENCHMARKS["RP107"].tables, "directional", divisions=3000)
    assert result.status == "unreliable" and "carry the estimate" in result.message
    assert result.extras["effective_rays"] < 15 < result.extras["failing_rays"]


def test_a_coarse_search_is_flagged_and_a_finer_one_mends_it():
    band, truth = plane("sign(abs(sqrt(x1**2 + x2**2) - 3) - 0.03)"), chdtrc(2, 2.97**2) - chdtrc(2, 3.03**2)
    coarse = estimate(band, "directional", divisions=1000)
    assert coarse.status == "unreliable" and "search_step" in coarse.message
    assert coarse.pf + coarse.extras["missed_pf"] == pytest.approx(truth, rel=0.25)
    assert_right(estimate(band, "directional", divisions=100, search_step=0.05), truth)


def test_the_step_shrinks_only_where_thin_stretches_show():
    assert estimate(BENCHMARKS["RP55"].tables, "directional", divisions=200).extras["ray_step"] == 0.25
    assert estimate(BENCHMARKS["RP55"].tables, "directional", divisions=200, search_step=1).extras["ray_step"] == 1
    assert estimate(R_S, "directional", divisions=200).extras["ray_step"] == 1


def test_one_turn_has_no_error_bar():
    result = estimate(R_S, "directional", layout="even", divisions=200, rotations=1)
    assert result.status == "unreliable" and "rotations" in result.message
    assert result.pf == pytest.approx(R_S_PF, rel=1e-4) and math.isnan(result.sd)


@pytest.mark.parametrize("settings", LAYOUTS, ids=["random", "even"])
@pytest.mark.parametrize("g", ["1 + x1**2", "exp(x1)"])
def test_no_failures(g, settings):
    result = estimate(plane(g), "directional", **settings)
    assert (result.status, result.pf, result.low) == ("no_failures", 0, 0)
    assert 0 < result.high < 4 / 2000


def test_invalid_samples_give_bounds_or_count_as_told():
    tables, settings = PITFALLS["invalid-samples"].tables, {"layout": "even", "divisions": 10}
    result = estimate(tables, "directional", **settings)
    assert result.status == "unreliable" and result.n_invalid > 0
    assert (result.pf, result.low) == pytest.approx((0.040059, 0.017309), rel=1e-3)
    for meaning, truth in (("failure", 0.040059), ("safe", 0.017309)):
        told = {**tables, "model": {**tables["model"], "invalid": meaning}}
        assert_right(estimate(told, "directional", **settings), truth)


@pytest.mark.parametrize("system", ["series", "parallel"])
def test_a_system_gives_each_modes_probability(system):
    a, b = ndtr(-1.5), ndtr(-2)
    result = estimate(plane({"a": "1.5 - x1", "b": "2 - x2"}, system=system), "directional", **LAYOUTS[1])
    assert_right(result, a * b if system == "parallel" else a + b - a * b)
    assert result.extras["mode_pf"] == pytest.approx([a, b], rel=1e-4)


def test_the_target_stops_the_run_or_is_reported_missed():
    met = estimate(R_S, "directional", target_cov=0.05)
    assert_right(met, R_S_PF)
    assert met.sd <= 0.05 * met.pf and met.n_samples <= 5000
    assert (met.extras["history_samples"][-1], met.extras["history_pf"][-1]) == (met.n_samples, met.pf)
    missed = estimate(R_S, "directional", target_cov=0.01, divisions=1000)
    assert missed.status == "target_missed" and "Raise divisions" in missed.message


def test_an_even_layout_stops_between_turns():
    result = estimate(R_S, "directional", layout="even", divisions=50, rotations=100, target_cov=0.01)
    assert list(result.extras["history_samples"]) == list(range(50, 401, 50))
    assert (result.extras["history_pf"][-1], result.extras["history_sd"][-1]) == pytest.approx((result.pf, result.sd))


@pytest.mark.parametrize("batch", [1, 7])
def test_a_model_never_gets_more_than_its_batch(batch):
    def model(x1, x2):
        return 9 - x1**2 - x2**2 if len(x1) <= batch else math.nan * x1

    tables = {"variables": plane("")["variables"], "model": {"python": model, "batch": batch}}
    assert_right(estimate(tables, "directional", divisions=20), chdtrc(2, 9))


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({}, "divisions"),
        ({"layout": "even", "target_cov": 0.1}, "divisions"),
        ({"layout": "even", "divisions": 1e7}, "divisions"),
        ({"divisions": 10, "layout": "spiral"}, "layout"),
        ({"divisions": 10, "search_step": 1e-9}, "search_step"),
    ],
)
def test_bad_settings_are_named(settings, key):
    with pytest.raises(StudyError, match=f"methods.directional.{key}"):
        grid(R_S, "directional", **settings)


def test_among_many_variables_it_takes_more_rays():
    """With 15 effective rays, one run in seven is `ok` here, and a third of those miss."""
    found = [estimate(BENCHMARKS["RP63"].tables, "directional", seed, divisions=1000) for seed in range(25)]
    assert any(each.extras["effective_rays"] >= 15 for each in found)
    assert all(each.status == "unreliable" for each in found)
