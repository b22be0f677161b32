"""`relstudy report`, as users run it."""

import base64
import re
import shutil
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread

import relstudy
from relstudy.plot.groups import groups_of
from relstudy.report.choice import choose
from relstudy.report.figures import draw
from relstudy.store.results import write_results
from tests.browser import open_tab
from tests.running import VARIABLES, command, run

TITLE = '</title><script>document.title = "ran"</script><img src="x.png"> & $a^$ 橋'


def report(folder):
    done = command("report", folder)
    assert done.exit_code == 0, done.output
    assert "could not be drawn" not in done.output
    return done


def page_of(folder):
    return (folder / "report.html").read_text("utf-8")


def contents(folder):
    return {path.name: path.read_bytes() for path in [folder / "report.html", *(folder / "figures").iterdir()]}


def chosen(tree):
    return [(choice.function.__name__, *choice.words) for choice in choose(groups_of(tree))]


def raises(R, S, load):
    if load == 7:
        raise ValueError("<i>mesh</i> \x1b broke")
    return R - S


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    """Results and their report, with markup wherever a user can put it, and the command's output."""
    folder = tmp_path_factory.mktemp("reported")
    cases = {"name": ["_<b>one</b>", "../橋 $^$", "three"], "load": [6, 7, 8]}
    methods = {"a & $b": {"kind": "mc", "samples": 1e4}}
    run(folder, title=TITLE, target_beta=2, sweep=None, cases=cases, model={"python": raises}, methods=methods)
    return folder, report(folder).output


@pytest.fixture
def copied(reported, tmp_path):
    return shutil.copytree(reported[0], tmp_path / "copy")


def test_the_page_loads_alone_and_shows_markup_as_text(reported, tmp_path):
    alone = shutil.copy(reported[0] / "report.html", tmp_path / "alone.html")
    (faulty := tmp_path / "faulty.html").write_text('<img src="absent.png"><script>undefined.x</script>')
    with open_tab(tmp_path / "profile") as tab:
        errors, requests = tab.visit(faulty)
        assert errors and requests == [(tmp_path / "absent.png").as_uri()]
        assert tab.visit(alone) == ([], [])
        assert tab.value("[document.title, document.querySelector('h1').textContent]") == [TITLE, TITLE]
        assert tab.value("document.querySelectorAll('script, b, i').length") == 0
        assert tab.value("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3
        text = tab.value("document.body.innerText")
    assert "<i>mesh</i> \\x1b broke" in text and "_<b>one</b>" in text


def test_trouble_comes_first_and_the_versions_and_the_study_last(reported):
    page = page_of(reported[0])
    places = [page.index(text) for text in ("mesh", "At ../橋 $^$.", "<img", f"numpy {np.__version__}", "[variables")]
    assert places == sorted(places)


def test_the_figures_lie_beside_it_with_nothing_cut_off(reported):
    folder, output = reported
    names = re.findall(r"<code>figures/(.*?)\.png</code>", page_of(folder))
    assert names == ["beta-case", "pf-case", "convergence"]
    for name, embedded in zip(names, re.findall(r"svg\+xml;base64,([^\"]*)", page_of(folder)), strict=True):
        assert (folder / "figures" / f"{name}.svg").read_bytes() == base64.b64decode(embedded)
        pixels = imread(folder / "figures" / f"{name}.png")
        assert pixels.min() < 0.5 and pixels[[0, -1]].min() == pixels[:, [0, -1]].min() == 1
    texts = set(ElementTree.parse(folder / "figures/beta-case.svg").getroot().itertext())
    assert {"_<b>one</b>", "../橋 $^$", "a & $b", "error"} <= texts
    assert (
        len(output.splitlines()) <= 4 and str(folder / "results.xlsx") in output and (folder / "results.xlsx").exists()
    )


def test_the_same_results_give_the_same_files_whatever_the_users_settings(reported, copied):
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True, "axes.facecolor": "black"}):
        report(copied / "results.zarr")
        assert matplotlib.rcParams["font.size"] == 30
    assert contents(copied) == contents(reported[0])


def test_only_its_own_files_are_replaced_or_removed(copied):
    figures = copied / "figures"
    shutil.copy(figures / "pf-case.png", figures / "kept.png")
    (figures / "convergence.svg").write_text("edited")
    (figures / "comparison.png").symlink_to(copied / "absent")
    before = {name: (figures / name).read_bytes() for name in ("kept.png", "convergence.svg")}
    run(copied, sweep=None, parameters={"load": 7})
    report(copied)
    own = {f"{name}-2.{suffix}" for name in ("comparison", "convergence") for suffix in ("png", "svg")}
    assert {path.name for path in figures.glob("[!.]*")} == {*own, *before, "comparison.png"}
    assert {name: (figures / name).read_bytes() for name in before} == before
    assert not (copied / "absent").exists()


