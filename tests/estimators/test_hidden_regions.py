"""`subset` and `importance` find failure regions that `g` does not lead to, in models that they cannot read."""

import math
from statistics import median

import numpy as np
import pytest
from scipy.special import gammaincc, ndtr

from tests.estimators.unseen import any_of, normal, other, planes
from tests.generated import black_box
from tests.harness import estimate, estimates, grid, problem
from tests.problems import BENCHMARKS, SWITCHED, Known, variable
from tests.running import run

SETTINGS = {"subset": {}, "importance": {"samples": 2000}}
both_methods = pytest.mark.parametrize("kind", SETTINGS)


def opaque(known):
    return black_box(Known("", known.tables, known.pf))


def total(first, stop):
    return f"sum(v[{first}:{stop}])/sqrt({stop - first})"


def gated(size, gate, pf):
    """A plane at β = 4.6 in the first two variables, and a gate on the others that has the probability `pf`."""
    return opaque(normal(size, f"where({gate}, -1, 4.6 - {total(0, 2)})", any_of(ndtr(-4.6), pf)))


def function(python, size, **model):
    return {"variables": {"v": variable("normal", 0, 1, size=size)}, "model": {"python": python, **model}}


def runs(known, kind, count, **settings):
    return estimates(known.tables, kind, replicates=count, **SETTINGS[kind], **settings)


def is_right(found, pf):
    return found.status == "ok" and abs(found.pf - pf) < 4 * found.sd


HIDDEN = {
    "brittle": black_box(SWITCHED["brittle"]),
    "mixed units": black_box(SWITCHED["mixed-units"]),
    "one of 1000": gated(1000, "v[700] < -4", ndtr(-4)),
    "a sum of 60": gated(62, f"{total(2, 62)} > 4", ndtr(-4)),
    "a corner among 30": gated(30, "min(v[5:8]) > 1.9", ndtr(-1.9) ** 3),
    "two sums at once": gated(12, f"min({total(2, 7)}, {total(7, 12)}) > 2.5", ndtr(-2.5) ** 2),
    "any of three": gated(12, f"max(v[2], -v[3], {total(4, 12)}) > 4.2", planes(4.2, 4.2, 4.2)),
    "a band among 30": gated(30, "abs(v[9] - 3.5) < 0.04", ndtr(-3.46) - ndtr(-3.54)),
}


@pytest.mark.repeats_but("brittle", "mixed units", "a corner among 30")
@pytest.mark.parametrize("name", HIDDEN)
def test_subset_flags_a_hidden_region(name):
    known = HIDDEN[name]
    found = runs(known, "subset", 3)
    flagged = [each for each in found if "missed failures around" in each.message]
    assert len(flagged) >= 2
    for each in flagged:
        assert each.status == "unreliable"
        assert known.pf / 10 < each.extras["scout_pf_low"] < 1.2 * known.pf


@pytest.mark.repeats_but("brittle", "a corner among 30")
@pytest.mark.parametrize("name", HIDDEN)
def test_importance_adds_a_hidden_region_to_its_mixture(name):
    known = HIDDEN[name]
    found = runs(known, "importance", 3)
    assert sum(is_right(each, known.pf) for each in found) >= 2
    assert all(each.n_samples == 2000 for each in found)


@both_methods
def test_the_message_starts_with_the_variable_that_opens_the_gate(kind):
    tables = gated(40, "abs(v[33] - 4.2) < 0.2", 0).tables
    message = estimate(tables, kind, **SETTINGS[kind]).message
    assert float(message.split("around v[33] = ")[1].split(",")[0]) == pytest.approx(4.2, abs=0.2)


@pytest.mark.repeats_but("importance")
@both_methods
def test_a_band_across_many_variables_is_flagged_though_it_cannot_be_weighed(kind):
    known = gated(32, f"abs({total(2, 32)} - 3.7) < 0.08", ndtr(-3.62) - ndtr(-3.78))
    assert sum(each.status == "ok" and not each.holds(known.pf) for each in runs(known, kind, 3)) <= 1


def test_importance_searches_again_until_it_has_all_regions():
    """Its six chains cannot all go to different ones of eight."""
    gates = ", ".join(total(at, at + 3) for at in range(2, 26, 3))
    known = gated(26, f"max({gates}) > 4.2", planes(*[4.2] * 8))
    found = estimate(known.tables, "importance", samples=10_000)
    assert is_right(found, known.pf)


def test_subset_sees_a_gate_though_g_jumps_at_its_own_failures_too():
    known = opaque(normal(30, "where(max(v[0] - 4.6, v[1] - 3.9) > 0, -50, 4.7 - v[0])", planes(4.6, 3.9)))
    assert sum("missed failures around v[1]" in each.message for each in runs(known, "subset", 4)) >= 3


def test_a_gate_is_found_where_the_whole_box_fails():
    """Skewed variables that all go far out have a far larger sum, so the scouts must send out fewer."""
    variables = {"x": {"dist": "exponential", "mean": 1, "size": 40}, "v": variable("normal", 0, 1, size=2)}
    known = opaque(other(variables, "where(sum(v) > 5.4, -1, 77 - sum(x))", 0))
    assert sum("around v" in each.message for each in runs(known, "importance", 8)) >= 7


