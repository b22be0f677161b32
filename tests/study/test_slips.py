"""A slip is legal, so its study runs. It gets one warning, which sound studies never do."""

import shutil
import sys
from pathlib import Path

import pytest

import relstudy
from relstudy.runner.check import check
from tests.problems import BENCHMARKS
from tests.running import STUDY_TEXT, VARIABLES, command, run, tables

STUDIES = sorted((Path(__file__).parents[2] / "studies").glob("*.toml"))


def warnings(**changes):
    return relstudy.Study(**tables(**changes)).grid().warnings


def g(text, **define):
    return {"model": {"g": text, "define": define}}


def variable(**table):
    return {"variables": {**VARIABLES, "X": table}}


def angle(text, phi=32, **parameters):
    """`text` adds next to nothing to g."""
    return {**variable(dist="normal", mean=phi, sd=0.1), **g("R - S + 1e-9*a", a=text), "parameters": parameters}


def cases(*rows):
    return {"sweep": None, "cases": dict(zip(["name", "load", "x"], zip(*rows, strict=True), strict=False))}


ROWS = [("A", 5, 100), ("B", 6, 200), ("C", 8, 700)]
SWING = {"duration": 1, "dt": 0.1, "barriers": {"x": 1}}


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        (g("R - S <= 0"), "model.g", 'alone: "R - S"'),
        (g("R < S"), "model.g", "pf is 1 minus what you meant"),
        (g("S >= R"), "model.g", '"R - S"'),
        (g("R - S > 0"), "model.g", '"R - S"'),
        (g("S - R > 0"), "model.g", '"R - S"'),
        (g("not R > S"), "model.g", '"R - S"'),
        (g("R < S or R < 2*pi"), "model.g", '"min(R - S, R - 2 * pi)"'),
        (g("R < S and S > 8"), "model.g", '"max(R - S, 8 - S)"'),
        (g("8 < S < 9"), "model.g", '"max(8 - S, S - 9)"'),
        (g("fails", fails="weak", weak="margin < 0", margin="R - S"), "model.g", '"margin"'),
        (g("(R < S)*(S > 8)"), "model.g", "is a condition"),
        (g("max(R < S, S > 8)"), "model.g", "is a condition"),
        (g("where(R < S, 1, 0)"), "model.g", '"R - S"'),
        (g(" + ".join(["R"] * 2000) + " < S"), "model.g", "is a condition"),
        ({"model": {"g": {"a": "R - S", "b": "R < 7"}, "system": "parallel"}}, "model.g.b", '"R - 7"'),
        ({"methods": {"form": {"g": "R < S"}, "sorm": {}}}, "methods.form.g", '"R - S"'),
        (variable(dist="lognormal", mean=300, cov=20), "variables.X.cov", "percentage, write 0.2."),
        (variable(dist="normal", mean=300, cov=[0.1, 2]), "variables.X.cov", "0.02"),
        (variable(dist="gumbel", mean=300, cov="5*(load - 6)"), "variables.X.cov", "(at load = 7)"),
        (variable(dist="lognormal", median=3000, log_sd=270), "variables.X.log_sd", "own sd"),
        (angle("tan(X)"), "model.define.a", "tan(radians(X))"),
        (angle("tan(X)", 5), "model.define.a", "about 5"),
        (angle("tan(pi/4 + X/2)^2"), "model.define.a", "gets X"),
        (angle("tan(45 + radians(X)/2)"), "model.define.a", "gets 45"),
        (angle("sin(-2*X/3)"), "model.define.a", "gets X"),
        (angle("cos(30)"), "model.define.a", "cos(radians(30))"),
        (angle("cos(delta)", delta="k*phi_k", k=0.67, phi_k=30), "model.define.a", "gets phi_k"),
        (angle("sum(sin(v))", v=[0, 20]), "model.define.a", "about 20"),
        (angle("cos(load)"), "model.define.a", "(at load = 7)"),
        (angle("1", K="1 - sin(p)", p=30), "parameters.K", "gets p"),
        (variable(dist="normal", mean="tan(5*load/2)", sd=1), "variables.X.mean", "gets load"),
        (g("R - S + tan(b)/1e9", b="30 - R/100"), "model.g", "gets 30"),
        ({"model": {"dynamics": {**SWING, "states": {"x": "sin(x + R)/9"}}}}, "model.dynamics.states.x", "gets R"),
        (g("S - R"), "model.g", "at every point"),
        (g("R - 1000*S") | {"sweep": {"load": list(range(1, 500))}}, "model.g", "of the 499 points"),
        ({"model": {"g": {"a": "R - S", "b": "S - 20"}, "system": "series"}}, "model.g.b", "sign"),
        ({"model": {"g": {"a": "S - R", "b": "S - 20"}, "system": "parallel"}}, "model.g", "sign"),
        ({"model": {"response": "S", "threshold": [0.008, 0.009]}}, "model.response", "units"),
        ({"parameters": {"target_beta": 3.8}}, "parameters.target_beta", "at the top"),
        ({"parameters": {"replicates": 5}}, "parameters.replicates", "at the top"),
        ({"sweep": {"load": [6], "seed": [1, 2]}}, "sweep.seed", "at the top"),
        ({"cases": {"target_beta": [3, 4]}}, "cases.target_beta", "at the top"),
        (g("R - S", seed=3), "model.define.seed", "at the top"),
        ({"model": {"g": {"a": "R - S", "seed": 3}, "system": "series"}}, "model.g.seed", "at the top"),
        (cases(*ROWS, ("Average", 6.3, 333)), "cases", "case 4 of 4 ('Average') holds the means"),
        (cases(*ROWS, ("Min", 5, 100), ("Mean:", 6.33, 333.3), ("Max", 8, 700)), "cases", "case 5 of 6"),
        (cases(*ROWS, ("Średnia", 6.333, 333.333)), "cases", "holds the means"),
    ],
)
def test_a_slip_gets_one_warning(changes, key, words):
    (only,) = warnings(**changes)
    assert only.startswith(f"warning: {key}: ")
    assert words in only


