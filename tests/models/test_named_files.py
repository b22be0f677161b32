"""An edit to a file that a model reads in place renews its results. Its logs, and all results, are no inputs."""

import os
import sys
import time
from functools import partial

import pytest

import relstudy
from relstudy.models import files
from relstudy.runner.watch import Watch
from tests.models.sources import save
from tests.running import command

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the stand-in solvers are shell scripts")

SAMPLES = 12
# The solver takes long enough for each call to be a task of its own.
COUNT = 'echo >> "$CALLS"; sleep 0.02'


class Rig:
    """A study lies in `study/`, and other files in `far away/` or `far/`. `@` in a text stands for their parent."""

    def __init__(self, root):
        self.root = root

    def save(self, content):
        save(self.root, {name: text.replace("@", str(self.root)) for name, text in content.items()})

    def model(self, model, content=None, samples=SAMPLES):
        study = '[variables]\nR = { dist = "normal", mean = 0, sd = 1 }\n[model]\nthreshold = 50\n'
        self.save({"study/s.toml": f"{study}{model}\n[methods.mc]\nsamples = {samples}", **(content or {})})

    def script(self, text, content=None, more="", **options):
        solver = {"study/solve": f"#!/bin/sh\n{COUNT}\n{text}\n"}
        self.model(f'command = ["./solve", "{{{{R}}}}"]\n{more}', solver | (content or {}), **options)

    def run(self, out="out"):
        """Returns pf, which is 1 if the solver prints 100 and 0 if it prints 1, and the number of calls."""
        self.save({"count": ""})
        mc = relstudy.run(self.root / "study/s.toml", self.root / out, workers=0, quiet=True)["mc"]
        assert not mc.n_invalid.any(), mc.message.values
        return mc.pf.values.flat[0], len((self.root / "count").read_text())

    def run_as_released(self, out="out"):
        """The first release neither watched files nor left any out."""
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Watch, "is_written", files.Disk.is_written)
            patch.setattr(files, "_output_folder", lambda path: None)
            return self.run(out)


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setenv("CALLS", str(tmp_path / "count"))
    return Rig(tmp_path)


def shell(text, *arguments):
    return f"command = {['sh', '-c', f'{COUNT}; {text}', 'sh', *arguments, '{{R}}']}"


PYTHON = 'import os\ndef g(R):\n    open(os.environ["CALLS"], "a").write("\\n")\n    {}'
BY_SAMPLE = 'python = "model.py:g"\nvectorized = false\n'
WAYS = {
    "an argument": (shell('cat "$1"', "@/far away/k"), {}),
    "an option": (shell('cat "${1#*=}"', "--data=@/far away/k"), {}),
    "a short option": (shell('cat "${1#-f}"', "-f@/far away/k"), {}),
    "a shell's line": (shell('cat "@/far away/k"'), {}),
    "the home folder": (shell('cat "$HOME/far away/k"'), {}),
    "a folder": (shell('cat "$1"/*', "@/far away"), {}),
    "a deck": (
        shell('cat "$(cut -d= -f2 deck)"') + '\ntemplates = ["deck"]',
        {"study/deck": "*INCLUDE, INPUT=@/far away/k"},
    ),
    "a listed script": (shell("sh a.sh") + '\nfiles = ["a.sh"]', {"study/a.sh": 'cd "@/far away"; cat k'}),
    "a script in a listed folder": (shell("sh a.sh") + '\nfiles = ["."]', {"study/a.sh": 'cat "@/far away/k"'}),
    "a script's script": (shell("sh @/far/a"), {"far/a": "sh @/far/b", "far/b": 'cat "@/far away/k"'}),
    "a script's folder": (shell('sh "@/far away/a.sh"'), {"far away/a.sh": 'cat "$(dirname "$0")/k"'}),
    "a text parameter": (shell('cat "$1"', "{{data}}") + '\n[sweep]\ndata = ["@/far away/k"]', {}),
    "a part of a name": (shell('cat "@/far away/{{soil}}"') + '\n[sweep]\nsoil = ["k"]', {}),
    "a script on the PATH": ('command = ["mine", "{{R}}"]', {"bin/mine": f"#!/bin/sh\n{COUNT}\ncat ~/far\\ away/k"}),
    "a Python file": (BY_SAMPLE, {"study/model.py": PYTHON.format('return float(open("@/far away/k").read())')}),
}


