import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import relstudy
from relstudy.estimate import Status
from relstudy.formula import parse
from relstudy.formula.functions import FUNCTIONS
from relstudy.models.dynamics.noise import TAPS, harmonics, interpolation
from tests import harness
from tests.oscillators import LEVELS, OMEGA, REFERENCE, H, bouc_wen, linear, linear_covariance

NORMAL = {"dist": "normal", "mean": 0, "sd": 1}


def draws(problem, n):
    return np.random.default_rng(1).standard_normal((problem.dim, n))


def direct_noise(u, times, max_frequency=10, variance=122.5):
    count = len(u) // 2
    phases = 2 * np.pi * np.multiply.outer(times, (np.arange(count) + 0.5) * max_frequency / count)
    return np.sqrt(variance / count) * (np.cos(phases) @ u[:count] + np.sin(phases) @ u[count:])


@pytest.mark.parametrize(
    ("duration", "steps", "frequency"), [(10, 1000, 10), (3.7, 53, 7.1), (0.1, 10, 2), (2, 40, 10)]
)
def test_the_noise_is_the_sum_of_its_harmonics(duration, steps, frequency):
    u = np.random.default_rng(1).standard_normal((2 * harmonics(duration, frequency), 3))
    plan = interpolation(duration, steps, frequency)
    grid = plan.grid(u, 4.0)
    noise = [taps @ grid[first : first + TAPS] for first, taps in zip(plan.first, plan.taps, strict=True)]
    assert np.allclose(noise, direct_noise(u, np.linspace(0, duration, 2 * steps + 1), frequency, 4.0), 0, 1e-9)


def test_the_integrator_has_order_four():
    errors, exact = [], None
    for dt in (0.02, 0.01, 0.005):
        problem = harness.problem(linear(dt=dt, initial={"x": 0.1}))
        u = draws(problem, 1)

        def rates(t, z, u=u):
            return z[1], -2 * H * OMEGA * z[1] - OMEGA**2 * z[0] - direct_noise(u[:, 0], t)

        if exact is None:
            exact = solve_ivp(rates, (0, 2), [0.1, 0], "DOP853", np.linspace(0, 2, 11), rtol=1e-11, atol=1e-12).y[0]
        x = problem.model.source.history(problem.space.values(u)).states["x"]
        errors.append(np.abs(x[:: round(0.2 / dt)] - exact).max())
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([4, 4], abs=0.15)


def test_peaks_are_those_of_the_history_whatever_the_batch():
    problem = harness.problem(bouc_wen("strong"))
    u = draws(problem, 131)
    _, outputs = problem.model.evaluate(problem.space.values(u), 131)
    history = problem.model.source.history(problem.space.values(u[:, -1:]))
    peaks = [np.abs(path).max() for path in history.states.values()]
    assert [outputs.values[f"peak_{name}"][-1] for name in history.states] == pytest.approx(peaks, rel=1e-12)
    assert outputs.values["passage"][-1] == pytest.approx(max(np.divide(peaks, [0.258, 1.72, 0.238])))
    assert history.loops == (("x", "phi"),)
    assert np.array_equal(pickle.loads(pickle.dumps(problem)).evaluate(u).g, problem.evaluate(u).g)


def test_kernels_compute_what_the_formula_language_does():
    plain = [name for name, function in FUNCTIONS.items() if function.usage == "x"]
    texts = [
        " + ".join(f"{k + 1}*{name}(abs(s)/4 + 0.01)" for k, name in enumerate(plain)),
        "atan2(s, 2) + 3*sign(s) + 5*min(s, 0.1, -s) + 7*max(s*k) + s**3 + abs(s)**k[n] + 2^s / +s",
        "(s < 0) + 2*(s <= 0.3) + 4*(-1 < s < 1) + 8*(s >= 1 or not s > -1) + 16*(s == s and s != 0) + where(s, 1, 2)",
        "sum(k[1:]*s) + prod(k + s) + mean(lambda*s*k[::-1]) + sum(s > k)",
        "sum(cumsum(k*s)*k) + interp(s, k - 1.5, lambda) + sum(interp(s*k[1:], -k, k*s)) + normal_ppf(exp(-40*s*s))",
        "where(s > 0, sqrt(s), 1)",
        "min(1, sqrt(s + 2)) + max(sqrt(2 - s), 9)",
        "(sqrt(s + 1.8) > 9) + where(sqrt(1.8 - s), 1, 1)",
    ]
    tables = {
        "parameters": {"k": [0.5, 1.5, 2.5], "n": 1},
        "variables": {"start": NORMAL, "lambda": NORMAL | {"size": 3}},
        "model": {
            "g": "1 - peak_s",
            "dynamics": {
                "duration": 1,
                "dt": 1,
                "states": {"s": 0} | {f"y{i}": text for i, text in enumerate(texts)},
                "initial": {"s": "start"},
            },
        },
    }
    problem = harness.problem(tables)
    variables = problem.space.values(draws(problem, 200))
    peaks, path = problem.model.source.simulate(variables, 200, 1)
    values = {**variables, "s": variables["start"], "k": np.array([[0.5], [1.5], [2.5]]), "n": 1.0}
    expected = np.array([parse(text).evaluate(values) for text in texts])
    np.testing.assert_allclose(path[1, 1:], expected, rtol=1e-12, atol=1e-12)
    assert 0 < np.isnan(peaks[0]).sum() == np.isnan(expected).any(axis=0).sum()


