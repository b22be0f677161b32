import codecs
import unicodedata

import pytest

import relstudy
from relstudy.errors import Mistake, StudyError
from relstudy.study.reading import cases
from relstudy.study.reading.tables import TableFile
from relstudy.study.reading.text import decode
from tests.harness import problem
from tests.running import assert_same_bits, run, tables

CLEAN = "name,width,load\nPier A,1.5,1200\nCulée,2.125,1850.5\n"
EXPECTED = {"name": ["Pier A", "Culée"], "width": [1.5, 2.125], "load": [1200, 1850.5]}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read_cases(path, most=10**6):
    """Reads a file as a study does that uses all of its columns."""
    columns, doubts = cases.read_cases(path, TableFile(file=path.name), most)
    for fault in doubts.faults.values():
        raise fault
    return columns


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "my cases.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_cases(path)

    return read


SAVED = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "quoted decimal commas": 'name,width,load\nPier A,"1,5",1200\nCulée,"2,125","1850,5"',
    "thousands points": GERMAN.replace("1200", "1.200").replace("1850", "1.850"),
    "thousands spaces": GERMAN.replace("1200", "1\u00a0200"),
    "thousands commas": CLEAN.replace("1200", '"1,200"'),
    "exponents": CLEAN.replace("1200", "1.200E+03"),
    "full-width digits": CLEAN.replace("1.5", "１．５"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n \n,,\n"),
    "title": "Piers; north, 2024\n" + CLEAN,
    "padded title": "Piers;;\nRevision;3;\n;;\n" + GERMAN,
    "title as wide as the table": "Piers, north, final\n\n" + CLEAN,
    "title wider than the table": "Piers, north, final, checked\n" + CLEAN,
    "wide title with a number": "Piers, north, 2024, final, checked\n\n" + CLEAN,
    "wide padded title": "Piers;north;final;checked\n" + GERMAN.replace("\n", ";\n"),
    "title with other separators": "Piers, north, final\n" + GERMAN,
    "title block": "Project,North\nRevision,3\n\n" + CLEAN,
    "footnote": CLEAN + "\nLoads are in kN\n",
    "wide footnotes": CLEAN + ",,\nNotes\nLoads in kN, widths in m, by the survey, unchecked\n\n* estimated\n",
    "stray spaces": CLEAN.replace(",", " , ").replace("Pier A", ' "Pier A"'),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "index column": ",name,width,load\n0,Pier A,1.5,1200\n1,Culée,2.125,1850.5\n",
    "sep line": "sep=;\r\n" + GERMAN,
    "capital label": CLEAN.replace("name", "Name"),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
}


@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_gives_the_clean_table(read, way):
    assert read(SAVED[way]) == EXPECTED


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("case,x\n007,1\n1.10,2", {"case": ["007", "1.10"], "x": [1, 2]}),
        ("x\n1,5\n2", {"x": [1.5, 2]}),
        ("Pier widths\nx\n1.250\n2", {"x": [1.25, 2]}),
        ("Widths\nx\n1.5\n2", {"x": [1.5, 2]}),
        ("x;y\n3,975;5", {"x": [3.975], "y": [5]}),
        ("cov,x\n7%,−2", {"cov": [0.07], "x": [-2]}),
        ("x;note\n1;a, b, c, d\n2;", {"x": [1, 2], "note": ["a, b, c, d", ""]}),
        ("name,soil type\nA,clay\n\nB,sand", {"name": ["A", "B"], "soil type": ["clay", "sand"]}),
        ('note;x\n"6"" ; steel" ;1', {"note": ['6" ; steel'], "x": [1]}),
        ('note,x\n"6"" , a"" \nb",1\n7" pipe,2', {"note": ['6" , a" \nb', '7" pipe'], "x": [1, 2]}),
        ("By,me\nRevision,3\n\na,b,c\nA,B,C", {"a": ["A"], "b": ["B"], "c": ["C"]}),
        ("name,x\nA,1\nTotal,5", {"name": ["A", "Total"], "x": [1, 5]}),
    ],
)
def test_small_tables(read, text, expected):
    assert read(text) == expected


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("x,y\n1,2\n\n3,\n", "row 4, column 'y' is empty"),
        ("x,y\n1,2\n3\n", "row 3, column 'y' is empty"),
        ("name,y\n,2\nB,3\n", "row 2, column 'name' is empty"),
        ("x,y\n1,2\n3,#DIV/0!\n", "row 3, column 'y': '#DIV/0!' is not a number"),
        ("x,y\n1,2\n3,NaN\n", "'NaN' is not a number"),
        ("x,y\n1,2\n3,10²\n", "'10²' is not a number"),
        ("x,y\n1,1e999\n", "too large"),
        ("x,y\nm,kN\n1,2\n", "row of units"),
        ("x,y\n1,5,2,5\n", "row 2 has '2' in column 3, which has no name"),
        ("x;y\n1.200;2\n", "'1.200' may mean 1.2 or 1200"),
        ("x;y\n1.200;2,5\n", "may mean"),
        ("x\ty\n1,200\t2\n", "may mean"),
        ('x,y\n"1,200",2\n', "may mean"),
        ("name,x\nA,1\nB,2\nTotal,3\n", "row 4 looks like a total"),
        ('x,note\n1,"open\n2,b\n', "row 2 has a stray quote"),
        ("x,x\n1,2\n", "two columns named 'x'"),
        ("1,2\n3,4\n", "no row of column names"),
        ("x y\n1 2\n", "no name that a formula could use"),
        ("x,y\n", "no cases"),
        ("", "is empty"),
        (b"PK\x03\x04\x14\x00", "workbook"),
        ("name,x\nОпора,1\n".encode("cp1251"), "Save it as UTF-8"),
        (CLEAN.encode("utf-16")[:-1], "is not text"),
    ],
)
def test_refused(read, content, words):
    with pytest.raises(Mistake) as caught:
        read(content)
    assert words in str(caught.value)
    assert str(caught.value).startswith("my cases.csv: ")


