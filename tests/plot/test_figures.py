"""Each figure shows the numbers that the results hold."""

import io

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.special import ndtri

import relstudy
from relstudy import plot
from tests.figures import has_line, legend, marks, words
from tests.running import VARIABLES, run

LOADS = [5, 6, 7, 8]


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    importance = {"samples": 2000, "offset": {"R": [-1, 0]}, "variance": [0.5, 1, 2]}
    methods = {"form": {}, "mc": {"samples": 2e4}, "importance": importance}
    variables = {**VARIABLES, "R": {"dist": "normal", "mean": "strength", "sd": 1}}
    sweep = {"load": LOADS, "strength": [10]}
    return run(tmp_path_factory.mktemp("swept"), target_beta=2.5, sweep=sweep, variables=variables, methods=methods)


@pytest.fixture(scope="module")
def curves(tmp_path_factory):
    model = {"response": "S - R", "threshold": {"slight": -3, "severe": -1, "never": 9}}
    methods = {"mc": {"samples": 1e4}, "again": {"kind": "mc", "samples": 2000, "replicates": 3}}
    return run(tmp_path_factory.mktemp("curves"), model=model, methods=methods)


def test_beta_shows_estimates_intervals_and_the_target(swept, ax):
    assert plot.beta([swept["form"], swept["mc"]], ax) is ax
    assert has_line(ax, swept["form"].beta.values[:, 0])
    bars = np.array(ax.collections[1].get_segments())[:, :, 1]
    assert bars == pytest.approx(-ndtri(np.c_[swept["mc"].pf_high, swept["mc"].pf_low]))
    assert legend(ax)[:5] == ["form", "mc", "ok", "approximate", "target β = 2.5"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("load", "reliability index β")


def test_the_value_at_the_target_is_written(swept, ax):
    assert f"reached at load ≈ {10 - 2.5 * np.sqrt(2):.3f}" in legend(plot.pf(swept["form"], ax))
    stricter = plot.beta(swept["form"], Figure().add_subplot(), target_beta=3)
    assert f"reached at load ≈ {10 - 3 * np.sqrt(2):.3f}" in legend(stricter)


def test_cells_without_a_value_are_marked_on_a_log_axis(tmp_path, ax):
    model = {"g": "where(load == 7, sqrt(-1), R - S + where(load == 8 and R > 12, sqrt(-1), 0))"}
    tree = run(tmp_path, sweep={"load": [0, 6, 7, 8]}, model=model)
    plot.pf(tree, ax)
    assert ax.get_yscale() == "log"
    assert marks(ax, "v").tolist() == [[0, tree["mc"].pf_high[0]]]
    assert [marks(ax, marker)[:, 0].tolist() for marker in "oxX"] == [[6], [7], [8]]
    assert legend(ax)[:4] == ["ok", "no_failures", "unreliable", "error"]
    assert ax.get_ylim()[0] < tree["mc"].pf_high[0]


def test_exceedance_shows_each_replicate_at_the_thresholds_values(curves, ax):
    plot.exceedance(curves.sel(load=7), ax)
    again = curves["again"].sel(load=7)
    for pf in [*again.pf.values, again.replicate_mean.values, curves["mc"].pf.sel(load=7).values]:
        assert has_line(ax, np.where(pf > 0, pf, np.nan))
    assert marks(ax, "v")[:, 0].tolist() == [9, 9]
    assert ax.get_xlabel() == "threshold of S - R"


def test_fragility_has_a_curve_for_each_threshold(curves, ax):
    plot.fragility(curves["mc"], ax)
    assert legend(ax)[:3] == ["slight", "severe", "never"]
    assert all(has_line(ax, pf) for pf in curves["mc"].pf.values.T)


def test_a_heat_map_sorts_its_values_and_outlines_the_target(tmp_path, ax):
    variables = {**VARIABLES, "R": {"dist": "normal", "mean": "strength", "sd": 1}}
    tree = run(tmp_path, sweep={"load": [7, 6, 40], "strength": [10, 20]}, variables=variables)
    plot.heatmap(tree, ax, target_beta=2.5)
    mc = tree["mc"].to_dataset().sortby("load")
    assert ax.images[0].get_array()[0, :2].tolist() == mc.beta.sel(strength=10).values[:2].tolist()
    assert words(ax).count(f">{-ndtri(mc.pf_high[0, 1].item()):.2f}") == 2
    assert words(ax).count("<-3.") == 2
    edges = {tuple(segment.mean(axis=0)) for segment in ax.collections[0].get_segments()}
    assert edges == {(0.5, 0), (1, 0.5), (1.5, 1)}


def test_standard_error_lies_over_offset_and_variance(swept, ax):
    plot.standard_error(swept.sel(load=6), ax)
    assert ax.images[0].get_array().tolist() == swept["importance"].pf_sd.sel(load=6, strength=10).values.tolist()
    assert len(marks(ax, "X")) == (swept["importance"].status.sel(load=6) == "unreliable").sum() >= 2


def test_figures_of_one_point_take_that_nearest_the_target(swept, ax):
    plot.convergence(swept["mc"], ax)
    history = swept["mc"].history_pf.sel(load=6, strength=10).values
    assert has_line(ax, history[history > 0])
    assert "load = 6" in words(ax)


def test_a_setting_is_shown_beside_a_reference(swept, ax):
    plot.setting(swept.sel(load=7), ax, x="variance")
    assert has_line(ax, swept["importance"].pf.sel(load=7, strength=10, offset_R=0).values)
    assert has_line(ax, [swept["mc"].pf.sel(load=7).item()] * 2)
    assert "reference: mc" in legend(ax)


def test_methods_are_compared_by_estimate_and_by_cost(swept, ax):
    both = [swept[label].sel(load=7) for label in ("form", "mc")]
    form, mc = (group.pf.item() for group in both)
    assert marks(plot.comparison(both, ax), "o").tolist() == [[form, 0], [mc, 1]]
    cov = both[1].pf_cov.item()
    expected = [[both[0].n_evals.item(), max(cov, form / mc - 1, mc / form - 1)], [2e4, cov]]
    assert marks(plot.efficiency(both, Figure().add_subplot()), "o") == pytest.approx(np.array(expected))


def test_sensitivities_and_partial_factors(swept, ax):
    form = swept["form"].sel(load=6)
    assert sorted(bar.get_width() for bar in plot.sensitivities(form, ax).patches) == pytest.approx(
        [-(0.5**0.5), 0.5**0.5], abs=1e-4
    )
    ends = [bar.get_x() + bar.get_width() for bar in plot.partial_factors(form, Figure().add_subplot()).patches]
    assert sorted(ends) == pytest.approx([8 / 10, 8 / 6], abs=1e-4)
    along = plot.partial_factors(swept, Figure().add_subplot(), x="load")
    assert has_line(along, swept["form"].partial_factor.sel(strength=10, variable="S").values)


def test_modes_are_shown_with_their_system(tmp_path, ax):
    tree = run(tmp_path, model={"g": {"a": "R - S", "b": "R - 8"}, "system": "series"})
    plot.modes(tree, ax)
    assert legend(ax) == ["a", "b", "(the system)"]
    assert has_line(ax, tree["mc"].pf.values) and has_line(ax, tree["mc"].mode_pf.sel(mode="b").values)


def test_users_text_stays_text(tmp_path):
    names = ["_first", "$\\frac{$", "<b>\x01"]
    tree = run(tmp_path, cases={"name": names}, methods={"$^$": {"kind": "form"}})
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        plot.beta(tree, Figure().add_subplot()).figure.savefig(svg := io.StringIO(), format="svg")
    for text in ["_first", "$\\frac{$", "&lt;b&gt;\\x01", "$^$"]:
        assert f">{text}</text>" in svg.getvalue()


def test_matplotlib_is_left_as_it_was(swept):
    pyplot.figure(), pyplot.close()  # settles the backend
    before = dict(matplotlib.rcParams), pyplot.get_fignums()
    plot.beta(swept, Figure().add_subplot())
    assert (dict(matplotlib.rcParams), pyplot.get_fignums()) == before
    assert plot.beta(swept["mc"].to_dataset()).figure is pyplot.gcf()
    pyplot.close()
    assert dict(matplotlib.rcParams) == before[0]


@pytest.mark.parametrize(
    ("name", "options", "remedy"),
    [
        ("exceedance", {}, "no dimension 'threshold'"),
        ("beta", {"x": "lode"}, "They have: load, strength"),
        ("sensitivities", {}, r"Add \[methods.form\]"),
        ("pam_variance", {}, "Use the method pam"),
        ("standard_error", {}, "Give it lists"),
    ],
)
def test_a_figure_that_does_not_apply_says_why(swept, name, options, remedy):
    before = pyplot.get_fignums()
    with pytest.raises(plot.NothingToDraw, match=remedy):
        getattr(relstudy.plot, name)(swept["mc"], **options)
    assert pyplot.get_fignums() == before


def test_other_objects_are_refused(swept):
    with pytest.raises(TypeError, match="got DataArray"):
        plot.beta(swept["mc"].pf)
