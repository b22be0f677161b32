"""Every kind of model is shaken by records of different lengths and steps."""

import sys

import numpy as np
import pytest
from scipy import signal

import relstudy
from relstudy.revisions import REVISIONS
from tests.records import motions
from tests.records.motions import OSCILLATOR, run, study
from tests.running import assert_same_bits

OMEGA = 2 * np.pi / 0.5
MC = {"mc": {}}
STIFFNESS = {"k": {"dist": "lognormal", "mean": 1, "cov": 0.1}}


def exact_peak(values, dt, omega=OMEGA, parts=1, points=None):
    times = np.arange(points or (len(values) - 1) * parts + 1) * dt / parts
    ground = np.interp(times, np.arange(len(values) + 1) * dt, np.append(values, 0))
    return np.abs(signal.lsim(([-1], [1, 0.1 * omega, omega**2]), ground, times)[1]).max()


def oscillator(**keys):
    model = {"response": "peak_x", "threshold": 0.02, "dynamics": {"states": OSCILLATOR, **keys}}
    return {"parameters": {"omega": OMEGA}, "model": model, "methods": MC}


def test_state_equations_follow_each_record_to_its_own_end(tmp_path):
    records = motions.mixed(tmp_path)
    mc = run(tmp_path, **oscillator(dt=0.004))["mc"]
    exact = [exact_peak(values, dt, parts=round(np.ceil(dt / 0.004))) for values, dt in records]
    np.testing.assert_allclose(mc.record_response, exact, 1e-5)
    assert mc.n_evals == mc.n_samples == 5 and mc.pf == np.mean(np.array(exact) >= 0.02)


def test_a_short_record_stops_while_a_longer_one_goes_on(tmp_path):
    motions.write(tmp_path, "long", motions.motion(0))
    motions.write(tmp_path, "short", kick := [0, 5, 5, 5, 5])
    own, longer = (run(tmp_path, **oscillator(**keys))["mc"].record_response[1] for keys in ({}, {"duration": 1}))
    np.testing.assert_allclose([own, longer], [exact_peak(kick, 0.01), exact_peak(kick, 0.01, points=101)], 1e-4)
    assert longer > 2 * own


def test_state_formulas_may_read_the_time(tmp_path):
    records = motions.mixed(tmp_path)
    tables = oscillator(dt=0.002)
    tables["model"]["dynamics"]["states"] = OSCILLATOR | {"v": OSCILLATOR["v"] + "*exp(-t/3)"}
    exact = [exact_peak(a * np.exp(-np.arange(len(a)) * dt / 3), dt, parts=10) for a, dt in records]
    np.testing.assert_allclose(run(tmp_path, **tables)["mc"].record_response, exact, 2e-3)


@pytest.mark.parametrize("scale", [{"sa": "im", "period": 0.5}, {"pga": "im"}, {"factor": "im"}])
def test_records_are_scaled(scale, tmp_path):
    records = motions.mixed(tmp_path)
    peaks = run(tmp_path, scale, sweep={"im": [2, 3]}, **oscillator())["mc"].record_response
    exact = np.array([exact_peak(*record) for record in records])
    measures = {"sa": OMEGA**2 * exact, "pga": [abs(values).max() for values, _ in records], "factor": 1}
    np.testing.assert_allclose(peaks, np.outer([2, 3], exact / measures[next(iter(scale))]), 1e-3)


def building(**changes):
    parameters = {"mass": 1, "stiffness": OMEGA**2, "hardening": 0, "yield_drift": 0.01, "damping": 0.05} | changes
    model = {"response": "drift[0]", "threshold": 0.02, "shear_building": {"dt": 0.001}}
    return {"parameters": parameters, "model": model, "methods": MC}


def test_an_elastic_building_of_one_storey_is_the_oscillator(tmp_path):
    records = motions.mixed(tmp_path)
    mc = run(tmp_path, **building(yield_drift=9))["mc"]
    np.testing.assert_allclose(mc.record_response, [exact_peak(*record, parts=10) for record in records], 2e-3)
    assert mc.fundamental_period == pytest.approx(0.5)


