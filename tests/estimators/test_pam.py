import numpy as np
import pytest
from scipy.integrate import trapezoid

import relstudy
from relstudy import StudyError
from relstudy.estimate import Status
from tests import harness
from tests.oscillators import EULER, LEVELS, OMEGA, REFERENCE, H, Q, bouc_wen, linear, linear_covariance

NEVER = 10**6


def test_on_a_linear_oscillator_the_covariance_is_the_exact_one():
    found = harness.estimate(linear(), "pam", samples=2, step=50)
    assert found.labels["state"] == ["x", "v"]
    variance = found.extras["conditional_variance"]
    exact = np.array([np.diag(linear_covariance(k * 0.01)) for k in range(1, 50)]).T
    np.testing.assert_allclose(variance[:, 1:50], exact, rtol=1e-7)
    np.testing.assert_allclose(variance[:, 50], 1e-10, rtol=1e-6)
    np.testing.assert_allclose(variance[:, 151:200], exact, rtol=1e-3)


def test_eulers_scheme_is_the_papers_recursion():
    variance = harness.estimate(linear(), "pam", samples=1, step=NEVER, scheme="euler").extras["conditional_variance"]
    flow, cov = np.eye(2) + 0.01 * np.array([[0, 1], [-(OMEGA**2), -2 * H * OMEGA]]), np.zeros((2, 2))
    for _ in range(200):
        cov = flow @ cov @ flow.T + np.diag([0, Q * 0.01])
    assert variance[:, -1] == pytest.approx(np.diag(cov))
    assert np.all(np.diag(cov) > 1.3 * np.diag(linear_covariance(2)))


def test_without_observations_it_is_rices_formula_far_into_the_tail():
    bands, times = np.array([1.2, 2, 3]), np.linspace(0.2, 2, 721)
    found = harness.estimates(linear(model={"threshold": list(bands / 0.2)}), "pam", samples=2, step=NEVER)
    (xx, xv), (_, vv) = np.moveaxis([linear_covariance(t) for t in times], 0, -1)
    speeds = np.linspace(0, 25, 2001)[:, None]
    for estimate, band in zip(found, bands, strict=True):
        quadratic = (vv * band**2 - 2 * xv * band * speeds + xx * speeds**2) / (xx * vv - xv**2)
        rate = trapezoid(speeds * np.exp(-quadratic / 2) / np.sqrt(xx * vv - xv**2) / np.pi, speeds, axis=0)
        # Sampling at the time steps misses a few short excursions.
        assert 0.93 < estimate.pf / trapezoid(rate, times) < 1
        assert estimate.extras["wave_sd"] < 1e-7 * estimate.pf
    assert found[-1].pf < 1e-25


def test_only_the_observed_states_are_pinned():
    found = harness.estimate(linear(), "pam", samples=1, step=50, observe={"x": 0.01})
    prior = linear_covariance(0.5)
    expected = np.diag(prior) - prior[0] ** 2 / (prior[0, 0] + 0.01)
    assert found.extras["conditional_variance"][:, 50] == pytest.approx(expected)


def test_noisy_observations_leave_a_rare_crossings_probability_as_it_is():
    tables = linear(model={"threshold": 4.5})
    blind = harness.estimate(tables, "pam", samples=1, step=NEVER)
    noisy = harness.estimate(tables, "pam", samples=2000, step=20, observe={"x": 0.3})
    assert abs(noisy.pf - blind.pf) < 3.5 * noisy.sd < 0.3 * blind.pf


@pytest.mark.parametrize("scheme", ["exact", "euler"])
def test_a_step_of_one_comes_close_to_monte_carlo_on_the_same_waves(scheme):
    for found in harness.estimates(bouc_wen("weak", [2, 2.5, 3]), "pam", samples=500, step=1, scheme=scheme):
        # The law's white noise is rougher than the wave's, so near misses of the velocity count in part.
        assert found.extras["counted_pf"] <= found.pf < 1.4 * found.extras["counted_pf"]


def test_with_a_step_of_one_a_smooth_state_fails_in_just_the_waves_that_do():
    found = harness.estimate(linear(model={"threshold": 2}), "pam", samples=500, step=1)
    assert found.pf == pytest.approx(found.extras["counted_pf"], abs=0.003)
    assert 0.2 < found.pf < 0.8


