import re
import signal
import subprocess
import sys
import tempfile
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relstudy.errors import CellError
from relstudy.models import scratch
from relstudy.models.command import reading
from relstudy.models.command.numerals import spell
from relstudy.models.command.program import KEPT_FAILURES
from relstudy.models.command.template import Template
from relstudy.models.source import UNNAMED
from tests.models.sources import NORMAL, build, call, eventually, identity, is_gone, result, save

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the stand-in solvers are shell scripts")


@pytest.fixture(autouse=True)
def temporary(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("temporary")
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def script(text, *arguments):
    return ["sh", "-c", text, "sh", *(arguments or ["{{R}}"])]


@given(st.floats(allow_nan=False, allow_infinity=False, min_value=-1e308, max_value=1e308))
def test_a_number_fits_twenty_characters_and_keeps_13_digits(value):
    assert len(spell(value)) <= 20
    assert float(spell(value)) == pytest.approx(value, rel=5e-13, abs=0)
    assert len(repr(value)) > 20 or float(spell(value)) == value


def test_placeholders_are_filled():
    text = "{{R}} {{ x[1] }} {{R:10.3e}} {{n}} {{n:4d}} {{n:.1f}} {{S}} {{soil:>5}} {{1, 2}} {'a':{{n}}}"
    sample = {"R": -0.00012345678901234567, "S": 2.0, "x": np.array([1, 2.5]), "n": 8.0, "soil": "clay"}
    filled = Template.of_text(text, sample).fill(sample, parameters={"n", "soil"})
    assert filled == "-0.00012345678901235 2.5 -1.235e-04 8    8 8.0 2.0  clay {{1, 2}} {'a':8}"


@pytest.mark.parametrize(
    ("codec", "text", "name"),
    [
        ("utf-8", "** Träger\n", "σ"),
        ("utf-8-sig", "** Träger\r\n", "R"),
        ("cp1252", "** 20 °C\r", "Höhe"),
        ("shift_jis", "表示 本", "荷重"),
        ("utf-16", "Träger\r\n", "σ"),
        ("utf-16-le", "Träger\r\n", "R"),
        ("utf-16-be", "Träger\r\n", "R"),
    ],
)
def test_a_template_is_kept_byte_for_byte(tmp_path, codec, text, name):
    save(tmp_path, {"deck": f"{text}{{{{{name}}}}}{text}".encode(codec)})
    command = script('cp deck "$1"; echo 1', str(tmp_path / "seen"))
    result(build(tmp_path, variables={name: NORMAL}, command=command, templates="deck"), **{name: [1.5]})
    assert (tmp_path / "seen").read_bytes() == f"{text}1.5{text}".encode(codec)


def test_text_reaches_the_program_untouched_by_a_shell(tmp_path):
    text = "a b; echo $HOME `id` > *"
    command = script('printf %s "$1" > "$2"; echo "$3"', "{{soil}}", str(tmp_path / "seen"), "{{R}}")
    assert result(build(tmp_path, {"soil": text}, command=command), R=[1, 2], soil=text) == [1, 2]
    assert (tmp_path / "seen").read_text() == text


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"command": ["echo", "{{r}}"]}, "'r' is neither a variable nor a parameter. Did you mean 'R'"),
        ({"command": ["echo", "{{R*2}}"]}, "one name, not a formula"),
        ({"command": ["echo", "{{x}}"]}, r"x has 3 components.*\{\{x\[2\]\}\}"),
        ({"command": ["echo", "{{x[3]}}"]}, "x has 3 components"),
        ({"command": ["echo", "{{R[0]}}"]}, "not a vector"),
        ({"command": ["echo", "{{R:F10.3}}"]}, "not a format for R"),
        ({"command": ["echo"], "templates": ["deck.inp"]}, "templates: deck.inp, line 2: 'Q'"),
        ({"command": ["echo"], "files": ["deck.inp"]}, "deck.inp has placeholders.*under templates"),
        ({"command": ["echo"], "templates": ["dek.inp"]}, "no file 'dek.inp'.*Did you mean 'deck.inp'"),
        ({"command": ["./solver", "{{R}}"]}, "command: there is no file './solver'"),
        ({"command": "echo {{R}}"}, "must be a list.*no shell"),
        ({"command": ["echo"], "outputs": {"a": {"pattern": "a = .*"}}}, "must have one group"),
        ({"command": ["echo"], "outputs": {"a": {"pattern": "(a"}}}, "not a regular expression"),
        ({"command": ["echo"], "outputs": {"a": {"file": "../a", "pattern": "(.)"}}}, "outside the scratch folder"),
    ],
)
def test_mistakes_are_refused_at_load(tmp_path, table, message):
    with pytest.raises(ValueError, match=message):
        build(save(tmp_path, {"deck.inp": "{{R}}\n{{Q}}\n"}), **table)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *{" 1.5D+03": 1500, "-.5d-1": -0.05, "1.25-105": 1.25e-105, "+3.": 3, "1E5": 1e5, "-Infinity": -np.inf}.items(),
        *dict.fromkeys(["******", "1,5", "1_000", "12-345", "1.0 2.0", "", "3 kN"]).items(),
    ],
)
def test_numbers_as_programs_print_them(text, value):
    assert reading.number(text) == value