@pytest.mark.parametrize(
    "changes",
    [
        g("where(R < 8, 0.5, 1)*R - S"),
        g("R - S - 2*(S > 8)"),
        g("0.5 - (R < S)"),
        g("where(X == 1, R, 0) - S") | variable(dist="bernoulli", p=0.6),
        g("R - S - X") | variable(dist="scipy.stats.ncf", params={"dfn": 2, "dfd": 1, "nc": 1}),
        g("where(R < S, 0, 1)"),
        {"model": {"response": "S > R", "threshold": 1}},
        variable(dist="lognormal", mean=1e-6, cov=2.5),
        variable(dist="normal", mean=1, cov=1.5),
        variable(dist="lognormal", median=1, log_sd=2),
        variable(dist="normal", mean=1, sd=20),
        angle("tan(radians(X))"),
        angle("tan(radians(45 + X/2))"),
        angle("tan(X*pi/180) + sin(X/57.3) + cos(0.01745*X) + tan(k*X)", k="pi/180"),
        angle("tan(X)", 0.56),
        angle("sin(X)", 5),
        angle("sin(omega*t) + cos(X*duration) + sin(t)", omega=20, t=10, duration=0.5),
        angle("sin(phase) + cos(2*pi*X) + sin(pi*X/10) + sin(10*X) + sin(X/L)", phase="w*d", w=20, d=0.5, L=2),
        angle("sin(X)", 1000),
        g("R - S") | {"sweep": {"load": [7, 20, 30]}},
        g("abs(load - 50) - 60 + R + 60*(load == 33)") | {"sweep": {"load": list(range(30, 70))}},
        g("R - S*k") | {"sweep": {"load": list(range(9, 60)), "k": list(range(9, 0, -1))}},
        {"model": {"g": {"a": "S - 9", "b": "8 - S"}, "system": "parallel"}},
        {"model": {"response": "S", "threshold": [1, 9]}},
        g("R - S - target_beta/10") | {"parameters": {"target_beta": 3.8}},
        {"parameters": {"target_beta": 3.8}, "target_beta": "target_beta"},
        {"methods": {"mc": {"samples": 10, "replicates": 2}}, "cases": {"title": ["a", "b"]}},
        cases(*ROWS, ("Average", 7.5, 150)),
        cases(("low", 5, 100), ("high", 7, 300), ("centre", 6, 200)),
    ],
)
def test_what_only_looks_like_a_slip_gets_none(changes):
    assert warnings(**changes) == []