@pytest.mark.parametrize("name", ["report.html", "figures"])
def test_a_users_file_in_the_way_is_refused(tmp_path, name):
    run(tmp_path)
    (tmp_path / name).write_text("mine")
    done = command("report", tmp_path)
    assert (done.exit_code, (tmp_path / name).read_text()) == (2, "mine")
    assert "Move it away" in done.output


def test_a_folder_without_results_is_refused(tmp_path):
    done = command("report", tmp_path / "absent")
    assert done.exit_code == 2 and "no results" in done.output
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(("g", "status"), [("R + 99", "no_failures"), ("sqrt(-R) + S", "error"), ("S - 99", "ok")])
def test_results_with_nothing_on_the_scale_are_still_drawn(tmp_path, g, status):
    tree = run(tmp_path, target_beta=3, sweep={"load": [6, 7], "k": [1, 2]}, model={"g": g}, replicates=2)
    assert set(tree["mc"].status.values.ravel()) == {status}
    choices = {choice.function.__name__: choice for choice in choose(groups_of(tree))}
    for name in ("beta", "pf", "heatmap"):
        assert status == "ok" or f">{status}<".encode() in draw(choices[name], dpi=30).svg


def test_a_partial_run_of_100_000_cells_gives_a_small_report(tmp_path):
    tree = run(tmp_path, target_beta=2.5)
    size = 100_000
    big = tree["mc"].to_dataset().isel(load=np.arange(size) % 2).assign_coords(load=np.linspace(6, 7, size))
    big = big.drop_dims("checkpoint")
    big = big.assign_attrs(variables=" ".join(big.data_vars))
    big.status[size // 2 :], big.pf[size // 2 :], big.beta[size // 2 :] = "pending", np.nan, np.nan
    big.status[12_345], big.message[12_345] = "unreliable", "The one in many."
    write_results(xr.DataTree.from_dict({"/": xr.Dataset(attrs=tree.attrs), "mc": big}), tmp_path)
    report(tmp_path)
    page = page_of(tmp_path)
    assert len(page) < 2_000_000
    assert "results are partial" in page and "The one in many." in page and "50,000 of 100,000" in page
    assert page.count('"status unreliable"') == 2  # the warnings and the table
    assert ">unreliable<" in (tmp_path / "figures/pf-load.svg").read_text("utf-8")


def test_figures_follow_the_dimensions(tmp_path):
    methods = {
        "form": {},
        "importance": {"samples": 200, "offset": {"R": [0, 1]}, "variance": [1, 2]},
        "directional": {"divisions": [10, 20]},
    }
    found = chosen(run(tmp_path, sweep={"load": [6, 7], "k": [1, 2]}, methods=methods))
    assert {("beta", "load"), ("pf", "k"), ("heatmap", "form", "load", "k"), ("setting", "divisions")} <= set(found)
    assert {"standard_error", "sensitivities", "partial_factors", "efficiency"} <= {name for name, *_ in found}


def test_methods_that_mean_another_failure_are_not_compared(tmp_path):
    model = {"g": {"a": "R - S", "b": "R - 8"}, "system": "series"}
    methods = {
        "form": {},
        "mc": {"samples": 100},
        "all": {"kind": "mc", "samples": 100, "system": "parallel"},
        "high": {"kind": "form", "response": "S", "threshold": 9},
        "low": {"kind": "form", "response": "S", "threshold": 8},
    }
    choices = choose(groups_of(run(tmp_path, model=model, methods=methods)))
    labels = {
        tuple(group.attrs["label"] for group in one.groups) for one in choices if one.function is relstudy.plot.pf
    }
    assert labels == {("form", "mc"), ("all",), ("high",), ("low",)}


def test_a_sweep_may_take_the_name_of_a_dimension_that_is_not_there(tmp_path):
    variables = {**VARIABLES, "S": {"dist": "normal", "mean": "threshold + replicate", "sd": 1}}
    found = chosen(run(tmp_path, sweep={"threshold": [3, 4], "replicate": [2, 3]}, variables=variables))
    assert ("heatmap", "mc", "threshold", "replicate") in found
    assert "exceedance" not in {name for name, *_ in found}
