"""Vectors come from ranges and columns, and any table may lie in a workbook."""

import datetime
import re
import zipfile

import openpyxl
import pytest

import relstudy
from relstudy.errors import StudyError
from relstudy.study.reading import workbook
from tests.running import assert_same_bits, run, tables

CORES = [["core", "fc"], ["A", 38.2], ["B", 41.125], ["C", 35]]
FC = (38.2, 41.125, 35)
CSV = "core,fc\nA,38.2\nB,41.125\nC,35\n"


def book(path, *edits, hidden=(), **sheets):
    """Each edit is a pattern and its replacement in the first sheet's XML, for what openpyxl does not write."""
    made = openpyxl.Workbook()
    made.remove(made.active)
    for name, rows in sheets.items():
        sheet = made.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    made.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for edit in edits:
        parts["xl/worksheets/sheet1.xml"], count = re.subn(*edit, parts["xl/worksheets/sheet1.xml"])
        assert count
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return str(path)


def cached(value):
    return r"<v ?/>|<v></v>", f"<v>{value}</v>"


def read(file, column="fc", **keys):
    grid = relstudy.Study(**tables(parameters={"x": {"file": str(file), "column": column, **keys}})).grid()
    return grid.points.fixed.values["x"], grid.warnings


def cases(file, **keys):
    return relstudy.Study(**tables(cases={"file": str(file), **keys})).grid().points.columns


@pytest.fixture
def csv(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "cores.csv").write_bytes(text.encode(encoding))
        return tmp_path / "cores.csv"

    return write


def test_a_range_is_a_vector_that_may_follow_the_sweep():
    given = {"z": {"start": 0.1, "stop": "depth", "step": 0.2}, "depth": "load/10 - 0.1"}
    points = relstudy.Study(**tables(parameters=given)).grid().points
    assert [points.at(index).values["z"] for index in (0, 1)] == [(0.1, 0.3, 0.5), (0.1, 0.3, 0.5, 0.6)]


def test_a_column_runs_as_its_list_does_and_an_edit_renews_the_results(tmp_path, csv):
    def pf(out, x):
        return run(tmp_path / out, parameters={"x": x}, model={"g": "R - S - mean(x)/20"})

    column = {"file": str(csv(CSV)), "column": "fc"}
    assert_same_bits(pf("column", column), pf("list", list(FC)))
    csv(CSV.replace("35", "55"))
    assert_same_bits(pf("column", column), pf("list", [38.2, 41.125, 55]))


SAVED = {
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "one column": "fc\n38,2\n41,125\n35\n",
    "title that is the name": "fc\n\nfc\n38.2\n41.125\n35\n",
    "title block": "Test,fc\nRevision,3a\n\n" + CSV,
    "unit in the name": CSV.replace("fc", "Fc [N/mm²]"),
    "row of units": CSV.replace("fc\n", "fc\n,N/mm2\n"),
    "row of units with a dash": CSV.replace("fc\n", "fc\nmm,-\n"),
    "empty rows": CSV.replace("\n", "\n\n"),
    "longer columns": "x,fc,x\n1,38.2,?\n2,41.125,\n3,35,1\n4,,2\n",
    "footnote": CSV + "\n,Tested wet\n",
}


@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_a_column(csv, way):
    assert read(csv(SAVED[way])) == (FC, [])


def test_statistics_below_a_column_are_left_out_with_a_warning(csv):
    values, [warning] = read(csv(CSV + "\nn,3\nMean,38.1\nStd. dev.,3.06\nCoV,8%\n"))
    assert values == FC and "row 6 ('n') sums up" in warning


@pytest.mark.parametrize("footer", ["Grand Total,114.325", "Totaal,114.3", "Sample mean,38.1\nSample SD,3.06"])
def test_a_column_ends_at_the_same_labels_as_a_table_of_cases(csv, footer):
    values, [warning] = read(csv(CSV + footer))
    assert values == FC and "sums up the values above it" in warning


@pytest.mark.parametrize("last", ["Characteristic value,31.1", "\nKeskiarvo,38.1", ",38.1"])
def test_a_last_value_that_may_be_a_statistic_is_kept_with_a_warning(csv, last):
    values, [warning] = read(csv(CSV + last))
    assert values == (*FC, float(last[-4:])) and "looks like a statistic" in warning


def test_a_bearing_is_no_statistic(csv):
    assert read(csv("from,fc\nW,2\nE,4\nW,6\nS,2\nN,4\nS,3\nN,5\n")) == ((2, 4, 6, 2, 4, 3, 5), [])


def test_settings_settle_what_would_be_guessed(csv):
    file = csv("опора:fc\nА:1.250\nБ:2,5\n", "cp1251")
    keys = {"separator": ":", "decimal": ",", "encoding": "cp1251"}
    assert read(file, **keys)[0] == (1250, 2.5)
    assert cases(file, **keys) == {"опора": ["А", "Б"], "fc": [1250, 2.5]}