def test_a_curve_is_flagged_only_at_the_thresholds_that_the_gate_reaches():
    tables = function(lambda v: np.where(v[25] > 3.7, 4.7, v[0]), 30, threshold=[2, 4.5, 5])
    found = np.array(estimates(tables, "subset", replicates=5)).reshape(5, 3)
    flagged = [sum("missed failures around v[25]" in each.message for each in column) for column in found.T]
    assert flagged[0] == flagged[2] == 0 and flagged[1] >= 3


@both_methods
def test_a_gate_within_a_mode_of_a_system(kind):
    def outputs(v):
        return {"a": 1e6 * (4.6 - v[0]), "b": np.where(v[2:].sum(axis=0) > 4 * math.sqrt(28), -1, 5 - v[1])}

    tables = function(outputs, 30, g={"first": "a", "second": "b"}, system="series")
    found = estimate(tables, kind, **SETTINGS[kind])
    assert "missed failures" in found.message if kind == "subset" else is_right(found, planes(4.6, 5, 4))


def test_a_shift_away_from_one_side_is_flagged_among_many_variables():
    tables = function(lambda v: 4 - abs(v[0]), 30)
    assert "missed failures around v[0] = -4" in estimate(tables, "subset", shift={"v[0]": 2}).message


def test_a_given_centre_is_kept_and_flagged():
    tables, settings = HIDDEN["a corner among 30"].tables, {"samples": 2000, "offset": {"v": 0}}
    found = estimate(tables, "importance", **settings)
    assert found.status == "unreliable"
    assert "Remove center and offset" in found.message
    assert found.pf == estimate(tables, "importance", cross_check=False, **settings).pf


def test_a_hidden_safe_region_is_added_where_the_origin_fails():
    tables = function(lambda v: np.where(v[2:].sum(axis=0) > 4 * math.sqrt(28), 1, v[0] - 4.6), 30)
    assert is_right(estimate(tables, "importance", samples=2000), 1 - planes(4.6, 4))


@both_methods
def test_invalid_scouts_are_counted_but_cast_no_doubt(kind):
    tables = function(lambda v: np.where(v[1:].sum(axis=0) > 6.5 * math.sqrt(29), np.nan, 4 - v[0]), 30)
    plain, found = (estimate(tables, kind, cross_check=on, **SETTINGS[kind]) for on in (False, True))
    assert found.n_invalid > plain.n_invalid
    assert is_right(found, ndtr(-4))


def test_a_likely_region_of_invalid_samples_is_named():
    tables = function(lambda v: np.where(v[1] > 4.2, np.nan, 5.5 - v[0]), 30)
    assert "where the model is invalid" in estimate(tables, "subset").message


ORDINARY = {
    "a plane among 200": normal(200, f"4.5 - {total(0, 200)}", 0),
    "curved": other({"x": {"dist": "exponential", "mean": 1, "size": 10}}, "30 - sum(x)", gammaincc(10, 30)),
    "four equal regions": BENCHMARKS["RP111"],
    "a gate too far out to matter": normal(4, "where(v[1] + v[2] > 9, -1, 4 - v[0])", 0),
}


@both_methods
@pytest.mark.parametrize("name", ORDINARY)
def test_where_nothing_is_hidden_the_result_stays_and_the_check_costs_little(name, kind):
    plain, checked = (runs(opaque(ORDINARY[name]), kind, 5, cross_check=on) for on in (False, None))
    for old, new in zip(plain, checked, strict=True):
        assert (new.pf, new.low, new.high, new.status, new.message) == (
            old.pf,
            old.low,
            old.high,
            old.status,
            old.message,
        )
    assert 1 < median(new.n_evals / old.n_evals for old, new in zip(plain, checked, strict=True)) < 1.45


@both_methods
def test_first_passage_starts_no_large_search(kind):
    known = opaque(normal(300, "5.2 - max(abs(v))", 0))
    plain, checked = (estimate(known.tables, kind, cross_check=on, **SETTINGS[kind]) for on in (False, None))
    assert checked.n_evals < 1.2 * plain.n_evals


@both_methods
def test_asking_for_the_check_on_a_finished_cell_repeats_no_call_of_a_slow_model(kind, tmp_path):
    calls = tmp_path / "calls"
    body = f"time.sleep(0.002); open({str(calls)!r}, 'a').write('.'); return R - S"
    (tmp_path / "model.py").write_text(f"import time\ndef g(R, S): {body}")
    study = {"model": {"python": f"{tmp_path / 'model.py'}:g", "vectorized": False}, "sweep": {"load": [7]}}
    plain = run(tmp_path / "out", **study, methods={kind: {"samples": 100, "cross_check": False}})[kind]
    before = calls.stat().st_size
    checked = run(tmp_path / "out", **study, methods={kind: {"samples": 100, "cross_check": True}})[kind]
    assert checked.pf == plain.pf
    assert 0 < calls.stat().st_size - before <= checked.n_evals - plain.n_evals


@both_methods
def test_the_quote_of_calls_includes_the_check(kind):
    tables = BENCHMARKS["RP107"].tables
    off, on = (
        grid(tables, kind, cross_check=on, **SETTINGS[kind]).cell(0).estimator.calls(problem(tables))
        for on in (False, None)
    )
    assert 200 < on - off < 1000