@pytest.mark.parametrize("tables", [oscillator(), building()], ids=["dynamics", "building"])
def test_a_step_that_is_too_coarse_is_flagged(tables, tmp_path):
    for seed in range(4):
        motions.write(tmp_path, f"r{seed}", motions.motion(seed) + np.sin(np.arange(500) * 1.4), 0.02)
    stiff = {"parameters": tables["parameters"] | {"omega": 70, "stiffness": 4900, "yield_drift": 9}}
    coarse = {"model": tables["model"] | {"shear_building": {"dt": 0.02}}} if "mass" in tables["parameters"] else {}
    mc = run(tmp_path, **tables | stiff | coarse)["mc"]
    assert mc.status == "unreliable" and "Halving dt" in mc.message.item()


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_function_gets_one_whole_record_at_a_time(vectorized, tmp_path):
    records = motions.mixed(tmp_path)

    def response(ground, ground_dt, k):
        assert ground.ndim == 1
        ground *= k if np.ndim(k) == 0 else 1  # it may change its copy
        return np.abs(ground).sum() * ground_dt * (k if np.ndim(k) else 1)

    model = {"python": response, "vectorized": vectorized, "threshold": 4}
    # As many samples of the last record as it has points.
    mc = run(tmp_path, variables=STIFFNESS, model=model, methods={"mc": {"samples": 1250, "keep_samples": 40}})["mc"]
    kept = mc.kept_values.to_pandas()
    areas = np.array([abs(values).sum() * dt for values, dt in records])
    np.testing.assert_allclose(kept.response, kept.k * areas[kept.ground_record.astype(int)], 1e-6)
    assert kept.ground_record.nunique() == 5 and mc.n_invalid == 0


SOLVER = """\
import sys
values = [float(line) for line in open("ground.txt")]
dt, points, k = float(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])
assert len(values) == points
open(sys.argv[4], "a").write(f"{points} {k}\\n")
print(k * dt * sum(map(abs, values)))
"""


def solver(folder):
    (folder / "solver.py").write_text(SOLVER)
    arguments = ["{{ground_dt}}", "{{ground_points}}", "{{k}}", str(folder / "calls")]
    return {"command": [sys.executable, "-S", str(folder / "solver.py"), *arguments], "threshold": [3, 4]}


def calls(folder):
    found = (folder / "calls").read_text().splitlines() if (folder / "calls").exists() else []
    (folder / "calls").unlink(missing_ok=True)
    return sorted(int(line.split()[0]) for line in found)


@pytest.mark.parametrize("method", ["mc", "auto"])
def test_a_solver_runs_once_for_each_record_and_again_only_for_a_new_or_edited_one(method, tmp_path):
    records = motions.mixed(tmp_path)
    tables = {"parameters": {"k": 1}, "model": solver(tmp_path), "methods": {method: {}}}
    found = run(tmp_path, {"factor": 2}, **tables)[method]
    np.testing.assert_allclose(found.record_response, [2 * abs(values).sum() * dt for values, dt in records], 1e-6)
    assert calls(tmp_path) == [250, 300, 400, 500, 900]
    assert sorted(relstudy.open_calls(tmp_path / "out").ground_record.values) == [f"r{at}.AT2" for at in range(5)]
    motions.write(tmp_path, "a_first", motions.motion(9, 111))
    motions.write(tmp_path, "r2", 3 * records[2][0])
    (tmp_path / "r0.AT2").rename(tmp_path / "z_last.AT2")
    changed = run(tmp_path, {"factor": 2}, **tables)[method].record_response
    assert calls(tmp_path) == [111, 500]
    assert changed.sel(record="z_last.AT2") == found.record_response.sel(record="r0.AT2")
    assert changed.sel(record="r2.AT2") == pytest.approx(3 * found.record_response.sel(record="r2.AT2"))


def test_a_new_record_leaves_the_samples_of_the_others(tmp_path):
    motions.mixed(tmp_path)
    tables = {"variables": STIFFNESS, "model": solver(tmp_path), "methods": {"mc": {"samples": 12}}}
    run(tmp_path, **tables)
    assert np.unique(calls(tmp_path), return_counts=True)[1].tolist() == [2, 2, 3, 2, 3]
    motions.write(tmp_path, "a_first", motions.motion(9, 111))
    run(tmp_path, **tables)
    assert calls(tmp_path) == [111, 111]


def test_workers_need_no_files_and_give_the_same_bits(tmp_path):
    motions.mixed(tmp_path)
    tables = oscillator() | {"variables": STIFFNESS, "methods": {"mc": {"samples": 3000}}}
    tables["model"]["response"] = "k*peak_x"
    shaken = study(tmp_path, {"factor": "f"}, sweep={"f": [1, 2]}, **tables)
    here, there = (relstudy.run(shaken, tmp_path / str(workers), workers=workers, quiet=True) for workers in (0, 1))
    assert_same_bits(here, there)