def test_a_missing_file(tmp_path):
    with pytest.raises(Mistake, match="there is no file"):
        read_cases(tmp_path / "absent.csv")


@pytest.mark.parametrize("mean", ["load", 1])
def test_the_columns_of_a_faulty_file_are_not_called_unknown_too(tmp_path, mean):
    tables = {
        "cases": {"file": str(tmp_path / "absent.csv")},
        "variables": {"S": {"dist": "normal", "mean": mean, "sd": 1}},
        "model": {"g": "width - S"},
    }
    with pytest.raises(StudyError) as caught:
        problem(tables)
    assert [mistake.key for mistake in caught.value.mistakes] == ["cases.file"]


def with_cases(tmp_path, text, **changes):
    (tmp_path / "cases.csv").write_text(text, encoding="utf-8")
    return {"sweep": None, "cases": {"file": str(tmp_path / "cases.csv")}, **changes}


@pytest.mark.parametrize("cells", [["101", "102a"], ["102a", "007"], ["", "3"], ["1e999", "2"]])
def test_a_column_that_nothing_uses_may_hold_anything(tmp_path, cells):
    clean = run(tmp_path / "clean", **with_cases(tmp_path, "load\n6\n7\n"))
    mixed = run(tmp_path / "mixed", **with_cases(tmp_path, "mark;load\n{};6\n{};7\n".format(*cells)))
    assert mixed["mc"].mark.values.tolist() == cells
    assert mixed["mc"].pf.values.tolist() == clean["mc"].pf.values.tolist()
    assert not mixed.attrs["warnings"]


def takes_y(R, y=0):
    return R - y


@pytest.mark.parametrize(
    "changes",
    [
        {"model": {"g": "R - S - y"}},
        {"model": {"g": "R - S", "define": {"unused": "y"}}},
        {"parameters": {"z": "2*y"}},
        {"model": {"python": takes_y}},
        {"methods": {"mc": {"samples": "100*y"}}},
        {"model": {"dynamics": {"duration": 1, "dt": 0.1, "states": {"x": "y*R"}, "barriers": {"x": 1}}}},
    ],
)
def test_a_used_column_with_text_among_its_numbers_is_refused_by_its_cell(tmp_path, changes):
    with pytest.raises(StudyError) as caught:
        relstudy.Study(**tables(**with_cases(tmp_path, "load,y\n6,1\n7,n/a\n", **changes)))
    (only,) = caught.value.mistakes
    assert str(only).startswith("cases.file: cases.csv: row 3, column 'y': 'n/a' is not a number")


@pytest.mark.parametrize(
    ("text", "changes", "words"),
    [
        ("name,load [kN]\nA,6\n", {}, r"column 'load \[kN\]'.* Rename it to load"),
        ("load,dead(kN)\n6,1\n", {"model": {"g": "R - S - dead"}}, r"column 'dead\(kN\)'"),
        ("Piers,north\nname,load\nA,6\n", {}, "put an empty row below a title"),
    ],
)
def test_a_name_that_is_lost_in_the_cases_is_traced_to_them(tmp_path, text, changes, words):
    with pytest.raises(StudyError, match=words):
        relstudy.Study(**tables(**with_cases(tmp_path, text, **changes)))


def test_a_skipped_row_that_may_be_a_case_gets_a_warning(tmp_path):
    noted = run(tmp_path / "noted", **with_cases(tmp_path, "name,load\nA,6\n\nSource: the survey\n"))
    doubtful = run(tmp_path / "doubtful", **with_cases(tmp_path, "name,load\nA,6\n\nPier B,n/a\n"))
    assert_same_bits(noted, doubtful)
    assert not noted.attrs["warnings"]
    assert doubtful.attrs["warnings"].startswith("warning: cases.file: row 4 has no numbers")


def test_too_many_cases_are_refused_before_they_are_read(tmp_path):
    path = tmp_path / "cases.csv"
    path.write_text('Title\n\nx,note\n1,"a\nb"\n,\n2,c\n')
    assert read_cases(path, most=2)["x"] == [1, 2]
    with pytest.raises(Mistake, match="more than 1 cases"):
        read_cases(path, most=1)
    # Reading would stop at the stray quote in the last row.
    with pytest.raises(StudyError, match=r"more than 2,000,000 cases.*Split"):
        relstudy.Study(**tables(**with_cases(tmp_path, "load\n" + "6\n" * 2_000_001 + '"7')))


WESTERN = [
    "Culée",
    "Böschung Süd",
    "Größe",
    "Übergang",
    "côté",
    "Škoda",
    "Ann’s",
    "A–B",
    "“deep”",
    "20 °C, 5 µm",
    "ção",
]
JAPANESE = ["幅", "杭A", "A棟", "北", "東", "橋脚1", "荷重", "ケース1", "表", "ｹｰｽ", "P1橋台", "擁壁", "φ", "①", "砂礫"]


@pytest.mark.parametrize(
    ("word", "encoding"), [*((word, "cp1252") for word in WESTERN), *((word, "cp932") for word in JAPANESE)]
)
def test_one_word_tells_windows_1252_from_shift_jis(word, encoding):
    text = f"name,x\n{word},1\n"
    assert decode(text.encode(encoding)) == text
