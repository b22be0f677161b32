"""A number survives a sign in front of it, and an upgrade repeats only the calls in which it may not have."""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import relstudy
from relstudy.models.command.template import Template
from tests.models.sources import save

STUDIES = Path(__file__).parents[2] / "studies"
# Commit 4d75c82 wrote these journals, and noted the field of each of its calls in the .calls files.
STORED = Path(__file__).parents[1] / "data" / "format-1" / "signs"


def fill(text, **sample):
    return Template.of_text(text, sample).fill(sample, {"n", "sign"})


@given(st.floats(min_value=-1e308, max_value=1e308), st.sampled_from(["", "-", "+", "- ", "{{sign}}"]))
def test_a_signed_number_fits_its_field(value, sign):
    field = fill(f"3, 2, {sign}{{{{x[1]}}}}", x=np.array([0, value]), sign="-").split(",")[2].replace(" ", "")
    assert len(field) <= 20
    assert float(field) == pytest.approx(value if sign in ("", "+") else -value, rel=5e-13, abs=0)


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("-{{P}}", "+2.5"),
        ("+{{P}}", "-2.5"),
        ('{"load": -{{P}}}', '{"load": 2.5}'),
        ("y = 1 -{{P}}", "y = 1 +2.5"),
        ("y = 2*-{{P}}", "y = 2*+2.5"),
        ("1, -{{n}}, -{{P}}", "1, 3, 2.5"),
        ("1 -{{P:8.2f}}|", "1     +2.50|"),
        ("1, -{{P:.2f}}, -{{Q:+.1f}}", "1, 2.50, -4.0"),
        ("y = 1 - {{P}}", "y = 1 - -2.5"),
        ("loads:\n  - {{P}}", "loads:\n  - -2.5"),
        ("table-{{n}}.dat", "table--3.dat"),
        ("-{{sign}}", "--"),
    ],
)
def test_two_signs_become_one_where_both_belong_to_the_number(text, filled):
    assert fill(text, P=-2.5, Q=4.0, n=-3.0, sign="-") == filled


@pytest.mark.repeats_but("small", "ordinary")
@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in solver is a shell script")
@pytest.mark.parametrize("name", ["small", "negative", "ordinary", "unsigned"])
def test_an_upgrade_repeats_the_spoiled_calls_and_no_others(name, tmp_path, monkeypatch):
    def run(out):
        monkeypatch.setenv("CALLS", str(log := save(tmp_path, {"calls": ""}) / "calls"))
        tree = relstudy.run(STORED / f"{name}.toml", tmp_path / out, workers=0, quiet=True)
        return tree, log.read_text().split()

    before = (STORED / f"{name}.calls").read_text().split()
    spoiled = [float(field.replace("--", "")) for field in before if len(field) > 20 or field.startswith("--")]
    assert 0 < len(spoiled) < len(before) if name in ("small", "negative") else not spoiled
    save(tmp_path, {"out/relstudy.journal": (STORED / f"{name}.journal").read_bytes()})
    upgraded, calls = run("out")
    assert sorted(map(float, calls)) == pytest.approx(sorted(spoiled), rel=1e-12, abs=0)
    assert not run("out")[1]
    xr.testing.assert_equal(upgraded["mc"].pf, run("fresh")[0]["mc"].pf)


@pytest.mark.skipif(not shutil.which("ccx") and os.environ.get("RELSTUDY_REQUIRE_TOOLS") != "1", reason="needs ccx")
def test_calculix_gives_the_same_in_other_units_and_for_a_negative_load(tmp_path):
    text = (STUDIES / "calculix_truss.toml").read_text().partition("[methods.importance]")[0].replace("800, ", "")
    text = text.replace('P = { dist = "lognormal"', 'P = { dist = "normal"').replace("cov = 0.25", "sd = 5000")
    small = text.replace("20000", "20000e-9").replace("5000 }", "5000e-9 }").replace("11000", "11000e-9")
    upwards = small.replace("20000e-9", "-20000e-9").replace('"-uy"', '"uy"')
    shutil.copy(STUDIES / "calculix_truss.inp", tmp_path)
    plain, *others = (
        relstudy.run(save(tmp_path, {"s.toml": study}) / "s.toml", tmp_path / "out", workers=0, quiet=True)["form"]
        for study in (text, small, upwards)
    )
    for form in others:
        assert (form.status.item(), form.n_invalid.item()) == (plain.status.item(), 0)
        assert form.beta.item() == pytest.approx(plain.beta.item(), abs=1e-3)
