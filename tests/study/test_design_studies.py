"""The shipped studies of designs answer the questions that they pose."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import relstudy
from relstudy import Study

STUDIES = Path(__file__).parents[2] / "studies"


@pytest.mark.parametrize(("study", "size"), [("pile_foundation", "length"), ("shallow_foundation", "width")])
def test_the_sweep_brackets_the_target(study, size, tmp_path):
    tree = relstudy.run(STUDIES / f"{study}.toml", out=tmp_path / "out", workers=0)
    form, sampled = tree["form"], tree["importance"]
    assert (sampled.status == "ok").all()
    assert (sampled.beta.diff(size) > 0).all()
    assert (sampled.beta.min(size) < 3.8).all() and (sampled.beta.max(size) > 3.8).all()
    assert_allclose(form.beta, sampled.beta, atol=0.15)
    assert np.isfinite(form.partial_factor).all()


def test_fragility_matches_its_closed_form(tmp_path):
    mc = relstudy.run(STUDIES / "fragility.toml", out=tmp_path / "out", workers=0)["mc"]
    for state, limit in {"slight": 0.005, "moderate": 0.01, "severe": 0.02, "collapse": 0.04}.items():
        exact = ndtr(np.log(0.03 * mc.pga**1.1 / limit) / np.linalg.norm([0.4, 0.2, 0.25]))
        assert (abs(mc.pf.sel(threshold=state) - exact) < 4 * np.sqrt(exact * (1 - exact) / 1e6)).all()


def test_few_cores_cost_the_existing_column_some_of_its_load(tmp_path):
    def beta(*overrides):
        study = Study.unchecked(STUDIES / "existing_column.toml", ["sweep.imposed=[400, 1000]", *overrides])
        tree = relstudy.run(study, out=tmp_path / "out", workers=0)
        assert (tree["auto"].status == "ok").all() and not tree.attrs["warnings"]
        return tree["auto"].beta

    predictive, plain = beta(), beta("variables.fc.fit=mle")
    assert (predictive.sel(imposed=400) > 3.8).all() and (predictive.sel(imposed=1000) < 3.8).all()
    assert (predictive.diff("years") < 0).all() and (predictive < plain).all()


def test_a_longer_scale_of_fluctuation_makes_the_slope_safer(tmp_path):
    study = Study.unchecked(STUDIES / "slope.toml", ["sweep.theta=[1, 8]"])
    tree = relstudy.run(study, out=tmp_path / "out", workers=0)
    auto = tree["auto"]
    assert (auto.status == "ok").all() and not tree.attrs["warnings"]
    assert auto.beta.sel(theta=1) < 3.3 < auto.beta.sel(theta=8)
    assert (tree["form"].beta > auto.beta).all()
