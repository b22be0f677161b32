import math

import numpy as np
import pytest
from scipy.special import chdtrc, gammaincc, ndtr

from relstudy.algorithms.hidden_regions import scouts
from relstudy.errors import StudyError
from tests.estimators.common import R_S, R_S_PF, standard
from tests.harness import estimate, estimates, grid
from tests.problems import BENCHMARKS, PITFALLS, variable


def assert_right(found, pf):
    assert found.status == "ok", found.message
    assert abs(found.pf - pf) <= 4 * found.sd + 5e-5 * pf
    assert 0 <= found.low <= found.pf <= found.high <= 1


def unit_cov(found):
    return found.sd / R_S_PF * math.sqrt(found.n_samples)


@pytest.mark.parametrize(
    ("offset", "covs"),
    [
        ((0, 0), [2.194, 2.553, 2.903, 3.225]),
        ((-1, 0), [3.222, 3.134, 3.337, 3.582]),
        ((0, -1), [3.519, 3.324, 3.485, 3.707]),
        ((-1, 1), [3.549, 3.496, 3.660, 3.871]),
        ((1, -1), [4.223, 3.923, 3.987, 4.143]),
        ((1, 1), [6.476, 4.408, 4.167, 4.218]),
    ],
)
def test_the_papers_offsets_and_variances(offset, covs):
    settings = {"offset": dict(zip("RS", offset, strict=True)), "variance": [0.5, 1, 1.5, 2, 2.5]}
    narrow, *others = estimates(R_S, "importance", samples=2e6, **settings)
    assert narrow.status == "unreliable"
    assert "variance = 0.5" in narrow.message
    for found, cov in zip(others, covs, strict=True):
        assert_right(found, R_S_PF)
        assert unit_cov(found) == pytest.approx(cov, rel=0.05)


def test_the_defensive_part_costs_little():
    found = estimates(R_S, "importance", samples=5e5, variance=[1, 2])
    assert [unit_cov(each) for each in found] == pytest.approx([2.194, 2.903], rel=0.05)
    assert found[0].extras["design_point"] == pytest.approx([6.9875, 6.9875])
    assert found[0].extras["effective_samples"] == pytest.approx(5e5 / (1 + 2.194**2), rel=0.1)
    assert found[0].extras["history_pf"][-1] == found[0].pf


def test_center_is_in_the_variables_units_and_offset_adds_to_it():
    found = estimate(R_S, "importance", samples=5e5, center={"R": 7.9875, "S": 6.9875}, offset={"R": -2})
    assert_right(found, R_S_PF)
    assert unit_cov(found) == pytest.approx(3.222, rel=0.05)


def test_an_offset_beside_the_design_point_needs_more_samples():
    few, many = estimates(R_S, "importance", samples=[2000, 1e5], offset={"R": 1, "S": 1})
    assert few.status == "unreliable"
    assert "Raise samples above 4.7e+03" in few.message
    assert_right(many, R_S_PF)


def test_a_center_at_the_medians_is_monte_carlo():
    found = estimate(standard("1 - x[0]"), "importance", samples=1000, center={"x": 0})
    assert found.extras["effective_samples"] == pytest.approx(1000 * found.pf)
    assert_right(found, ndtr(-1))


@pytest.mark.parametrize("settings", [{"center": {"x": 4}}, {"offset": {"x": 0}}])
def test_a_given_centre_is_sampled_as_given_but_a_missed_design_point_is_named(settings):
    found = estimate(PITFALLS["two-sided"].tables, "importance", samples=1e4, **settings)
    assert abs(found.pf - ndtr(-4)) < 4 * found.sd
    assert found.status == "unreliable"
    assert "design point at x = " in found.message


@pytest.mark.parametrize("known", (PITFALLS | BENCHMARKS).values(), ids=lambda k: k.name)
def test_known_answers(known):
    tables = {**known.tables, "model": {**known.tables["model"], "invalid": "failure"}}
    found = estimate(tables, "importance", samples=30_000)
    assert_right(found, known.pf)
    assert found.n_samples == 30_000 < found.n_evals < 32_000 + scouts.count()


def test_the_safe_side_is_sampled_when_the_origin_fails():
    found = estimate(standard("x[0] - 9"), "importance", samples=1e4)
    assert found.pf == 1
    assert found.sd < 0.05 * ndtr(-9)
    assert found.beta == pytest.approx(-9, abs=0.02)


@pytest.mark.parametrize("g", ["1 + x[0]**2", "exp(x[0])", "5000 - x[0]"])
def test_nothing_fails(g):
    found = estimate(standard(g), "importance", samples=1000)
    assert (found.status, found.pf) == ("no_failures", 0)
    assert 0.003 < found.high < 0.01
    assert found.n_evals < 1500


@pytest.mark.parametrize("size", [1, 2, 5, 6])
def test_failures_that_the_search_misses_are_sampled_blindly(size):
    found = estimate(standard("sign(abs(x[0] - 1.234) - 0.002)", size), "importance", samples=1e5)
    assert found.extras["n_design_points"] == 0
    assert_right(found, ndtr(1.236) - ndtr(1.232))


def test_a_parallel_system_with_a_mode_that_never_fails():
    found = estimate(standard({"a": "1 - x[0]", "b": "1 + x[1]**2"}, system="parallel"), "importance", samples=1e4)
    assert (found.status, found.pf) == ("no_failures", 0)
    assert found.extras["mode_pf"][0] == pytest.approx(ndtr(-1), rel=0.1)


def test_an_offset_needs_a_design_point():
    assert estimate(standard("1 + x[0]**2"), "importance", samples=100, offset={"x": 1}).status == "not_converged"


