"""The figures of PAM and of one sample's history."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import relstudy
from relstudy import plot
from relstudy.plot.groups import groups_of
from relstudy.report.choice import choose
from tests.figures import has_line, legend, words
from tests.running import tables

OSCILLATOR = {
    "duration": 2,
    "dt": 0.02,
    "noise": {"variance": 100, "max_frequency": 5},
    "states": {"x": "v", "v": "-0.7*v - k*x - w"},
    "barriers": {"x": 0.25},
}
METHODS = {
    "mc": {"samples": 2000},
    "pam": {"samples": 50, "step": [5, 20]},
    "pilot": {"kind": "pam", "samples": 20, "pilot_steps": [5, 20]},
}


@pytest.fixture(scope="module")
def study():
    model = {"dynamics": OSCILLATOR, "threshold": [2, 3, 9]}
    return relstudy.Study(sweep={"k": [50]}, model=model, methods=METHODS)


@pytest.fixture(scope="module")
def tree(study, tmp_path_factory):
    return relstudy.run(study, tmp_path_factory.mktemp("pam"), workers=0, quiet=True)


def test_epsilon_is_the_papers_where_monte_carlo_can_judge(tree, ax):
    plot.pam_error(tree, ax)
    pam, mc = (np.log(tree[label].pf.sel(k=50, threshold=3).values) for label in ("pam", "mc"))
    assert has_line(ax, 100 * (pam - mc) / mc)
    assert legend(ax) == ["threshold = 2", "threshold = 3", "approximate"]


def test_the_pilots_epsilon_shows_its_choice(tree, ax):
    pilot = tree["pilot"].sel(k=50)
    assert has_line(plot.pam_error(pilot, ax), pilot.level_epsilon.sel(threshold=2).values)
    assert f"chosen step = {pilot.chosen_step.item():g}" in legend(ax)


def test_spread_and_conditional_variance(tree, ax):
    pam = tree["pam"].sel(k=50, step=20)
    assert has_line(plot.pam_spread(tree, ax), pam.wave_sd.values)
    assert has_line(plot.pam_variance(tree, Figure().add_subplot()), pam.conditional_variance.sel(state="v").values)


def test_the_report_chooses_them(tree):
    chosen = {choice.function for choice in choose(groups_of(tree))}
    assert {plot.exceedance, plot.setting, plot.pam_error, plot.pam_spread, plot.pam_variance} <= chosen


def test_a_response_follows_its_equations_at_the_point_asked_for(ax):
    free = {"duration": 2, "dt": 0.01, "states": {"x": "v", "v": "-k*x"}, "initial": {"x": "a"}, "barriers": {"x": 1}}
    variables = {"a": {"dist": "normal", "mean": 1, "sd": 0.1}}
    study = relstudy.Study(sweep={"k": [4, 9]}, variables=variables, model={"dynamics": free}, methods={"form": {}})
    assert plot.response(study, ax, at={"k": 9}) is ax
    t, x = ax.lines[0].get_data()
    assert x == pytest.approx(x[0] * np.cos(3 * t), abs=1e-6)
    assert ax.figure.axes[1].lines[0].get_xydata() == pytest.approx(np.c_[x, -3 * x[0] * np.sin(3 * t)], abs=1e-6)
    assert "k = 9" in words(ax)
    with pytest.raises(plot.NothingToDraw, match="has no k 5"):
        plot.response(study, at={"k": 5})


def test_a_formula_has_no_history():
    with pytest.raises(plot.NothingToDraw, match="no history"):
        plot.response(relstudy.Study(**tables()))
