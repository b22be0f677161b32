"""Whole studies of a system run from the file to the report, and with a design."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

import relstudy
from tests.problems import SYSTEMS
from tests.running import assert_same_bits, command, run
from tests.systems.test_methods import many_modes, standard

DIKE = Path(__file__).parents[2] / "studies" / "dike.toml"


def test_the_dike_passes_from_piping_to_overtopping(tmp_path):
    done = command("run", DIKE, "--serial", "--out", tmp_path, "--set", "sweep.berm=[0, 75]")
    assert done.exit_code == 0 and "uplift and heave and piping" in done.output
    assert done.output.count("warning") == 1 and "warning: form (2 of 2 approximate): Mode heave" in done.output
    tree = relstudy.open_results(tmp_path)
    auto, form = tree["auto"], tree["form"]
    assert (auto.status == "ok").all() and (abs(auto.beta - form.beta) < 0.1).all()
    for group in (auto, form):
        assert group.cut_set.sel(cut_set_rank=1).values.tolist() == ["uplift and heave and piping", "overtopping"]


def test_a_swept_count_with_replicates_resumes_and_is_reported(tmp_path, model_calls):
    tables = SYSTEMS["2-of-5"].tables
    model = tables["model"] | {"system": "at_least(k, m1, m2, m3, m4, m5)"}
    methods = {"form": {}, "mc": {"samples": 100_000, "replicates": 2}}
    study = tables | {"model": model, "sweep": {"k": [1, 2, 5]}, "methods": methods}
    tree = run(tmp_path, **study)
    mc = tree["mc"]
    assert (abs(mc.pf.T - [SYSTEMS[f"{k}-of-5"].pf for k in (1, 2, 5)]) < 4 * mc.pf_sd.T).all()
    assert tree["form"].n_cut_sets.values.tolist() == [5, 10, 1]
    np.testing.assert_allclose(mc.cut_set_pf.sel(k=1, cut_set_rank=1), mc.mode_pf.sel(k=1, mode="m3"))
    assert (mc.mode_share.sel(k=5) > 1 - 1e-9).all() and (mc.cut_set.sel(k=5, cut_set_rank=2) == "").all()
    model_calls.clear()
    assert_same_bits(run(tmp_path, **study), tree)
    assert not model_calls and "Likeliest cut sets (mc) at k = 5" in command("show", tmp_path).output


def test_a_large_system_fits_the_terminal_and_names_stay_text(tmp_path):
    tables = many_modes(30, 10, 1.5, 0.7)
    g = tables["model"]["g"]
    g["<b>"] = "1.5 - x[0]"
    tables["model"]["system"] += " or '<b>'"
    run(tmp_path, **tables, sweep=None, methods={"mc": {"samples": 20_000}})
    text = command("show", tmp_path).output
    assert "The system has 30,045,016." in " ".join(text.split()) and max(map(len, text.splitlines()[:-3])) <= 80
    assert command("report", tmp_path).exit_code == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "How the system fails" in page and "&lt;b&gt;" in page and "<b>" not in page


def sized(each_mode):
    tables = standard("a and b or c", a="1e6*(d - x)", b="d - 1 - y", c="1e-6*(2*d - 1 - z)")
    return tables | {"sweep": None, "target_beta": 3.5, "design": {"solve": {"d": [1, 6]}, "each_mode": each_mode}}


@pytest.mark.parametrize(("kind", "each_mode"), [*product(["form", "auto"], [False, True]), ("surrogate", True)])
def test_a_design_meets_the_target(kind, each_mode, tmp_path):
    def excess(d):
        return -ndtri(1 - (1 - ndtr(-d) * ndtr(1 - d)) * ndtr(2 * d - 1)) - 3.5

    found = run(tmp_path, **sized(each_mode), methods={kind: {}})[kind]
    error = np.fmax((found.design_high - found.design_low).item(), 1e-3)  # four standard errors
    assert found.status.item() in ("ok", "approximate"), found.message.item()
    assert abs(found.design.item() - (4.5 if each_mode else brentq(excess, 1, 6))) < error
    pf = ndtr(-3.5 - excess(found.design.item()))
    assert abs(found.pf.item() - pf) < np.fmax(4 * found.pf_sd.item(), 0.01 * pf)
    assert found.cut_set.values[0] == "a and b"


def test_a_condition_on_the_design_may_be_one_of_the_modes(tmp_path):
    tables = sized(True)
    tables["model"] = {"g": tables["model"]["g"] | {"size": "d - 5"}, "system": "a and b or c or size"}
    found = run(tmp_path, **tables, methods={"form": {}})["form"]
    assert found.status == "approximate" and found.design.item() == pytest.approx(5, abs=0.01)
