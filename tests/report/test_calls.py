"""`relstudy calls` gives each call of a slow model once, with what went in and what came out."""

import csv
import io
import shutil
import tarfile
import time
from pathlib import Path

import numpy as np
import pytest

import relstudy
from relstudy.keys import digest
from relstudy.models.command.program import Program
from relstudy.store.codec import encode
from relstudy.store.folder import claim
from relstudy.store.journal import ONE, Record
from tests.models.sources import NORMAL
from tests.models.test_runs import posix, solver_study, take_calls
from tests.running import command, run

FORMAT_1 = Path(__file__).parents[1] / "data" / "format-1"
CRASH = 'awk "BEGIN { exit !($1 > 5.5) }" && { echo "=no licence" >&2; exit 3; }'


@pytest.fixture(autouse=True)
def _own_scratch(tmp_path_factory, monkeypatch):
    """A failed call leaves its folder behind."""
    monkeypatch.setenv("TMPDIR", str(tmp_path_factory.mktemp("scratch")))


def listed(folder):
    done = command("calls", folder)
    assert done.exit_code == 0, done.output
    return list(csv.DictReader(io.StringIO(done.stdout))), done.stderr


def solve(folder, method, script="", *options):
    done = command("run", solver_study(folder, method, script), "--out", folder / "out", "--serial", *options)
    assert done.exit_code == 0, done.output
    return take_calls(folder)


@posix
@pytest.mark.parametrize("timeout", ["", "timeout = 60\n"])
def test_each_real_call_has_one_row(tmp_path, timeout):
    methods = "[methods.mc]\nsamples = 25\n[methods.form]\n[methods.sorm]"  # the last two share their search
    made = [tuple(map(float, line.split())) for line in solve(tmp_path, timeout + methods, CRASH)]
    rows, remarks = listed(tmp_path / "out")
    assert list(rows[0]) == ["R", "S", "g", "error"] and not remarks
    np.testing.assert_allclose([(float(row["R"]), float(row["S"])) for row in rows], made, rtol=1e-13)
    assert {bool(row["error"]) for row in rows} == {True, False}
    for row in rows:
        if float(row["R"]) > 5.5:
            assert "no licence" in row["error"] and not row["g"]
        else:
            assert float(row["g"]) == pytest.approx(float(row["R"]) - float(row["S"]), abs=1e-12)


@posix
def test_a_retried_call_gets_its_new_result_and_an_edited_model_its_number(tmp_path):
    method, outage = "timeout = 60\n[methods.mc]\nsamples = 12", f'test -e "$3/outage" && {CRASH}'
    (tmp_path / "outage").touch()
    solve(tmp_path, method, outage)
    assert any(row["error"] for row in listed(tmp_path / "out")[0])
    (tmp_path / "outage").unlink()
    solve(tmp_path, method, outage, "--retry-invalid")
    assert [row["error"] for row in listed(tmp_path / "out")[0]] == [""] * 12
    solve(tmp_path, method, "# edited")
    rows, remarks = listed(tmp_path / "out")
    assert [row["model"] for row in rows] == ["1"] * 12 + ["2"] * 12 and "2 models" in remarks


