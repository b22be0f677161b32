"""A field reaches every method and every kind of model, and comes back in its own units."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import relstudy
from relstudy import plot
from relstudy.report import choice, figures
from tests.running import command, run

STUDY = """
[sweep]
theta = [2, 20]

[parameters]
depth = { start = 0.25, stop = 9.75, step = 0.5 }

[variables.su]
dist = "lognormal"
mean = "20 + 2*depth"
cov = 0.3
field = { at = "depth", kernel = "squared_exponential", scale_of_fluctuation = "theta" }

[model]
g = "mean(su) - 20"
"""


def soil(*axes, **more):
    field = {"at": list(axes), "kernel": "squared_exponential", "scale_of_fluctuation": 5}
    return {"su": {"dist": "lognormal", "mean": 30, "cov": 0.3, "field": field, **more}}


def test_the_kept_number_is_told_and_the_report_draws_the_field(tmp_path):
    (study := tmp_path / "soil.toml").write_text(STUDY)
    assert "The field su has 20 places, and keeps 9 to 20 latent variables." in command("check", study).output
    assert command("run", study, "--out", tmp_path / "out", "--workers", 0).exit_code == 0
    auto = relstudy.open_results(tmp_path / "out")["auto"]
    assert auto.su_latent.values.tolist() == [20, 9]
    assert_allclose(auto.su_at.sel(su_axis="depth"), np.arange(0.25, 10, 0.5))
    line = plot.field(auto.sel(theta=20), figures.Figure().add_subplot()).lines[0]
    assert 5 < line.get_ydata().mean() <= 20
    assert command("report", tmp_path / "out").exit_code == 0
    assert "The field su at failure" in next((tmp_path / "out").rglob("*.html")).read_text(encoding="utf-8")


@pytest.mark.parametrize("layout", ["grid", "scattered", "block"])
def test_a_map_shows_the_design_point(tmp_path, layout):
    places = np.mgrid[0:5, 0:4, 0 : 3 if layout == "block" else 1].reshape(3, -1).astype(float)
    places += (layout == "scattered") * np.sin(np.arange(places.size)).reshape(3, -1) / 3
    tables = {"parameters": dict(zip("xyz", places.tolist(), strict=True)), "model": {"g": "su[7] - 12"}}
    tree = run(tmp_path, sweep=None, variables=soil(*"xyz"[: 2 + (layout == "block")]), **tables, methods={"form": {}})
    [chosen] = [each for each in choice.choose(plot.groups.groups_of(tree)) if each.function is plot.field]
    ax = plot.field(chosen.groups, figures.Figure().add_subplot())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")
    assert ax.collections[0].get_array().count() == 20 and ax.collections[0].get_array().min() == pytest.approx(12)


def test_the_places_may_vary_by_point(tmp_path):
    tables = {"parameters": {"z": {"start": 0, "stop": 9, "num": "n"}}, "model": {"g": "mean(su) - 20"}}
    form = run(tmp_path, sweep={"n": [3, 4]}, variables=soil("z"), **tables, methods={"form": {}})["form"]
    assert_allclose(form.su_at.values[..., 0], [[0, 4.5, 9, np.nan], [0, 3, 6, 9]])
    assert len(plot.field(form.sel(n=3), figures.Figure().add_subplot()).lines[0].get_xdata()) == 3
    with pytest.raises(relstudy.StudyError, match="a coordinate of the field su"):
        run(tmp_path, sweep={"n": [3], "su_at": [1]}, variables=soil("z"), **tables)


def test_a_field_reaches_functions_and_templates_like_any_vector(tmp_path):
    (tmp_path / "input.txt").write_text("{{su[0]}} {{su[29]}}")
    script = "a, b = map(float, open('input.txt').read().split()); print((a*b)**0.5 - 18)"
    log_sd = np.sqrt(np.log(1.09))
    beta = np.log(30 / 18 / np.sqrt(1.09)) / (log_sd * np.sqrt((1 + np.exp(-np.pi * 0.04)) / 2))
    for name, model in {
        "function": {"python": lambda su: np.sqrt(su[0] * su[-1]) - 18},
        "program": {"command": [sys.executable, "-S", "-c", script], "templates": [str(tmp_path / "input.txt")]},
    }.items():
        tables = {"parameters": {"z": {"start": 0, "stop": 1, "num": 30}}, "variables": soil("z"), "model": model}
        form = run(tmp_path / name, sweep=None, **tables, methods={"form": {}})["form"]
        assert form.pf.item() == pytest.approx(ndtr(-beta), rel=1e-3), form.message.item()
        assert form.su_latent < 10 and form.design_point.shape == (30,)
