"""The shipped study of the 23-bar truss runs in CalculiX, and agrees with the closed form."""

import os
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import relstudy
from tests import harness, truss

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