@pytest.mark.parametrize("vectorized", [False, True])
def test_vectors_text_and_the_users_own_names(tmp_path, vectorized):
    def model(x, error, soil, depths):
        time.sleep(0.011 * np.size(error))
        return {"g": 3 - error, "x": 2 * x, "deepest": np.max(depths) + 0 * error}

    run(
        tmp_path,
        sweep={"soil": ["=1+1", 'wet, "grey"']},
        parameters={"depths": [1, 4]},
        variables={"x": NORMAL | {"size": 2}, "error": NORMAL},
        model={"python": model, "vectorized": vectorized},
        methods={"mc": {"samples": 3}},
    )
    frame, (rows, remarks) = relstudy.open_calls(tmp_path), listed(tmp_path / "results.zarr")
    inputs = ["depths[0]", "depths[1]", "soil", "x[0]", "x[1]", "error"]
    assert list(frame) == list(rows[0]) == [*inputs, "g", "output.x[0]", "output.x[1]", "deepest", "call.error"]
    assert sorted(frame.soil) == ["=1+1"] * 3 + ['wet, "grey"'] * 3
    assert {row["soil"] for row in rows} == {"'=1+1", 'wet, "grey"'}
    assert (frame["output.x[1]"] == 2 * frame["x[1]"]).all() and (frame.g == 3 - frame.error).all()
    assert [float(row["g"]) for row in rows] == frame.g.tolist() and not remarks


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_quick_function_has_its_calls_listed_only_for_surrogate(tmp_path, vectorized):
    study = {"sweep": {"load": [6]}, "model": {"python": lambda R, S: R - S, "vectorized": vectorized}}
    tree = run(tmp_path, **study, methods={"surrogate": {}})
    assert len(listed(tmp_path)[0]) == tree["surrogate"].n_evals.item()
    run(tmp_path, **study, methods={"mc": {"samples": 1e5}})
    rows, remarks = listed(tmp_path)
    assert len(rows) < 5000 and "too quick" in remarks


def test_no_calls_and_no_journal(tmp_path):
    assert "There is no relstudy.journal" in (done := command("calls", tmp_path)).stderr and done.exit_code == 2
    run(tmp_path)
    rows, remarks = listed(tmp_path)
    assert not rows and "holds no calls" in remarks and relstudy.open_calls(tmp_path).empty


@posix
def test_it_reads_a_journal_that_is_in_use_or_torn(tmp_path):
    solve(tmp_path, "[methods.mc]\nsamples = 5")
    with claim(tmp_path / "out") as journal:
        journal.append([Record(b"k" * 20, ONE, False, b"\x92" + bytes(50))])
        torn = journal.path.read_bytes()[:-9]
        journal.path.write_bytes(torn)
        assert len(listed(tmp_path / "out")[0]) == 5 and journal.path.read_bytes() == torn


@posix
def test_the_first_release_has_its_outputs_listed_and_its_inputs_worked_out(tmp_path, monkeypatch):
    with tarfile.open(FORMAT_1 / "every-kind" / "stored.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    study, out = FORMAT_1 / "every-kind" / "command.toml", tmp_path / "command"
    calls = sum(group.n_evals.sum().item() for group in relstudy.open_results(out).children.values())
    before, remarks = listed(out)
    assert len(before) == calls and f"inputs of {calls} of the {calls} calls are unknown" in remarks
    monkeypatch.setattr(Program, "__call__", None)  # no call may be made
    assert command("calls", out, "--study", study, "--set", "methods.mc.samples=30").exit_code == 0
    after, remarks = listed(out)
    assert list(after[0]) == ["factor", "R", "S", "margin", "error"] and not remarks
    assert [row["margin"] for row in after] == [row["margin"] for row in before]
    for row in after:
        assert float(row["margin"]) == pytest.approx(float(row["R"]) - 1.1 * float(row["S"]), abs=1e-4)


@pytest.mark.parametrize(("stretches", "calls"), [("aa|bb|aabb", 4), ("aa|a|bb|b", 6), ("aa|bbb|cc", 5)])
def test_equal_outputs_without_inputs_are_told_from_the_two_records_of_one_call(tmp_path, stretches, calls):
    with claim(tmp_path) as journal:
        for at, letter in enumerate(stretches):
            payload = b"" if letter == "|" else encode([{"y": np.array([float(ord(letter))])}, None])
            journal.append([Record(digest(at), ONE, False, payload)])
    assert len(listed(tmp_path)[0]) == calls


def test_stored_notes_keep_their_meaning(tmp_path):
    shutil.copy(FORMAT_1 / "notes" / "relstudy.journal", tmp_path)
    assert command("calls", tmp_path).stdout == (FORMAT_1 / "notes" / "calls.csv").read_text(encoding="utf-8")
