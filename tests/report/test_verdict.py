"""A target is met only where an interval that can be trusted says so."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtr

from relstudy.derived.verdict import Verdict as V
from relstudy.derived.verdict import deciding, judged
from relstudy.plot.groups import groups_of
from relstudy.report.judgement import Judgement
from relstudy.report.verdict import paragraphs, sentences
from tests.running import run


def group(*estimates, dim="d", label="mc", **attrs):
    """An estimate is a β, half of its interval and a status. Where nothing failed, β is the bound. The target is 3."""
    beta, half, status = (np.array(column) for column in zip(*estimates, strict=True))
    bound = status == "no_failures"
    columns = {
        "pf": np.where(bound, 0, ndtr(-beta)),
        "pf_low": np.where(bound, 0, ndtr(-beta - half)),
        "pf_high": ndtr(-beta + half),
        "beta": np.where(bound, np.inf, beta),
    }
    columns |= {f"period_{name}": column for name, column in columns.items() if "time" in attrs}
    columns["status"] = status.astype(object)
    usual = {"kind": "mc", "g": "g", "point_dims": [dim] * (dim == "d"), "setting_dims": [dim] * (dim == "samples")}
    attrs = usual | {"label": label, "target_beta": 3} | attrs
    variables = {name: (dim, column) for name, column in columns.items()}
    return groups_of(xr.Dataset(variables, {dim: np.arange(1, len(beta) + 1)}, attrs))[0]


MET, MISSED, CLOSE = (3.2, 0.1, "ok"), (2.8, 0.1, "ok"), (3.05, 0.1, "ok")
ABOVE, BELOW = (3.5, np.nan, "approximate"), (2.5, np.nan, "approximate")


@pytest.mark.parametrize(
    ("estimate", "verdict"),
    [
        *((MET, V.MET), (MISSED, V.NOT_MET), (CLOSE, V.CLOSE), (ABOVE, V.ROUGHLY_MET), (BELOW, V.ROUGHLY_NOT_MET)),
        ((3.5, 0.1, "approximate"), V.ROUGHLY_MET),
        ((3.05, 0.1, "approximate"), V.CLOSE),
        ((3.2, 0.1, "target_missed"), V.MET),
        ((3.1, 0, "no_failures"), V.MET),
        ((2.9, 0, "no_failures"), V.UNKNOWN),
        *(((4, 0.1, status), V.UNKNOWN) for status in ("unreliable", "not_converged", "error", "pending")),
    ],
)
def test_one_estimate(estimate, verdict):
    assert judged(group(estimate)).item() == deciding([group(estimate)]).verdict.item() == verdict


@pytest.mark.parametrize(
    ("estimates", "verdict", "method", "rival"),
    [
        ([ABOVE, MISSED], V.NOT_MET, 1, 0),
        ([BELOW, MET], V.MET, 1, 0),
        ([ABOVE, CLOSE], V.CLOSE, 1, -1),
        ([ABOVE, BELOW], V.DISPUTED, 1, 0),
        ([(3.2, 0.05, "ok"), MISSED], V.DISPUTED, 0, 1),
        ([(4.5, 0.05, "ok"), CLOSE], V.DISPUTED, 0, 1),
        ([(3.1, 0.02, "ok"), CLOSE], V.MET, 0, -1),
        ([(3.01, 0.02, "ok"), (3.11, 0.1, "ok")], V.CLOSE, 0, -1),
        ([MISSED, (3.1, 0, "no_failures")], V.DISPUTED, 0, 1),
        ([(2, 0, "no_failures"), ABOVE], V.ROUGHLY_MET, 1, -1),
        ([(2, 0.01, "unreliable"), MET], V.MET, 1, 0),
        ([(np.nan, np.nan, "pending"), (4, 0.1, "unreliable")], V.UNKNOWN, 1, -1),
    ],
)
def test_several_methods_and_several_settings(estimates, verdict, method, rival):
    found = deciding([group(each) for each in estimates])
    assert (found.verdict.item(), found.method.item(), found.rival.item()) == (verdict, method, rival)
    assert deciding([group(*estimates, dim="samples")]).verdict.item() == verdict


def test_a_target_in_each_period_needs_every_interval_and_not_only_that_of_the_lowest_beta():
    periods = (3.4, 0.5, "ok"), MET
    found = deciding([group(*periods, dim="t", time="period")])
    assert (found.verdict.item(), found.period.item()) == (V.CLOSE, 1)
    assert deciding([group(*periods, dim="t", time="cumulative")]).verdict.item() == V.MET


def said(*groups):
    return " ".join(next(paragraphs([Judgement(groups)])))


@pytest.mark.parametrize(
    ("estimates", "words"),
    [
        ([MET], "The target β = 3 is met: mc gives β = 3.200 (95% interval 3.100 to 3.300)."),
        ([MISSED, ABOVE], "is not met: mc gives β = 2.800 (95% interval 2.700 to 2.900). An estimate of mc lies on"),
        ([CLOSE], "too close to tell whether"),
        ([ABOVE], "seems to be met, but only an approximation says so"),
        ([(2.99996, np.nan, "approximate")], "gives β = 2.99996."),
        ([MET, MISSED], "The methods disagree"),
        ([(3.1, 0, "no_failures")], "is met: no sample of mc failed, which shows that β > 3.100."),
        ([(2.9, 0, "no_failures")], "not known whether the target β = 3 is met: no sample of mc failed"),
        ([(4, 0.1, "unreliable")], "not known whether the target β = 3 is met: mc gives β = 4.000, but has the status"),
        ([(np.nan, np.nan, "error")], "there is no estimate, as mc has the status error"),
    ],
)
def test_the_answer_at_one_point(estimates, words):
    assert words in said(*map(group, estimates))


@pytest.mark.parametrize("model", [{"g": "3 - abs(x)"}, {"g": {"a": "3 - abs(x)", "b": "9 - x"}, "system": "series"}])
def test_form_does_not_seem_to_meet_a_target_that_its_design_points_together_miss(tmp_path, model):
    """Each of the two has β = 3, and together they have 2.78."""
    tables = {"variables": {"x": {"dist": "normal", "mean": 0, "sd": 1}}, "model": model, "methods": {"form": {}}}
    strict, lenient = (sentences(run(tmp_path, sweep=None, target_beta=beta, **tables))[0] for beta in (2.9, 2.7))
    assert strict.startswith("It is not known whether") and "2.78 for all of them together" in strict
    assert "seems to be met" in lenient


def test_the_answer_names_a_case_that_no_swept_value_saves(tmp_path):
    cases = {"name": ["sound", "weak"], "loss": [0, 3]}
    text = sentences(run(tmp_path, target_beta=1.5, cases=cases, model={"g": "R - S - loss"}))
    assert text[1:] == ["For sound, it is met at every load.", "For weak, it is not met at any load."]


def test_the_answer_along_a_sweep_names_a_value_that_surely_meets_the_target():
    text = said(group(MISSED, CLOSE, MET, (4, 0.1, "unreliable")))
    assert (
        "is met at 1 of the 4 points. It is too close to tell at 1, cannot be judged at 1 and is not met at 1." in text
    )
    assert "it is met from d = 1.8 " in text and "At d = 3, mc gives β = 3.200" in text
