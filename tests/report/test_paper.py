"""The page fits A4 in a real browser, and no two labels of a figure cover each other."""

import base64
import re
import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import relstudy
from relstudy.plot.groups import groups_of
from relstudy.plot.style import finish
from relstudy.report.choice import choose
from relstudy.report.figures import laid_out
from tests.browser import beyond_the_paper, open_tab
from tests.figures import overlapping
from tests.running import command, run

STUDIES = Path(__file__).parents[2] / "studies"
R, S, X = (f"{name}_with_a_name_as_long_as_a_sentence_of_the_code" for name in ("resistance", "load", "width"))
CASES = {f"a_long_parameter_number_{at}": [1.123456789, 2.5e-7 * at] for at in range(1, 10)}
UNWIELDY = {
    "title": "Nachweis " * 20 + "x" * 150,
    "target_beta": 3,
    "sweep": {X: [1, 2]},
    "cases": {"name": ["Construction stage with a crane on the backfill and no drainage", "橋" * 30], **CASES},
    "variables": {
        R: {"dist": "lognormal", "mean": f"8 + {X}", "cov": 0.1, "characteristic": 0.05},
        S: {"dist": "gumbel", "mean": 4, "cov": 0.2},
        "v": {"dist": "normal", "mean": 0, "sd": 0.01, "size": 24},
    },
    "model": {
        "g": {
            "sliding on the base " * 4: f"{R} - {S} + " + " + ".join(f"v[{at}]" for at in range(24)),
            "overturning": f"sqrt({R}^2/(1 + ({' + '.join(CASES)})/1e3)) - 1/2*where(v[0] > 0, 1.1*{S}, {S})",
        },
        "system": "series",
    },
    "methods": {"form": {}, "importance sampling under a very long label": {"kind": "importance", "samples": 500}},
    "units": {X: "metres along the base", R: "kN/m²", S: "kN/m²"},
    "descriptions": {R: "From the report on the site " * 8 + "https://example.org/" + "a" * 90},
}


@pytest.fixture(scope="module")
def unwieldy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unwieldy")
    return folder, run(folder, **UNWIELDY)


def test_an_unwieldy_study_fits_a4_and_needs_no_network(unwieldy, tmp_path):
    assert command("report", unwieldy[0]).exit_code == 0
    alone = shutil.copy(unwieldy[0] / "report.html", tmp_path / "alone.html")
    (wide := tmp_path / "wide.html").write_text("<table><tr><td>" + "wide" * 50)
    with open_tab(tmp_path / "profile") as tab:
        tab.visit(wide)
        assert beyond_the_paper(tab)
        assert tab.visit(alone) == ([], [])
        assert beyond_the_paper(tab) == []
        assert tab.value("document.querySelector('mfrac').getBoundingClientRect().height") > 20  # two lines
        pdf = base64.b64decode(tab.call("Page.printToPDF", preferCSSPageSize=True)["data"])
    sizes = {
        tuple(round(float(each) / 72 * 25.4) for each in box)
        for box in re.findall(rb"MediaBox \[0 0 (\S+) (\S+)\]", pdf)
    }
    assert sizes == {(210, 297)}


def test_labels_that_cover_each_other_are_found():
    ax = Figure().add_subplot()
    ax.text(0.5, 0.5, "one"), ax.text(0.51, 0.5, "two"), ax.text(0.5, 0.7, "three")
    assert overlapping(ax.figure) == [("one", "two")]


@pytest.mark.parametrize(("mean", "tick"), [(2e-5, "2×10⁻⁵"), (1e6, "1000000.5")])
def test_a_common_factor_of_the_ticks_does_not_cover_the_subtitle(mean, tick):
    ax = Figure().add_subplot()
    ax.plot([0, mean] if mean < 1 else [mean, mean + 4])
    finish(ax, "Title", ["a subtitle"], "x", "y")
    assert overlapping(ax.figure) == [] and tick in [each.get_text() for each in ax.get_yticklabels()]


def overlaps(tree):
    choices = choose(groups_of(tree))
    assert len(choices) > 5
    return [(choice.function.__name__, pair) for choice in choices for pair in overlapping(laid_out(choice))]


def test_no_labels_overlap_for_the_footing_whose_methods_reach_the_target_at_one_width(tmp_path):
    study = relstudy.Study.unchecked(STUDIES / "shallow_foundation.toml", ["methods.importance.samples=1000"])
    assert overlaps(relstudy.run(study, tmp_path, workers=0, quiet=True)) == []


@pytest.mark.filterwarnings("ignore:Glyph")
def test_no_labels_overlap_for_an_unwieldy_study(unwieldy):
    assert overlaps(unwieldy[1]) == []
