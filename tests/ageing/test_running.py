"""Studies over time, run as users run them."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import norm

import relstudy
from tests.ageing import problems
from tests.ageing.problems import followed, gumbel, ln
from tests.running import assert_same_bits, command

SHORT = problems.decay(22, periods=12)
TEXT = """\
target_beta = 2.3

[time]
periods = 12

[variables]
R = { dist = "lognormal", mean = 22, cov = 0.15 }
Q = { dist = "gumbel", mean = 10, cov = 0.2, renews = 1 }

[model]
g = "R*(1 - 0.006*t) - Q"

[methods.auto]

[methods.form]
"""


def run(out, tables=SHORT.tables, workers=0, **changes):
    return relstudy.run(relstudy.Study(**tables | changes), out, workers=workers, quiet=True)


def life(curve, beta):
    return int(np.cumprod(curve <= ndtr(-beta)).sum())


def test_the_service_life_is_in_the_store_the_terminal_and_the_report(tmp_path):
    (tmp_path / "beam.toml").write_text(TEXT)
    assert "[time] has 12 periods, in which Q may change." in command("check", tmp_path / "beam.toml").output
    output = command("run", tmp_path / "beam.toml", "--serial", "--out", tmp_path / "out").output
    command("report", tmp_path / "out")
    auto = relstudy.open_results(tmp_path / "out")["auto"]
    assert auto.pf.dims == auto.period_pf.dims == ("t",) and auto.t.values.tolist() == list(range(1, 13))
    assert 0 < auto.service_life_low <= life(SHORT.pf, 2.3) <= auto.service_life_high < 12
    assert "Service life for β = 2.3" in output
    assert f"{auto.service_life_low.item():.0f} to {auto.service_life_high.item():.0f}" in output
    assert "Service life for β = 2.3" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert {"cumulative_pf.png", "period_pf.png"} <= {path.name for path in (tmp_path / "out" / "figures").iterdir()}


@pytest.mark.parametrize("target", ["cumulative", "period"])
def test_the_service_life_follows_a_target_that_varies(target, tmp_path):
    betas = [0.5, 2.3 if target == "cumulative" else 2.85, 5]
    changes = {"time": {"periods": 12, "target": target}, "sweep": {"b": betas}, "target_beta": "b"}
    form = run(tmp_path, methods={"form": {}}, **changes)["form"]
    curve = form.pf if target == "cumulative" else form.period_pf
    assert form.service_life.values.tolist() == [12, life(curve.values[1], betas[1]), 0]
    assert 0 < form.service_life[1] < 12
    assert ["met in every period" in text for text in form.message.values[:, -1]] == [True, False, False]


def test_sweeps_replicates_and_thresholds_resume_to_the_same_bits_on_a_cluster(tmp_path):
    changes = {
        "sweep": {"every": [1, 4]},
        "variables": {"R": ln(22, 0.15), "Q": gumbel(10, 0.2, "every")},
        "model": {"response": "Q/(R*(1 - 0.006*t))", "threshold": [0.8, 1]},
        "methods": {"mc": {"samples": 4000, "replicates": 2, "keep_samples": 2}, "auto": {"target_cov": 0.2}},
        "target_beta": 2,
    }
    run(tmp_path / "resumed", **changes | {"methods": {"mc": changes["methods"]["mc"] | {"samples": 1000}}})
    serial = run(tmp_path / "resumed", **changes)
    assert serial["mc"].pf.dims == ("every", "replicate", "threshold", "t")
    assert serial["mc"].service_life.dims == ("every", "replicate", "threshold")
    for group in serial.children.values():
        found = group.to_dataset().sel(every=1, threshold=1, t=12)
        assert (abs(found.pf - SHORT.pf[-1]) < 4 * found.pf_sd).all()
    assert_same_bits(run(tmp_path / "cluster", workers=2, **changes), serial)
    assert "every  threshold  t " in command("show", tmp_path / "resumed").output


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize(("reads", "each"), [("R", 1), ("R, t", 12), ("R, Q", 12)])
def test_a_source_is_called_in_each_period_only_if_it_must_be(reads, each, vectorized, tmp_path):
    calls = tmp_path / "calls"
    body = f"open({str(calls)!r}, 'a').write('.' * numpy.size(R)); return {{'strength': R}}"
    (tmp_path / "model.py").write_text(f"import numpy\ndef g({reads}): {'float(t); ' * ('t' in reads)}{body}")
    model = {"python": f"{tmp_path / 'model.py'}:g", "vectorized": vectorized, "g": "strength*(0.6 - 0.01*t) - Q"}
    methods = {"mc": {"samples": 100}}
    found = run(tmp_path / "out", model=model, methods=methods)["mc"]
    assert found.n_evals[0] == 100 * each and 0 <= calls.stat().st_size - 100 * each < 10  # a function is tried first
    plain = run(tmp_path / "plain", model={"g": "R*(0.6 - 0.01*t) - Q"}, methods=methods)["mc"]
    assert found.pf.values.tolist() == plain.pf.values.tolist() and found.pf[-1] > 0.2


def test_a_real_history_refutes_a_surrogate_that_missed_a_year():
    def g(R, Q, t):
        return R * (0.6 if t == 6 else 1 - 0.006 * t) - Q

    found = followed(SHORT.tables | {"model": {"python": g, "vectorized": False}}, max_evals=200, target_cov=0.2)
    assert found.status[0] == "unreliable" and "does not foresee period 6" in found.message[0]


def test_a_model_need_not_be_valid_after_failure():
    tables = SHORT.tables | {"model": {"g": "sqrt(R - 2*t) - 1.5"}}
    assert followed(tables, "mc", samples=1000).status[-1] == "ok"
    tables = SHORT.tables | {"model": {"g": "1 + sqrt(R - 2*t)"}}
    found = followed(tables, "mc", samples=1000)
    assert found.status[-1] == "unreliable" and found.low[-1] == 0 < found.pf[-1] and "in period" in found.message[-1]


def test_constants_fail_in_a_known_period():
    constant = {"R": {"dist": "constant", "value": 3.5}}
    found = followed({"time": {"periods": 5}, "variables": constant, "model": {"g": "R - t"}})
    assert found.pf.tolist() == found.high.tolist() == [0, 0, 0, 1, 1]


@pytest.mark.repeats_but("cumulative-auto", "period-form")
@pytest.mark.parametrize(("target", "kind"), [("cumulative", "auto"), ("period", "auto"), ("period", "form")])
def test_a_design_meets_the_target_in_every_period(target, kind, tmp_path):
    """The structure gains strength, so its first period is the worst."""
    changes = {
        "time": {"periods": 6, "target": target},
        "variables": {"R": ln("size", 0.15), "Q": gumbel(10, 0.2)},
        "model": {"g": "R*(1 - -0.05*t) - Q"},
        "design": {"solve": {"size": [15, 45]}},
    }
    found = run(tmp_path, target_beta=3.3, methods={kind: {}}, **changes)[kind]
    assert found.design.dims == ("parameter",) and set(found.status.values) <= {"ok", "approximate"}
    assert found.service_life == 6
    known = problems.decay(found.design.item(), rate=-0.05, periods=6)
    beta = norm.isf((known.pf if target == "cumulative" else known.period_pf).max())
    assert beta == pytest.approx(3.3, abs=0.06)  # four standard errors at a c.o.v. of 5%
    assert "Design for β = 3.3" in command("show", tmp_path).output


@pytest.mark.repeats
def test_the_proof_load_that_restores_the_target(tmp_path):
    tables = problems.corrosion(2.2, periods=30, survived=25, proof=2).tables
    tables["evidence"]["proof"]["holds"] = "R*(1 - rate*t) > load"
    found = run(tmp_path, tables, target_beta=3, design={"solve": {"load": [1, 2.6]}})["auto"]
    known = problems.corrosion(2.2, periods=30, survived=25, proof=found.design.item())
    assert norm.isf(known.pf[-1]) == pytest.approx(3, abs=0.06) and set(found.status.values) == {"ok"}


@pytest.mark.parametrize("method", [{"kind": "auto"}, {"kind": "mc", "samples": 20_000}], ids=["auto", "mc"])
def test_survival_is_evidence(method, tmp_path):
    before, after = problems.decay(17, periods=12), problems.decay(17, periods=12, survived=8)
    tree = run(tmp_path, after.tables, methods={"given": method, "prior": method | {"evidence": False}})
    given, (u, w) = tree["given"], problems.nodes()
    assert not given.pf[:8].any() and tree["prior"].pf[0] > 0
    reach = given.evidence_probability_high - given.evidence_probability_low
    assert abs(given.evidence_probability - (1 - before.pf[7])) < reach
    strength = problems.lognormal(17, 0.15, u)
    w = w * np.prod(1 - problems.exceeds(10, 0.2, strength * (1 - 0.006 * problems.years(8))), axis=0)
    mean = given.to_dataset().sel(variable="R")
    assert abs(mean.posterior_mean - w @ strength / w.sum()) < mean.posterior_mean_high - mean.posterior_mean_low
    assert mean.posterior_mean_low > 17


def test_each_threshold_has_its_own_survivors(tmp_path):
    model = {"response": "Q/(R*(1 - 0.006*t))", "threshold": [0.6, 1]}
    methods, evidence = {"mc": {"samples": 10_000}}, {"past": {"survived": 8}}
    found = run(tmp_path, model=model, evidence=evidence, methods=methods)["mc"].to_dataset().sel(variable="R")
    stood = [1 - problems.decay(22 * threshold, periods=12).pf[7] for threshold in model["threshold"]]
    reach = found.evidence_probability_high - found.evidence_probability_low
    assert (abs(found.evidence_probability - stood) < reach).all()
    assert found.posterior_mean_low[0] > found.posterior_mean_high[1]


@pytest.mark.parametrize("method", [{"kind": "auto"}, {"kind": "mc", "samples": 20_000}], ids=["auto", "mc"])
def test_a_system_that_is_a_formula_names_its_cut_sets(method, tmp_path):
    known = problems.both_modes(16, periods=6)
    model = {"g": known.tables["model"]["g"] | {"c": "60 - Q"}, "system": "(a and b) or c"}
    found = run(tmp_path, known.tables, model=model, methods={"system": method})["system"]
    assert (abs(found.pf - known.pf) < 4 * found.pf_sd).all()
    assert found.cut_set.values[0] == "a and b" and found.cut_set_pf[0] == pytest.approx(found.pf[-1])
    assert "a and b" in command("show", tmp_path).output


def test_the_shipped_girder_lives_longer_given_its_evidence(tmp_path):
    study = relstudy.load(Path(__file__).parents[2] / "studies" / "bridge_girder.toml")
    tree = run(tmp_path, study.tables, time={"periods": 50, "target": "period"})
    assert not tree.attrs["warnings"] and set(tree["updated"].status.values) == {"ok"}
    assert tree["as_designed"].service_life_high < 30 < tree["updated"].service_life_low


def test_a_life_that_surely_outlasts_the_periods_says_so_once(tmp_path):
    run(tmp_path, target_beta=1, methods={"mc": {"samples": 1000}})
    output = command("show", tmp_path).output
    assert "12 or more" in output and "or more to" not in output