@pytest.mark.parametrize("way", WAYS)
def test_an_edit_counts_however_the_file_is_named(rig, monkeypatch, way):
    monkeypatch.setenv("HOME", str(rig.root))
    monkeypatch.setenv("PATH", f"{rig.root / 'bin'}{os.pathsep}{os.environ['PATH']}")
    rig.model(*WAYS[way], samples=2)
    for script in rig.root.glob("bin/*"):
        script.chmod(0o755)
    for content, expected in [("1", (0, 2)), ("1", (0, 0)), ("100", (1, 2)), ("100", (1, 0)), ("1", (0, 0))]:
        rig.save({"far away/k": content})
        assert rig.run() == expected


def test_a_path_in_a_comment_is_no_input(rig):
    rig.script("# after @/far/notes\necho 1", {"far/notes": "a"}, samples=2)
    rig.run()
    rig.save({"far/notes": "b"})
    assert rig.run() == (0, 0)


@pytest.mark.parametrize("python", [False, True])
def test_what_is_made_of_the_results_is_no_input(rig, python):
    plot = 'open("@/far/plot.pdf", "w")'
    if python:
        model = PYTHON.format(f'return 1\nif __name__ == "__main__":\n    {plot}')
        rig.model(BY_SAMPLE, {"study/model.py": model, "far/plot.pdf": "a"}, samples=2)
    else:
        rig.script("echo 1", {"study/figure.py": plot, "far/plot.pdf": "a"}, 'files = ["."]', samples=2)
    rig.run()
    rig.save({"far/plot.pdf": "b"})
    assert rig.run() == (0, 0)


LOGS = {
    "appended": 'echo "$1" | tee -a @/{} > /dev/null',
    "overwritten": 'echo "$1" | tee @/{} > /dev/null',
    "now and then": 'case "$(wc -l < "$CALLS")" in *3|*8) echo "$1" | tee -a @/{};; esac',
}


@pytest.mark.parametrize("before", [None, "old lines\n"])
@pytest.mark.parametrize("log", LOGS)
def test_a_file_that_the_solver_writes_is_no_input(rig, capfd, log, before):
    rig.script(
        LOGS[log].format("far/seen") + "\ncat @/far/k", {"far/k": "1"} | ({"far/seen": before} if before else {})
    )
    assert rig.run() == (0, SAMPLES)
    assert rig.run() == (0, 0)
    assert command("check", rig.root / "study/s.toml").exit_code == 0
    assert rig.run() == (0, 0)
    (rig.root / "far/seen").unlink()
    assert rig.run() == (0, 0)
    rig.save({"far/k": "100"})
    assert rig.run() == (1, SAMPLES)
    assert "changed during the run" not in capfd.readouterr().err


def test_a_file_that_the_solver_makes_once_is_no_input(rig):
    rig.script("[ -e @/far/mesh ] || cp @/far/k @/far/mesh; cat @/far/mesh", {"far/k": "1"})
    assert [rig.run(), rig.run()] == [(0, SAMPLES), (0, 0)]


def test_a_folder_that_the_solver_fills_is_no_input(rig):
    rig.model(shell('echo 1 | tee "$1/$2"', "@/far"), {"far/old": "1"})
    assert [rig.run(), rig.run()] == [(0, SAMPLES), (0, 0)]


@pytest.mark.parametrize(("name", "when"), [("k", "*3"), ("k.sh", "*1|*2")])
def test_an_edit_during_a_run_is_not_taken_for_the_solvers(rig, capfd, monkeypatch, name, when):
    monkeypatch.setenv("EDITED", str(rig.root / "far" / name))
    editor = f'[ -z "$EDITED" ] || case "$(wc -l < "$CALLS")" in {when}) echo "echo 100" >> "$EDITED";; esac'
    rig.script(f"{editor}\nsh @/far/{name}", {f"far/{name}": "echo 1\n"}, samples=4)
    rig.run()
    assert f"warning: {rig.root / 'far' / name} changed during the run" in capfd.readouterr().err
    monkeypatch.delenv("EDITED")
    assert rig.run() == (1, 4)
    rig.save({f"far/{name}": "echo 1\n"})
    assert rig.run() == (0, 4)


