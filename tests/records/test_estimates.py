"""An interval includes the scatter between the records, however many samples are drawn."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import relstudy
from relstudy.algorithms.records.scatter import with_scatter
from relstudy.estimate import Estimate
from tests.records.motions import pulses, run

PEAKS = np.geomspace(1, 2, 12)
CAPACITY = {"R": {"dist": "lognormal", "median": 1, "log_sd": 0.2}}


def ratio(ground, R=1.0):
    return np.abs(ground).max() / R


def exact_interval(failures, count):
    return stats.binomtest(failures, count).proportion_ci()


@pytest.mark.parametrize("method", ["mc", "auto"])
def test_without_variables_each_record_runs_once_for_all_thresholds(method, tmp_path, model_calls):
    pulses(tmp_path, PEAKS)
    model, settings = {"python": ratio, "threshold": [0.5, 1.7, 3]}, {"samples": 1e5} if method == "mc" else {}
    found = run(tmp_path, model=model, methods={method: settings})[method]
    assert sum(model_calls) == 12 and list(found.status.values) == ["ok", "ok", "no_failures"]
    np.testing.assert_allclose(found.pf, [1, 3 / 12, 0])
    np.testing.assert_allclose(np.transpose([found.pf_low, found.pf_high]), [exact_interval(k, 12) for k in (12, 3, 0)])


@pytest.mark.parametrize("method", [{"kind": "mc", "samples": 24}, {"kind": "mc", "samples": 1e5}, {"kind": "auto"}])
def test_more_samples_do_not_stand_in_for_more_records(method, tmp_path):
    pulses(tmp_path, [*PEAKS[:9], 1e3, 2e3, 3e3])
    variables = {"R": {"dist": "uniform", "lower": 0.9, "upper": 1.1}}
    method = method | ({"max_evals": 1200} if method["kind"] == "auto" else {})
    found = run(tmp_path, variables=variables, model={"python": ratio, "threshold": [9, 1e6]}, methods={"m": method})[
        "m"
    ]
    np.testing.assert_allclose(np.transpose([found.pf_low, found.pf_high]), [exact_interval(k, 12) for k in (3, 0)])
    assert found.pf_sd[0] == pytest.approx(np.sqrt(0.25 * 0.75 / 12)) and not found.pf_sampling_sd.any()
    assert "No record of 12" in found.message.values[1]


def test_the_target_is_for_the_sampling_error_alone(tmp_path):
    pulses(tmp_path, PEAKS)
    tables = {"variables": CAPACITY, "model": {"python": ratio, "threshold": 2}}
    tree = run(
        tmp_path,
        **tables,
        methods={"mc": {"target_cov": 0.02}, "few": {"kind": "mc", "samples": 500, "target_cov": 0.02}},
    )
    mc, exact = tree["mc"], ndtr(np.log(PEAKS / 2) / 0.2)
    assert mc.status == "ok" and 0.014 < mc.pf_sampling_sd / mc.pf <= 0.02 and mc.pf_cov > 0.3
    assert abs(mc.pf - exact.mean()) < 4 * mc.pf_sampling_sd
    assert np.all(abs(mc.record_pf - exact) < 4 * np.sqrt(exact * (1 - exact) * 12 / mc.n_samples.item()) + 1e-3)
    assert tree["few"].status == "target_missed"


def test_auto_finds_a_probability_that_is_too_small_to_count(tmp_path):
    pulses(tmp_path, peaks := PEAKS[::3])
    auto = run(tmp_path, variables=CAPACITY, model={"python": ratio, "threshold": [1.5, 5]})["auto"]
    exact = ndtr(np.log(peaks / np.array([[1.5], [5]])) / 0.2).mean(axis=1)
    assert exact[1] < 1e-7 and list(auto.status.values) == ["ok", "ok"] and auto.chosen_method[0] == "mc"
    assert np.all(abs(auto.pf - exact) < 4 * auto.pf_sampling_sd) and np.all(auto.pf_sampling_sd <= 0.05 * auto.pf)
    assert np.all(auto.pf_cov > 0.3) and np.all(auto.n_evals < 2e5)


def test_with_few_calls_auto_learns_a_surrogate_under_each_record(tmp_path):
    pulses(tmp_path, peaks := PEAKS[::6])
    model = {"python": ratio, "vectorized": False, "threshold": 3}
    auto = run(tmp_path, variables=CAPACITY, model=model, methods={"auto": {"max_evals": 200}})["auto"]
    assert auto.status == "ok" and auto.chosen_method == "surrogate" and auto.n_evals <= 200
    assert abs(auto.pf - ndtr(np.log(peaks / 3) / 0.2).mean()) < 4 * auto.pf_sampling_sd


def test_auto_takes_evidence_on_the_variables(tmp_path):
    pulses(tmp_path, peaks := PEAKS[::4])
    tables = {"variables": CAPACITY, "model": {"python": ratio, "threshold": [1.5, 2]}}
    gauge = {"evidence": {"gauge": {"measured": "R", "value": 1.2, "log_sd": 0.2}}}
    auto = run(tmp_path, **tables, **gauge)["auto"]
    middle, spread = np.log(1.2) / 2, 0.2 / np.sqrt(2)
    exact = ndtr((np.log(peaks / np.array([[1.5], [2]])) - middle) / spread).mean(axis=1)
    assert list(auto.status.values) == ["ok", "ok"] and np.all(abs(auto.pf - exact) < 4 * auto.pf_sampling_sd)
    assert auto.posterior_mean.item() == pytest.approx(np.exp(middle + spread**2 / 2), 0.02)
    with pytest.raises(relstudy.StudyError, match=r"methods\.mc: cannot take \[evidence\] .* Use auto"):
        run(tmp_path, **tables, **gauge, methods={"mc": {"samples": 100}})
    tables["model"] = {"python": lambda ground, R: {"x": ratio(ground, R)}, "g": "2 - x"}
    with pytest.raises(relstudy.StudyError, match="differ from record to record"):
        run(tmp_path, **tables, evidence={"stood": {"holds": "x < 1.5"}})


def test_the_modes_of_a_system_are_averaged_over_the_records(tmp_path):
    pulses(tmp_path, PEAKS)
    model = {"python": lambda ground: {"a": abs(ground).max()}, "g": {"low": "a - 1.1", "high": "1.7 - a"}}
    mc = run(tmp_path, model=model | {"system": "series"}, methods={"mc": {}})["mc"]
    np.testing.assert_allclose([*mc.mode_pf, mc.pf], np.array([2, 3, 5]) / 12)


def test_invalid_calls_name_their_record_and_may_mean_collapse(tmp_path):
    def collapsing(ground):
        return np.where(abs(ground).max() > 1.7, np.nan, 1.0) if abs(ground).max() < 1.9 else 1 / 0

    pulses(tmp_path, PEAKS)
    tables = {"scale": {"factor": "f"}, "sweep": {"f": [0.5, 0.97, 1.1, 2]}, "methods": {"mc": {}}}
    doubted = run(tmp_path, model={"python": collapsing}, **tables)["mc"]
    assert list(doubted.status.values) == ["no_failures", "unreliable", "unreliable", "error"]
    assert doubted.pf_low[1] == 0 and "under the record p00.AT2, ZeroDivisionError" in doubted.message.values[3]
    risk = {"over": "f", "hazard": "1e-3*f^-3"}
    meant = run(tmp_path, model={"python": collapsing, "invalid": "failure"}, risk=risk, **tables)["mc"]
    assert list(meant.status.values) == ["no_failures", "ok", "ok", "unreliable"] and meant.pf[3] == 1
    assert meant.risk_status == "ok"


def interval(each):
    found = with_scatter(Estimate(each.mean(), 0.0), each, each, ())
    return found.low, found.high


@pytest.mark.parametrize(("count", "middle", "spread"), [(3, -2, 0.5), (8, -3, 1), (20, -4, 0.3), (20, -3, 1.5)])
def test_the_interval_holds_for_skewed_probabilities(count, middle, spread):
    sets = ndtr(np.random.default_rng(0).normal(middle, spread, (400, count)))
    low, high = np.transpose(list(map(interval, sets)))
    truth = ndtr(middle / np.hypot(1, spread))
    assert np.mean((low <= truth) & (truth <= high)) > 0.95 - 3 * np.sqrt(0.05 * 0.95 / 400)


def test_records_that_agree_give_a_narrow_interval_unless_they_are_few():
    each = ndtr(-4 + 0.05 * stats.norm.ppf(np.linspace(0.03, 0.97, 20)))
    assert interval(each)[1] < 1.2 * each.mean() and interval(each[::4])[1] > 0.5
