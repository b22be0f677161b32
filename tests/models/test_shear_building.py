import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import relstudy
from relstudy.models.shear_building.validity import PROPERTIES, UNSTABLE, faults
from relstudy.state_space import Traceable
from relstudy.streams import Stream
from tests import harness
from tests.models.plain_building import ground_basis, peaks
from tests.problems import variable

STUDY = Path(__file__).parents[2] / "studies" / "shear_building.toml"
PAPER = {key: value for key, value in tomllib.loads(STUDY.read_text()).items() if key != "methods"}
ONE_STOREY = {"mass": 2e4, "stiffness": 7e6, "hardening": 1e6, "yield_drift": 1e9, "damping": 0.05}


def building(table=None, parameters=None, **variables):
    """Describes a linear building of one storey, unless the arguments say otherwise."""
    parameters = {name: value for name, value in (ONE_STOREY | (parameters or {})).items() if name not in variables}
    variables = {"psi": variable("normal", 0, 1, size=200)} | variables
    model = {"response": "roof", "threshold": 0.02, "shear_building": table or {}}
    return {"parameters": parameters, "variables": variables, "model": model}


def outputs(tables, n):
    problem = harness.problem(tables)
    values = problem.space.values(Stream.named("building").normals(problem.dim, n))
    return values, problem.model.evaluate(values, n)[1]


@pytest.mark.parametrize(
    ("storeys", "n", "dt", "motion"),
    [
        (5, 45, 0.005, {}),
        (1, 1, 0.005, {"rise": 0, "amplitude": 0.3}),
        (12, 9, 0.004, {"first_frequency": 0.73, "frequency_step": 0.093, "hold_until": 3, "decay": 0.5}),
        (2, 33, 0.008, {"frequency_step": 0.2, "first_frequency": 0.4}),  # an FFT of odd length, which repeats
        (3, 8, 0.005, {"first_frequency": 0}),
    ],
)
def test_kernel_matches_plain_numpy(storeys, n, dt, motion):
    means = ONE_STOREY | {"yield_drift": 2e-3}
    variables = {name: variable("lognormal", mean, mean / 10, size=storeys) for name, mean in means.items()}
    values, got = outputs(building({"duration": 12, "dt": dt, "ground_motion": motion}, **variables), n)
    ground = ground_basis(100, np.arange(round(12 / dt)) * dt, **motion) @ values["psi"]
    drift, roof = peaks(ground, dt, *(values[name] for name in PROPERTIES))
    assert (drift[0] > values["yield_drift"][0]).all()
    np.testing.assert_allclose(got.values["drift"], drift, rtol=1e-9)
    np.testing.assert_allclose(got.values["roof"], roof, rtol=1e-9)


def test_linear_storey_converges_to_its_exact_response_at_second_order():
    omega, xi, forcing, (cosine, sine) = 20.0, 0.05, 2 * np.pi * 2.5, (3.0, -2.0)
    # The states are x, v, and the cosine and sine of the forcing.
    system = np.array(
        [[0, 1, 0, 0], [-(omega**2), -2 * xi * omega, -cosine, -sine], [0, 0, 0, -forcing], [0, 0, forcing, 0]]
    )
    exact = np.array([expm(system * t)[0, 2] for t in np.arange(101) * 0.02])
    motion = {"amplitude": 1, "first_frequency": 2.5, "rise": 0}
    errors = []
    for every in (4, 8):
        tables = building({"duration": 2, "dt": 0.02 / every, "ground_motion": motion})
        history = harness.problem(tables).model.source.history({"psi": np.array([[cosine], [sine]])})
        errors.append(abs(history.states["roof"][::every] - exact).max() / abs(exact).max())
    assert errors[0] < 0.005
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


def test_history_holds_the_peaks_and_stays_within_the_yield_lines():
    values, got = outputs(PAPER, 1)
    source = harness.problem(PAPER).model.source
    assert isinstance(source, Traceable)
    history = source.history(values)
    drift, shear = (history.states[name] for name in history.loops[0])
    assert abs(drift).max() == got.values["drift"][0, 0]
    assert abs(history.states["roof"]).max() == pytest.approx(got.values["roof"][0], rel=1e-12)
    strength = values["stiffness"][0] * values["yield_drift"][0]
    assert abs(shear - values["hardening"][0] * drift).max() == pytest.approx(strength[0])
    ground = ground_basis(100, history.times) @ values["psi"][:, 0]
    np.testing.assert_allclose(history.states["ground_acceleration"], ground, atol=1e-10)


