"""Sensitivities reach the store, the terminal and the report, beside the other features of a study."""

from dataclasses import replace

import numpy as np
import pytest

import relstudy
from relstudy import plot, sensitivities
from relstudy.errors import StudyError
from relstudy.estimators.mc import MonteCarlo
from relstudy.report.terminal import as_text
from relstudy.runner.backlog import Backlog
from tests.records import motions
from tests.running import command, run, tables
from tests.sensitivities.answers import normal, var
from tests.sensitivities.checks import assert_holds, found

ON = {"sensitivities": True}
SLOPES = [0.5**0.5, -(0.5**0.5)]


def test_a_new_study_names_what_matters_and_its_report_shows_it(tmp_path):
    command("new", study := tmp_path / "bar.toml")
    said = " ".join(command("run", study, "--out", tmp_path / "out", "--workers", 0).output.split())
    assert "by the first-order index of failing: load (" in said
    assert "dbeta_dmean_strength_low" in command("show", tmp_path / "out", "--csv").output
    command("report", tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert all(text in page for text in ("What matters most", "What changes β", "∂β/∂mean"))


def test_switching_them_on_repeats_no_call_of_a_slow_model(tmp_path, monkeypatch):
    log = tmp_path / "calls.txt"
    monkeypatch.setattr(Backlog, "calls_are_cheap", lambda self, label: False)
    (tmp_path / "model.py").write_text(f"def g(R, S):\n    open({str(log)!r}, 'a').write('.')\n    return R - S\n")
    model = {"python": f"{tmp_path / 'model.py'}:g", "vectorized": False}
    slow = {"sweep": None, "parameters": {"load": 8}, "model": model}
    methods = {"mc": {"samples": 300}, "form": {}, "line": {"samples": 15, "cross_check": False}}
    before = run(tmp_path / "out", **slow, methods=methods)
    calls = log.stat().st_size
    after = run(tmp_path / "out", **slow, methods={label: own | ON for label, own in methods.items()})
    assert log.stat().st_size == calls > 300
    for label in methods:
        assert (after[label].pf, after[label].n_evals) == (before[label].pf, before[label].n_evals)
        assert after[label].dbeta_dmean.notnull().all() and "dbeta_dmean" not in before[label]


@pytest.mark.parametrize("kind", ["form", "auto", "surrogate"])
def test_they_are_those_of_the_solution_of_a_design(kind, tmp_path):
    design = {"sweep": None, "target_beta": 3, "design": {"solve": {"load": [3, 9]}}}
    group = run(tmp_path / "on", **design, methods={kind: ON})[kind]
    assert group.design.item() == run(tmp_path / "off", **design, methods={kind: {}})[kind].design.item()
    assert group.dbeta_dmean.values == pytest.approx(SLOPES, rel=0.1)
    assert group.dbeta_dsd.values == pytest.approx([-1.5, -1.5], rel=0.15)


def test_a_design_for_each_mode_has_those_of_the_system(tmp_path):
    study = {"sweep": None, "target_beta": 3, "model": {"g": {"a": "R - S", "b": "R - 3"}, "system": "series"}}
    design = {"solve": {"load": [3, 9]}, "each_mode": True}
    group = run(tmp_path, **study, design=design, methods={"form": ON})["form"]
    assert group.dbeta_dmean.values == pytest.approx(SLOPES, rel=1e-3)


def test_a_correction_renews_only_the_cells_that_have_them(monkeypatch):
    def keys():
        grid = relstudy.Study(**tables(methods={"form": {}, "asked": ON | {"kind": "form"}})).grid()
        return {cell.label: cell.key for cell in map(grid.cell, range(len(grid)))}

    before = keys()
    monkeypatch.setattr(sensitivities, "REVISION", sensitivities.REVISION + 1)
    assert [label for label, key in keys().items() if key != before[label]] == ["asked"]


def test_a_surrogate_across_a_sweep_gives_each_point_its_own(tmp_path):
    group = run(tmp_path, sweep={"load": [5, 7]}, methods={"surrogate": ON | {"across": "load"}})["surrogate"]
    for load in (5, 7):
        own = {name: value.values for name, value in group.sel(load=load).data_vars.items()}
        assert_holds(own, {"dbeta_dmean": SLOPES, "dbeta_dsd": [(load - 10) / 8**0.5] * 2})


@pytest.mark.parametrize(("feature", "table"), [("time", {"periods": 3}), ("evidence", {"proof": {"holds": "R > 9"}})])
def test_beside_another_probability_they_are_missing_with_a_reason(feature, table, tmp_path):
    tree = run(tmp_path, **{feature: table}, methods={"mc": ON | {"samples": 1e4}, "auto": ON})
    for group in tree.children.values():
        assert group.pf.notnull().all() and group.dbeta_dmean.isnull().all()
    assert f"Sensitivities are missing: No method gives them with [{feature}]" in as_text(tree)


def test_under_records_they_are_missing_with_a_reason(tmp_path):
    motions.pulses(tmp_path, [1, 2, 3])
    study = {"variables": {"R": normal(3, 1)}, "model": {"python": lambda R, ground: R - np.abs(ground).max()}}
    group = motions.run(tmp_path, **study, methods={"auto": ON})["auto"]
    assert group.pf > 0 and group.dbeta_dmean.isnull().all() and "[records]" in group.sensitivity_message.item()


def test_an_estimate_that_has_changed_does_not_get_those_of_its_old_failures(monkeypatch):
    def halved(self, problem, stream, plan=MonteCarlo.plan):
        return [replace(each, pf=each.pf / 2) for each in (yield from plan(self, problem, stream))]

    monkeypatch.setattr(MonteCarlo, "plan", halved)
    extras = found({"variables": {"R": normal(1, 1)}, "model": {"g": "R"}}, "mc", samples=1000)
    assert np.isnan(extras["dbeta_dmean"]).all() and "does not come from" in extras["sensitivity_message"]


def test_their_names_are_reserved_only_where_they_are_asked_for():
    study = tables(sweep={"load": [6], "group": [1, 2]}, model={"g": "R - S*group"})
    relstudy.Study(**study).grid()
    with pytest.raises(StudyError, match=r"sweep\.group.*a dimension of the results"):
        relstudy.Study(**study | {"methods": {"form": ON}}).grid()


def test_a_vector_is_ranked_as_one_variable_over_a_sweep_with_replicates(tmp_path):
    variables = {"R": normal(10, 0.6), "x": var("normal", "load/4", 0.5, size=4), "idle": normal(0, 1)}
    study = {"variables": variables, "model": {"g": "R - sum(x)"}, "replicates": 2}
    tree = run(tmp_path, **study, methods={"importance": ON | {"samples": 2000}})
    assert tree["importance"].group_dbeta_dmean.dims == ("load", "replicate", "group")
    assert "What matters most at load = 7, by the first-order index of failing: x (" in " ".join(as_text(tree).split())
    for figure in (plot.failure_indices, plot.beta_derivatives):
        assert [label.get_text() for label in figure(tree).get_yticklabels()] == ["x", "R", "idle"]
    assert len(plot.failure_indices(tree, components=True).patches) == 6


def test_a_variable_whose_sd_is_swept_to_zero_has_a_reason_for_its_nan(tmp_path):
    variables = {"R": normal(10, 1), "S": normal(7, "spread"), "c": {"dist": "constant", "value": 1}}
    methods = {"form": ON, "mc": {"samples": 2e4, **ON}}
    tree = run(tmp_path, sweep={"spread": [0, 1]}, variables=variables, model={"g": "R - S - c"}, methods=methods)
    for group in tree.children.values():
        assert group.dbeta_dmean.sel(variable="S").isnull().values.tolist() == [True, False]
        said = "S is not random at this point, so it has no sensitivities."
        assert group.sensitivity_message.values.tolist() == [said, ""]
