"""A plan asks for cells at values of the parameters that are not on the grid."""

import math
import signal

import numpy as np
import pytest
from scipy.special import ndtr

import relstudy
from relstudy.estimate import Quantity, Result
from relstudy.estimators import estimator_class
from relstudy.plan import CellAt, Estimator
from relstudy.streams import Stream
from tests.cluster.rig import PATIENCE, kill, launch, until
from tests.cluster.watched import bits
from tests.methods import Bisect
from tests.problems import variable
from tests.running import run

TABLES = {
    "parameters": {"width": 1, "capacity": "10*width"},
    "variables": {"R": variable("normal", "capacity", 1), "S": variable("normal", "load", 1)},
}
MC = {"samples": 2000}


def exact_width(load):
    return (load + 3 * math.sqrt(2)) / 10


@pytest.fixture
def ask(add_method, tmp_path):
    """Runs a plan that asks for these cells in one round. Its `asked_pf` holds their results, in order."""

    def ask(*cells, methods=None, kinds=("form", "mc", "importance"), whole_curve=False, out="out", **changes):
        class Asking(Estimator):
            asks_for, has_pf, curve = kinds, False, whole_curve
            quantities = (Quantity("asked_pf", "pf of each cell", ("asked",)),)

            def calls(self, problem):
                return 1

            def plan(self, problem, stream):
                pf = np.array([[result.pf for result in outcome.results] for outcome in (yield cells)])
                return [Result().adding(asked_pf=row) for row in pf.T]

        add_method("asking", Asking)
        return run(
            tmp_path / out, **TABLES | {"sweep": {"load": [7]}} | changes, methods={"asking": {}, **(methods or {})}
        )

    return ask


def test_a_search_finds_its_answer_at_every_point_and_counts_its_cells_calls(tmp_path, add_method, model_calls):
    add_method("bisect", Bisect)
    found = run(tmp_path, **TABLES, methods={"bisect": {}})["bisect"]
    np.testing.assert_allclose(found.solved_width, [exact_width(6), exact_width(7)], atol=2**-12)
    assert found.n_evals.sum() == sum(model_calls)
    model_calls.clear()
    longer = run(tmp_path, **TABLES, methods={"bisect": {"steps": 13}})["bisect"]
    assert sum(model_calls) == (longer.n_evals - found.n_evals).sum() > 0


@pytest.mark.parametrize("shared_draws", [False, True])
@pytest.mark.parametrize("kind", ["mc", "importance"])
def test_a_cell_that_the_grid_holds_too_is_the_same_cell(ask, kind, shared_draws, model_calls):
    changes = {"sweep": {"load": [7, 8]}, "replicates": 2, "common_random_numbers": shared_draws}
    tree = ask(CellAt({"load": 8}, kind, MC), methods={kind: MC}, **changes)
    for load in (7, 8):
        np.testing.assert_array_equal(tree["asking"].asked_pf.sel(load=load, asked=0), tree[kind].pf.sel(load=8))
    assert len(set(tree[kind].pf.sel(load=8).values)) == 2
    if kind == "mc":
        assert sum(model_calls) == tree[kind].n_evals.sum()


@pytest.mark.parametrize(
    ("parameters", "beta"),
    [
        ({"load": 6.5}, 3.5),
        ({"width": 1.1}, 4),
        ({"capacity": 9}, 2),
        ({"width": np.float64(2), "load": 19}, 1),
        ({}, 3),
    ],
)
def test_swept_constant_and_derived_parameters_can_change_and_leave_the_grid_as_it_was(ask, parameters, beta):
    tree = ask(CellAt(parameters, "form"), methods={"form": {}})
    assert tree["asking"].asked_pf.item() == pytest.approx(ndtr(-beta / math.sqrt(2)), rel=1e-6)
    assert tree["form"].beta.item() == pytest.approx(3 / math.sqrt(2), rel=1e-6)


def test_one_stream_gives_cells_common_draws(ask):
    common = Stream.named("common")
    cells = [CellAt({"width": 1 + step * 1e-9}, "mc", MC, stream) for stream in (common, None) for step in range(5)]
    pf = ask(*cells)["asking"].asked_pf.values.ravel()
    assert len(set(pf[:5])) == 1 < len(set(pf[5:]))


@pytest.mark.parametrize(("kind", "whole_curve"), [("importance", False), ("mc", False), ("mc", True)])
def test_a_cell_has_the_askers_thresholds_at_the_new_values(ask, kind, whole_curve):
    model = {"response": "S", "threshold": {"slight": "8*width", "severe": "9*width"}}
    found = ask(CellAt({"width": 0.9}, kind, {"samples": 1e5}), model=model, whole_curve=whole_curve)["asking"]
    np.testing.assert_allclose(found.asked_pf.values.ravel(), ndtr([-0.2, -1.1]), atol=4 * 0.5 / math.sqrt(1e5))


