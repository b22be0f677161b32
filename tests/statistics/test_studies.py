"""A study with `statistics` is checked, run, extended and shown like any other."""

import csv
import io
import sys
import tracemalloc

import numpy as np
import pytest
from matplotlib.figure import Figure

import relstudy
from relstudy import plot
from tests.figures import has_line, legend
from tests.running import VARIABLES, assert_same_bits, command, run, tables
from tests.statistical import described, normal, study

DEFINE = {"define": {"margin": "R - S", "ratio": "S/R"}}
METHODS = {"statistics": {"of": ["margin", "ratio"], "samples": 2000, "sobol": True}}


@pytest.mark.parametrize(
    ("model", "label", "mean"),
    [
        ({"g": "S - R"}, "g", -4),
        ({"response": "S - R"}, "response", -4),
        ({"response": "margin", "threshold": [1, 2], **DEFINE}, "margin", 4),
        ({"python": lambda R, S: R + S}, "g", 16),
        ({"python": lambda R, S: {"response": R + S}}, "g", 16),
        ({"python": lambda R, S: {"y": R * S}, "response": "y"}, "y", 60),
    ],
)
def test_by_default_it_describes_the_response_or_g(model, label, mean, tmp_path):
    tree = run(tmp_path, sweep={"load": [6]}, model=model, methods={"statistics": {}})
    group = tree["statistics"]
    assert (group.output.item(), group.status.item(), tree.attrs["warnings"]) == (label, "ok", "")
    assert group.output_mean.item() == pytest.approx(mean, abs=0.01) and "threshold" not in group.dims


@pytest.mark.parametrize(
    ("changes", "settings", "words"),
    [
        ({"model": DEFINE}, {}, r"methods.statistics.of: is missing"),
        ({"model": DEFINE}, {"of": "margn"}, r"methods.statistics.of: names 'margn'.*'margin'"),
        ({"model": DEFINE}, {"of": ["R", "R"]}, r"methods.statistics.of: has 'R' twice"),
        ({"model": DEFINE}, {"of": [1]}, r"methods.statistics.of\[0\]: must be text"),
        ({"model": {"define": {"y": "R - T"}}}, {"of": "y"}, r"model.define.y: .*T"),
        ({"model": {"python": lambda R: R}}, {"of": "S"}, "names nothing that the model computes"),
        ({}, {"quantiles": [0.5, 95]}, r"quantiles\[1\]: must lie between 0 and 1"),
        ({}, {"sensitivities": True}, "methods.statistics.sensitivities"),
        ({}, {"samples": 500, "max_evals": 200}, "must be at most max_evals"),
        ({"sweep": {"load": [6], "output": [1]}}, {}, "sweep.output: would be stored"),
        ({"evidence": {"proof": {"holds": "R > 9"}}}, {}, r"methods.statistics.*evidence"),
        ({"time": {"periods": 5}}, {}, r"methods.statistics: cannot follow"),
        ({"risk": {"over": "load", "hazard": "1e-4*load^-2", "years": 50}}, {}, "risk: .*failure probability"),
        ({"target_beta": 3, "sweep": None, "design": {"solve": {"load": [1, 9]}}}, {}, "methods.statistics"),
    ],
)
def test_mistakes_are_named(changes, settings, words):
    with pytest.raises(relstudy.StudyError, match=words):
        relstudy.Study(**tables(**changes, methods={"statistics": settings}))


def test_a_method_beside_it_still_needs_a_failure():
    with pytest.raises(relstudy.StudyError, match="does not say what failure is"):
        relstudy.Study(**tables(model=DEFINE, methods=METHODS | {"form": {}}))


def test_an_output_that_a_function_lacks_is_an_error_of_the_cell(tmp_path):
    tree = run(tmp_path, model={"python": lambda R: {"sway": R}}, methods={"statistics": {"of": "swey"}})
    assert (tree["statistics"].status == "error").all() and "'sway'" in tree["statistics"].message.values[0]
    assert command("show", tmp_path).exit_code == command("report", tmp_path).exit_code == 0


def test_more_samples_and_other_quantiles_reuse_the_blocks(tmp_path, model_calls):
    def with_settings(folder, **settings):
        return run(tmp_path / folder, sweep={"load": [6]}, methods={"statistics": {"sobol": True, **settings}})

    with_settings("a", samples=10_000)
    model_calls.clear()
    extended = with_settings("a", samples=25_003, quantiles=[0.2])
    assert sum(model_calls) == 4 * 15_003
    assert_same_bits(extended, with_settings("b", samples=25_003, quantiles=[0.2]))


