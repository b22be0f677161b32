"""The page holds what a checker needs, and says no more than the estimates can bear."""

import html
import re
import shlex
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtri

import relstudy
from relstudy.estimators import KINDS
from relstudy.report.page.methods import ACCOUNTS
from tests.report.reading import sections_of, table_of, text_of
from tests.running import STUDY_TEXT, command, run

BAR = {
    "target_beta": 3,
    "variables": {
        "R": {"dist": "normal", "mean": 10, "sd": 1, "characteristic": 0.05},
        "S": {"dist": "normal", "mean": "load", "sd": 1, "characteristic": 0.95},
    },
    "report": {"project": "North bridge", "author": "A. Checker"},
    "units": {"R": "kN", "S": "kN", "load": "kN"},
    "descriptions": {"R": "Resistance of the bar"},
}
FORM = {"form": {}}
BOTH = FORM | {"importance": {"samples": 2000}}
RELEASED = Path(__file__).parents[1] / "data/format-1/every-kind/stored.tar.xz"


def page(folder, **changes):
    return sections_of(run(folder, **BAR | changes))


@pytest.fixture(scope="module")
def bar(tmp_path_factory):
    """Beta is (10 - load)/√2, so 5.8 comes nearest to the target but misses it, and 5 is the last to meet it."""
    return page(tmp_path_factory.mktemp("bar"), sweep={"load": [4, 5, 5.8, 7]}, methods=BOTH)


def test_the_answer_comes_first_and_form_alone_is_no_warning(bar):
    assert list(bar)[:6] == ["head", "result", "warnings", "inputs", "limit-state", "methods"]
    assert text_of(bar["result"]).startswith("The target β = 3 is met at 2 of the 4 points.")
    assert text_of(bar["warnings"]) == "The study and its estimates gave no warning."
    assert re.search(r"Project North bridge Author A. Checker Date \d{4}-\d\d-\d\d", text_of(bar["head"]))


def test_several_design_points_are_a_warning(tmp_path):
    variables = {"x": {"dist": "normal", "mean": 0, "sd": 1, "size": 2}}
    found = sections_of(run(tmp_path, sweep=None, variables=variables, model={"g": "3 - max(abs(x))"}, methods=FORM))
    assert "4 design points" in text_of(found["warnings"]) and "Read the warning below" in found["result"]


def test_the_variables_have_their_moments_units_and_descriptions(bar):
    first, *loads = table_of(bar["inputs"], "Random variables")
    assert first == {
        **{"variable": "R", "description": "Resistance of the bar", "at": "", "distribution": "normal", "unit": "kN"},
        **{"mean": "10", "sd": "1", "c.o.v.": "0.1", "characteristic value": "8.355", "taken as": "5% quantile"},
    }
    assert [(row["at"], row["mean"]) for row in loads] == [(f"load = {load} kN", f"{load}") for load in (4, 5, 5.8, 7)]


def test_every_column_of_a_swept_value_has_its_unit(bar):
    headings = [text_of(each) for each in re.findall("<th .*?</th>", "".join(bar.values()))]
    assert headings.count("load (kN)") == 3 and "load" not in headings


def test_the_design_values_are_those_of_a_design_that_meets_the_target(bar):
    rows = {row["variable"]: row for row in table_of(bar["design-values"], "Design values at load = 5 kN")}
    strength, load = 10 + ndtri(0.05), 5 + ndtri(0.95)
    for name, usual, role, factor in (("R", strength, "resistance", strength / 7.5), ("S", load, "load", 7.5 / load)):
        shown = [
            rows[name][column] for column in ("unit", "characteristic value", "design value", "acts as", "factor γ")
        ]
        assert shown == ["kN", f"{usual:.4g}", "7.5", role, f"{factor:.3f}"]


def test_a_load_that_hardly_helps_gets_no_factor_of_a_resistance(tmp_path):
    model = {"g": {"weak": "R - 6 + 0.01*S", "strong": "R + 5 - S"}, "system": "series"}
    found = page(tmp_path, model=model, methods=FORM)["design-values"]
    assert [(row["acts as"], row["factor γ"] == "–") for row in table_of(found, "Design values")] == [
        ("resistance", False),
        ("negligible", True),
    ]
    assert "those of the mode weak" in found


def test_the_values_of_a_design_that_misses_the_target_say_so(tmp_path):
    assert "no basis for a design" in text_of(page(tmp_path, methods=FORM)["design-values"])


