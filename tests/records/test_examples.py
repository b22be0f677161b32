"""The shipped studies run, and relstudy's own integrators agree with OpenSees."""

import os
from importlib.util import find_spec

import numpy as np
import pytest

import relstudy
from relstudy.study.reading.accelerograms import read_record
from studies import make_synthetic_records
from tests import harness
from tests.records.yielding import MODELS, STUDIES, under_shipped_records
from tests.running import command


def test_the_shipped_records_are_the_scripts_and_say_that_they_are_synthetic(tmp_path):
    make_synthetic_records.main(tmp_path)
    shipped = sorted((STUDIES / "synthetic_records").iterdir())
    assert [path.name for path in shipped] == sorted(path.name for path in tmp_path.iterdir())
    for path in shipped:
        assert path.read_text().startswith("SYNTHETIC")
        made, kept = (read_record(each, None).acceleration for each in (tmp_path / path.name, path))
        np.testing.assert_allclose(made, kept, atol=1.1e-4)


def test_the_building_goes_from_records_to_a_report(tmp_path):
    study = STUDIES / "seismic_risk.toml"
    assert "20 records of up to 23.58 s" in command("check", study).output
    assert command("run", study, "--serial", "--out", tmp_path, "--set", "methods.mc.samples=400").exit_code == 0
    tree = relstudy.open_results(tmp_path)
    mc = tree["mc"]
    assert set(mc.risk_status.values) == {"ok"} and not tree.attrs["warnings"]
    assert np.all(np.diff(mc.annual_rate) < 0) and mc.fundamental_period[0] == pytest.approx(0.62, abs=0.005)
    command("report", tmp_path)
    assert {"spectra.png", "stripes-mc.png", "risk_shares-mc.png"} <= set(os.listdir(tmp_path / "figures"))
    assert "pf in 50 years" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.skipif(
    not find_spec("openseespy") and os.environ.get("RELSTUDY_REQUIRE_TOOLS") != "1", reason="OpenSeesPy"
)
def test_opensees_gives_the_peaks_of_the_state_equations_and_of_the_building(tmp_path):
    study = relstudy.Study.unchecked(STUDIES / "opensees_oscillator.toml", ["sweep.sa=[6, 10]"])
    mc = relstudy.run(study, tmp_path, workers=0, quiet=True)["mc"]
    assert list(mc.n_evals) == [20, 20] and mc.record_response.min() > 1.5 and mc.annual_rate > 0
    peaks = mc.record_response.sel(sa=10) * 2 / (2 * np.pi / 0.6) ** 2
    for model in MODELS:
        own = harness.estimate(under_shipped_records(model, sa=10), "mc").extras["record_response"]
        np.testing.assert_allclose(own, peaks, 0.01)