@pytest.mark.parametrize(
    ("g", "pf", "valid_pf"),
    [("sqrt(x[0] + 2) - 0.5", 0.040059, 0.017309), ("0.5 - sqrt(x[0] + 2)", 1 - 0.017309, 1 - 0.040059)],
)
def test_invalid_samples_fail_in_pf_and_are_safe_in_pf_low(g, pf, valid_pf):
    found = estimate(standard(g, 1), "importance", samples=1e5)
    assert found.status == "unreliable"
    assert abs(found.pf - pf) < 4 * found.sd
    assert found.low == pytest.approx(valid_pf, abs=0.001)


@pytest.mark.parametrize(("meaning", "pf"), [("failure", 0.040059), ("safe", 0.017309)])
def test_invalid_samples_that_have_a_meaning(meaning, pf):
    assert_right(estimate(standard("sqrt(x[0] + 2) - 0.5", 1, invalid=meaning), "importance", samples=1e4), pf)


def test_invalid_inputs_away_from_the_design_point_are_sampled_too():
    found = estimate(standard("4 - x[0] + 0*sqrt(x[1] + 3.5)", invalid="failure"), "importance", samples=1e4)
    assert_right(found, 1 - ndtr(4) * ndtr(3.5))


@pytest.mark.parametrize(
    ("system", "betas", "pf"),
    [
        ("series", (3, 6), 1 - ndtr(3) * ndtr(6)),
        ("series", (-1, 3), 1 - ndtr(-1) * ndtr(3)),
        ("parallel", (3, 2), ndtr(-3) * ndtr(-2)),
        ("parallel", (-2, -3), ndtr(2) * ndtr(3)),
    ],
)
def test_systems_and_their_modes(system, betas, pf):
    modes = {"a": f"{betas[0]} - x[0]", "b": f"{betas[1]} - x[1]"}
    found = estimate(standard(modes, system=system), "importance", samples=2e5)
    assert_right(found, pf)
    assert found.extras["mode_pf"] == pytest.approx(ndtr(-np.array(betas)), rel=0.1, abs=0)


def test_a_mode_that_the_samples_do_not_reach_has_no_probability():
    tables = standard({"a": "3 - x[0]", "b": "7 - x[1]"}, system="series")
    assert math.isnan(estimate(tables, "importance", samples=1e4, offset={"x": 0}).extras["mode_pf"][1])


@pytest.mark.repeats_but("tables0-*")
@pytest.mark.parametrize(
    ("tables", "pf"),
    [
        (PITFALLS["vector-sum"].tables, ndtr(-3)),
        (PITFALLS["origin-fails"].tables, ndtr(2)),
        # Slight bends along many axes move the failures far from the design point.
        (
            {"variables": {"x": variable("exponential", 1, 1, size=10)}, "model": {"g": "25 - sum(x)"}},
            gammaincc(10, 25),
        ),
    ],
)
def test_intervals_hold_95_times_in_100(tables, pf):
    runs = [found for found in estimates(tables, "importance", samples=500, replicates=200) if found.status == "ok"]
    assert len(runs) >= 190
    assert np.mean([found.holds(pf) for found in runs]) == pytest.approx(0.95, abs=3 * math.sqrt(0.95 * 0.05 / 200))
    assert np.mean([found.sd for found in runs]) == pytest.approx(np.std([found.pf for found in runs]), rel=0.2)


def test_with_more_design_points_than_are_followed_up_the_defensive_part_must_do_the_work():
    few, many = estimates(standard("25 - sum(x**2)", 5), "importance", samples=[200, 20_000])
    assert few.status == "unreliable"
    assert "more design points than the 16 found" in few.message
    assert_right(many, chdtrc(5, 25))


def test_a_rough_limit_state_among_many_variables_is_flagged():
    # The peak of a sum of harmonics fails near any of many times, and rounding leaves it no gradient.
    waves = [" + ".join(f"{math.cos(0.7 * k * t + k * k):.3f}*x[{k}]" for k in range(12)) for t in range(12)]
    tables = standard(f"floor(9 - max({', '.join(waves)})) + 0.5", 12)
    found = estimate(tables, "importance", samples=500)
    assert found.status == "unreliable"
    assert "more design points" in found.message


def test_target_cov():
    found = estimate(R_S, "importance", target_cov=0.02)
    assert_right(found, R_S_PF)
    assert found.sd <= 0.02 * found.pf
    assert found.n_samples <= 20_000
    assert estimate(R_S, "importance", target_cov=0.02, samples=1000).status == "target_missed"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"offset": {"r": 1}}, r"offset.r: is not a variable. Did you mean 'R'\?"),
        ({"offset": {"v[2]": 1}}, r"offset.v\[2\]: is not a variable"),
        ({"offset": {"R": 500}}, "offset.R: 500 is too far"),
        ({"center": {"R": -1}}, "center.R: -1 is not a value that the variable can take"),
        ({"variance": 0}, "variance: must be positive"),
    ],
)
def test_mistakes(settings, message):
    variables = {"R": variable("lognormal", 10, 1), "v": variable("normal", 0, 1, size=2)}
    with pytest.raises(StudyError, match=message):
        grid({"variables": variables, "model": {"g": "R - sum(v)"}}, "importance", samples=10, **settings)


def test_an_offset_of_a_constant_is_passed_over():
    tables = {**R_S, "variables": {"R": variable("normal", 10, 1), "S": variable("normal", 7, 0)}}
    assert_right(estimate(tables, "importance", samples=1e4, offset={"S": 1}), ndtr(-3))
