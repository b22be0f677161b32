"""Sampled statistics meet exact answers, and say when they cannot be trusted."""

import numpy as np
import pytest
from scipy import stats

from relstudy.errors import CellError
from tests.statistical import ISHIGAMI, MARGIN, PROBLEMS, UNIT, described, holds, lognormal, normal, study


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_exact_answers_are_met(name):
    tables, truths = PROBLEMS[name]
    result, calls = described(tables, samples=100_000, sobol=True)
    groups = len(result.labels["variable"])
    assert (result.status, result.n_samples) == ("ok", 100_000) and calls == 100_000 * (groups + 2 if groups > 1 else 1)
    for key, truth in truths.items():
        value, low, high = (result.extras[key + end][0] for end in ("", "_low", "_high"))
        error = np.maximum(high - value, value - low) / 2  # an index's interval may be cut at 0 or 1
        assert np.all(np.abs(value - truth) <= 4 * error + 1e-12), key
        assert np.all(high - low < 0.1 * max(np.abs(truth).max(), 1)) or name == "counts", key
    assert np.nansum(result.extras["histogram"]) == pytest.approx(1)


def test_the_intervals_hold():
    held = {}
    for tables, truths in PROBLEMS.values():
        for seed in range(15):
            result, _ = described(tables, seed, samples=1500, sobol=True)
            for key, truth in truths.items():
                held.setdefault(key, []).extend(holds(result, key, truth))
    assert min(map(np.mean, held.values())) >= 0.92


def test_a_sliver_that_all_sequences_miss_is_within_the_interval():
    results = [described(study("where(x < 0.2501, 1, 0)", {"x": UNIT}), seed, samples=1280)[0] for seed in range(5)]
    assert all(holds(result, "output_mean", 0.2501) for result in results)


def test_the_points_beat_random_ones():
    result, _ = described(study("R - G - Q", MARGIN), samples=20_000)
    assert result.extras["output_mean_high"] - 8 < 0.1 * 1.96 * np.sqrt(11.25 / 20_000)


def test_a_large_mean_costs_no_accuracy():
    variables = {"a": normal(sd=0.6), "b": normal(sd=0.8)}
    small, large = (described(study(text, variables), sobol=True)[0].extras for text in ("a + b", "1e9 + a + b"))
    for key in small.keys() - {"histogram", "histogram_low", "histogram_high"}:
        shift = 1e9 * key.startswith(("output_mean", "output_quantile", "bin_"))
        np.testing.assert_allclose(large[key] - shift, small[key], rtol=0, atol=1e-6, err_msg=key)


@pytest.mark.parametrize(
    ("model", "each"), [({"g": "R - Q"}, 4), ({"g": "R - Q + 0*G"}, 5), ({"python": lambda R, G, Q: R - Q}, 5)]
)
def test_an_unused_variable_gets_exactly_zero(model, each):
    result, calls = described({"variables": MARGIN, "model": model}, samples=1000, sobol=True)
    ends = [result.extras[f"sobol_{kind}{end}"][0] for kind in ("first", "total") for end in ("", "_low", "_high")]
    assert [own[1] for own in ends] == [0] * 6 and min(own[0] for own in ends) > 0.3
    assert (calls, result.labels["output"]) == (1000 * each, ["g"])


def test_groups_are_named_and_said():
    result, _ = described(PROBLEMS["groups"][0], samples=200, sobol=True)
    assert result.labels["variable"] == ["a+b", "v", "p+child"] and result.extras["sobol_members"].tolist() == [2, 4, 2]
    assert "one group each: a+b, v, p+child" in result.message


def test_sobol_indices_leave_the_other_statistics_as_they_were():
    plain, with_indices = (described(ISHIGAMI[0], samples=3000, sobol=sobol)[0].extras for sobol in (False, True))
    for key, value in plain.items():
        np.testing.assert_allclose(with_indices[key], value, rtol=1e-9, atol=1e-12, err_msg=key)


def test_vectors_variables_and_constants_are_described():
    variables = {"x": normal(1, 2, size=3), "y": normal()}
    tables = {"parameters": {"c": 0.1}, "variables": variables, "model": {"define": {"s": "cumsum(x)", "k": "3*c"}}}
    result, _ = described(tables, of=["s", "y", "k"], sobol=True)
    found = result.extras
    assert result.status == "ok" and result.labels["output"] == ["s[0]", "s[1]", "s[2]", "y", "k"]
    assert found["output_mean"] == pytest.approx([1, 2, 3, 0, 0.3], abs=0.01)
    assert found["output_sd"] == pytest.approx([2, 8**0.5, 12**0.5, 1, 0], rel=0.01)
    assert found["sobol_total"].tolist() == [[1, 0], [1, 0], [1, 0], [0, 1], [0, 0]]
    assert found["output_mean_high"][-1] == found["output_quantile_low"][-1, 0] == found["bin_start"][-1, 0] == 3 * 0.1


def test_without_a_random_variable_all_is_exact():
    result, _ = described(study("2*x", {"x": normal(3, 0)}), samples=5, sobol=True)
    assert result.status == "ok" and result.extras["output_quantile_high"].tolist() == [[6, 6, 6]]


