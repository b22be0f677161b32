"""A slice of benchmarks/calibration, and its scoring."""

import math

import numpy as np
import pytest

from benchmarks.calibration import studies, tables
from benchmarks.calibration.__main__ import main
from benchmarks.calibration.score import Runs, pooled, score
from tests.problems import Known

SLICE = ["RP8", "RP22", "four-branch"]
SEEDS = 30


@pytest.mark.parametrize("method", studies.BUDGETS)
def test_ok_intervals_hold_the_truth(method, tmp_path):
    problems = [studies.PROBLEMS[name] for name in SLICE]
    total = pooled(score(studies.run(method, known, SEEDS, tmp_path), known) for known in problems)
    assert total.ok >= 0.85 * total.runs
    assert total.coverage >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / total.ok)


def test_only_ok_runs_that_miss_count_as_wrong():
    pf = np.array([0.1, 0.2, 0.2, 0.13])
    runs = Runs(np.array([True, True, False, True]), pf, pf - 0.02, pf + 0.02, np.array([1, 2, 3, 9]))
    result = score(runs, Known("exact", {}, 0.1))
    assert result == pytest.approx((4, 3, 2, 0.43 / 0.3 - 1, 2.5, 9)) and result.falls_short
    assert score(runs, Known("estimated", {}, 0.1, pf_se=0.02)).wrong == 1


def test_the_command_records_scores_beside_openturns_and_prints_them(tmp_path, capsys):
    pytest.importorskip("openturns")
    main(["--methods", "directional", "--problems", "calrel-2", "--seeds=5", "--peer-seeds=5", f"--out={tmp_path}"])
    scores = tables.read(tmp_path / "calibration.csv")
    for who in ("relstudy", "openturns"):
        assert scores["directional", "calrel-2", who].ok == 5
        assert abs(scores["directional", "calrel-2", who].bias) < 4 * 0.075 / math.sqrt(5)
    assert "| OpenTURNS | 5 | 100.0% |" in capsys.readouterr().out