def test_the_last_line_may_be_json(tmp_path):
    line = '{"a": %s, "v": [1, 2.5], "gap": null, "solver": "converged"}'
    values = call(build(tmp_path, command=script(f"echo 7; printf '{line}\\r\\n\\n' $1")), R=[3, 4]).values
    assert set(values) == {"a", "v", "gap"}
    np.testing.assert_equal([values["a"], *values["v"], values["gap"]], [[3, 4], [1, 1], [2.5, 2.5], [np.nan] * 2])


def test_the_last_match_counts_in_files_and_in_what_is_printed(tmp_path):
    command = script(r'mkdir out; printf "u = 9\r\nu = %sD-02\r\n\260C\r\n" $1 > out/job.dat; echo "took 3 steps"')
    outputs = {"u": {"file": "out/job.dat", "pattern": r"^u = (\S+)$"}, "steps": {"pattern": r"took (\d+)"}}
    source = build(tmp_path, command=command, outputs=outputs)
    assert source.outputs == {"u": None, "steps": None}
    assert {name: value.tolist() for name, value in call(source, R=[1.5]).values.items()} == {
        "u": [0.015],
        "steps": [3],
    }


@pytest.mark.parametrize(
    ("text", "pattern", "message"),
    [
        ("echo 1; echo no licence >&2; exit 3", None, "exited with status 3: no licence"),
        ("echo '*ERROR in step'; echo why; echo bye; exit 1", None, r"\*ERROR in step \| why"),
        ("kill -s TERM $$", None, "signal 15"),
        ("echo 1; echo done", None, "its last line is 'done'"),
        ("true", None, "printed nothing"),
        ("true", r"u (\S+)", "wrote no file job.dat"),
        ("echo v 1 > job.dat", r"u (\S+)", "nothing in job.dat matches"),
        ("echo 'u 1 u *****' > job.dat", r"u (\S+)", "which is not a number"),
        ("echo u 1.5D+03 > job.dat", r"u ([-+.\dE]+)", r"cuts the exponent off 1.5D\+03"),
    ],
)
def test_a_failed_call_says_why(tmp_path, text, pattern, message):
    save(tmp_path, {"job.dat": "u 1  from a run by hand"})
    outputs = {"u": {"file": "job.dat", "pattern": pattern}} if pattern else {}
    failed = call(build(tmp_path, command=script(text), outputs=outputs, files=["*.dat"]), R=[1])
    assert not failed.values
    assert re.search(message, failed.errors[0])


def test_only_the_first_failures_keep_their_folders(tmp_path, temporary):
    save(tmp_path, {"deck": "{{R}}"})
    source = build(tmp_path, command=script("grep -v -e - deck"), templates=["deck"])
    outputs = call(source, R=[1, -1, -2, -3, -4, -5, 2])
    np.testing.assert_equal(outputs.values[UNNAMED], [1, *[np.nan] * 5, 2])
    kept = [Path(found[1]) for error in outputs.errors.values() if (found := re.search(r"kept in (\S+)", error))]
    assert len(kept) == KEPT_FAILURES
    assert set(kept) == set(temporary.iterdir())
    assert (kept[0] / "deck").read_text() == "-1.0"


@pytest.mark.parametrize("program", ["./bin/solve", "solve", "bin\\solve"])
def test_a_program_beside_the_study_travels(tmp_path, program):
    study = save(tmp_path / "my study", {"bin/solve": "#!/bin/sh\n./tools/post $1", "tools/post": "#!/bin/sh\ncat k"})
    save(tmp_path, {"my study/solve": (study / "bin/solve").read_text(), "common/k": "4.5"})
    for name in ("solve", "tools/post"):
        (study / name).chmod(0o755)
    source = build(study, command=[program, "{{R}}"], files=["tools", "../common/k"])
    study.rename(tmp_path / "out of reach")
    assert result(source, R=[1]) == [4.5]


def test_a_linked_program_runs_where_it_is_installed(tmp_path):
    save(tmp_path, {"opt/solve": '#!/bin/sh\ncat "$(readlink "$0").value"', "opt/solve.value": "6"})
    (tmp_path / "opt/solve").chmod(0o755)
    (tmp_path / "solve").symlink_to(tmp_path / "opt/solve")
    assert result(build(tmp_path, command=["./solve", "{{R}}"]), R=[1]) == [6]