def test_formulas_may_use_time_variables_and_definitions():
    tables = {
        "parameters": {"rate": 2},
        "variables": {"a": NORMAL},
        "model": {
            "g": "1 - peak_x",
            "define": {"push": "a*wave", "wave": "cos(rate*t)", "decay": "-x"},
            "dynamics": {"duration": 1, "dt": 0.003, "states": {"x": "decay + push + exp(-t)"}},
        },
    }
    problem = harness.problem(tables)
    history = problem.model.source.history(problem.space.values(np.array([[1.5]])))
    t = history.times
    assert t[-1] == 1
    assert np.allclose(history.states["x"], 0.3 * (np.cos(2 * t) + 2 * np.sin(2 * t) - np.exp(-t)) + t * np.exp(-t))


@pytest.mark.repeats_but("*-strong")
@pytest.mark.parametrize("case", REFERENCE)
@pytest.mark.parametrize(("kind", "samples", "levels"), [("mc", 30_000, 3), ("subset", 2000, 7)])
def test_sampling_agrees_with_the_reference(case, kind, samples, levels):
    found = harness.estimates(bouc_wen(case, list(LEVELS[:levels])), kind, samples=samples)
    for estimate, truth in zip(found, REFERENCE[case], strict=False):
        assert abs(np.log(estimate.pf / truth)) < 3.5 * estimate.sd / estimate.pf + 0.05


def test_rms_barriers_are_stored(tmp_path):
    study = relstudy.Study(**linear(barriers={"x": "rms", "v": 9}), methods={"mc": {"samples": 100}})
    stored = relstudy.run(study, out=tmp_path, workers=0, quiet=True)["mc"].rms_barrier
    exact = np.sqrt(np.mean([linear_covariance(t)[0, 0] for t in np.arange(1, 201) * 0.01]))
    standard_error = 0.5 / np.sqrt(8192)  # a wave's mean square has a c.o.v. below 1
    assert float(stored.sel(state="x")) == pytest.approx(exact, rel=3 * standard_error)
    assert np.isnan(stored.sel(state="v"))


def test_a_step_too_coarse_for_the_system_is_unreliable(tmp_path):
    tables = linear(dt="step", states={"x": "v", "v": "-2*v - 2500*x - w"}, barriers={"x": 0.02})
    study = relstudy.Study(**tables, sweep={"step": [0.04, 0.005]}, methods={"mc": {"samples": 200}})
    result = relstudy.run(study, out=tmp_path, workers=0, quiet=True)["mc"]
    assert result.status.values.tolist() == ["unreliable", "ok"]
    assert "Lower model.dynamics.dt" in result.message.values[0]


@pytest.mark.parametrize(("kind", "settings"), [("mc", {}), ("pam", {"step": 20})])
def test_a_wave_that_diverges_is_invalid(kind, settings):
    tables = bouc_wen("weak", 4)
    tables["parameters"].pop("b")
    tables["variables"] = {"b": {"dist": "uniform", "lower": -3, "upper": 6}}
    found = harness.estimate(tables, kind, samples=200, **settings)
    assert 0 < found.n_invalid < found.n_evals == 200
    assert found.status == Status.UNRELIABLE
    assert "diverged" in found.message
    assert found.low < found.pf - found.n_invalid / 200 + 1e-12
    tables["model"]["invalid"] = "safe"
    assert harness.estimate(tables, kind, samples=200, **settings).pf == pytest.approx(found.pf - found.n_invalid / 200)
