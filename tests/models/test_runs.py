"""These tests run whole studies of Python models and programs, with edits, interruptions, workers and the examples."""

import os
import shutil
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtr

import relstudy
from tests.cluster.rig import PATIENCE, launch
from tests.models.sources import NORMAL, save

STUDIES = Path(__file__).parents[2] / "studies"
VARIABLES = """
[variables]
R = { dist = "normal", mean = 5, sd = 1 }
S = { dist = "normal", mean = 2, sd = 1 }
"""
MARGIN = 'awk "BEGIN { printf \\"%.17g\\n\\", $1 - ($2) }"'

posix = pytest.mark.skipif(sys.platform == "win32", reason="the stand-in solvers are shell scripts")


def run(study, out, **options):
    return relstudy.run(study, out=out, quiet=True, **(options or {"workers": 0}))


def solver_study(folder, method, script=""):
    """Its solver notes each call's inputs, runs `script` with the study's folder as $3, and prints R - S."""
    model = f'[model]\ncommand = ["./solve", "{{{{R}}}}", "{{{{S}}}}", "{folder}"]\n'
    solver = f'#!/bin/sh\necho "$1 $2" >> "$3/calls"\n{script}\n{MARGIN}\n'
    return save(folder, {"study.toml": f"{VARIABLES}{model}{method}", "solve": solver}) / "study.toml"


def take_calls(folder):
    log = folder / "calls"
    calls = log.read_text().splitlines() if log.exists() else []
    log.unlink(missing_ok=True)
    return calls


def test_edits_never_return_old_results_and_undoing_them_computes_nothing(tmp_path):
    model = f"""
import helper
def g(R, S):
    open({str(tmp_path / "calls")!r}, "a").write("call\\n")
    return R - S - 0 - helper.k - float(open("k.txt").read())
"""
    original = {"model.py": model, "helper.py": "k = 0", "k.txt": "0"}
    study = f'{VARIABLES}[model]\npython = "model.py:g"\nfiles = ["k.txt"]\n[methods.form]'
    save(tmp_path, {"study.toml": study})
    edits = [({}, 3), ({"model.py": model.replace("- 0", "- 1")}, 2), ({"helper.py": "k = 2"}, 1), ({"k.txt": "4"}, -1)]
    for seen_before in (False, True):
        for edit, margin in edits:
            tree = run(save(tmp_path, {**original, **edit}) / "study.toml", tmp_path / "out")
            assert tree["form"].beta.item() == pytest.approx(margin / 2**0.5, abs=1e-5)
            assert bool(take_calls(tmp_path)) != seen_before


def test_a_value_that_a_function_closes_over_counts_when_the_study_runs(tmp_path):
    limit = [3.0]
    study = relstudy.Study(variables={"x": NORMAL}, model={"python": lambda x: limit[0] - x}, methods={"form": {}})
    for limit[0] in (3.0, 2.0, 3.0):
        assert run(study, tmp_path)["form"].beta.item() == pytest.approx(limit[0], abs=1e-5)


@pytest.mark.repeats_but("*methods.form*")
@posix
@pytest.mark.parametrize(
    ("method", "fatal_call"), [("[methods.form]", 7), ("[methods.subset]\nsamples = 20\np0 = 0.25\nlevels = 2", 24)]
)
def test_a_killed_run_repeats_only_the_call_in_flight(tmp_path, method, fatal_call):
    script = f'[ -e "$3/armed" ] && sleep 0.01 && [ $(wc -l < "$3/calls") = {fatal_call} ] && kill -s KILL $PPID'
    study = solver_study(tmp_path, method, script)
    undisturbed = run(study, tmp_path / "undisturbed")
    needed = take_calls(tmp_path)
    (tmp_path / "armed").touch()
    command = ["relstudy", "run", study, "--out", tmp_path / "out", "--serial", "--quiet"]
    assert launch(command, {}, tmp_path / "run.log").wait(PATIENCE) == -signal.SIGKILL
    (tmp_path / "armed").unlink()
    xr.testing.assert_equal(run(study, tmp_path / "out"), undisturbed)
    calls = take_calls(tmp_path)
    assert len(set(needed)) == len(needed) > fatal_call
    assert Counter(calls) == Counter([*needed, calls[fatal_call - 1]])