def test_a_program_that_cannot_start_stops_the_cell(tmp_path, temporary):
    with pytest.raises(CellError, match=r"'no-such-solver' was not found on .* Install it"):
        call(build(tmp_path, command=["no-such-solver", "{{R}}"]), R=[1])
    with pytest.raises(CellError, match="Unix line endings"):
        call(build(save(tmp_path, {"run": "#!/bin/sh\r\necho 1\r\n"}), command=["./run", "{{R}}"]), R=[1])
    assert not list(temporary.iterdir())


def test_a_script_that_is_not_listed_is_pointed_out(tmp_path):
    source = build(save(tmp_path, {"solve.sh": "echo 1"}), command=["sh", "solve.sh", "{{R}}"])
    assert "if it needs solve.sh, list that in files" in call(source, R=[1]).errors[0]


def test_a_template_in_a_subfolder_is_pointed_out(tmp_path):
    save(tmp_path, {"decks/truss": "{{R}}"})

    def error(*command):
        return call(build(tmp_path, command=command, templates=[str(tmp_path / "decks/truss")]), R=[1]).errors[0]

    assert "the template is written to decks/truss" in error("cat", "truss")
    assert "the template" not in error("cat", "decks/truss", "missing")


@pytest.mark.parametrize("edited", ["deck", "mesh/nodes", "solve", "post.py", "notes.txt", "calls.log"])
def test_identity_follows_what_the_program_uses(tmp_path, edited):
    save(tmp_path, dict.fromkeys(["deck", "mesh/nodes", "solve", "post.py", "notes.txt", "calls.log"], "{{R}}"))
    command = ["./solve", str(tmp_path / "post.py"), str(tmp_path / "calls.log")]
    table = {"command": command, "templates": ["deck"], "files": ["mesh"]}
    before = identity(tmp_path, **table)
    assert (identity(save(tmp_path, {edited: "{{R}} "}), **table) == before) == (edited in ("notes.txt", "calls.log"))


def test_huge_output_is_read_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "WINDOW", 2**16)
    command = script("echo u = 7; echo u = $1; yes 'iteration 12345' | head -c 10000000; echo; echo 42")
    sources = build(tmp_path, command=command), build(tmp_path, command=command, outputs={"u": {"pattern": "= (.+)"}})
    tracemalloc.start()
    last, matched = (call(source, R=[2.5]).values for source in sources)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (last[UNNAMED], matched["u"]) == (42, 2.5)
    assert peak < 1_000_000


def test_a_number_is_never_cut_at_the_edge_of_a_piece(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "WINDOW", 64)
    for padding in range(130):
        save(tmp_path, {"out": "1.0\n" * 40 + "123456.789\n" + "\n" * padding})
        assert reading.from_pattern(tmp_path, "out", r"([\d.]+)") == 123456.789


def with_child(tmp_path, then="wait"):
    return script(f'sleep 600 & echo $! > "$2.new"; mv "$2.new" "$2"; {then}', "{{R}}", str(tmp_path / "pid"))


def child(tmp_path):
    eventually((tmp_path / "pid").exists)
    return int((tmp_path / "pid").read_text())


def test_a_timeout_ends_the_whole_process_group(tmp_path):
    assert "timed out after 2 s" in call(build(tmp_path, command=with_child(tmp_path), timeout=2), R=[1]).errors[0]
    eventually(lambda: is_gone(child(tmp_path)))


def test_what_a_finished_program_leaves_running_is_ended(tmp_path):
    assert result(build(tmp_path, command=with_child(tmp_path, then="echo 5")), R=[1]) == [5]
    eventually(lambda: is_gone(child(tmp_path)))


def test_an_abandoned_call_ends_and_is_no_invalid_sample(tmp_path):
    caller = threading.get_ident()

    def cancel():
        pid = child(tmp_path)
        eventually(lambda: scratch.abandon([caller]) or is_gone(pid))

    canceller = threading.Thread(target=cancel)
    canceller.start()
    with pytest.raises(CellError, match="interrupted"):
        call(build(tmp_path, command=with_child(tmp_path)), R=[1])
    canceller.join()


@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_nothing_outlives_the_caller(tmp_path, temporary, name):
    code = f"""
import signal
from pathlib import Path
from tests.models.sources import build, call
signal.signal(signal.SIGINT, signal.default_int_handler)
call(build(Path(), command={with_child(tmp_path, then='sleep 0.2; touch "$2.ready"; wait')!r}), R=[1])
"""
    with subprocess.Popen([sys.executable, "-c", code], cwd=Path(__file__).parents[2]) as caller:
        eventually((tmp_path / "pid.ready").exists)
        caller.send_signal(getattr(signal, name))
    eventually(lambda: is_gone(child(tmp_path)) and not list(temporary.iterdir()))
