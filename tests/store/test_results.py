import itertools
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtr

import relstudy
from relstudy.store.folder import JOURNAL, claim
from relstudy.store.results import write_results
from relstudy.store.zarr_files import zarr_files
from tests.running import STUDY_TEXT, VARIABLES, assert_same_bits, command, process, run

CONTRACT = "pf pf_sd pf_cov pf_low pf_high beta n_samples n_evals n_invalid status message"

PLAIN_XARRAY = """
import sys, warnings
import xarray, zarr
warnings.simplefilter("error")
tree = xarray.open_datatree(sys.argv[1], engine="zarr").load()
assert "relstudy" not in sys.modules
group = tree["mc"].sel(load=0, case="é")
print(group.pf.values.tolist(), group.n_invalid.values.tolist(), group.n_invalid.dtype, group.status.values.tolist())
"""


def test_plain_xarray_opens_the_store_without_a_warning_and_zeros_stay_zeros(tmp_path):
    methods = {"mc": {"samples": 100, "keep_samples": 1}, "form": {}}
    run(tmp_path, sweep={"load": [0, 9]}, cases={"name": ["é"]}, methods=methods, replicates=2)
    line = [sys.executable, "-c", PLAIN_XARRAY, tmp_path / "results.zarr"]
    done = subprocess.run(line, capture_output=True, text=True, check=False)
    assert (done.stderr, done.stdout) == ("", "[0.0, 0.0] [0, 0] int64 ['no_failures', 'no_failures']\n")


def test_the_tree_has_the_contracts_variables_and_reads_back_the_same(tmp_path):
    tree = run(tmp_path, replicates=3, title="T", methods={"mc": {"samples": 1e4}, "form": {}})
    xr.testing.assert_identical(tree, relstudy.open_results(tmp_path))
    xr.testing.assert_identical(tree, relstudy.open_results(tmp_path / "results.zarr"))
    assert list(relstudy.open_results(tmp_path).children) == ["mc", "form"]
    for group in tree.children.values():
        assert set(CONTRACT.split()) <= set(group.data_vars)
        assert all(variable.attrs["long_name"] for variable in group.variables.values())
    mc = tree["mc"]
    np.testing.assert_allclose(mc.replicate_mean, mc.pf.mean("replicate"))
    np.testing.assert_allclose(mc.replicate_sd, mc.pf.std("replicate", ddof=1))
    np.testing.assert_allclose(mc.pf_cov, mc.pf_sd / mc.pf)
    assert tree.attrs["format_version"] == 1
    assert 'g = "R - S"' in tree.attrs["study"]
    assert f"numpy {np.__version__}" in tree.attrs["versions"]


def test_beta_has_an_interval_that_yields_to_a_users_name(tmp_path):
    mc = run(tmp_path, sweep={"load": [0, 7]})["mc"]
    np.testing.assert_allclose(ndtr(-mc.beta_low), mc.pf_high)
    np.testing.assert_allclose(ndtr(-mc.beta_high), mc.pf_low)
    assert np.isfinite(mc.beta_low[0]) and mc.beta_high[0] == np.inf
    mc = run(tmp_path, sweep={"load": [7], "beta_low": [1, 2]})["mc"]
    assert mc.beta_low.values.tolist() == [1, 2] and "beta_high" not in mc


def test_the_store_reads_as_one_that_xarray_wrote(tmp_path):
    model = {"response": "S - R", "threshold": 0}
    methods = {"form": {}, "with space": {"kind": "mc", "samples": "100 * load"}, "auto": {"target_cov": 0.2}}
    for folder, cases in (("scalars", None), ("cases", {"name": ["é", ""], "note": ["", "南"], "n": [0, 1]})):
        study = {"sweep": None, "parameters": {"load": 7}, "cases": cases, "model": model, "methods": methods}
        run(tmp_path / folder, **study).to_zarr(tmp_path / folder / "theirs.zarr", zarr_format=2)
        theirs = xr.open_datatree(tmp_path / folder / "theirs.zarr", engine="zarr").load()
        for consolidated in (True, False):
            ours = xr.open_datatree(tmp_path / folder / "results.zarr", engine="zarr", consolidated=consolidated)
            xr.testing.assert_identical(ours.load(), theirs)
        alone = xr.open_zarr(tmp_path / folder / "results.zarr", group="form")
        xr.testing.assert_identical(alone.load(), theirs["form"].to_dataset())


def test_variables_that_differ_between_points_are_aligned_by_name(tmp_path):
    variables = {"Q": {"dist": "normal", "mean": 0, "sd": "load - 6"}, **VARIABLES}
    alpha = run(tmp_path, variables=variables, model={"g": "R - S - Q"}, methods={"form": {}})["form"].alpha
    np.testing.assert_allclose(alpha.sel(variable="S"), [2**-0.5, 3**-0.5], rtol=1e-5)
    np.testing.assert_allclose(alpha.sel(variable="Q"), [np.nan, 3**-0.5], rtol=1e-5)


def test_a_reader_never_sees_a_mixture_of_two_writes(tmp_path):
    trees = [run(tmp_path, seed=seed) for seed in (0, 1)]
    stop = threading.Event()

    def keep_writing():
        for turn in itertools.count():
            write_results(trees[turn % 2], tmp_path)
            if stop.wait(0.002 * (turn % 5) ** 3):
                return

    writer = threading.Thread(target=keep_writing)
    writer.start()
    try:
        seen = [relstudy.open_results(tmp_path) for _ in range(10)]
    finally:
        stop.set()
        writer.join()
    assert all(any(tree.identical(whole) for whole in trees) for tree in seen)


