"""`results.xlsx` holds the store's numbers as numbers, and users' text as text."""

import errno
import shutil
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import relstudy
from relstudy.report import workbook
from relstudy.report.workbook import results, write_workbook
from tests.running import VARIABLES, command, run

FORM = {"form": {}}
TEXTS = ["=1+1", "+1", "-x", "@a", "#N/A", "007", " =a", "a\x00\x1b\uffffb", "_x0041_", "😀" * 20_000, "é" * 40_000]


def sheets(tree, folder):
    path, warnings = write_workbook(tree, folder)
    assert not warnings
    return pd.read_excel(path, sheet_name=None)


def test_the_sheets_hold_the_inputs_the_estimates_and_the_design_points(tmp_path):
    variables = VARIABLES | {"R": VARIABLES["R"] | {"characteristic": 0.05}}
    changes = {"units": {"load": "kN", "R": "kN"}, "descriptions": {"R": "Resistance"}, "parameters": {"k": [1, 2]}}
    methods = {"mc": {"samples": 1e4}, **FORM}
    tree = run(tmp_path, sweep={"load": [0, 7]}, variables=variables, target_beta=3, methods=methods, **changes)
    book = sheets(tree, tmp_path)
    assert list(book) == ["Inputs", "Estimates", "Design points", "About"]
    inputs, characteristic = book["Inputs"].set_index("name"), 10 - 1.6448536269514722
    assert inputs.loc["R", ["mean", "sd", "characteristic"]].tolist() == pytest.approx([10, 1, characteristic])
    assert inputs.loc["R", ["distribution", "unit", "description"]].tolist() == ["normal", "kN", "Resistance"]
    assert (inputs.loc["S", "mean"].tolist(), inputs.loc["k[1]", "value"]) == ([0, 7], 2)
    estimates = book["Estimates"]
    assert estimates["load (kN)"].tolist() == [0, 7, 0, 7]
    assert estimates["verdict"].tolist() == ["met", "not met", "met, approximately", "not met, approximately"]
    for name in ("pf", "pf_high", "beta_low", "n_evals"):
        np.testing.assert_allclose(estimates[name], [*tree["mc"][name].values, *tree["form"][name].values], rtol=1e-15)
    point = book["Design points"].set_index(["load (kN)", "variable"]).loc[7, "R"]
    assert point[["design_point", "alpha", "code_factor"]].tolist() == pytest.approx(
        [8.5, -(0.5**0.5), characteristic / 8.5], rel=1e-4
    )
    header, first, _, form, _ = openpyxl.load_workbook(tmp_path / "results.xlsx")["Estimates"].values
    assert (first[header.index("pf")], first[header.index("beta")], form[header.index("pf_sd")]) == (0, "inf", None)


def test_users_text_stays_text(tmp_path):
    cases = {"name": [str(at) for at in range(len(TEXTS))], "=note": TEXTS, "method": TEXTS}
    changes = {"title": "=A1", "report": {"author": "@me"}, "descriptions": {"R": "=B2"}, "units": {"R": "-"}}
    tree = run(tmp_path, sweep={"load": [-7]}, cases=cases, methods={"-History": {"kind": "form"}}, **changes)
    path, _ = write_workbook(tree, tmp_path)
    book = openpyxl.load_workbook(path)
    assert {cell.data_type for sheet in book for row in sheet for cell in row} <= {"s", "n"}
    columns = {heading: list(own) for heading, *own in zip(*book["Estimates"].values, strict=True)}
    assert (columns["method_"][0], columns["load"][0], columns["case"][0]) == ("-History", -7, "0")
    assert columns["=note"][:8] == [*TEXTS[:7], "a\\x00\\x1b\ufffdb"]
    assert all(0 < len(text.encode("utf-16-le")) // 2 <= 32_767 for text in columns["=note"])
    assert dict(book["About"].values)["title"] == "=A1"
    with ZipFile(path) as archive:
        assert b"_x005F_x0041_" in b"".join(map(archive.read, archive.namelist()))


@pytest.mark.parametrize(
    ("changes", "sheet", "result"),
    [
        ({"sweep": None, "design": {"solve": {"load": [1, 9]}}}, "Design", "design"),
        ({"time": {"periods": 4}}, "Service life", "service_life"),
        ({"model": {"g": {"a": "R - S", "b": "9 - S"}, "system": "a or b"}}, "Modes", "mode_pf"),
        ({"sweep": {"load": [8, 10, 12]}, "risk": {"over": "load", "hazard": "load^-4"}}, "Risk", "annual_rate"),
        ({"methods": {"statistics": {"samples": 256}}}, "Quantiles", "output_quantile_low"),
        ({"methods": {"form": {"sensitivities": True}}}, "Sensitivities", "dbeta_dsd"),
        (
            {"evidence": {"proof": {"holds": "R > 9"}}, "methods": {"mc": {"samples": 1e3}}},
            "Evidence",
            "posterior_mean",
        ),
        ({"replicates": 2, "methods": {"mc": {"samples": 1e3}}}, "Estimates", "pf"),
    ],
)
def test_other_results_have_their_sheets(tmp_path, changes, sheet, result):
    tree = run(tmp_path, **{"methods": FORM, "target_beta": 2.5, **changes})
    [group] = tree.children.values()
    np.testing.assert_allclose(sheets(tree, tmp_path)[sheet][result], group[result].values.ravel(), rtol=1e-15)


def test_a_grid_with_too_many_rows_keeps_every_method_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(results, "MOST_ROWS", 10)
    tree = run(tmp_path, sweep={"load": list(range(9))}, methods={"mc": {"samples": 10}, **FORM})
    path, [warning] = write_workbook(tree, tmp_path)
    book = pd.read_excel(path, sheet_name=None)
    assert book["Estimates"]["load"].tolist() == [0, 2, 4, 6, 8] * 2
    assert "10 of 18 rows" in warning and book["About"]["text"].str.contains("10 of 18 rows").any()


def test_a_workbook_that_the_user_saved_is_kept(tmp_path):
    tree = run(tmp_path, methods=FORM)
    path = tmp_path / "results.xlsx"
    assert write_workbook(tree, tmp_path) == write_workbook(tree, tmp_path) == (path, [])
    (book := openpyxl.load_workbook(path))["Inputs"]["Z1"] = "checked"
    book.save(path)
    saved = path.read_bytes()
    written, [warning] = write_workbook(tree, tmp_path)
    assert (written, path.read_bytes()) == (None, saved) and "Rename it" in warning


def test_a_workbook_that_excel_holds_open_does_not_lose_the_report(tmp_path, monkeypatch):
    def refuse(path, content):
        raise PermissionError(errno.EACCES, "Permission denied")

    write_workbook(run(tmp_path, sweep=None, parameters={"load": 5}, methods=FORM), tmp_path)
    monkeypatch.setattr(workbook, "replace", refuse)
    done = command("report", tmp_path)
    assert done.exit_code == 0 and (tmp_path / "report.html").exists()
    assert "Close any program" in done.stderr and "other numbers" in done.stderr and "xlsx" not in done.stdout


def test_the_results_of_the_first_release_give_a_workbook(tmp_path):
    stored = shutil.copytree(Path(__file__).parents[1] / "data/format-1/stored", tmp_path / "out")
    tree = relstudy.open_results(stored)
    book = sheets(tree, stored)
    assert len(book["Estimates"]) == sum(group.pf.size for group in tree.children.values())
    assert "beta_low" in book["Estimates"] and "variable" in set(book["Inputs"]["role"])
