"""A slice of benchmarks/calibration, and its scoring."""

import math

import numpy as np
import pytest

from benchmarks.calibration import studies, tables
from benchmarks.calibration.__main__ import main
from benchmarks.calibration.score import Runs, Score, pooled, score
from tests import harness
from tests.problems import SWITCHED, Known

SLICE = ["RP8", "RP22", "four-branch"]
SEEDS = 30


@pytest.mark.parametrize("method", studies.BUDGETS)
def test_ok_intervals_hold_the_truth(method, tmp_path):
    problems = [studies.PROBLEMS[name] for name in SLICE]
    seeds = SEEDS // 3 if method in studies.MOST_SEEDS else SEEDS
    total = pooled(score(studies.run(method, known, seeds, tmp_path), known) for known in problems)
    assert total.ok >= 0.85 * total.runs
    assert total.coverage >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / total.ok)


def test_only_ok_runs_that_miss_count_as_wrong():
    pf = np.array([0.1, 0.2, 0.2, 0.13])
    runs = Runs(np.array([True, True, False, True]), pf, pf - 0.02, pf + 0.02, np.array([1, 2, 3, 9]))
    result = score(runs, Known("exact", {}, 0.1))
    assert result == pytest.approx((4, 3, 2, 0.43 / 0.3 - 1, 2.5, 9, 0)) and result.falls_short
    assert score(runs, Known("estimated", {}, 0.1, pf_se=0.02)).wrong == 1


def test_only_ok_runs_beyond_a_factor_of_two_are_far_off():
    pf = np.array([0.049, 0.051, 0.19, 0.21, 0.001])
    result = score(Runs(pf > 0.01, pf, 0 * pf, 100 * pf, np.ones(5)), Known("exact", {}, 0.1))
    assert (result.far_off, pooled([result, result]).far_off) == (2, 4)


def test_generated_problems_are_summarised_by_form_and_kind(capsys):
    tables.show(
        {
            ("auto", "modes-3", "relstudy"): Score(4, 4, 2, 0.0, 100, 100, 1),
            ("auto", "modes-7", "relstudy"): Score(4, 1, 0, 0.0, 300, 300, 0),
            ("auto", "sums-0", "relstudy"): Score(2, 2, 0, 0.0, 50, 50, 0),
            ("auto", "modes-3-black-box", "relstudy"): Score(4, 4, 4, 0.0, 70, 70, 3),
        }
    )
    formulas, boxes = capsys.readouterr().out.split("as black boxes")
    assert "3 generated problems, from 0 to 7, as formulas" in formulas
    assert "| `auto` | modes | 8 | 62.5% | 60.0% | 25.0% | 12.5% | 200 |" in formulas
    assert "| `auto` | all | 10 | 70.0% | 71.4% | 20.0% | 10.0% | 100 |" in formulas
    assert "| `auto` | modes | 4 | 100.0% | 0.0% | 100.0% | 75.0% | 70 |" in boxes


def test_the_command_runs_only_the_chosen_groups(tmp_path):
    common = ["--methods", "mc", "--generated", "0", "2", "--seeds=3", "--peer-seeds=0", f"--out={tmp_path}"]
    main([*common, "--groups", "generated", "black-boxes"])
    main([*common, "--groups", "switched"])
    runs = {name: result.runs for (_, name, _), result in tables.read(tmp_path / "calibration.csv").items()}
    generated = ["sums-0", "switches-1", "sums-0-black-box", "switches-1-black-box"]
    assert runs == dict.fromkeys(generated, 2) | dict.fromkeys(SWITCHED, 3)


def test_rows_without_the_last_column_are_kept_and_shown(tmp_path, capsys):
    path = tmp_path / "calibration.csv"
    path.write_text("method,problem,run_by,runs,ok,wrong,bias,calls,most_calls\nauto,R-S,relstudy,400,400,20,0,57,77\n")
    tables.record(path, "auto", "fire", {"relstudy": Score(10, 10, 5, 0.0, 9, 9, 1)})
    main([f"--show={path}"])
    published, switched = capsys.readouterr().out.split("Switched problems")
    assert "| `auto` | 400 | 100.0% | 95.0% |" in published and "| `auto` | 10 | 100.0% | 50.0% |" in switched


@pytest.mark.parametrize("name", SWITCHED)
def test_openturns_gets_the_same_switched_problem_or_none(name):
    pytest.importorskip("openturns")
    from benchmarks.calibration import translate

    known = SWITCHED[name]
    assert translate.can_express(known.tables) == (name not in ("fire", "five-barriers"))
    if translate.can_express(known.tables):
        problem, (failure, g) = harness.problem(known.tables), translate.event(known.tables)
        u = np.random.default_rng(0).uniform(-5, 5, (problem.dim, 200))
        x = failure.getAntecedent().getDistribution().getInverseIsoProbabilisticTransformation()(u.T)
        np.testing.assert_allclose(np.ravel(g(x)), problem.evaluate(u).g, rtol=1e-6)


def test_the_command_records_scores_beside_openturns_and_prints_them(tmp_path, capsys):
    pytest.importorskip("openturns")
    main(["--methods", "directional", "--problems", "calrel-2", "--seeds=5", "--peer-seeds=5", f"--out={tmp_path}"])
    scores = tables.read(tmp_path / "calibration.csv")
    for who in ("relstudy", "openturns"):
        assert scores["directional", "calrel-2", who].ok == 5
        assert abs(scores["directional", "calrel-2", who].bias) < 4 * 0.075 / math.sqrt(5)
    assert "| OpenTURNS | 5 | 100.0% |" in capsys.readouterr().out