def test_an_upgrade_keeps_finished_calls_and_sees_later_edits(rig):
    rig.script("echo $1 >> @/far/seen; cat @/far/k", {"far/k": "1"})
    rig.run_as_released()
    for step in (partial(command, "check", rig.root / "study/s.toml"), partial(rig.save, {"far/seen": ""})) * 2:
        step()
        assert rig.run() == (0, 0)
    rig.save({"far/k": "100"})
    assert rig.run() == (1, SAMPLES)


@pytest.mark.parametrize("copied", [False, True])
def test_a_file_that_is_newer_than_a_released_journal_was_edited_unless_both_were_copied(rig, copied):
    rig.script("cat @/far/k", {"far/k": "1"}, samples=2)
    rig.run_as_released()
    if copied:
        os.utime(rig.root / "out/relstudy.journal", (0, 0))
    os.utime(rig.root / "far/k", (time.time() + 1,) * 2)
    assert [rig.run(), rig.run()] == [(0, 0 if copied else 2), (0, 0)]


def test_a_log_that_was_never_watched_costs_two_calls_at_most(rig):
    rig.script("echo $1 | tee @/far/seen > /dev/null; echo 1", {"far/seen": ""})
    rig.run_as_released()
    rig.run()
    rig.save({"far/seen": "from a run by hand"})
    assert rig.run()[1] <= 2
    assert rig.run() == (0, 0)


@pytest.mark.repeats_but("False-*", "True-study-.")
@pytest.mark.parametrize("entry", [".", "*", "**/*"])
@pytest.mark.parametrize("out", ["study/results/s", "study"])
@pytest.mark.parametrize("python", [False, True])
def test_results_and_logs_in_a_listed_folder_are_no_inputs(rig, entry, out, python):
    listed, data = f'files = ["{entry}"]', {"study/k": "1"}
    if python:
        body = 'open("@/study/seen", "a").write("."); return float(open("k").read())'
        rig.model(BY_SAMPLE + listed, {"study/model.py": PYTHON.format(body), **data}, samples=2)
    else:
        rig.script("echo $1 >> @/study/seen; cat k", data, listed, samples=2)
    assert rig.run(out) == (0, 2)
    relstudy.run(relstudy.Study(**other_study()), rig.root / "study/others/a", workers=0, quiet=True)
    assert rig.run(out) == (0, 0)
    rig.save({"study/k": "100"})
    assert rig.run(out) == (1, 2)


def other_study():
    return {"variables": {"x": {"dist": "normal", "mean": 3, "sd": 1}}, "model": {"g": "x"}, "methods": {"form": {}}}


def test_a_report_is_no_input_but_the_users_files_beside_it_are(rig):
    rig.script("cat out/figures/k", {"study/out/figures/k": "1"}, 'files = ["."]', samples=2)
    assert rig.run("study/out") == (0, 2)
    assert command("report", rig.root / "study/out").exit_code == 0
    assert rig.run("study/out") == (0, 0)
    rig.save({"study/out/figures/k": "100"})
    assert rig.run("study/out") == (1, 2)


def test_results_that_are_listed_for_their_own_sake_travel(rig):
    relstudy.run(relstudy.Study(**other_study()), rig.root / "study/results/first", workers=0, quiet=True)
    rig.script("[ -d results/first/results.zarr ] && echo 1", more='files = ["results"]', samples=2)
    assert [rig.run("study/results/s"), rig.run("study/results/s")] == [(0, 2), (0, 0)]


def test_an_upgrade_finds_the_calls_whose_files_held_other_results(rig):
    relstudy.run(relstudy.Study(**other_study()), rig.root / "study/results/first", workers=0, quiet=True)
    rig.script("echo 1", more='files = ["."]', samples=2)
    assert [rig.run_as_released(), rig.run()] == [(0, 2), (0, 0)]
