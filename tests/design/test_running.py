"""A search is checked, limited, resumed and presented like any other cell."""

import csv
import html
import io
import re
from pathlib import Path

import numpy as np
import pytest
import tomli_w
import xarray as xr
from matplotlib.figure import Figure

import relstudy
from relstudy.models.model import FormulaModel
from tests.design import problems
from tests.design.solving import ROOT2, margin, normal, solved
from tests.design.test_several import LINEAR
from tests.figures import has_line
from tests.running import assert_same_bits, command

STUDIES = Path(__file__).parents[2] / "studies"
PLAIN = margin("R - S + d", [-3, 3])
SWEPT = margin("R - S + d", [-3, 3], S=normal("load")) | {"sweep": {"load": [4, 5, 6]}}
FACTORS = problems.FACTORS


def design(**keys):
    return PLAIN | {"design": PLAIN["design"] | keys}


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (PLAIN | {"sweep": {"d": [1, 2]}}, "design.solve.d: is both swept and solved"),
        (PLAIN | {"cases": {"d": [1, 2]}}, "design.solve.d: is both a column of the cases and solved"),
        (design(solve={"d": [3, -3]}), "design.solve.d: has its bounds in the wrong order, got 3 and then -3"),
        (design(solve={"d": [1, 1]}), "has equal bounds"),
        (design(solve={"d": 2}), "design.solve.d: must be two bounds"),
        (design(solve={"d": [0, float("inf")]}), "design.solve.d: must be finite"),
        (design(solve={"d": [0, "1 +"]}), "design.solve.d: the formula '1 +' ends too soon"),
        (design(solve={}), "design.solve: is empty"),
        (design(solve=["d"]), "design.solve: must be a table"),
        (design(costs="d"), "design.costs: is not a known key. Did you mean 'cost'?"),
        ({key: table for key, table in PLAIN.items() if key != "target_beta"}, "target_beta: is missing"),
        (PLAIN | {"target_beta": "3 + d"}, "target_beta: uses 'd', which changes during the search"),
        (PLAIN | {"model": {"g": "R - S"}}, "design.solve.d: is a parameter that nothing in the model reads"),
        (PLAIN | {"model": {"g": "R - S"}, "parameters": {"e": "2*d"}}, "nothing in the model reads"),
        (design(solve={"d": [0, 1], "R": [0, 1]}, cost="d"), "variables.R: is defined in [design] too"),
        (design(solve={"d": [0, 1], "e": [0, 1]}), "design.cost: is missing"),
        (design(cost="d*R"), "design.cost: uses 'R', which is a random variable"),
        (design(cost="3"), "design.cost: uses none of the parameters"),
        (design(each_mode=True), "design.each_mode: needs several failure modes"),
        (PLAIN | {"parameters": {"d": [1, 2]}}, "design.solve.d: is a vector"),
        (margin("R - S", [-1, 3], R=normal(10, "d")), "got -1 (at d = -1)"),
        (PLAIN | {"sweep": {"design": [1, 2]}}, "sweep.design: would be stored as 'design'"),
        (PLAIN | {"calibration": FACTORS["calibration"]}, "calibration: cannot stand beside [design]"),
        (FACTORS | {"cases": {"a": [0.1, 0.5], "w": [1, -1]}}, "calibration.weight: must not be negative"),
        (FACTORS | {"cases": {"a": [0.1, 0.5], "w": [0, 0]}}, "calibration.weight: is 0 in every case"),
        (FACTORS | {"calibration": {"factors": {"gM": ["a", 2], "gQ": [1, 2]}}}, "bounds that differ between cases"),
        (FACTORS | {"variables": FACTORS["variables"] | {"R": normal("z")}}, "is defined by itself"),
    ],
)
def test_mistakes(tables, words, tmp_path):
    (path := tmp_path / "study.toml").write_text(tomli_w.dumps(tables))
    done = command("check", path)
    assert done.exit_code == 2 and words in " ".join(done.output.split())


def test_the_new_names_are_free_without_a_goal(tmp_path):
    tables = {key: table for key, table in PLAIN.items() if key != "design"}
    sweep = {"d": [0], "design": [1], "cost": [1], "parameter": [1], "target_beta": [7], "caution": [1]}
    tree = solved(tmp_path, tables | {"sweep": sweep}, form={})
    assert tree["form"].beta.item() == pytest.approx(5 / ROOT2) and tree.attrs["target_beta"] == 3
    assert "Design for" not in command("show", tmp_path).output


@pytest.mark.parametrize(
    ("kind", "settings", "status"),
    [
        ("form", {"max_evals": 30}, "not_converged"),
        ("mc", {"samples": 1e5, "max_evals": 2e5}, "not_converged"),
        ("importance", {"target_cov": 0.01, "max_evals": 1e4}, "target_missed"),
        ("auto", {"max_evals": 4e4}, "ok"),
    ],
)
def test_max_evals_covers_the_whole_search(kind, settings, status, tmp_path, model_calls):
    group = solved(tmp_path, PLAIN, **{kind: settings})[kind]
    assert sum(model_calls) <= group.n_evals <= settings["max_evals"] and group.status == status
    assert status == "ok" or "max_evals" in group.message.item()


def test_a_model_that_never_works_is_an_error(tmp_path):
    form = solved(tmp_path, margin("sqrt(-1 - d^2) + R", [0, 1]), form={})["form"]
    assert form.status == "error" and "all invalid" in form.message.item()


