"""Keys, draws and stored results stay those of commit 4d75c82, for every method, distribution and kind of model.

That commit wrote the output folders in `stored.tar.xz`, and `golden.json` from `observed`. Never write either again: a
test that fails here means that users' numbers would change, or that their finished work would not be found.
"""

import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import relstudy
from relstudy.estimators.auto import Auto
from tests.running import VARIABLES, command

DATA = Path(__file__).parents[1] / "data" / "format-1" / "every-kind"
STUDIES = sorted(path.stem for path in DATA.glob("*.toml"))


def observed(study):
    """Each cell's key and seed, and its first draw in the variables' units."""
    grid = study.grid()
    cells = [grid.cell(number) for number in range(len(grid))]
    draws = [cell.setup.space.to_x(cell.stream.child(0).normals(cell.setup.problem().dim, 1)) for cell in cells]
    return [
        {"key": cell.key.hex(), "seed": cell.stream.seed.hex(), "draw": draw[:, 0].tolist()}
        for cell, draw in zip(cells, draws, strict=True)
    ]


def function_study():
    return relstudy.Study(variables=VARIABLES, parameters={"load": 7}, model={"python": lambda R, S: R - S})


def assert_golden(name, study):
    golden = json.loads((DATA / "golden.json").read_text(encoding="utf-8"))[name]
    for cell, expected in zip(observed(study), golden, strict=True):
        assert (cell["key"], cell["seed"]) == (expected["key"], expected["seed"])
        np.testing.assert_allclose(cell["draw"], expected["draw"], rtol=1e-12)  # the last bits are the processor's


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(DATA / "stored.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.mark.parametrize("name", sorted(set(STUDIES) - {"definitions"}))  # whose released keys varied by chance
def test_keys_and_draws_are_the_released_ones(name):
    assert_golden(name, relstudy.load(DATA / f"{name}.toml"))


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a function's key holds its bytecode")
def test_a_function_given_in_python_keeps_its_key_but_for_a_correction(monkeypatch):
    monkeypatch.setattr(Auto, "corrected_for", frozenset())
    assert_golden("function", function_study())


@pytest.mark.parametrize("name", STUDIES)
def test_a_released_folder_opens_whole_and_runs_again_without_a_call(name, released, tmp_path, model_calls):
    out = shutil.copytree(released / name, tmp_path / name)
    stored, journal = relstudy.open_results(out), (out / "relstudy.journal").read_bytes()
    assert command("show", out).exit_code == 0
    shutil.rmtree(out / "results.zarr")
    again = relstudy.run(DATA / f"{name}.toml", out, workers=0, quiet=True)
    assert not model_calls
    assert (out / "relstudy.journal").read_bytes() == journal
    assert list(again.children) == list(stored.children)
    for label, group in stored.children.items():
        old, new = group.to_dataset(), again[label].to_dataset()
        assert new.attrs["variables"] == f"{old.attrs['variables']} beta_low beta_high"
        new = new.drop_vars(["beta_low", "beta_high"]).assign_attrs(variables=old.attrs["variables"])
        # Beta is worked out from pf, to the last bit of this machine's library.
        xr.testing.assert_allclose(new.beta, old.beta, rtol=1e-12)
        xr.testing.assert_identical(new.drop_vars("beta"), old.drop_vars("beta"))


@pytest.mark.parametrize("name", ["command", "python_sample"])
def test_a_slow_models_released_calls_serve_another_limit_state(name, released, tmp_path, monkeypatch):
    out = shutil.copytree(released / name, tmp_path / name)
    study = relstudy.Study.unchecked(DATA / f"{name}.toml", ["model.invalid='safe'"])
    source = type(study.grid().cell(0).setup.model.source)
    monkeypatch.setattr(source, "__call__", lambda *_: pytest.fail("a finished call was repeated"))
    stored = relstudy.open_results(out)["mc"]
    again = relstudy.run(study, out, workers=0, quiet=True)["mc"]
    assert (again.status, again.pf, again.n_evals) == (stored.status, stored.pf, 20)


@pytest.mark.parametrize(("kind", "pf"), [("mc", 4.6525e-4), ("importance", 4.6653563305817296e-4)])
def test_a_run_that_the_release_left_unfinished_ends_as_it_would_have(kind, pf, tmp_path, model_calls):
    """The release wrote these journals, which are cut short, and gave this pf. A new run would draw other numbers."""
    study = DATA.parent / "interrupted" / f"{kind}.toml"
    shutil.copy(study.with_suffix(".journal"), tmp_path / "relstudy.journal")
    assert relstudy.run(study, tmp_path, workers=0, quiet=True)[kind].pf.item() == pytest.approx(pf, rel=1e-9)
    assert 0 < sum(model_calls) < 2e6
    assert relstudy.run(study, tmp_path / "new", workers=0, quiet=True)[kind].pf.item() != pytest.approx(pf, rel=1e-9)


def test_unordered_definitions_keep_their_stored_keys_as_a_study_grows(released, tmp_path, model_calls):
    out = shutil.copytree(released / "definitions", tmp_path / "out")
    plain = relstudy.load(DATA / "definitions.toml").grid()
    assert not any(key[:20] in (out / "relstudy.journal").read_bytes() for key in plain.keys)
    grown = relstudy.Study.unchecked(DATA / "definitions.toml", ["methods.mc.samples=1500", "sweep.load=[3, 4, 5]"])
    for calls in (2 * 500 + 1500, 0):
        model_calls.clear()
        tree = relstudy.run(grown, out, workers=0, quiet=True)
        assert sum(model_calls) == calls + bool(calls) * tree["own"].n_evals.values[-1]


def test_keys_do_not_depend_on_the_process():
    paths = [DATA / "definitions.toml", *(Path(__file__).parents[2] / "studies").glob("*.toml")]
    code = "import sys, relstudy; print([relstudy.load(path).grid().keys[0] for path in sys.argv[1:]])"
    printed = {
        subprocess.check_output([sys.executable, "-c", code, *paths], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "123"
    }
    assert len(printed) == 1
