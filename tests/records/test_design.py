"""`[design]` under `[records]` gives the designs at which the interval of β holds the target."""

import re

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

import relstudy
from tests.records.motions import pulses, run, study
from tests.records.test_estimates import CAPACITY, interval, ratio
from tests.running import command

PEAKS = np.geomspace(1, 2, 20)
STRENGTH = {"design": {"solve": {"strength": [0.5, 6]}}, "model": {"python": ratio, "threshold": "strength"}}


def answer(group):
    return [group[name].item() for name in ("design_low", "design", "design_high")]


def test_without_variables_the_answer_is_a_quantile_with_its_exact_interval(tmp_path):
    pulses(tmp_path, PEAKS)
    mc = run(tmp_path, **STRENGTH, target_beta=0.6, methods={"mc": {}})["mc"]
    ends = [stats.binomtest(k, 20).proportion_ci() for k in range(21)]
    counts = [k for k in range(21) if ends[k].low <= ndtr(-0.6) <= ends[k].high]
    assert mc.status == "ok" and mc.pf == 5 / 20
    low, design, high = answer(mc)
    np.testing.assert_allclose([low, design, high], PEAKS[[19 - max(counts), 14, 20 - min(counts)]], 3e-3)
    assert low < PEAKS[19 - max(counts)] and design > PEAKS[14] and high > PEAKS[20 - min(counts)]
    assert "design_strength_high" in command("show", tmp_path / "out", "--csv").output
    command("report", tmp_path / "out")


@pytest.mark.parametrize(
    ("target", "bounds", "status", "words"),
    [
        (1.3, [0.5, 6], "target_missed", "reaches strength = 6, .* add records"),
        (3, [0.5, 6], "not_converged", "No record led to failure .* Add records"),
        (3, [3, 6], "not_converged", "No record led to failure"),
        (0.6, [3, 6], "not_converged", "met everywhere"),
        (0.6, [0.5, 1.6], "not_converged", "other records may say otherwise"),
    ],
)
def test_what_the_records_cannot_settle_is_flagged(target, bounds, status, words, tmp_path):
    pulses(tmp_path, PEAKS)
    auto = run(tmp_path, **STRENGTH | {"design": {"solve": {"strength": bounds}}}, target_beta=target)["auto"]
    assert auto.status == status and re.search(words, auto.message.item())
    assert auto.design.isnull().item() == (status == "not_converged")


@pytest.mark.repeats_but("method0-*")
@pytest.mark.parametrize(("method", "target"), [({"kind": "mc", "samples": 2e4}, 1.5), ({"kind": "auto"}, 1.8)])
def test_the_intensity_that_a_random_structure_withstands(method, target, tmp_path):
    pulses(tmp_path, peaks := PEAKS[:8])
    tables = {"variables": CAPACITY, "model": {"python": ratio, "threshold": 1}, "target_beta": target}
    found = run(tmp_path, {"factor": "f"}, **tables, design={"solve": {"f": [0.2, 0.9]}}, methods={"m": method})["m"]

    def beta_at(f, part):
        each = ndtr(np.log(f * peaks) / 0.2)
        return -ndtri([interval(each)[1], each.mean(), interval(each)[0]][part])

    assert found.status == "ok" and found.n_evals <= 1e6
    for part, f in enumerate(answer(found)):
        exact = brentq(lambda f, part=part: beta_at(f, part) - target, 0.2, 0.9)
        assert abs(np.log(f / exact)) / 0.2 < 0.02 + 4 * 0.05 / target  # the search's tolerance, and the error of β


def test_a_collapse_under_the_first_record_does_not_stand_for_all(tmp_path):
    def collapsing(ground, strength):
        return np.nan if abs(ground).max() > strength else 1.0

    pulses(tmp_path, PEAKS[::-1])
    model = {"python": collapsing, "invalid": "failure", "vectorized": False}
    mc = run(tmp_path, **STRENGTH | {"model": model}, target_beta=0.6, methods={"mc": {}})["mc"]
    assert mc.status == "ok" and mc.design.item() == pytest.approx(PEAKS[14], 3e-3)


def test_each_mode_and_threshold_has_its_search(tmp_path):
    pulses(tmp_path, PEAKS)
    tables = {"design": STRENGTH["design"] | {"each_mode": True}, "target_beta": 0.6, "methods": {"mc": {}}}
    modes = {"high": "strength - a", "low": "a - 1.8/strength"}
    model = {"python": lambda ground: {"a": abs(ground).max()}, "g": modes, "system": "series"}
    mc = run(tmp_path, model=model, **tables)["mc"]
    assert mc.design.item() == pytest.approx(PEAKS[14], 3e-3) and list(mc.mode_pf) == pytest.approx([0.25, 0.15])
    model = {"python": ratio, "threshold": ["strength", "2*strength"]}
    mc = run(tmp_path, **tables | STRENGTH | {"model": model})["mc"]
    np.testing.assert_allclose(mc.design.values.ravel(), PEAKS[14] / np.array([1, 2]), 3e-3)


def test_an_edit_to_the_scale_renews_the_search(tmp_path):
    pulses(tmp_path, PEAKS)
    tables = {"model": {"python": ratio, "threshold": 2}, "target_beta": 0.6, "design": {"solve": {"f": [0.5, 1.5]}}}
    for power in (1, 2):  # which agree at the first guess
        found = run(tmp_path, {"factor": f"f^{power}"}, **tables)["auto"]
        assert found.design.item() ** power == pytest.approx(2 / PEAKS[14], 3e-3)


def test_several_parameters_and_a_cost_are_refused(tmp_path):
    pulses(tmp_path, PEAKS)
    design = {"solve": {"strength": [1, 2], "b": [1, 2]}, "cost": "strength*b"}
    with pytest.raises(relstudy.StudyError, match=r"(?s)design\.solve: takes only one .*design\.cost: cannot"):
        study(tmp_path, **STRENGTH | {"design": design}, target_beta=1)