@pytest.mark.parametrize("name", BENCHMARKS)
def test_no_benchmark_gets_a_warning(name):
    """RP63 fails at the mean, though its pf is small."""
    assert relstudy.Study(**BENCHMARKS[name].tables).grid().warnings == []


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
def test_no_shipped_study_gets_a_warning(path):
    if "ccx" in path.read_text("utf-8") and not shutil.which("ccx"):
        pytest.skip("needs CalculiX")
    assert relstudy.load(path).grid().warnings == []


def test_a_warning_shows_wherever_the_study_or_its_results_do(tmp_path, capsys):
    study, out = tmp_path / "a.toml", tmp_path / "out"
    study.write_text(STUDY_TEXT.replace("R - S", "R <S"))
    (line,) = relstudy.load(study).grid().warnings
    assert line in command("check", study).stdout.splitlines()
    for _ in range(2):  # the second run computes nothing
        done = command("run", study, "--out", out, "--serial", "--quiet")
        assert (done.exit_code, done.stderr) == (0, f"{line}\n")
    assert relstudy.run(study, out, workers=0, quiet=True).attrs["warnings"] == line
    assert capsys.readouterr().err == f"{line}\n"
    assert line in " ".join(command("show", out).stdout.split())
    command("report", out)
    assert line.replace("<", "&lt;").replace('"', "&#34;") in (out / "report.html").read_text("utf-8")
    study.write_text(STUDY_TEXT)
    assert relstudy.run(study, out, workers=0, quiet=True).attrs["warnings"] == ""


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_numpy_adds_no_warning_of_its_own(tmp_path):
    text = STUDY_TEXT.replace('"normal", mean = 10, sd = 1', '"lognormal", median = 10, log_sd = 270')
    (tmp_path / "a.toml").write_text(f"{text}[methods.form]\n[methods.importance]\nsamples = 200\n")
    assert command("check", tmp_path / "a.toml").exit_code == 0
    done = command("run", tmp_path / "a.toml", "--serial", "--out", tmp_path)
    assert (done.exit_code, "RuntimeWarning" in done.output) == (0, False)


def test_check_warns_even_if_the_slip_makes_the_model_invalid(tmp_path):
    (tmp_path / "a.toml").write_text(STUDY_TEXT.replace("R - S", "R*sqrt(tan(30)) - S"))
    done = command("check", tmp_path / "a.toml")
    assert (done.exit_code, done.stdout[:35]) == (2, "warning: model.g: tan takes radians")


def backwards(R, S):
    return S - R


def supported(R, X):
    return R * X - 5


def rarely(x):
    return 0.1 * (x[1:] ** 2).sum(axis=0) - 4.5 - x[0]


def test_a_source_that_fails_at_the_mean_is_found_without_a_call_of_the_run(tmp_path, model_calls, capsys):
    tree = run(tmp_path, model={"python": backwards})
    assert sum(model_calls) == tree["mc"].n_evals.sum()
    assert tree.attrs["warnings"].startswith("warning: model.g: has a pf of 0.9")
    model_calls.clear()
    run(tmp_path, model={"python": backwards})
    assert not model_calls
    assert capsys.readouterr().err == f"{tree.attrs['warnings']}\n" * 2
    assert not run(tmp_path, model={"python": backwards}, sweep={"load": [6, 12]}).attrs["warnings"]


@pytest.mark.parametrize(
    ("changes", "warned"),
    [
        ({"model": {"python": backwards}}, True),
        ({"model": {"python": backwards}, "sweep": {"load": [6, 12, 7]}}, False),
        ({"model": {"python": supported}, **variable(dist="bernoulli", p=0.6)}, False),
        ({"model": {"python": rarely}, "variables": BENCHMARKS["RP63"].tables["variables"]}, False),
    ],
)
def test_check_calls_a_source_at_the_mean(changes, warned):
    lines = list(check(relstudy.Study(**tables(**changes))))
    assert lines[-1].startswith("warning: model.g: fails with all variables at their means") == warned


@pytest.mark.parametrize(("margin", "calls"), [("{{R}} - {{S}}", 1), ("{{S}} - {{R}}", 2)])
def test_check_calls_a_solver_again_only_if_it_fails_at_the_first_point(tmp_path, margin, calls):
    script = f"import os; os.mkdir({str(tmp_path)!r} + '/' + str(os.getpid())); print({margin})"
    lines = list(check(relstudy.Study(**tables(model={"command": [sys.executable, "-c", script]}))))
    assert len(list(tmp_path.iterdir())) == calls
    assert lines[-1].startswith("warning") == (calls == 2)