@pytest.mark.parametrize("damping", [0.0, 0.06, 0.5])
def test_stability_limit_is_where_the_plain_scheme_blows_up(damping):
    rng = np.random.default_rng(0)
    scales = np.array([2e4, 2e7, 2e6, 1e300, damping])[:, None, None]
    properties = scales * rng.uniform(0.5, 1.5, (5, 4, 1))
    steps = np.geomspace(1e-3, 0.1, 400)
    limit = next(dt for dt in steps if faults(properties, dt)[0] == UNSTABLE)
    with np.errstate(all="ignore"):
        below, above = (
            peaks(rng.standard_normal((2000, 1)), dt, *properties)[1][0] for dt in (limit / 1.02, limit * 1.01)
        )
    assert below < 10
    assert not above < 1e6


@pytest.mark.parametrize(
    ("name", "sd", "words"),
    [("mass", 2e4, "not positive"), ("stiffness", 7e6, "not positive"), ("damping", 0.05, "negative")],
)
def test_impossible_storeys_are_invalid(name, sd, words):
    values, got = outputs(
        building({"duration": 1, "dt": 0.001}, **{name: variable("normal", ONE_STOREY[name], sd)}), 60
    )
    impossible = np.flatnonzero(values[name] <= 0)
    assert sorted(got.errors) == list(impossible) != []
    assert all(words in error for error in got.errors.values())
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(got.values["roof"])), impossible)


def test_samples_for_which_dt_is_unstable_are_invalid():
    tables = building({"dt": 0.02}, {"damping": 0, "hardening": 0}, stiffness=variable("lognormal", 1.5e8, 6e7))
    values, got = outputs(tables, 60)
    assert sorted(got.errors) == list(np.flatnonzero(np.sqrt(values["stiffness"] / 2e4) * 0.02 >= 2)) != []
    assert all("dt is unstable" in error for error in got.errors.values())


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            PAPER | {"model": PAPER["model"] | {"shear_building": {"dt": 0.04}}},
            r"shear_building.dt: 0.04 s is unstable",
        ),
        (building({"dt": 0.05}), r"dt: cannot follow a ground motion of 10.9 Hz"),
        (building({"duration": 0.001}), "dt: is longer than the duration"),
        (building({"dt": 1e-9}), "dt: gives 2e.10 steps"),
        (building({"ground_motion": {"hold_until": 1}}), "ground_motion.hold_until: is 1 s, before the rise"),
        (building({"ground_motion": {"decai": 1}}), "Did you mean 'decay'"),
        (building(parameters={"mass": [1e4, 1e4], "damping": [0.05] * 3}), "mass has 2, damping has 3"),
        (building(psi=variable("normal", 0, 1, size=7)), "has size 7"),
        (building() | {"parameters": {"mass": 1e4}}, "needs stiffness, hardening, yield_drift, damping"),
    ],
)
def test_mistakes_are_refused(tables, words):
    with pytest.raises(relstudy.StudyError, match=words):
        harness.problem(tables)


def test_fundamental_period_of_equal_storeys():
    found = harness.estimate(building(parameters={"mass": [2e4] * 4}), "mc", samples=1)
    assert found.extras["fundamental_period"] == pytest.approx(2 * np.pi / (2 * 20 * np.sin(np.pi / 18)))


def test_a_stable_but_coarse_step_is_unreliable(tmp_path):
    tables = building({"dt": "step"}, {"stiffness": 4e7}) | {"sweep": {"step": [0.005, 0.035]}}
    tables["model"]["threshold"] = 1e-3
    found = relstudy.run(relstudy.Study(**tables, methods={"mc": {"samples": 50}}), out=tmp_path, workers=0)["mc"]
    assert list(found.status.values.ravel()) == ["ok", "unreliable"]
    assert "Halving dt" in found.message.values.ravel()[1]


@pytest.mark.parametrize(
    ("response", "reference"),
    [("drift[0]", {0.01: 0.583, 0.015: 0.143, 0.02: 2.08e-2}), ("roof", {0.05: 0.364, 0.06: 4.91e-2, 0.07: 3.46e-3})],
)
def test_monte_carlo_matches_a_separate_program(response, reference):
    tables = PAPER | {"model": PAPER["model"] | {"response": response, "threshold": list(reference)}}
    for found, pf in zip(harness.estimates(tables, "mc", samples=20_000), reference.values(), strict=True):
        assert abs(found.pf - pf) < 3 * found.sd + 0.05 * pf  # the reference is good to 5%


@pytest.mark.repeats
def test_a_second_process_does_not_compile_again(tmp_path):
    script = (
        "from tests.models.test_shear_building import building, outputs; outputs(building(), 3)\n"
        "from relstudy.models.shear_building.kernel import faults, shake\n"
        "print(sum(len(kernel.stats.cache_misses) for kernel in (faults, shake)))"
    )
    options = {"cwd": STUDY.parents[1], "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True}
    assert [subprocess.check_output([sys.executable, "-c", script], **options).strip() for _ in range(2)] == ["2", "0"]