def test_each_case_of_a_design_stands_out_and_has_its_design_values(tmp_path):
    cases = {"name": ["low", "high"], "required": [2, 3]}
    goal = {"target_beta": "required", "design": {"solve": {"load": [1, 9]}}}
    found = page(tmp_path, sweep=None, cases=cases, methods=FORM, **goal)
    lead = re.search('<p class="lead">(.*?)</p>', found["result"], re.DOTALL)[1].splitlines()
    for line, name, beta in zip(lead, *cases.values(), strict=True):
        load = 10 - beta * np.sqrt(2)
        assert line.startswith(f"For {name}, the design that meets β = {beta} is load = {load:.2f}"[:-1])
        row = table_of(found["design-values"], f"Design values at {name}, load = ")[0]
        assert float(row["design value"]) == pytest.approx((10 + load) / 2, abs=2e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"methods": FORM},
        {"methods": {"mc": {"samples": 100}}},
        {"methods": {"mc": {"samples": 1e4}}, "model": {"g": "R - S + 0*sqrt(R - 9)"}},
    ],
    ids=["an approximation", "a low bound", "invalid samples"],
)
def test_no_table_says_met_of_an_estimate_that_cannot_bear_it(tmp_path, changes):
    found = page(tmp_path, sweep={"load": [1, 2, 3]}, **changes)
    assert 'class="status met"' not in "".join(found.values())
    assert not re.search("is met(?! only by an approx)", text_of(found["result"] + found["estimates"]))


def test_the_service_life_stands_out_with_the_verdict(tmp_path):
    variables = BAR["variables"] | {"S": {"dist": "normal", "mean": 5, "sd": 1, "renews": 1}}
    changes = {"sweep": None, "time": {"periods": 12}, "units": {"t": "years"}, "variables": variables}
    lead = re.search('<p class="lead">(.*?)</p>', page(tmp_path, methods=FORM, **changes)["result"], re.DOTALL)[1]
    assert re.search(r"seems not to be met.*\nThe service life is \d years", lead)


def test_every_kind_of_method_has_two_sentences_and_a_reference(bar):
    assert set(KINDS) <= set(ACCOUNTS)
    assert all(account.text.count(". ") == 1 and account.reference for account in ACCOUNTS.values())
    assert "Rackwitz and Fiessler" in bar["methods"] and "Au and Beck" not in bar["methods"]


def test_the_limit_state_has_every_mode_and_definition(tmp_path):
    model = {"g": {"a": "R - twice/2", "b": "R - 6"}, "system": "series", "define": {"twice": "2*S"}}
    text = text_of(page(tmp_path, model=model, methods=FORM)["limit-state"])
    assert all(part in text for part in ("if any of them does", "a = R − twice 2", "b = R − 6", "twice = 2 ⋅ S"))


def test_a_model_that_it_cannot_show_is_named(tmp_path):
    (tmp_path / "model.py").write_text("def g(R, S):\n    return R - S\n")
    (tmp_path / "bar.toml").write_text(STUDY_TEXT.replace('g = "R - S"', 'python = "model.py:g"'))
    found = sections_of(relstudy.run(tmp_path / "bar.toml", tmp_path / "out", workers=0, quiet=True))
    assert "model.py:g" in text_of(found["limit-state"]) and "checked separately" in found["limit-state"]
    assert "beside model.py" in text_of(found["reproduce"])


def test_following_its_instructions_gives_the_same_results(tmp_path, monkeypatch):
    (study := tmp_path / "my bar.toml").write_text(STUDY_TEXT)
    command("run", study, "--serial", "--out", tmp_path / "first", "--set", "model.g=R - 1.1*S", "--set", "seed=4")
    found = sections_of(first := relstudy.open_results(tmp_path / "first"))
    (elsewhere := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(elsewhere)
    Path(study.name).write_text(html.unescape(re.findall("<pre>(.*?)</pre>", found["study"], re.DOTALL)[-1]))
    lines = html.unescape(re.search("<pre>\n(.*?)</pre>", found["reproduce"], re.DOTALL)[1]).splitlines()
    (_, *running), (*_, folder) = map(shlex.split, lines)
    assert command(*running, "--serial").exit_code == 0
    xr.testing.assert_equal(relstudy.open_results(folder)["mc"].to_dataset(), first["mc"].to_dataset())


def test_every_kind_of_released_results_gives_a_page(tmp_path):
    with tarfile.open(RELEASED) as archive:
        archive.extractall(tmp_path, filter="data")
    folders = list(tmp_path.iterdir())
    assert len(folders) > 5
    for tree in map(relstudy.open_results, folders):
        found = sections_of(tree)
        assert {"result", "inputs", "limit-state", "methods", "estimates", "reproduce"} <= found.keys()
        assert all(table_of(found["estimates"], f"Estimates by {label}") for label in tree.children)
