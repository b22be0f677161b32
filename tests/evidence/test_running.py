"""Studies with evidence run as users run them: with sweeps, slow models, a search for a design, and the report."""

import numpy as np
import pytest
from scipy.special import ndtr

import relstudy
from tests.evidence.problems import PROOF
from tests.running import VARIABLES, assert_same_bits, command, run, tables
from tests.study.test_mistakes import mistakes

GAUGE = {"gauge": {"measured": "R", "value": 9, "sd": 0.5}}
HELD = {"proof": {"holds": "R > 9"}}


@pytest.mark.parametrize(
    ("evidence", "method", "able"),
    [(HELD, {"importance": {"samples": 100}}, "mc, form, subset"), (GAUGE, {"form": {}}, "mc, subset, surrogate")],
)
def test_a_method_that_cannot_take_it_is_refused_with_those_that_can(evidence, method, able):
    [found] = mistakes(evidence=evidence, methods=method)
    assert f"Use one of: {able}" in found and "evidence = false" in found


def test_form_refuses_discrete_variables():
    variables = VARIABLES | {"fire": {"dist": "bernoulli", "p": 0.1}}
    assert "discrete" in mistakes(variables=variables, evidence=HELD, methods={"form": {}})[0]


def test_a_method_that_ignores_it_has_the_keys_of_a_study_without():
    ignoring = tables(evidence=GAUGE, methods={"sorm": {"evidence": False}, "mc": {"samples": 1e4, "evidence": False}})
    plain = tables(methods={"sorm": {}, "mc": {"samples": 1e4}})
    assert relstudy.Study(**ignoring).grid().keys == relstudy.Study(**plain).grid().keys


@pytest.mark.parametrize(
    ("entry", "words"),
    [({"holds": "R > 9000"}, "never holds"), ({"measured": "R", "value": 9000, "sd": 500}, "usually about 10")],
)
def test_a_slip_in_units_shows_before_any_work(entry, words):
    warnings = relstudy.Study(**tables(evidence={"seen": entry}, sweep={"load": [6]})).grid().warnings
    assert len(warnings) == 1 and "evidence.seen" in warnings[0] and words in warnings[0]
    assert not relstudy.Study(**tables(evidence=GAUGE | HELD)).grid().warnings


def test_a_sweep_of_the_proof_load_to_the_report(tmp_path):
    study = {"parameters": {"load": 8}, "sweep": {"proof": [8, 10, 13.5]}, "evidence": {"test": {"holds": "R > proof"}}}
    found = run(tmp_path, **study, methods={"form": {"evidence": [True, False]}})["form"]
    assert (np.diff(found.beta.sel(evidence=True)) > 0).all() and np.ptp(found.beta.sel(evidence=False).values) == 0
    np.testing.assert_allclose(found.evidence_probability.sel(evidence=True), ndtr([2, 0, -3.5]), 1e-3)
    assert found.posterior_mean.dims == ("proof", "evidence", "variable")
    shown = " ".join(command("show", tmp_path).stdout.split())
    assert "passing these tests" in shown and "evidence: is surprising" in shown and "proof = 13.5" in shown
    command("report", tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "sd after" in page and "figures/before_and_after" in page


def test_one_call_gives_g_and_the_evidence_and_an_edit_repeats_none(tmp_path):
    calls = tmp_path / "calls"
    body = f"time.sleep(0.002); open({str(calls)!r}, 'a').write('.'); return dict(margin=R - S, sag=S/R)"
    (tmp_path / "model.py").write_text(f"import time\ndef solve(R, S): {body}")
    model = {"python": f"{tmp_path / 'model.py'}:solve", "vectorized": False, "g": "margin"}
    means = []
    for value in (0.55, 0.7):
        evidence = {"survey": {"measured": "sag", "value": value, "sd": 0.1}}
        found = run(
            tmp_path / "out", sweep={"load": [6]}, model=model, evidence=evidence, methods={"mc": {"samples": 60}}
        )
        means.append(found["mc"].posterior_mean.sel(variable="S").item())
    assert calls.stat().st_size == 60 and means[0] < means[1]


def test_a_cluster_gives_the_same_bits(tmp_path):
    study = relstudy.Study(**tables(evidence=GAUGE | HELD, sweep={"load": [6]}, methods={"auto": {"target_cov": 0.2}}))
    assert_same_bits(*(relstudy.run(study, tmp_path / str(workers), workers=workers, quiet=True) for workers in (0, 1)))


def test_the_proof_load_that_restores_the_target(tmp_path):
    """The answer is from a quadrature over the margin R − G."""
    study = PROOF | {"evidence": {"proof": {"holds": "R - G > load"}}, "design": {"solve": {"load": [40, 160]}}}
    found = relstudy.run(relstudy.Study(**study, target_beta=3.8), tmp_path, workers=0, quiet=True)["auto"]
    width = (found.design_high - found.design_low).item()
    assert found.status == "ok" and found.design.item() == pytest.approx(93.24, abs=width) and width < 4
    assert found.evidence_probability.item() == pytest.approx(0.690, abs=0.015 * width)
