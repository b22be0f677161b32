"""A result need not be a failure probability, and must be what its method declares."""

import csv
import io
import math

import numpy as np
import pytest

import relstudy
from relstudy.estimate import Estimate, Quantity, Result
from tests.methods import Moments
from tests.running import VARIABLES, command, run

SAMPLES = 10_000


@pytest.fixture(autouse=True)
def _moments(add_method):
    add_method("moments", Moments)


@pytest.fixture(params=[{}, {"form": {}}], ids=["alone", "beside a pf"])
def stored(request, tmp_path):
    methods = {"moments": {"samples": [10, SAMPLES], "replicates": 2}, **request.param}
    return run(tmp_path, sweep={"load": [6, 13]}, target_beta=2, methods=methods)


def test_it_is_stored_with_its_quantities_and_no_pf(stored, tmp_path):
    names = ["n_samples", "n_evals", "n_invalid", "status", "message", "g_mean", "g_sign", "g_quantile"]
    group = relstudy.open_results(tmp_path)["moments"].to_dataset()
    assert list(group.data_vars) == names
    assert group.identical(stored["moments"].to_dataset())
    many = group.sel(samples=SAMPLES)
    assert (abs(many.g_mean - (10 - many["load"])) < 4 * math.sqrt(2 / SAMPLES)).all()
    assert (abs(many.g_quantile.sel(probability=0.9) - (10 - many["load"]) - 1.2816 * math.sqrt(2)) < 0.1).all()
    assert (many.status == "ok").all() and (many.n_evals == SAMPLES).all()
    assert (group.status.sel(samples=10) == "unreliable").all()


def test_the_terminal_and_the_csv_show_it(stored, tmp_path):
    means = stored["moments"].g_mean.values.ravel()
    shown = command("show", tmp_path).output.partition("form:")[0]
    assert all(f"{mean:.6g}" in shown for mean in means)
    assert "g_sign" in shown and "also hold g_quantile" in shown
    assert "Raise samples." in " ".join(command("show", tmp_path).stdout.split())
    assert "pf" not in shown
    rows = csv.DictReader(io.StringIO(command("show", tmp_path, "--csv").output))
    own = [row for row in rows if row["method"] == "moments"]
    assert [float(row["g_mean"]) for row in own] == means.tolist()
    assert not any(row.get("pf") for row in own)


def test_the_report_shows_it_and_the_figures_pass_it_over(stored, tmp_path):
    assert command("report", tmp_path).exit_code == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"{stored['moments'].g_mean.values[0, 1, 0]:.6g}" in page
    assert "&lt;0" in page and "Raise samples." in page
    assert ("<figure" in page) == ("form" in stored)
    with pytest.raises(relstudy.plot.NothingToDraw, match="no failure probability"):
        relstudy.plot.beta(stored["moments"])


def test_constants_do_not_turn_it_into_a_pf_and_the_names_of_a_pf_are_free(tmp_path):
    variables = {name: table | {"sd": 0} for name, table in VARIABLES.items()}
    tree = run(tmp_path, sweep={"load": [6], "beta": [1]}, variables=variables, methods={"moments": {"samples": 100}})
    assert tree["moments"].g_mean.item() == 4
    assert command("show", tmp_path).exit_code == command("report", tmp_path).exit_code == 0


def giving(results):
    class Giving(Moments):
        def plan(self, problem, stream):
            yield from super().plan(problem, stream)
            return results

    return Giving


@pytest.mark.parametrize(
    ("results", "words"),
    [
        ([Result().adding(g_skew=1.0)], "'g_skew', which it does not declare"),
        ([Result().adding(g_mean=np.ones(2))], "'g_mean' the shape (2,)"),
        ([Result(labels={"probability": [0.5]}).adding(g_quantile=np.ones(2))], "'g_quantile' the shape (2,)"),
        ([Result(), Result()], "gave 2 results"),
        ([Estimate(0.5)], "has_pf"),
    ],
)
def test_a_result_that_is_not_as_declared_is_an_error_of_its_cell(results, words, tmp_path, add_method):
    add_method("giving", giving(results))
    for _ in range(2):
        tree = run(tmp_path, methods={"giving": {"samples": 10}, "form": {}})
        assert (tree["giving"].status == "error").all() and (tree["form"].status == "approximate").all()
        assert words in tree["giving"].message.values[0]


def test_declaring_the_quantity_brings_the_finished_result_back(tmp_path, add_method, model_calls):
    add_method("giving", method := giving([Result().adding(g_skew=1.0)]))
    run(tmp_path, methods={"giving": {"samples": 10}})
    model_calls.clear()
    method.quantities = (Quantity("g_skew", "skewness of g"),)
    assert run(tmp_path, methods={"giving": {"samples": 10}})["giving"].g_skew.values.tolist() == [1, 1]
    assert not model_calls
