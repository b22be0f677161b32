"""Data go from a file to `check`, the results and the report."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import relstudy
from tests.fitted import STRENGTHS
from tests.running import command

STUDY = """\
[parameters]
design = "quantile(fc, 0.001)"

[variables]
fc = { dist = "lognormal", data = { file = "cores.csv", column = "fc" } }

[model]
g = "fc - 26 + 0*design"

[methods.form]
"""
TWO_CONCRETES = [20.1, 20.6, 19.7, 20.3, 19.9, 20.4, 20.0, 41.2, 40.1, 39.6, 40.8, 40.3, 39.9, 40.5]


@pytest.fixture
def study(tmp_path):
    def write(values):
        (tmp_path / "cores.csv").write_text("core,fc\n" + "".join(f"C,{value}\n" for value in values))
        (tmp_path / "study.toml").write_text(STUDY)
        return tmp_path / "study.toml"

    return write


def run(path):
    return relstudy.run(path, path.parent / "out", workers=0, quiet=True)


def test_check_shows_the_fit_its_test_and_its_plot(study):
    text = command("check", study(STRENGTHS)).output
    assert "fc: lognormal from 15 data, fit = predictive" in text and "warning" not in text
    assert "median = 39.2191, log_sd = 0.101696; log-likelihood -42.0351" in text
    assert re.search(r"predictive +25.9821 +32.3845", text) and re.search(r"statistic 0.144, p = 0.9\d", text)
    assert sum(line.partition("|")[2].count("o") for line in text.splitlines()) == 15


def test_data_that_contradict_the_family_get_a_warning_everywhere(study):
    path, words = study(TWO_CONCRETES), "warning: variables.fc.data: contradicts the family lognormal"
    done = command("check", path)
    assert done.exit_code == 0 and words in done.output and words in run(path).attrs["warnings"]
    assert command("report", path.parent / "out").exit_code == 0
    page = (path.parent / "out" / "report.html").read_text("utf-8")
    assert words in page and "Fits and their tests" in page and 'alt="Fit of fc"' in page


def test_an_edit_renews_the_results_but_another_order_does_not(study):
    first = run(study(STRENGTHS))
    assert first["form"].pf.item() == pytest.approx(1.0126e-3, rel=1e-4)
    assert relstudy.load(study(STRENGTHS)).grid().keys == relstudy.load(study(STRENGTHS[::-1])).grid().keys
    assert run(study([*STRENGTHS, 29]))["form"].pf.item() > 3e-3


def test_an_empty_cell_is_left_out_of_data_with_a_warning(study):
    tree = run(study([*STRENGTHS[:3], "", *STRENGTHS[3:]]))
    assert tree["form"].pf.item() == pytest.approx(1.0126e-3, rel=1e-4)
    assert "row 5 has no value in column 'fc'" in tree.attrs["warnings"]


def test_each_set_of_data_in_a_sweep_is_tested_and_can_be_drawn(tmp_path):
    study = relstudy.Study(
        parameters={"cores": [*STRENGTHS, 400]},
        sweep={"n": [15, 16], "load": [20, 26]},
        variables={"fc": {"dist": "normal", "data": "cores[:n]"}},
        model={"g": "fc - load"},
        methods={"form": {}},
    )
    relstudy.run(study, tmp_path, workers=0, quiet=True)
    tree = relstudy.open_results(tmp_path)
    assert "contradicts" in tree.attrs["warnings"] and "(at n = 16" in tree.attrs["warnings"]
    ax = relstudy.plot.probability_plot(tree, Figure().add_subplot(), where="n = 15, load = 20")
    assert np.array_equal(ax.lines[0].get_xdata(), sorted(STRENGTHS))
    with pytest.raises(relstudy.plot.NothingToDraw, match="Did you mean 'fc'"):
        relstudy.plot.probability_plot(tree, variable="fck")
