"""The rules that hold for every method: invalid samples, cells that fail, constants and kept samples."""

import numpy as np
import pytest

from tests.harness import estimate
from tests.problems import variable
from tests.running import VARIABLES, run

X = {"x": variable("normal", 0, 1)}
FAILS, IS_INVALID = 0.017309, 0.022750  # of sqrt(x + 2) - 0.5


@pytest.mark.parametrize(
    ("rule", "pf", "low", "status"),
    [
        ("bounds", FAILS + IS_INVALID, FAILS, "unreliable"),
        ("failure", FAILS + IS_INVALID, FAILS + IS_INVALID, "ok"),
        ("safe", FAILS, FAILS, "ok"),
    ],
)
def test_invalid_samples_count_as_the_study_says(rule, pf, low, status):
    found = estimate({"variables": X, "model": {"g": "sqrt(x + 2) - 0.5", "invalid": rule}}, "mc", samples=1e5)
    assert abs(found.pf - pf) < 4 * found.sd
    assert abs(found.low - low) < 6 * found.sd
    assert abs(found.n_invalid - 1e5 * IS_INVALID) < 4 * (1e5 * IS_INVALID) ** 0.5
    assert found.status == status
    assert ("at x = -" in found.message) == (rule == "bounds")


def test_a_cell_of_invalid_samples_stops_early_alone_and_is_tried_again(tmp_path, model_calls):
    study = {"model": {"g": "R - S + sqrt(6.5 - load)"}, "methods": {"mc": {"samples": 1e6}, "form": {}}}
    tree = run(tmp_path, **study)
    assert tree["mc"].status.values.tolist() == ["ok", "error"]
    assert tree["form"].status.values.tolist() == ["approximate", "error"]
    assert np.isnan(tree["mc"].pf[1])
    assert "NaN" in tree["mc"].message.values[1]
    for group in tree.children.values():
        assert f"first {group.n_invalid.values[1]:,} samples" in group.message.values[1]
        assert group.n_evals[1] == group.n_invalid[1]
    model_calls.clear()
    run(tmp_path, **study)
    assert 0 < sum(model_calls) < 1e5


def test_a_point_of_constants_is_exact(tmp_path):
    variables = {name: {**table, "sd": 0} for name, table in VARIABLES.items()}
    tree = run(tmp_path, sweep={"load": [9, 10]}, variables=variables, methods={"form": {}, "subset": {}})
    for group in tree.children.values():
        assert group.pf.values.tolist() == group.pf_high.values.tolist() == [0, 1]


def test_kept_samples_hold_their_inputs_and_outputs(tmp_path):
    model = {"g": "2 * margin", "define": {"margin": "R - S"}}
    group = run(tmp_path, sweep={"load": [-9, 8]}, model=model, methods={"mc": {"samples": 1e3, "keep_samples": 4}})[
        "mc"
    ]
    kept = group.kept_values.to_dataset("kept_name")
    np.testing.assert_allclose(kept.g, 2 * (kept.R - kept.S))
    np.testing.assert_array_equal(group.kept_failed, [[0] * 4 + [np.nan] * 4, [1] * 4 + [0] * 4])
    np.testing.assert_array_equal(kept.margin <= 0, group.kept_failed == 1)
