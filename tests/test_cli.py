import csv
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest
from rich.cells import cell_len

import relstudy
from tests.running import STUDY_TEXT, command, process, run


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my beam.toml").write_text(STUDY_TEXT)
    return "my beam.toml"


def test_help_imports_no_numerical_library():
    line = [sys.executable, "-X", "importtime", "-m", "relstudy", "run", "--help"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    imported = {row.split("|")[-1].strip() for row in done.stderr.splitlines()}
    assert "--retry-invalid" in done.stdout
    assert "click" in imported
    assert not imported & {"numpy", "scipy", "xarray", "dask", "numba", "pydantic"}


def test_run_prints_the_table_that_show_prints_and_plain_progress(study):
    done = process("run", study, "--serial")
    assert done.returncode == 0
    assert done.stdout.startswith(command("show", "results/my beam").stdout)
    assert "2/2 cells" in done.stderr
    assert "samples/s" in done.stderr
    assert "\x1b" not in done.stderr + done.stdout


def test_quiet_prints_nothing(study):
    assert command("run", study, "--serial", "--quiet").output == ""


@pytest.mark.parametrize("arguments", [["run", "my beam.toml", "--serial", "--out", "o"], ["show", "o", "--csv"]])
def test_a_reader_that_has_left_changes_neither_the_results_nor_the_exit_status(study, arguments):
    run("o", sweep={"load": [5]})
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        done = subprocess.run([sys.executable, "-m", "relstudy", *arguments], stdout=pipe, stderr=pipe, check=False)
    assert done.returncode == 0
    assert "pending" not in relstudy.open_results("o")["mc"].status


def test_set_can_bring_in_names_that_are_used(study):
    changes = ["parameters.a=1", "parameters.b=a", "parameters.n=10", "model.define.d=b*R", "model.g=d - S"]
    done = command("check", study, "--set=methods.mc.samples=n", *(f"--set={change}" for change in changes))
    assert done.exit_code == 0
    assert "g = 4" in done.stdout


def test_set_changes_keys_and_is_stored(study):
    changes = ["methods.mc.samples=1e3", "sweep.load=[8]", "model.g=R - S - 1", 'methods."a b".kind=form']
    assert command("run", study, "--serial", "--out", "o", *(f"--set={change}" for change in changes)).exit_code == 0
    tree = relstudy.open_results("o")
    assert tree["mc"].n_samples.values.tolist() == [1000]
    assert tree["a b"].beta.item() == pytest.approx(2**-0.5)
    assert (tree.attrs["study"], tree.attrs["overrides"].split("\n")) == (STUDY_TEXT, changes)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "variables.R.sd=6.5-load"], "my beam.toml: variables.R.sd: "),
        (["--set", "methods.mc.sampels=5"], "Did you mean 'samples'?"),
        (["--set", "parameters.lod=5"], "parameters.lod: is set by --set, but nothing in the study uses it. Did you"),
        (["--set", "model.define.margin=R"], "model.define.margin: is set by --set"),
        (["--set", "samples"], "--set"),
        (["--set", "title.a=1"], "not a table"),
        (["--serial", "--workers", "2"], "only one"),
        (["--workers", "-1"], "--workers"),
    ],
)
def test_a_mistake_exits_2_before_any_work(study, arguments, words):
    done = command("run", study, *arguments)
    assert done.exit_code == 2
    assert words in done.stderr
    assert not Path("results").exists()


@pytest.mark.parametrize("arguments", [["run", "absent.toml"], ["check", "."], ["show", "absent"], ["show", "."]])
def test_a_wrong_path_exits_2(study, arguments):
    done = command(*arguments)
    assert done.exit_code == 2
    assert arguments[1] in done.stderr


def test_a_cell_with_an_error_exits_1(study):
    done = command("run", study, "--serial", "--quiet", "--set", "model.g=sqrt(6.5 - load) + R")
    assert done.exit_code == 1
    assert "invalid" in done.stderr


def test_check_tries_the_model_at_the_mean_and_writes_nothing(study):
    done = command("check", study)
    assert done.exit_code == 0
    assert "g = 4" in done.stdout
    assert "mc: 2 cells over load (2), 20,000 model calls" in done.stdout
    assert not Path("results").exists()
    broken = command("check", study, "--set", "model.g=log(S - R)")
    assert broken.exit_code == 2
    assert "R = 10, S = 6" in broken.stderr


def test_new_writes_a_study_that_runs_and_never_overwrites(study):
    assert command("new", study).exit_code == 2
    assert Path(study).read_text() == STUDY_TEXT
    assert command("new", "a.toml").exit_code == command("run", "a.toml", "--serial").exit_code == 0
    assert set(relstudy.open_results("results/a")["auto"].status.values) == {"ok"}


def test_show_can_leave_out_methods(tmp_path):
    run(tmp_path, methods={"mc": {"samples": 10}, "form": {}})
    done = command("show", tmp_path, "--method", "form", "--csv")
    assert [row["method"] for row in csv.DictReader(io.StringIO(done.stdout))] == ["form"] * 2
    assert "left out, with their warnings: mc" in done.stderr
    assert "Did you mean 'form'?" in command("show", tmp_path, "--method", "from").stderr


def test_symbols_that_the_encoding_lacks_are_spelled_out(tmp_path):
    run(tmp_path, target_beta=2, title="北")
    done = process("show", tmp_path, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, encoding="cp1252")
    assert done.stdout.startswith("\\u5317\n") and "beta >= 2" in done.stdout


LABELS = ["=1+1", "@a", "-x", "[red]北側の杭" * 9, "\x1b[2J"]


def test_the_table_is_narrow_and_short_and_keeps_labels_as_text(tmp_path):
    methods = {"mc": {"samples": 10}, "many": {"kind": "mc", "samples": [10, 20], "replicates": 2}}
    sweep = {"load": {"start": 0, "stop": 9, "num": 20}}
    run(tmp_path, title="[b]\x1b]0;x\x07 " * 20, sweep=sweep, cases={"name": LABELS}, methods=methods)
    text = command("show", tmp_path).stdout
    assert max(map(cell_len, text.splitlines())) <= 80
    assert len(text.splitlines()) < 120
    assert "[red]北側の杭" in text
    assert "\x1b" not in text


def test_csv_has_a_row_for_each_estimate_and_keeps_labels_as_text(tmp_path):
    methods = {"mc": {"samples": [100, 200]}, "form": {}}
    tree = run(tmp_path, sweep={"load": [-7, 9]}, cases={"name": LABELS}, methods=methods)
    rows = list(csv.DictReader(io.StringIO(command("show", tmp_path, "--csv").stdout)))
    assert [row["method"] for row in rows] == ["mc"] * 20 + ["form"] * 10
    assert [float(row["pf"]) for row in rows[:20]] == tree["mc"].pf.values.ravel().tolist()
    assert [row["case"] for row in rows[20:23]] == ["'=1+1", "'@a", "'-x"]
    assert (rows[20]["load"], rows[20]["samples"], rows[20]["pf_sd"]) == ("-7", "", "")
