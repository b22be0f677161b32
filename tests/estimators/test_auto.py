import math
import statistics

import numpy as np
import pytest
from scipy.special import ndtr

import relstudy
from relstudy.algorithms.choice.candidates import SubsetCandidate
from relstudy.estimate import Status
from relstudy.streams import Stream
from tests import harness, running
from tests.estimators.adaptive import Pitfalls, assert_right, of_x, stored
from tests.estimators.unseen import UNSEEN, normal
from tests.problems import BENCHMARKS, PITFALLS


class TestPitfalls(Pitfalls):
    kind, settings = "auto", {}


def test_all_benchmarks_reach_the_target_in_few_calls():
    calls = []
    for known in BENCHMARKS.values():
        found = harness.estimate(known.tables, "auto")
        assert_right(found, known)
        assert found.sd <= 0.05 * found.pf
        calls.append(found.n_evals)
    assert max(calls) <= 200_000
    assert statistics.median(calls) <= 10_000


@pytest.mark.parametrize("name", UNSEEN)
def test_unseen_problems(name):
    found = harness.estimate(UNSEEN[name].tables, "auto")
    assert_right(found, UNSEEN[name])
    assert found.sd <= 0.05 * found.pf


@pytest.mark.repeats
@pytest.mark.parametrize("name", ["lesser mode in 30", "twelve unequal modes"])
def test_lesser_modes_leave_no_bias(name):
    found = harness.estimates(UNSEEN[name].tables, "auto", replicates=16)
    error = math.hypot(*(each.sd for each in found)) / 16
    assert abs(statistics.mean(each.pf for each in found) - UNSEEN[name].pf) < 3.5 * error


@pytest.mark.parametrize(
    ("tables", "kind", "diagnostic"),
    [
        (of_x("1 - x"), "mc", "history_pf"),
        (of_x("4 - x"), "cross_entropy", "effective_samples"),
        (
            normal(200, "", 0).tables | {"model": {"python": lambda v: 4.5 - abs(v).max(axis=0)}},
            "subset",
            "effective_ancestors",
        ),
    ],
)
def test_it_records_what_it_chose_and_why(tmp_path, tables, kind, diagnostic):
    found = stored(tmp_path, "auto", {"target_cov": 0.1}, tables)
    assert found.status.item() == "ok"
    assert found.chosen_method.item() == kind
    assert "pf about" in found.choice_reason.item()
    assert 0 < found.exploration_evals.item() < found.n_evals.item()
    assert np.isfinite(found[diagnostic]).all()


@pytest.mark.parametrize("most", [1, 299, 300, 999, 2500])
@pytest.mark.parametrize("name", ["R-S", "RP63", "RP107", "RP110"])
@pytest.mark.usefixtures("auto_samples")
def test_it_never_passes_max_evals_nor_claims_too_much(name, most):
    known = BENCHMARKS[name]
    found = harness.estimate(known.tables, "auto", max_evals=most, target_cov=0.01)
    assert found.n_evals <= most
    assert found.status is not Status.OK
    assert "max_evals" in found.message
    if found.status is Status.TARGET_MISSED:
        assert abs(found.pf - known.pf) < 2 * (found.high - found.low)


def test_a_small_budget_misses_the_target_with_a_true_interval():
    found = harness.estimate(of_x("4 - x"), "auto", max_evals=3000, target_cov=0.005)
    assert (found.status, found.n_evals) == (Status.TARGET_MISSED, 3000)
    assert abs(found.pf - ndtr(-4)) < 4 * found.sd


def test_a_tight_target_is_reached():
    found = harness.estimate(BENCHMARKS["RP110"].tables, "auto", target_cov=0.005)
    assert_right(found, BENCHMARKS["RP110"])
    assert found.sd <= 0.005 * found.pf


def test_a_flat_limit_state_that_scouts_miss_is_still_counted():
    # So thin a shell, at the usual distance, that only plain samples meet it.
    shell = normal(400, "sign(abs(sum(v**2) - 400) - 0.01)", 0.02 / math.sqrt(2 * math.pi * 800))
    found = harness.estimate(shell.tables, "auto", target_cov=0.3, max_evals=80_000)
    assert found.pf > 0
    assert abs(found.pf - shell.pf) < 4 * math.sqrt(shell.pf / found.n_samples)


def test_a_series_system_gives_its_modes_and_a_parallel_one_no_wrong_ones():
    series = harness.estimate(UNSEEN["series of three"].tables, "auto", target_cov=0.02)
    np.testing.assert_allclose(series.extras["mode_pf"], ndtr([-3.5, -3.7, -4]), atol=4 * series.sd)
    assert "mode_pf" not in harness.estimate(UNSEEN["parallel of five"].tables, "auto").extras


def test_each_threshold_gets_its_own_method():
    tables = {**of_x(""), "model": {"response": "x", "threshold": [0.5, 5]}}
    found = harness.estimates(tables, "auto")
    assert [each.extras["chosen_method"] for each in found] == ["mc", "cross_entropy"]
    assert all(abs(each.pf - ndtr(-at)) < 4 * each.sd for each, at in zip(found, (0.5, 5), strict=True))


def test_subset_runs_are_doubted_when_other_samples_found_more():
    tables = of_x("3 - x")
    steps = SubsetCandidate(1e-3, at_least=1e-2).run(harness.problem(tables), Stream.named("chains"), 0.1, 10**5)
    found = harness.finish(steps, tables)
    assert found.status is Status.UNRELIABLE
    assert abs(found.pf - ndtr(-3)) < 4 * found.sd <= 0.4 * found.pf


def test_it_is_the_default_and_both_methods_give_the_same_bits_on_any_workers(tmp_path):
    tables = PITFALLS["lesser-mode"].tables
    default = relstudy.run(relstudy.Study(**tables), tmp_path / "default", workers=0, quiet=True)
    assert list(default.children) == ["auto"]
    study = relstudy.Study(**tables, methods={"auto": {}, "cross_entropy": {"samples": 2000}})
    running.assert_same_bits(*(relstudy.run(study, tmp_path / str(n), workers=n, quiet=True) for n in (0, 2)))
