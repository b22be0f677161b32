"""The shipped study of the 23-bar truss runs in CalculiX, and agrees with the closed form."""

import os
import shutil
import signal
import tomllib
from pathlib import Path

import numpy as np
import pytest

import relstudy
from tests import harness, truss
from tests.cluster.rig import PATIENCE, launch
from tests.running import command

STUDY = Path(__file__).parents[2] / "studies" / "truss_23_bar.toml"

needs_ccx = pytest.mark.skipif(
    not shutil.which("ccx") and os.environ.get("RELSTUDY_REQUIRE_TOOLS") != "1", reason="needs ccx"
)


def test_the_closed_form_is_that_of_the_shipped_study():
    shipped = tomllib.loads(STUDY.read_text("utf-8"))
    assert shipped["variables"] == truss.VARIABLES
    assert shipped["sweep"]["height"] == list(truss.HEIGHTS) == list(truss.REFERENCE)
    assert shipped["model"]["threshold"] == truss.LIMIT


@needs_ccx
@pytest.mark.parametrize("at", [0, 4, 8])
def test_calculix_gives_the_deflection_of_the_closed_form(at):
    u = 3 * np.random.default_rng(at).standard_normal((10, 3))
    grid = relstudy.load(STUDY).grid()
    solved, closed = grid.cell(at).setup.problem(), harness.problem(truss.tables(truss.HEIGHTS[at]))
    sags = [problem.in_model_units(problem.evaluate(u).g) for problem in (solved, closed)]
    assert sags[0] == pytest.approx(sags[1], rel=2e-6)  # CalculiX prints seven digits


@pytest.mark.parametrize("height", [1.9, 2.3])
def test_the_reference_values_are_those_of_the_closed_form(height):
    known = truss.known(height)
    found = harness.estimate(known.tables, "importance", samples=50_000)
    assert abs(found.pf - known.pf) < 4 * found.sd < 0.06 * known.pf
    again, sd = truss.reference(height, 100_000, seed=1)
    assert abs(again - known.pf) < 4 * sd


@needs_ccx
@pytest.mark.skipif(os.name != "posix", reason="a shell script counts the calls")
def test_the_study_survives_a_kill_and_a_low_limit_with_no_call_repeated(tmp_path, monkeypatch):
    # This ccx notes each input deck's checksum, and kills the run in its 30th call.
    log, out, fatal = tmp_path / "decks", tmp_path / "out", 30
    (tmp_path / "ccx").write_text(
        f'#!/bin/sh\ncksum < "$1.inp" >> "{log}"\n[ $(wc -l < "{log}") = {fatal} ] && kill -s KILL $PPID\n'
        f'exec "{shutil.which("ccx")}" "$@"\n'
    )
    (tmp_path / "ccx").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    run, low = ("run", STUDY, "--out", out, "--serial"), "--set=methods.surrogate.max_evals=48"
    assert launch(["relstudy", *run, low], {}, tmp_path / "run.log").wait(PATIENCE) == -signal.SIGKILL

    assert command(*run, low).exit_code == 0
    short = relstudy.open_results(out)["surrogate"]
    assert (short.n_evals == 48).all() and (short.status == "not_converged").all()
    assert all("max_evals" in message for message in short.message.values)

    printed = " ".join(command(*run).stdout.split())
    group, decks = relstudy.open_results(out)["surrogate"], log.read_text().splitlines()
    [calls] = set(group.n_evals.values.tolist())
    assert len(decks) - 1 == len(set(decks)) <= calls <= 250
    assert f"The 9 estimates across height share their model calls, so the method made {calls} in all." in printed
    assert (group.status == "ok").all() and not group.n_invalid.any()
    assert np.all(abs(group.pf - [pf for pf, _ in truss.REFERENCE.values()]) < 3 * group.pf_sd)

    table = relstudy.open_calls(out)
    loads = table[[f"P[{at}]" for at in range(6)]].to_numpy().T
    sags = truss.deflection(table.E1, table.E2, table.A1, table.A2, loads, table.height)
    assert len(table) == len(set(decks)) and (-table.uy).tolist() == pytest.approx(sags.tolist(), rel=2e-6)