@pytest.mark.parametrize("tables", [SWEPT, LINEAR], ids=["design", "calibration"])
def test_an_interrupted_search_resumes(tables, tmp_path, monkeypatch, model_calls):
    methods = {"importance": {"samples": 500}}
    whole = solved(tmp_path / "whole", tables, **methods)
    total, evaluate = sum(model_calls), FormulaModel.evaluate

    def interrupting(self, variables, n):
        if sum(model_calls) > total * 2 // 3:
            raise KeyboardInterrupt
        return evaluate(self, variables, n)

    model_calls.clear()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(FormulaModel, "evaluate", interrupting)
        solved(tmp_path / "parts", tables, **methods)
    model_calls.clear()
    assert_same_bits(solved(tmp_path / "parts", tables, **methods), whole)
    assert sum(model_calls) < 0.75 * total
    model_calls.clear()
    solved(tmp_path / "parts", tables, **methods)
    assert not model_calls


@pytest.mark.parametrize(
    "changes",
    [{"target_beta": 2}, {"design": {"solve": {"d": [0, 3]}}}, {"model": {"g": "R - S + 2*d"}}],
)
def test_an_edit_renews_the_search(changes, tmp_path):
    solved(tmp_path / "edited", PLAIN, form={})
    assert_same_bits(*(solved(tmp_path / out, PLAIN | changes, form={}) for out in ("edited", "fresh")))


def test_a_cluster_gives_the_same_bits(tmp_path):
    assert_same_bits(
        *(solved(tmp_path / str(workers), SWEPT, workers, importance={"samples": 500}) for workers in (0, 2))
    )


def test_a_threshold_that_is_solved_for_is_not_stored_as_its_guess(tmp_path):
    assert "threshold" not in solved(tmp_path, problems.SEA, form={})["form"].coords


def text_of(folder):
    assert command("report", folder).exit_code == 0
    page = (folder / "report.html").read_text(encoding="utf-8").partition("</header>")[2]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def test_the_footing_is_solved_for_its_width(tmp_path):
    done = command("run", STUDIES / "footing_width.toml", "--out", tmp_path, "--serial")
    tree = relstudy.open_results(tmp_path)
    auto, form = (tree[label].sel(case="CC2", parameter="width") for label in ("auto", "form"))
    assert abs(auto.design - 2.111) < auto.design_high - auto.design_low < 0.04
    lines = [line for line in done.stdout.splitlines() if str(tmp_path) not in line]
    assert lines[2] == "Design for the target β" and max(map(len, lines)) <= 80
    assert re.search(rf"CC2 +3.8 +width +m +{form.design.item():.6g} +approximate", done.stdout)
    assert re.search(r"CC2 +friction +° +28.45 +2\d\.\d+ +-0\.\d+ +1\.0\d+", done.stdout)
    shown = command("show", tmp_path, "--csv")
    assert shown.exit_code == 0, shown.output
    rows = list(csv.DictReader(io.StringIO(shown.stdout)))
    for name, value in {"design_width_low": auto.design_low, "design_width": auto.design, "target_beta": 3.8}.items():
        assert float(rows[1][name]) == value
    assert float(rows[4]["partial_factor_H"]) == form.partial_factor.sel(variable="H")
    assert re.match(
        rf"Result For CC1, the design .* CC2 3.8 width m {form.design.item():.6g} .* Design values at CC2, width = ",
        text_of(tmp_path),
    )
    assert has_line(
        relstudy.plot.solution(tree["form"].sel(case=["CC2"]), Figure().add_subplot()), [form.design.item()]
    )
    xr.testing.assert_equal(xr.open_datatree(tmp_path / "results.zarr")["auto"].design, tree["auto"].design)


def test_the_shipped_calibration(tmp_path):
    done = command("run", STUDIES / "partial_factors.toml", "--out", tmp_path, "--serial")
    tree = relstudy.open_results(tmp_path)
    form, sampled = tree["form"], tree["importance"]
    assert (sampled.status == "ok").all() and not tree.attrs["warnings"]
    assert np.allclose(form.factor, sampled.factor, rtol=0.05) and (abs(form.beta - 3.8) < 0.4).all()
    assert done.stdout.splitlines()[2] == "Factors calibrated to β = 3.8"
    shown = command("show", tmp_path, "--csv")
    assert shown.exit_code == 0, shown.output
    rows = list(csv.DictReader(io.StringIO(shown.stdout)))
    assert {float(row["factor_gQ"]) for row in rows if row["method"] == "form"} == {
        form.factor.sel(parameter="gQ").item()
    }


def test_the_report_leads_with_the_factors(tmp_path):
    solved(tmp_path, LINEAR | {"sweep": {}, "parameters": {"shift": 0}, "cases": {"load": [4], "goal": [3]}}, form={})
    assert text_of(tmp_path).startswith("Result The calibrated factors are a = 1.75, by form, ")


def test_a_plain_sweep_with_a_target_for_each_case(tmp_path):
    tables = {key: table for key, table in PLAIN.items() if key != "design"}
    solved(tmp_path, tables | {"target_beta": "3 + k", "sweep": {"d": [-2, 0, 2]}, "cases": {"k": [0, 1]}}, form={})
    text = text_of(tmp_path)
    assert all(f"from d = {target * ROOT2 - 5:.4g}" in text.replace("−", "-") for target in (3, 4))
    assert re.search(r"3\.536 \d+ 3 met, approximately approximate 0 1 \S+ \S+ 3\.536 \d+ 4 not met", text)
