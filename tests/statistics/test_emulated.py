"""With few calls the statistics come from a surrogate, whose error the intervals include."""

import numpy as np
import pytest

from tests.statistical import ISHIGAMI, MARGIN, PROBLEMS, described, holds, normal, study


def test_ishigami_takes_100_calls():
    tables, truths = ISHIGAMI
    result, calls = described(tables, max_evals=100, sobol=True)
    assert (result.status, calls) == ("ok", 100) and "surrogate from 100 calls" in result.message
    for key in ("sobol_first", "sobol_total"):
        assert np.abs(result.extras[key] - truths[key]).max() < 0.02


def test_the_intervals_include_the_surrogates_error():
    tables, truths = PROBLEMS["kinks"]
    results = [described(tables, seed, max_evals=70, sobol=True)[0] for seed in range(3)]
    held = np.concatenate([holds(result, key, truth) for result in results for key, truth in truths.items()])
    assert held.mean() >= 0.9 and min(result.extras["surrogate_error"] for result in results) > 0.05


def test_several_outputs_an_unused_variable_and_a_large_mean():
    model = {"define": {"both": "1e9 + R - Q", "fixed": "2"}}
    result, _ = described({"variables": MARGIN, "model": model}, of=["both", "fixed"], max_evals=30, sobol=True)
    found = result.extras
    assert result.status == "ok" and found["output_mean"] - [1e9, 0] == pytest.approx([14, 2], abs=0.01)
    assert found["sobol_total"] == pytest.approx(np.array([[4, 0, 6.25], [0, 0, 0]]) / 10.25, abs=0.005)
    assert found["sobol_total_high"][0, 1] == found["output_sd_high"][1] == 0


@pytest.mark.parametrize(
    ("response", "settings", "words"),
    [
        ("sin(50*x)", {}, "mispredicts unseen calls"),
        ("x + 10*max(x - 2.3, 0)", {}, "Raise max_evals"),  # which only the widened calls reach
        ("max(x, 0)", {}, "steps or plateaus"),
        ("x", {"quantiles": 0.999}, "40 calls do not reach the quantile at 0.999"),
        ("sqrt(x + 1)", {}, "are left out"),
    ],
)
def test_doubts_are_said(response, settings, words):
    result, _ = described(study(response, {"x": normal()}), max_evals=40, **settings)
    assert result.status == "unreliable" and words in result.message, result.message


def test_sampling_follows_a_poor_surrogate_if_calls_are_left():
    result, calls = described(study("where(x > 0, 1, 0)", {"x": normal()}), max_evals=900)
    assert (result.status, result.n_samples, calls) == ("ok", 400, 900) and holds(result, "output_mean", 0.5)


def test_too_many_variables_for_a_surrogate_are_sampled():
    result, calls = described(study("sum(x)", {"x": normal(size=300)}), max_evals=200)
    assert (result.status, calls) == ("ok", 200) and "surrogate_error" not in result.extras
