import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr
from scipy.stats import binom

from relstudy.algorithms.intervals import binomial
from tests.harness import estimate, estimates
from tests.problems import PITFALLS, variable


def one_normal(**model):
    return {"variables": {"x": variable("normal", 0, 1)}, "model": model}


@pytest.mark.parametrize("name", [name for name, known in PITFALLS.items() if known.section == "sampling"])
def test_pitfalls(name):
    known = PITFALLS[name]
    found = estimate(known.tables, "mc", samples=2e5)
    assert abs(found.pf - known.pf) <= 4 * found.sd


@pytest.mark.parametrize("g", ["1 + x**2", "exp(x)"])
def test_no_failures_gives_an_upper_bound(g):
    found = estimate(one_normal(g=g), "mc", samples=1000)
    assert (found.status, found.pf) == ("no_failures", 0)
    assert found.high == pytest.approx(1 - 0.025 ** (1 / 1000))


@pytest.mark.parametrize("pf", [1e-4, 1e-3, 3e-3, 0.02, 0.5, 0.999])
def test_the_interval_holds_however_few_fail(pf):
    counts = np.arange(1001)
    holds = [found.low <= pf <= found.high for found in (binomial(count, 1000) for count in counts)]
    assert binom.pmf(counts, 1000, pf)[holds].sum() >= 0.95


def test_the_standard_error_matches_the_scatter():
    found = estimates(one_normal(g="2 - x"), "mc", samples=2000, replicates=400)
    scatter = np.std([each.pf for each in found], ddof=1)
    assert np.mean([each.sd for each in found]) == pytest.approx(scatter, rel=4 / np.sqrt(2 * 400))


@settings(max_examples=40)
@given(st.integers(1, 4000), st.sampled_from([7, 100, 333, 50_000]), st.sampled_from([None, 1e-9]))
def test_samples_means_exactly_that_many(samples, batch, target):
    found = estimate(one_normal(g="x", batch=batch), "mc", samples=samples, target_cov=target)
    history = found.extras["history_samples"]
    assert found.n_samples == found.n_evals == history[-1] == samples
    assert np.all(np.diff(history) > 0)
    assert found.extras["history_pf"][-1] == found.pf


def test_a_target_stops_the_run_soon_after_it_is_met_or_is_reported_as_missed():
    needed = (1 - ndtr(-2)) / ndtr(-2) / 0.02**2
    met = estimate(one_normal(g="2 - x"), "mc", samples=1e9, target_cov=0.02)
    assert met.status == "ok"
    assert met.sd <= 0.02 * met.pf
    assert met.n_evals < 2 * needed
    missed = estimate(one_normal(g="2 - x"), "mc", samples=1e4, target_cov=0.02)
    assert (missed.status, missed.n_samples) == ("target_missed", 1e4)


def test_one_set_of_samples_gives_the_whole_curve():
    found = estimates(one_normal(response="x", threshold=[2, 0, 1]), "mc", samples=1e5)
    assert [each.n_evals for each in found] == [1e5] * 3
    assert all(abs(each.pf - ndtr(-level)) < 4 * each.sd for each, level in zip(found, [2, 0, 1], strict=True))


def test_many_thresholds_give_the_same_counts_as_few():
    def curve(thresholds):
        return [each.pf for each in estimates(one_normal(response="floor(x)", threshold=thresholds), "mc", samples=1e4)]

    assert curve([2, -1, 0, *range(3, 50)])[:3] == curve([2, -1, 0])


def test_a_response_fails_at_its_threshold():
    (found,) = estimates(one_normal(response="min(x, 1)", threshold=[1]), "mc", samples=1e4)
    assert abs(found.pf - ndtr(-1)) < 4 * found.sd


@pytest.mark.parametrize(("system", "pf"), [("series", ndtr(-1)), ("parallel", ndtr(-2))])
def test_a_system_gives_each_modes_probability(system, pf):
    found = estimate(one_normal(g={"far": "2 - x", "near": "1 - x"}, system=system), "mc", samples=1e5)
    assert abs(found.pf - pf) < 4 * found.sd
    assert found.labels["mode"] == ["far", "near"]
    np.testing.assert_allclose(found.extras["mode_pf"], ndtr([-2, -1]), atol=4 * (0.16 / 1e5) ** 0.5)
