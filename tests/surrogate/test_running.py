"""The surrogate in the runner, with a journal and a real cluster; and as the choice of `auto`."""

import numpy as np
import pytest
from scipy.special import ndtr

import relstudy
from relstudy.algorithms.surrogate import refinement
from relstudy.estimators.auto import Auto
from tests import harness, running
from tests.problems import BENCHMARKS, SWITCHED
from tests.surrogate.common import assert_ok, box, plane

SOLVER = """
import time

def margin(R, S):
    start = time.time()
    time.sleep({seconds})
    with open({log!r}, "a") as log:
        print(R, S, start, time.time(), file=log)
    return R - S
"""


def solver(folder, seconds=0.011):
    (folder / "solver.py").write_text(SOLVER.format(log=str(folder / "calls.log"), seconds=seconds))
    return {"python": f"{folder / 'solver.py'}:margin", "vectorized": False}


def calls(folder):
    return np.loadtxt(folder / "calls.log", ndmin=2)


def test_raising_max_evals_goes_on_and_ends_with_the_same_bits(tmp_path):
    def run(out, most):
        return running.run(
            tmp_path / out, model=solver(tmp_path), methods={"surrogate": {"across": "load", "max_evals": most}}
        )

    for most in (5, 13):
        assert (run("steps", most)["surrogate"].status != "ok").all() and len(calls(tmp_path)) == most
    stepped = run("steps", 200)
    assert (stepped["surrogate"].status == "ok").all() and (stepped["surrogate"].n_evals == len(calls(tmp_path))).all()
    running.assert_same_bits(stepped, run("at once", 200))


def test_a_cluster_makes_calls_side_by_side_and_fits_on_its_workers(tmp_path, monkeypatch):
    study = relstudy.Study(**running.tables(model=solver(tmp_path, 0.1), methods={"surrogate": {"across": ["load"]}}))
    with monkeypatch.context() as here:
        here.setattr(refinement._Refinement, "refined", lambda _: pytest.fail("The client made a fit."))
        on_cluster = relstudy.run(study, tmp_path / "cluster", workers=2, quiet=True)
    starts, ends = np.sort(calls(tmp_path)[:, 2:], axis=0).T
    assert (starts[1:] < ends[:-1]).any() and (on_cluster["surrogate"].n_evals == len(starts)).all()
    running.assert_same_bits(on_cluster, relstudy.run(study, tmp_path / "serial", workers=0, quiet=True))


def test_the_terminal_tells_of_crashes_that_did_no_harm(tmp_path):
    text = running.STUDY_TEXT.replace('"R - S"', '"R - S + 0*sqrt(30 - (R - 10)^2 - (S - load)^2 - 4)"')
    (tmp_path / "study.toml").write_text(text.replace("mc]\nsamples = 1e4", "surrogate]"))
    result = running.command("run", tmp_path / "study.toml", "--out", tmp_path / "out", "--workers", 0)
    assert result.exit_code == 0 and "too far out to change pf" in " ".join(result.output.split())


@pytest.mark.parametrize("most", [100, 2500])
def test_auto_chooses_it_when_the_calls_are_few(most):
    found = harness.estimate(BENCHMARKS["RP14"].tables, "auto", max_evals=most)
    assert_ok(found, BENCHMARKS["RP14"].pf)
    assert found.extras["chosen_method"] == "surrogate" and len(found.extras["alpha"]) == 5


@pytest.mark.parametrize("most", [10, 25, 60])
def test_auto_keeps_its_limit_with_the_surrogate_too(most):
    known = BENCHMARKS["damped-oscillator-15"]
    found = harness.estimate(known.tables, "auto", max_evals=most)
    assert found.n_evals == most and found.status == "not_converged" and "max_evals" in found.message


def test_auto_samples_where_the_surrogate_cannot_vouch():
    assert (
        harness.estimate(SWITCHED["five-barriers"].tables, "auto", max_evals=3000).extras["chosen_method"]
        != "surrogate"
    )


def test_auto_samples_a_fast_function_from_a_thousand_calls_on():
    chosen = [harness.estimate(box(2, plane), "auto", max_evals=most).extras["chosen_method"] for most in (999, 1000)]
    assert chosen[0] == "surrogate" != chosen[1]


def test_auto_samples_after_a_surrogate_that_fails(monkeypatch):
    monkeypatch.setattr("relstudy.estimators.auto.SURROGATE_CALLS", 30)
    tables = {
        "variables": {"x": {"dist": "normal", "mean": 0, "sd": 1}},
        "model": {"python": lambda x: (x < 1) * 1.0, "vectorized": False},
    }
    found = harness.estimate(tables, "auto", max_evals=6000)
    assert found.status == "ok" and abs(found.pf - ndtr(-1)) < 4 * found.sd and found.n_evals <= 6000
    assert found.extras["choice_reason"].startswith("surrogate was tried first")


def test_auto_keeps_its_ok_cells_and_renews_the_others(tmp_path, monkeypatch):
    changes = {"sweep": {"load": [10, 4]}, "methods": {"auto": {"max_evals": 250, "target_cov": 0.1}}}
    with monkeypatch.context() as earlier:
        earlier.setattr(Auto, "learns", lambda *_: False)
        before = running.run(tmp_path, **changes)["auto"]
    after = running.run(tmp_path, **changes)["auto"]
    assert (before.status == "ok").values.tolist() == [True, False] and (after.status == "ok").all()
    assert after.chosen_method.values.tolist() == ["mc", "surrogate"] and after.pf[0] == before.pf[0]


@pytest.mark.parametrize("name", ["alpha", "variable", "inflation"])
def test_autos_new_results_yield_to_a_users_names(name, tmp_path):
    found = running.run(tmp_path, sweep={"load": [6], name: [1]}, methods={"auto": {"max_evals": 100}})["auto"]
    assert found.status.item() == "ok" and found[name].item() == 1


def test_a_surrogate_over_time_keeps_the_samples_of_its_calls(tmp_path):
    """Its calls run on views of the periods, which must not hide what the runner needs to know of a job."""
    variables = {"R": {"dist": "normal", "mean": 10, "sd": 1}, "S": {"dist": "normal", "mean": 6, "sd": 1, "renews": 1}}
    methods = {"auto": {"max_evals": 60, "target_cov": 0.2, "keep_samples": 3}}
    auto = running.run(tmp_path, sweep=None, variables=variables, time={"periods": 2}, methods=methods)["auto"]
    assert (auto.chosen_method == "surrogate").all() and auto.kept_failed.sum() == 3