def test_workers_give_the_same_bits(tmp_path):
    methods = {"statistics": METHODS["statistics"] | {"samples": 150_000, "replicates": 2}}
    given = relstudy.Study(**tables(model=DEFINE, methods=methods))
    assert_same_bits(*(relstudy.run(given, tmp_path / str(n), workers=n, quiet=True) for n in (0, 2)))


def test_a_solver_repeats_no_call(tmp_path):
    log = tmp_path / "calls"
    body = f"time.sleep(0.002); open({str(log)!r}, 'a').write('.'); return dict(y=R - S, z=[R, S])"
    (tmp_path / "model.py").write_text(f"import time\ndef f(R, S): {body}")
    model = {"python": f"{tmp_path / 'model.py'}:f", "vectorized": False}
    for settings, calls in [({"of": "y", "samples": 30}, 30), ({"of": ["z", "y"], "samples": 45, "sobol": True}, 180)]:
        tree = run(tmp_path / "out", sweep={"load": [6]}, model=model, methods={"statistics": settings})
        assert log.stat().st_size == tree["statistics"].n_evals.item() == calls
    assert tree["statistics"].sobol_total.values[0, :2, :].round().tolist() == [[1, 0], [0, 1]]


def test_a_program_is_learned_by_a_surrogate(tmp_path):
    (tmp_path / "solver.py").write_text("import sys; print('y =', float(sys.argv[1]) - 2*float(sys.argv[2]))")
    line = [sys.executable, "-S", str(tmp_path / "solver.py"), "{{R}}", "{{S}}"]
    model = {"command": line, "outputs": {"y": {"pattern": r"y = (\S+)"}}}
    methods = {"statistics": {"of": "y", "sobol": True, "max_evals": 20}}
    group = run(tmp_path / "out", sweep={"load": [6]}, model=model, methods=methods)["statistics"]
    assert (group.status.item(), group.n_evals.item()) == ("ok", 20)
    assert group.sobol_first.values.ravel() == pytest.approx([0.2, 0.8], abs=0.005)


def test_memory_does_not_grow_with_the_samples():
    def peak(samples):
        tracemalloc.start()
        described(study("x", {"x": normal(size=20)}) | {"model": {}}, of="x", samples=samples)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(100)
    assert peak(1_200_000) - peak(400_000) < 0.15 * 8 * 20 * 800_000  # of the values, since this test keeps its records


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("statistics")
    variables = VARIABLES | {"v": normal(size=2)}
    model = {"g": "R - S", "define": {"margin": "R - S + sum(v)/4", "ratio": "S/R"}}
    return folder, run(folder, sweep={"load": [5, 6, 7]}, variables=variables, model=model, methods=METHODS)


def test_the_terminal_and_the_csv_show_it(stored):
    folder, tree = stored
    shown = command("show", folder).output
    assert max(map(len, shown.splitlines())) <= 80 and "95% quantile" in shown and "one group each: v." in shown
    assert "by the total Sobol index of ratio: S (0.7" in " ".join(shown.split())
    rows = list(csv.DictReader(io.StringIO(command("show", folder, "--csv").output)))
    group = tree["statistics"].to_dataset().sel(output="ratio")
    assert [float(row["output_mean_ratio"]) for row in rows] == group.output_mean.values.tolist()
    assert float(rows[1]["sobol_total_ratio_S_high"]) == group.sobol_total_high.sel(load=6, variable="S")
    assert float(rows[2]["output_quantile_ratio_0.95"]) == group.output_quantile.sel(load=7, probability=0.95)


def test_the_figures_show_the_results(stored):
    tree = stored[1]
    group = tree["statistics"].to_dataset().sel(output="margin")
    ax = plot.quantiles(tree, Figure().add_subplot(), output="margin")
    assert has_line(ax, group.output_quantile.sel(probability=0.95)) and has_line(ax, group.output_mean)
    ax = plot.distribution(tree, Figure().add_subplot())
    assert sum(bar.get_width() * bar.get_height() for bar in ax.patches) == pytest.approx(1, abs=0.003)
    assert legend(ax) == ["histogram", "mean", "5% quantile", "50% quantile", "95% quantile"]
    ax = plot.sobol(tree, Figure().add_subplot())
    assert [bar.get_width() for bar in ax.patches[:3]] == pytest.approx(-np.sort(-group.sobol_total.sel(load=6)))
    with pytest.raises(plot.NothingToDraw, match="'ratio'"):
        plot.sobol(tree, output="ration")


def test_the_report_has_its_tables_and_figures(stored):
    folder = stored[0]
    assert command("report", folder).exit_code == 0
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.count("<figure") == 6 and "Sobol indices, with intervals" in page and "What matters most" in page