def test_these_settings_are_columns_without_a_file():
    listed = {"sheet": [1, 2], "decimal": [3, 4]}
    assert relstudy.Study(**tables(cases=listed)).grid().points.columns == listed


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (CSV, {"column": "fck"}, "has no column 'fck'. Did you mean 'fc'"),
        (CSV.replace("41.125", ""), {}, "row 3, column 'fc' is empty"),
        (CSV.replace("38.2", ""), {}, "row 2, column 'fc' is empty"),
        (CSV.replace("38.2", "-"), {}, "row 2, column 'fc': '-' is not a number"),
        (CSV.replace("38.2", "n/a"), {}, "row 2, column 'fc': 'n/a' is not a number"),
        (CSV + "D,broken\n", {}, "row 5, column 'fc': 'broken' is not a number"),
        (CSV + "\nD,<20\n", {}, "row 6, column 'fc': '<20' is not a number"),
        (CSV.replace(".", ","), {}, "row 2 has more cells"),
        (CSV + "Mean,38.1\nD,40\n", {}, "row 6 holds a further value"),
        ("fc [MPa],fc [psi]\n1,2\n", {}, "two columns named 'fc'"),
        ("core,fc\n", {}, "has no numbers below"),
        ("a;fc\n1;1.250\n", {}, "may mean 1.25 or 1250.*decimal"),
        (CSV, {"decimal": ","}, "'38.2' is not a number with the decimal mark ','"),
        (CSV, {"separator": ";;"}, "separator: must be one character"),
        (CSV, {"encoding": "hex"}, "encoding: is not a known encoding"),
        (CSV + "é", {"encoding": "ascii"}, "is not text in the encoding ascii"),
        (CSV, {"sheet": "a"}, "has no sheets"),
        (CSV, {"colum": "a"}, "colum: is not a known key"),
    ],
)
def test_a_column_is_refused_with_the_cause(csv, text, keys, words):
    with pytest.raises(StudyError, match=f"^parameters.x.*{words}"):
        read(csv(text), **keys)


BOOKS = {
    "plain": ([], {"Cores": CORES}),
    "title and empty rows": ([], {"Cores": [["North bridge"], [], CORES[0], [], *CORES[1:], [], ["Tested wet"]]}),
    "offset": ([], {"Cores": [[None, None, *row] for row in CORES]}),
    "numbers as text": ([], {"Cores": [CORES[0], ["A", " 38,2"], ["B", 41.125], ["C", "35"]]}),
    "cached formula": ([cached(35)], {"Cores": [*CORES[:3], ["C", "=70/2"]]}),
    "wrong extent": ([('<dimension ref="[^"]*"', '<dimension ref="A1:A2"')], {"Cores": CORES}),
    "other sheets": ([], {"Notes": [["Read me"]], "Empty": [], "Cores": CORES, "Old": CORES[:2], "hidden": ["Old"]}),
}


@pytest.mark.parametrize("way", BOOKS)
def test_each_way_of_saving_a_workbook(tmp_path, way):
    edits, sheets = BOOKS[way]
    file = book(tmp_path / "cores.xlsx", *edits, **sheets)
    assert read(file) == (FC, [])
    assert cases(file) == {"core": ["A", "B", "C"], "fc": list(FC)}


def test_a_formula_may_give_zero(tmp_path):
    edits = [(r"(1-1</f>)(<v ?/>|<v></v>)", r"\1<v>0</v>"), cached(2)]
    assert read(book(tmp_path / "a.xlsx", *edits, A=[["fc"], ["=1-1"], ["=1+1"]])) == ((0, 2), [])


def test_a_workbook_of_cases_runs_as_their_lists_do(tmp_path):
    day = datetime.datetime(2024, 3, 1)
    file = book(tmp_path / "a.xlsx", Old=CORES, New=[["name", "load", "day"], [101, 6, day], [102, 6.125, day]])
    listed = {"name": ["101", "102"], "load": [6.0, 6.125], "day": ["2024-03-01"] * 2}
    assert_same_bits(
        run(tmp_path / "book", sweep=None, cases={"file": file, "sheet": "new"}),
        run(tmp_path / "lists", sweep=None, cases=listed),
    )


@pytest.mark.parametrize(
    ("edits", "sheets", "keys", "words"),
    [
        ([], {"A": CORES, "B": CORES}, {}, "in the sheets 'A', 'B'. Say which"),
        ([], {"Cores": CORES}, {"sheet": "Core"}, "has no sheet 'Core'. Did you mean 'Cores'"),
        ([], {"A": [*CORES, ["D", "=1+1"]]}, {}, "sheet 'A': row 5, column 'fc' is a formula with no stored value"),
        ([cached(0)], {"A": [*CORES, ["D", "=1+1"]]}, {}, "row 5, column 'fc' is a formula with no stored value"),
        ([], {"A": [*CORES, ["D", "#DIV/0!"]]}, {}, "'#DIV/0!' is not a number"),
        ([], {"A": [*CORES, ["D", True]]}, {}, "'TRUE' is not a number"),
        ([], {"A": [*CORES, ["D", datetime.date(2024, 4, 12)]]}, {}, "'2024-04-12' is not a number"),
        ([("</sheetData>", "")], {"A": CORES}, {}, "is not an .xlsx workbook that can be read"),
    ],
)
def test_a_workbook_is_refused_with_the_cause(tmp_path, edits, sheets, keys, words):
    file = book(tmp_path / "cores.xlsx", *edits, **sheets)
    with pytest.raises(StudyError, match=words):
        read(file, **keys)
    with pytest.raises(StudyError, match=words):
        relstudy.Study(**tables(cases={"file": file, **keys}, model={"g": "R - S + fc"}))


def test_a_workbook_that_unpacks_too_far_is_refused_unread(tmp_path):
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for part in range(21):
            archive.writestr(f"xl/worksheets/sheet{part}.xml", bytes(10**7))
    with pytest.raises(StudyError, match="unpacks to 210 MB, above the limit of 200 MB"):
        read(tmp_path / "large.xlsx")


def test_cells_far_apart_count_with_those_between_them(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_CELLS", 1000)
    with pytest.raises(StudyError, match="more than 1,000 cells"):
        read(book(tmp_path / "wide.xlsx", A=[*CORES, {"XFD": 1}]))