def test_a_task_names_the_records_without_holding_them(tmp_path):
    import pickle

    motions.write(tmp_path, "long", motions.motion(0, 20_000))
    assert len(pickle.dumps(study(tmp_path, **oscillator()).grid().cell(0))) < 10_000


@pytest.mark.parametrize(("algorithm", "kinds"), [("records", {"mc", "auto"}), ("levels", {"auto"})])
def test_a_revision_renews_the_methods_that_run_it(algorithm, kinds, tmp_path, monkeypatch):
    motions.mixed(tmp_path)
    shaken = study(tmp_path, **oscillator() | {"methods": {"mc": {}, "auto": {}}})
    before = shaken.grid().keys
    monkeypatch.setitem(REVISIONS, algorithm, (2, REVISIONS[algorithm][1]))
    assert {
        kind for kind, old, new in zip(["mc", "auto"], before, shaken.grid().keys, strict=True) if old != new
    } == kinds


@pytest.mark.parametrize("tables", [oscillator(), building()], ids=["dynamics", "building"])
def test_the_history_of_a_sample_has_its_records_peak(tables, tmp_path):
    motions.mixed(tmp_path)
    source = study(tmp_path, **tables).grid().cell(0).setup.model.source
    history = source.history({"ground_record": np.array([3.0])})
    peak = abs(history.states[history.loops[0][0]]).max()
    assert peak == pytest.approx(run(tmp_path, **tables)["mc"].record_response[3].item(), 1e-12)
    assert history.times[-1] == pytest.approx(2.99)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"methods": {"form": {}}}, "methods.form: form cannot serve .* Use one of: auto, mc"),
        ({"model": {"g": "1"}}, "records: has no model to shake"),
        ({"model": {"python": lambda omega: omega}}, "model.python: the function does not take the record"),
        (oscillator(states={"x": "1"}), "model.dynamics.states: are not driven by the record"),
        (oscillator(noise={"variance": 1, "max_frequency": 5}), "model.dynamics.noise: cannot drive"),
        (oscillator(barriers={"x": "rms"}), 'barriers.x: cannot be "rms"'),
        ({"sweep": {"ground": [1]}}, r"sweep.ground: is a name that \[records\] defines"),
        (
            {"calibration": {"factors": {"omega": [1, 9]}}, "target_beta": 1},
            r"calibration: cannot search under \[records\]",
        ),
        ({"variables": STIFFNESS}, "methods.mc.samples: is missing"),
        ({"variables": STIFFNESS, "methods": {"mc": {"samples": 4}}}, "samples: is below the number of records, 5"),
        ({"methods": {"auto": {"max_evals": 4}}}, "max_evals: is below the number of records"),
        ({"scale": {"sa": 3}}, "records.scale.period: is missing"),
        ({"scale": {"sa": 3, "pga": 1}}, "records.scale: has both pga and sa"),
        ({"scale": {"pga": 3, "period": 1}}, "records.scale.period: has no meaning beside pga"),
        ({"scale": {"sa": 3, "period": 1, "damping": 5}}, "records.scale.damping: must be at least 0 and below 1"),
        ({"scale": {"pga": "im"}}, "records.scale.pga: uses 'im', which is not a parameter"),
    ],
)
def test_mistakes_are_named(changes, words, tmp_path):
    motions.mixed(tmp_path)
    with pytest.raises(relstudy.StudyError, match=words):
        study(tmp_path, **oscillator() | changes)


def test_bad_files_are_all_named_and_copies_are_warned_of(tmp_path):
    with pytest.raises(relstudy.StudyError, match=r"records\.files: there is no file"):
        study(tmp_path, **oscillator())
    records = motions.mixed(tmp_path)
    motions.write(tmp_path, "s-UP", *records[1])
    copy, vertical = study(tmp_path, **oscillator()).grid().warnings
    assert "s-UP.AT2 is the same motion as r1.AT2" in copy and "vertical" in vertical
    motions.write(tmp_path, "still", [0, 0, 0])
    with pytest.raises(relstudy.StudyError, match=r"still\.AT2 has no motion to scale"):
        study(tmp_path, {"pga": 1}, **oscillator())
    for name in ("r0.AT2", "r3.AT2"):
        (tmp_path / name).write_text((tmp_path / name).read_text()[:-76])
    with pytest.raises(relstudy.StudyError, match=r"r0\.AT2 has 395 values.*\n.*r3\.AT2 has 295 values"):
        study(tmp_path, **oscillator())