@posix
def test_retry_invalid_repeats_only_the_calls_that_failed(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    script = 'case $1 in 6*) [ -e "$3/outage" ] && echo no licence >&2 && exit 1;; esac'
    study = solver_study(tmp_path, "[methods.mc]\nsamples = 60", script)
    (tmp_path / "outage").touch()
    during = run(study, tmp_path / "out")["mc"]
    failed = [call for call in take_calls(tmp_path) if call.startswith("6")]
    assert (during.status.item(), during.n_invalid.item()) == ("unreliable", len(failed))
    assert "no licence" in during.message.item()
    (tmp_path / "outage").unlink()
    assert run(study, tmp_path / "out")["mc"].n_invalid.item() == len(failed)
    assert not take_calls(tmp_path)
    after = run(study, tmp_path / "out", workers=0, retry_invalid=True)
    assert sorted(take_calls(tmp_path)) == sorted(failed)
    xr.testing.assert_equal(after, run(study, tmp_path / "no outage"))


@posix
def test_a_longer_timeout_repeats_only_the_calls_that_ran_out_of_time(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    script = 'mkdir "$3/stuck once" && sleep 600'
    first = run(solver_study(tmp_path, "timeout = 2\n[methods.mc]\nsamples = 10", script), tmp_path / "out")["mc"]
    stuck = take_calls(tmp_path)[0]
    assert "timed out after 2 s" in first.message.item()
    second = run(solver_study(tmp_path, "timeout = 60\n[methods.mc]\nsamples = 10", script), tmp_path / "out")["mc"]
    repeated = take_calls(tmp_path)
    assert (repeated[0], len(repeated), second.n_invalid.item()) == (stuck, first.n_invalid.item(), 0)


@posix
def test_the_calls_of_one_search_run_side_by_side(tmp_path):
    from distributed import Client

    # Until two calls have met, each waits a while for another.
    script = """
mkdir "$3/busy" 2> /dev/null || touch "$3/met"
for _ in $(seq 100); do [ -e "$3/met" ] || sleep 0.02; done
rmdir "$3/busy" 2> /dev/null
"""
    study = solver_study(tmp_path, "[methods.form]", script)
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, threads_per_worker=2, **loopback) as client:
        assert run(study, tmp_path / "out", client=client)["form"].beta.item() == pytest.approx(3 / 2**0.5, abs=1e-5)
    assert (tmp_path / "met").exists()


def test_a_script_with_no_guard_gets_the_same_bits_from_workers(tmp_path):
    script = """
import math, relstudy, xarray, helper
load = 2.0
def by_sample(x): return helper.capacity() - load - math.sinh(x)
def by_batch(x): return helper.capacity() - load - x
for name, model in {"a": {"python": by_sample, "vectorized": False}, "b": {"python": by_batch}}.items():
    methods = {"mc": {"samples": 5000}, "form": {}, "subset": {"samples": 200}}
    study = relstudy.Study(variables={"x": {"dist": "normal", "mean": 0, "sd": 1}}, model=model, methods=methods)
    here, there = (relstudy.run(study, out=f"{name}{n}", workers=n, quiet=True) for n in (0, 2))
    xarray.testing.assert_equal(here, there)
    print(there["form"].beta.item())
"""
    save(tmp_path, {"script.py": script, "helper.py": "def capacity(): return 4.0"})
    printed = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, stdout=subprocess.PIPE, check=True).stdout
    assert list(map(float, printed.split())) == pytest.approx([np.arcsinh(2), 2], abs=1e-4)


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_system_of_outputs_and_the_samples_kept(tmp_path, vectorized):
    model = {
        "python": lambda x, y: {"bending": x, "shear": y},
        "vectorized": vectorized,
        "g": {"a": "1 - bending", "b": "2 - shear"},
        "system": "series",
    }
    methods = {"mc": {"samples": 4000, "keep_samples": 5}}
    mc = run(relstudy.Study(variables={"x": NORMAL, "y": NORMAL}, model=model, methods=methods), tmp_path)["mc"]
    assert abs(mc.pf.item() - (1 - ndtr(1) * ndtr(2))) < 4 * mc.pf_sd.item()
    exact = ndtr(np.array([-1, -2]))
    assert np.all(abs(mc.mode_pf.sel(mode=["a", "b"]) - exact) < 4 * np.sqrt(exact / 4000))
    kept = mc.kept_values.to_pandas()
    assert (len(kept), mc.kept_failed.sum()) == (10, 5)
    assert list(kept.bending) == list(kept.x)
    assert list((kept.bending >= 1) | (kept.shear >= 2)) == list(mc.kept_failed.values == 1)


@pytest.mark.skipif(not shutil.which("ccx") and os.environ.get("RELSTUDY_REQUIRE_TOOLS") != "1", reason="needs ccx")
@pytest.mark.repeats_but("form")
@pytest.mark.parametrize("sampled", [False, True], ids=["form", "importance"])
def test_calculix_agrees_with_the_closed_form(tmp_path, sampled):
    study = (STUDIES / "calculix_truss.toml").read_text()
    study = study.replace("[methods.importance]\nsamples = 200", "[methods.importance]\nsamples = 40" * sampled)
    shutil.copy(STUDIES / "calculix_truss.inp", tmp_path)
    tree = run(save(tmp_path, {"study.toml": study}) / "study.toml", tmp_path / "out")
    rise = tree["form"].rise.values
    # The deflection is P L^3 / (2 E A rise^2), so its logarithm is normal.
    variances = np.log1p(np.array([0.25, 0.13, 0.04]) ** 2)
    logs = np.log([20000, 11000, 5000]) - variances / 2
    mean = logs[0] - logs[1] - logs[2] + np.log(np.hypot(3000, rise) ** 3 / (2 * rise**2))
    beta = (np.log(12) - mean) / np.sqrt(variances.sum())
    assert tree["form"].beta.values == pytest.approx(beta, abs=1e-3)
    if sampled:
        assert np.all(abs(tree["importance"].pf - ndtr(-beta)) < 4 * tree["importance"].pf_sd)
        assert not tree["importance"].n_invalid.any()


def test_the_settlement_study_agrees_with_an_integral_over_depth(tmp_path):
    from scipy.integrate import quad

    form = run(STUDIES / "settlement.toml", tmp_path)["form"]
    point = form.design_point.sel(radius=6, threshold="shell").to_series()

    def strain(z):
        layer = int(np.searchsorted([2, 7], z))
        before = np.interp(z, [0, 2, 7, 12], [0, 18, 53, 93])
        after = before + point["pressure"] * (1 - z**3 / (z**2 + 36) ** 1.5)
        yields = min(after, before + point["yield_factor"] * [90, 45, 60][layer])
        return point[f"compression[{layer}]"] * (0.15 * np.log10(yields / before) + np.log10(after / yields))

    assert quad(strain, 0, 12, points=[2, 7], limit=200)[0] == pytest.approx(0.3, rel=0.01)