@pytest.mark.parametrize("accident", ["deleted", "half swapped"])
def test_the_results_are_rebuilt_from_the_journal(tmp_path, model_calls, accident):
    before = run(tmp_path)
    if accident == "deleted":
        shutil.rmtree(tmp_path / "results.zarr")
    else:
        (tmp_path / "results.zarr").rename(tmp_path / ".relstudy-old")
        (tmp_path / ".relstudy-new" / "mc").mkdir(parents=True)
        assert_same_bits(relstudy.open_results(tmp_path), before)
    model_calls.clear()
    run(tmp_path)
    assert not model_calls
    assert_same_bits(relstudy.open_results(tmp_path), before)
    assert not list(tmp_path.glob(".relstudy-[no]*"))


@pytest.mark.parametrize("content", [b"", bytes(40), b'{"format_ver'])
@pytest.mark.parametrize("files", [".zattrs", "**/*"])
def test_results_that_a_power_cut_damaged_are_rebuilt(tmp_path, model_calls, files, content):
    before = run(tmp_path)
    for path in filter(Path.is_file, (tmp_path / "results.zarr").glob(files)):
        path.write_bytes(content)
    with pytest.raises(relstudy.RunError, match="Run the study again"):
        relstudy.open_results(tmp_path)
    model_calls.clear()
    run(tmp_path)
    assert not model_calls
    assert_same_bits(relstudy.open_results(tmp_path), before)


@pytest.mark.parametrize("damaged", [False, True])
def test_a_foreign_store_beside_a_journal_is_left_alone(tmp_path, damaged):
    run(tmp_path)
    xr.Dataset({"a": 1}).to_zarr(tmp_path / "results.zarr", mode="w", zarr_format=2)
    if damaged:
        (tmp_path / "results.zarr" / ".zattrs").write_bytes(b"")
    with pytest.raises(relstudy.RunError, match="left as it is"):
        run(tmp_path)


def test_arrays_of_several_chunks_read_back_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr("relstudy.store.zarr_files._CHUNK_BYTES", 32)
    tree = run(tmp_path, sweep={"load": [5, 6, 7, 8, 9]}, methods={"mc": {"samples": 100, "keep_samples": 3}})
    assert (tmp_path / "results.zarr/mc/status/1").exists()
    xr.testing.assert_identical(tree, relstudy.open_results(tmp_path))


def test_other_peoples_files_are_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    run(tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    foreign = tmp_path / "other" / "results.zarr"
    xr.Dataset({"a": 1}).to_zarr(foreign, zarr_format=2)
    with pytest.raises(relstudy.RunError, match="left as it is"):
        run(foreign.parent)
    assert xr.open_zarr(foreign).a == 1
    with pytest.raises(relstudy.RunError, match="Cannot keep results"):
        run(tmp_path / "notes.txt")


def test_a_second_run_is_refused_while_the_first_lives(tmp_path):
    (tmp_path / "a.toml").write_text(STUDY_TEXT)
    with claim(tmp_path / "out"):
        refused = command("run", tmp_path / "a.toml", "--out", tmp_path / "out", "--serial")
    assert refused.exit_code == 1
    assert "Another run" in refused.stderr
    assert command("run", tmp_path / "a.toml", "--out", tmp_path / "out", "--serial").exit_code == 0


@pytest.mark.parametrize("room", [300, 30_000])
def test_a_full_disk_stops_the_run_and_damages_nothing(tmp_path, room):
    """A limit on the size of files makes writes fail as a full disk does: the results' first, or else the journal's."""
    resource = pytest.importorskip("resource")
    (tmp_path / "a.toml").write_text(STUDY_TEXT)
    arguments = ["run", tmp_path / "a.toml", "--serial", "--out", tmp_path / "out"]
    command(*arguments)
    before = relstudy.open_results(tmp_path / "out")["mc"].pf.values
    arguments += ["--set", "replicates=50"]
    limit = (tmp_path / "out" / JOURNAL).stat().st_size + room
    stopped = process(*arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)))
    assert stopped.returncode == 1
    assert "Cannot write" in stopped.stderr
    assert "Traceback" not in stopped.stderr
    np.testing.assert_array_equal(relstudy.open_results(tmp_path / "out")["mc"].pf.values.reshape(2, -1)[:, 0], before)
    assert command(*arguments).exit_code == 0
    assert_same_bits(relstudy.open_results(tmp_path / "out"), run(tmp_path / "fresh", replicates=50))


def test_a_folder_that_is_itself_named_like_the_store_is_opened(tmp_path):
    folder = tmp_path / "results.zarr"
    tree = run(folder)
    assert_same_bits(tree, relstudy.open_results(folder))
    assert_same_bits(tree, relstudy.open_results(folder / "results.zarr"))


def test_a_disk_that_ignores_case_never_lets_a_column_replace_a_result(tmp_path, monkeypatch):
    def folded(tree):
        return ((name.lower(), content) for name, content in zarr_files(tree))

    monkeypatch.setattr("relstudy.store.results.zarr_files", folded)
    with pytest.raises(relstudy.RunError, match=r"'beta' and another name .* only in case"):
        run(tmp_path, cases={"Beta": [1]})