def test_a_study_that_differs_only_off_the_grid_is_computed_afresh(ask):
    cell = CellAt({"width": 1.1}, "form")
    first, second = (ask(cell, parameters={"width": 1, "capacity": text}) for text in ("10*width", "10*width**2"))
    assert first["asking"].asked_pf.item() == pytest.approx(ndtr(-4 / math.sqrt(2)), rel=1e-6)
    assert second["asking"].asked_pf.item() == pytest.approx(ndtr(-5.1 / math.sqrt(2)), rel=1e-6)


def test_a_revision_of_the_method_asked_for_renews_the_asker(ask, monkeypatch, model_calls):
    ask(CellAt({"width": 1.1}, "form"))
    model_calls.clear()
    ask(CellAt({"width": 1.1}, "form"))
    assert not model_calls
    monkeypatch.setattr(estimator_class("form"), "revision", 2)
    ask(CellAt({"width": 1.1}, "form"))
    assert model_calls


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        (CellAt({"widht": 2}, "form"), "widht: is not a parameter. Did you mean 'width'?"),
        (CellAt({"width": math.nan}, "form"), "width: must be finite"),
        (
            CellAt({"width": -1}, "form"),
            "variables.R.mean: must be positive for lognormal, got -10 (at load = 7, width = -1)",
        ),
        (CellAt({"width": 2}, "mc"), "mc.samples: is missing"),
        (CellAt({"width": 2}, "importance", {**MC, "offset": {"Q": 1}}), "importance.offset.Q: is not a variable"),
        (CellAt({"width": 2}, "subset"), "List that kind in its asks_for"),
    ],
)
def test_a_mistake_in_a_cell_is_named_and_spoils_only_its_asker(ask, cell, words):
    variables = TABLES["variables"] | {"R": variable("lognormal", "capacity", 1)}
    tree = ask(cell, methods={"form": {}}, variables=variables)
    assert tree["asking"].status.item() == "error"
    assert words in tree["asking"].message.item()
    assert tree["form"].status.item() == "approximate"


def test_a_curve_cannot_be_asked_of_a_method_that_takes_one_threshold(ask):
    found = ask(CellAt({"width": 2}, "form"), model={"response": "S", "threshold": [8, 9]}, whole_curve=True)["asking"]
    assert all("takes one threshold at a time" in message for message in found.message.values.ravel())


SLOW_MODEL = """
import os, pathlib, time

def g(R, S):
    time.sleep(0.005)
    folder = pathlib.Path(os.environ["CALLS"])
    while (folder / "gate").exists() and len((folder / "calls").read_text().splitlines()) >= 100:
        (folder / f"{os.getpid()}.held").touch()
        time.sleep(0.02)
    with open(folder / "calls", "a") as calls:
        calls.write(f"{R!r} {S!r}\\n")
    return R - S
"""
SLOW_STUDY = """
parameters = { width = 1 }
sweep = { load = [6, 7] }
model = { python = "model.py:g", vectorized = false }
methods = { bisect = {} }

[variables]
R = { dist = "normal", mean = "10*width", sd = 1 }
S = { dist = "normal", mean = "load", sd = 1 }
"""


def test_a_search_that_is_killed_resumes_to_the_same_bits(tmp_path):
    (tmp_path / "model.py").write_text(SLOW_MODEL)
    (tmp_path / "study.toml").write_text(SLOW_STUDY)
    log, calls = tmp_path / "log", tmp_path / "calls"

    def start(out, *where):
        calls.write_text("")
        return launch(["tests.methods", "run", "study.toml", "--out", out, *where], {"CALLS": str(tmp_path)}, log)

    def finished(out, *where):
        assert start(out, *where).wait(PATIENCE) == 0, log.read_text()
        return set(calls.read_text().splitlines())

    every = finished("whole", "--serial")
    (tmp_path / "gate").touch()
    process = start("killed", "--workers", 2)
    try:
        until(lambda: process.poll() is not None or len(list(tmp_path.glob("*.held"))) == 2)
    finally:
        kill(process)
    assert process.poll() == -signal.SIGKILL, log.read_text()
    assert set(relstudy.open_results(tmp_path / "killed")["bisect"].status.values) == {"pending"}
    before = set(calls.read_text().splitlines())
    (tmp_path / "gate").unlink()
    after = finished("killed", "--workers", 2)
    assert before | after == every
    assert len(before & after) < len(before) / 2  # only the calls of the tasks that were under way are lost
    assert bits(tmp_path / "killed") == bits(tmp_path / "whole")
    solved = relstudy.open_results(tmp_path / "killed")["bisect"].solved_width
    np.testing.assert_allclose(solved, [exact_width(6), exact_width(7)], atol=2**-12)