def test_a_discrete_output_keeps_its_values():
    found = described(PROBLEMS["counts"][0], samples=50_000)[0].extras
    values, low, high = (found[name][0, :8] for name in ("bin_start", "histogram_low", "histogram_high"))
    assert values.tolist() == list(range(8)) and found["output_quantile"].tolist() == [[1, 3, 6]]
    assert np.all((low <= stats.poisson.pmf(values, 3.2)) & (stats.poisson.pmf(values, 3.2) <= high))


def test_a_system_gives_its_g_and_its_modes():
    tables = {"variables": {"a": UNIT, "b": UNIT}, "model": {"g": {"one": "a", "two": "b"}, "system": "series"}}
    result, _ = described(tables, of=["g", "two"], sobol=True)
    assert result.extras["output_mean"] == pytest.approx([1 / 3, 1 / 2], abs=1e-3)
    assert result.extras["sobol_first"] == pytest.approx(np.array([[0.4, 0.4], [0, 1]]), abs=0.01)


@pytest.mark.parametrize(
    ("response", "variable", "settings", "status", "words"),
    [
        ("x^-0.55", UNIT, {"samples": 50_000}, "unreliable", "response: a heavy tail"),
        ("1/x", normal(), {}, "unreliable", "a heavy tail"),
        ("where(x > 3.5, 1, 0)", normal(), {}, "unreliable", "rests on about"),
        ("x", lognormal(0.8), {}, "ok", ""),
        ("where(x > 6.5, 1, 0)", normal(), {}, "approximate", "all 10,000 samples gave the same value"),
        ("x", {"dist": "bernoulli", "p": 1e-6}, {}, "unreliable", "x: too few of the 10,000 samples"),
        ("x", normal(), {"samples": 2, "quantiles": 0.5}, "unreliable", "2 samples are too few"),
        ("x", normal(), {"samples": 1000, "quantiles": 0.999}, "unreliable", "at least 3,688"),
        ("x", normal(), {"samples": 3688, "quantiles": 0.999}, "ok", ""),
        ("1e200*x", normal(), {}, "unreliable", "too large or too small"),
        ("1e-200*x", normal(), {}, "unreliable", "too large or too small"),
        ("sqrt(x)", normal(1), {}, "unreliable", "are left out"),
        ("exp(400*x)^0.001", normal(), {}, "unreliable", "response is NaN or infinite"),
        ("x", normal(), {"max_evals": 5000}, "ok", ""),
    ],
)
def test_doubts_are_said(response, variable, settings, status, words):
    result, _ = described(study(response, {"x": variable}), **settings)
    assert result.status == status and words in result.message, result.message


@pytest.mark.parametrize(("p", "status"), [("1e-5*exp(y/10)", "unreliable"), ("normal_cdf(5*(y - 1.2))", "ok")])
def test_a_rare_event_is_flagged_also_if_its_probability_depends_on_a_variable(p, status):
    result, _ = described(study("y + b", {"y": normal(), "b": {"dist": "bernoulli", "p": p}}), samples=2000)
    assert result.status == status and ("b: too few" in result.message) == (status != "ok")


def test_a_short_run_seldom_vouches_for_an_infinite_variance():
    def trusted(law):
        tables = study(law.format("-log(normal_cdf((x + y + z)/sqrt(3)))"), dict.fromkeys("xyz", normal()))
        return sum(described(tables, seed, samples=100)[0].status == "ok" for seed in range(40))

    frechet, gumbel = trusted("({})^-0.5"), trusted("-log({})")
    assert frechet <= 2 and gumbel >= 34


def test_the_sd_of_a_long_tail_has_room_above():
    tables, law = study("x^(-1/3)", {"x": UNIT}), stats.pareto(3)
    held = [holds(described(tables, seed, samples=2000)[0], "output_sd", law.std()) for seed in range(50)]
    assert np.mean(held) >= 0.92


def test_a_quantile_beyond_the_samples_has_an_open_interval():
    found = described(study("x", {"x": normal()}), samples=100, quantiles=[1e-4, 0.5])[0].extras
    assert found["output_quantile_low"][0, 0] == -np.inf and np.isfinite(found["output_quantile_high"]).all()


def test_invalid_samples_are_left_out_whatever_they_count_as():
    tables = {"variables": {"x": UNIT, "y": UNIT}, "model": {"g": "x + y + 0*sqrt(x - 0.5)", "invalid": "safe"}}
    result, _ = described(tables, sobol=True)
    assert result.status == "unreliable" and "count as failures" not in result.message
    assert holds(result, "output_mean", 1.25) and result.extras["sobol_total"][0] == pytest.approx([0.2, 0.8], abs=0.02)
    with pytest.raises(CellError, match="all invalid"):
        described(study("sqrt(-x)", {"x": UNIT}))


def test_max_evals_cuts_the_samples():
    result, calls = described(ISHIGAMI[0], samples=5000, max_evals=10_001, sobol=True)
    assert (result.status, result.n_samples, calls) == ("target_missed", 2000, 10_000)