@pytest.mark.repeats_but("strong")
@pytest.mark.parametrize("case", REFERENCE)
def test_the_exact_scheme_is_within_a_factor_of_three(case):
    found = harness.estimates(bouc_wen(case, list(LEVELS[1:-1])), "pam", samples=1000, step=100, replicates=5)
    ratio = np.median(np.reshape([estimate.pf for estimate in found], (5, -1)), axis=0) / REFERENCE[case][1:-1]
    assert np.all((ratio > 1 / 3) & (ratio < 3))
    assert {estimate.status for estimate in found} == {Status.APPROXIMATE}


@pytest.mark.parametrize(("case", "step"), [("weak", 100), ("strong", 16)])
def test_eulers_scheme_agrees_with_another_program(case, step):
    found = harness.estimates(bouc_wen(case, [3, 4, 6]), "pam", samples=1000, step=step, scheme="euler")
    for estimate, other in zip(found, EULER[case, step], strict=False):
        assert abs(estimate.pf - other) < 3.5 * estimate.sd + 0.05 * other
        assert estimate.extras["wave_sd"] == pytest.approx(estimate.sd * 1000**0.5)
    assert "few waves" not in found[0].message
    assert step == 100 or "few waves carry the estimate" in found[-1].message


def test_a_start_outside_the_band_fails_and_a_band_out_of_reach_never_does():
    found = harness.estimates(linear(initial={"x": 0.3}, model={"threshold": [0, 1, 1e3]}), "pam", samples=20, step=50)
    assert [estimate.pf for estimate in found] == [1, 1, 0]
    assert found[-1].status == Status.NO_FAILURES
    assert found[-1].high > 0.1


def test_the_pilot_takes_the_smallest_error_index(tmp_path):
    pam = {"samples": 100, "scheme": "euler", "step": "pilot", "pilot_steps": [200, 5, 100]}
    methods = {"pam": pam, "rare": pam | {"kind": "pam", "threshold": 7}}
    study = relstudy.Study(**linear(model={"threshold": [2, 3, 7]}), methods=methods)
    tree = relstudy.run(study, out=tmp_path, workers=0, quiet=True)
    result = tree["pam"]
    assert result.chosen_step == result.pilot_epsilon.idxmin("pilot_step") == 5
    assert np.isnan(result.level_epsilon.sel(threshold=7)).all()
    assert np.allclose(abs(result.level_epsilon).mean("threshold"), result.pilot_epsilon)
    assert result.level_epsilon.sel(threshold=3, pilot_step=200) < 0  # Euler's scheme overestimates
    assert np.all(result.n_evals == 100 + 3 * 100 + 1000)
    assert result.conditional_variance.sel(state="v", time=0.05) < 2e-10
    assert np.isfinite(tree["rare"].pilot_epsilon).all()


FORMULA = {"variables": {"x": {"dist": "normal", "mean": 0, "sd": 1}}, "model": {"g": "3 - x"}}


@pytest.mark.parametrize(
    ("tables", "settings", "message"),
    [
        (FORMULA, {}, r"methods.pam: pam needs the state equations of \[model.dynamics\]"),
        (linear("w**2"), {}, r"noise w enters model.dynamics.states.v nonlinearly"),
        (linear("abs(w)"), {}, r"nonlinearly"),
        (linear("x*w"), {}, r"a factor that reads a state"),
        (linear("1/w"), {}, r"nonlinearly"),
        (linear(model={"g": "1 - peak_x"}), {}, r"takes only the response passage"),
        (linear(model={"response": "peak_x", "threshold": 1}), {}, r"takes only the response passage"),
        (linear(), {"step": 0}, r"methods.pam.step: must be at least 1, got 0"),
        (linear(), {"step": [10, 0]}, r"step.*: must be at least 1, got 0"),
        (linear(), {"step": 2.5}, r"step: must be a whole number"),
        (linear(), {"pilot_steps": []}, r"pilot_steps"),
        (linear(), {"pilot_steps": [5, 5]}, r"pilot_steps: must be a list of different steps"),
        (linear(), {"observe": {"vv": 1}}, r"observe.vv: is not a state. Did you mean 'v'"),
        (linear(), {"observe": {"v": -1}}, r"observe.v: must not be negative"),
    ],
)
def test_a_mistake_names_its_key_and_cause(tables, settings, message):
    with pytest.raises(StudyError, match=message):
        harness.grid(tables, "pam", samples=10, **settings)


def test_it_keeps_within_max_evals():
    found = harness.estimate(linear(), "pam", step=50, target_cov=1e-4, max_evals=30)
    assert found.n_evals == found.n_samples == 30
