"""Every mistake in a study is refused before any work, with its key, its cause and a remedy."""

import math

import pytest

import relstudy
from tests.running import STUDY_TEXT, VARIABLES, tables


def mistakes(**changes):
    with pytest.raises(relstudy.StudyError) as caught:
        relstudy.Study(**tables(**changes))
    assert all(mistake.remedy for mistake in caught.value.mistakes)
    return [str(mistake) for mistake in caught.value.mistakes]


def mc(**settings):
    return {"methods": {"mc": {"samples": 100, **settings}}}


def normal(mean=0, sd=1, **more):
    return {"dist": "normal", "mean": mean, "sd": sd, **more}


RESPONSE = {"response": "S - R"}


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"sed": 1}, "sed", "Did you mean 'seed'?"),
        ({"paramters": {}}, "paramters", "Did you mean 'parameters'?"),
        ({"seed": 1.5}, "seed", "whole number"),
        ({"seed": True}, "seed", "whole number"),
        ({"title": 3}, "title", "text"),
        ({"replicates": 0}, "replicates", "at least 1"),
        ({"replicates": "load"}, "replicates", "varies from point to point"),
        ({"common_random_numbers": "no"}, "common_random_numbers", "true or false"),
        ({"sweep": [1, 2]}, "sweep", "must be a table"),
        ({"sweep": {"load": []}}, "sweep.load", "empty"),
        ({"sweep": {"load": 6}}, "sweep.load", "list or a range"),
        ({"sweep": {"load": [6, 6.0]}}, "sweep.load", "more than once"),
        ({"sweep": {"load": [6, float("nan")]}}, "sweep.load", "finite"),
        ({"sweep": {"load": [6, "7"]}}, "sweep.load", "mixes numbers and text"),
        ({"sweep": {"load": {"start": 1, "stop": 2}}}, "sweep.load", "num or step"),
        ({"sweep": {"load": {"start": 1, "stop": 2, "nums": 3}}}, "sweep.load.nums", "Did you mean 'num'?"),
        ({"sweep": {"load": {"start": 1, "stop": 2, "step": -1}}}, "sweep.load.step", "never leads"),
        ({"sweep": {"load": {"start": 1, "stop": 2, "step": 0}}}, "sweep.load.step", "never leads"),
        ({"sweep": {"load": {"start": 1, "stop": 2, "step": 1e-300}}}, "sweep.load.step", "limit"),
        ({"sweep": {"load": {"start": 1, "stop": 2, "num": 1e12}}}, "sweep.load.num", "at most"),
        ({"sweep": {"load": {"start": 1, "stop": 2, "num": 2000001}}}, "sweep.load.num", "2,000,000, got 2,000,001"),
        ({"model": {"g": "R - S", "target_beta": 3}}, "model.target_beta", "belongs at the top"),
        ({"parameters": {"common_random_numbers": True}}, "parameters.common_random_numbers", "belongs at the top"),
        ({"sweep": {"load": [6], "seed": 1}}, "sweep.seed", "belongs at the top"),
        (mc(seed=1), "methods.mc.seed", "belongs at the top"),
        ({"sweep": {"load": {"start": -3, "stop": 2, "num": 3, "log": True}}}, "sweep.load", "not exponents"),
        ({"sweep": {"load": [6], "beta": [1]}}, "sweep.beta", "a result variable"),
        ({"sweep": {"load": [6], "replicate": [1]}, "replicates": 2}, "sweep.replicate", "replicates"),
        ({"sweep": {"load": [6], "samples": [1]}, **mc(samples=[10, 20])}, "sweep.samples", "methods.mc.samples"),
        ({"sweep": {"load": [6], "samples": [1]}, **mc(samples="10*load")}, "sweep.samples", "formula"),
        ({"sweep": {"load": [6], "variable": [1]}, "methods": {"form": {}}}, "sweep.variable", "a dimension"),
        ({"cases": {"status": ["new", "old"]}}, "cases.status", "a result variable"),
        ({"cases": {"a": [1, 2], "b": [1]}}, "cases", "a has 2, b has 1"),
        ({"cases": {"name": ["a", "a"]}}, "cases.name", "more than once"),
        ({"cases": {"kN/m": [1]}}, "cases.kN/m", "cannot be stored"),
        ({"cases": {"file": "absent.csv"}}, "cases.file", "absent.csv"),
        ({"cases": {"load": [1]}}, "cases.load", "[sweep] too"),
        ({"parameters": {"load": 1}}, "parameters.load", "[sweep] too"),
        ({"parameters": {"R": 1}}, "variables.R", "[parameters] too"),
        ({"parameters": {"a": "b", "b": "a + 1"}}, "parameters.", "defined by itself"),
        ({"parameters": {"a": "lod"}}, "parameters.a", "Did you mean 'load'?"),
        ({"parameters": {"a": "1 / (load - 7)"}}, "parameters.a", "(at load = 7)"),
        ({"parameters": {"a": "9**9**9"}}, "parameters.a", "finite"),
        ({"parameters": {"a": {"dist": "normal"}}}, "parameters.a", "[variables]"),
        ({"variables": {**VARIABLES, "R": normal(sd="6.5 - load")}}, "variables.R.sd", "-0.5 (at load = 7)"),
        ({"variables": {**VARIABLES, "R": normal(size="S")}}, "variables.R.size", "a random variable, not a parameter"),
        ({"variables": {**VARIABLES, "R": normal(lower=math.inf)}}, "variables.R.lower", "finite"),
        ({"variables": {**VARIABLES, "R": normal(0.5, 0.1, dist="beta", upper=math.inf)}}, "variables.R.upper", "fini"),
        ({"cases": {"wet": [True, False]}}, "cases.wet", "Write 1 or 0"),
        ({"sweep": {"load": [6], **{f"a{at}": [1] for at in range(70)}}}, "the study", "71 dimensions"),
        ({"variables": {**VARIABLES, "R": 5}}, "variables.R", "table"),
        ({"variables": None, "model": {"g": "1"}}, "variables", "missing"),
        ({"model": None}, "model", "does not say what failure is"),
        ({"model": {"G": "R - S"}}, "model.G", "Did you mean 'g'?"),
        ({"model": {"g": "R - s"}}, "model.g", "Did you mean 'S'?"),
        ({"model": {"g": "R -"}}, "model.g", ""),
        ({"model": {"g": '__import__("os")'}}, "model.g", ""),
        ({"model": {"g": ["R"]}}, "model.g", "must be a formula"),
        ({"model": {"g": "R", **RESPONSE, "threshold": 1}}, "model", "both g and response"),
        ({"model": {"g": "R", "threshold": 1}}, "model.threshold", "beside g"),
        ({"model": RESPONSE}, "model.threshold", "missing"),
        ({"model": {**RESPONSE, "threshold": []}}, "model.threshold", "empty"),
        ({"model": {**RESPONSE, "threshold": [1, 1]}}, "model.threshold", "more than once"),
        ({"model": {"g": {"a": "R", "b": "S"}}}, "model.system", "missing"),
        ({"model": {"g": {"a": "R", "b": "Q"}, "system": "series"}}, "model.g.b", "'Q'"),
        ({"model": {"g": {"a": "R", "b": "S"}, "system": "serial"}}, "model.system", "Did you mean 'series'?"),
        ({"model": {"g": "R", "system": "series"}}, "model.system", "several failure modes"),
        ({"model": {"g": "R", "invalid": "fail"}}, "model.invalid", "Did you mean 'failure'?"),
        ({"model": {"g": "R", "batch": 1e12}}, "model.batch", "memory"),
        ({"model": {"g": "a", "define": {"a": "b", "b": "a"}}}, "model.define.", "defined by itself"),
        ({"model": {"g": "R", "define": {"unused": "Q"}}}, "model.define.unused", "'Q'"),
        ({"model": {"g": "R", "define": {"S": "1"}}}, "model.define.S", "[variables] too"),
        ({"model": {"python": "a.py:f", "command": ["a"]}}, "model", "two sources"),
        ({"model": {"python": "absent.py:f"}}, "model.python", "absent.py"),
        ({"variables": {"x": normal(size=3)}, "model": {"g": "x"}}, "model.g", "3 values"),
        ({"variables": {"x": normal(size=7)}, "model": {"g": "x[load]"}}, "model.g", "(at load = 7)"),
        ({"cases": {"a": [1, "1 m"]}, "model": {"g": "R - a"}}, "model.g", "case = 1"),
        ({"methods": {"mcc": {}}}, "methods.mcc", "Did you mean 'mc'?"),
        ({"methods": {"a/b": {"kind": "form"}}}, "methods.a/b", "cannot name a folder"),
        ({"methods": {"..": {"kind": "form"}}}, "methods...", "cannot name a folder"),
        ({"methods": {"form": {}, "Form": {"kind": "form"}}}, "methods.Form", "only in case"),
        ({"methods": {"mc": {}}}, "methods.mc.samples", "missing"),
        (mc(sampels=1), "methods.mc.sampels", "Did you mean 'samples'?"),
        (mc(replicate=2), "methods.mc.replicate", "Did you mean 'replicates'?"),
        (mc(samples=10.5), "methods.mc.samples", "whole number"),
        (mc(samples=[10, -1]), "methods.mc.samples", "at least 1"),
        (mc(samples=[]), "methods.mc.samples", "empty"),
        (mc(g="Q"), "methods.mc.g", "'Q'"),
        (mc(threshold=1), "methods.mc.threshold", "beside g"),
        (mc(**RESPONSE), "methods.mc.threshold", "missing"),
        (
            {"variables": {"x": normal(size=2)}, "model": {"g": "3 - sum(x)"}}
            | {"methods": {"subset": {"shift": {"x": [0, 1]}}}},
            "methods.subset.shift.x",
            "whole vector",
        ),
    ],
)
def test_a_mistake_is_reported_once_under_its_key(changes, key, words):
    (only,) = mistakes(**changes)
    assert only.startswith(key)
    assert words in only


@pytest.mark.parametrize(
    ("table", "key", "words"),
    [
        *(({"dist": "normal", "mean": 1, key: 1}, key, "'sd'") for key in ("stdev", "sigma", "std_dev", "variance")),
        *(({key: "normal", "mean": 1, "sd": 1}, key, "'dist'") for key in ("type", "Distribution")),
        ({"dist": "normal", "mu": 1, "sd": 1}, "mu", "Did you mean 'mean'?"),
        ({"dist": "lognormal", "mean": 1, "sigma": 1}, "sigma", "For its logarithm, give median and log_sd"),
        ({"dist": "uniform", "min": 1, "upper": 2}, "min", "'lower'"),
    ],
)
def test_a_key_by_another_name_leads_to_the_right_one(table, key, words):
    (own,) = [text for text in mistakes(variables={**VARIABLES, "R": table}) if text.startswith(f"variables.R.{key}:")]
    assert words in own


@pytest.mark.parametrize(
    ("line", "mend"),
    [
        ("R = { mean = 1, cov = .08 }", "write 0.08."),
        ("x = [1, -.5e3]", "write -0.5e3."),
        ("R = { mean = 300., cov = 0.1 }", "write 300.0."),
        ("x = 1.e5  # not .5", "write 1.0e5."),
        ("x = True", "Write true"),
        ("x = { log = FALSE }", "Write false"),
        ("x = None", "leave the key out"),
        ("samples = 100,000", "write 100000, or 100.000 if"),
        ("R = { mean = 1,000,000, sd = 1 }", "write 1000000."),
        ("R = { sd = 1, mean = 100,000 }", "write 100000"),
        ("x = 10 000", "write 10000."),
        ("R = { cov = 0,125, mean = 1 }", "write 0.125."),
        ("x = 3,8", "write 3.8."),
        ('R = { dist = "a = .5", mean = 1, }', "Remove the comma before }"),
        ("R = { cov = 8%, mean = 1 }", '"8/100"'),
        ("x = 08", "write 8."),
        ("R = { mean = 300 MPa, sd = 1 }", "no unit: write 300."),
        ("R = { mean: 300 }", "Write mean = in"),
        ("x = [1,2] + y", "formulas need quotes"),
    ],
)
@pytest.mark.parametrize("end", ["", "\n"])
def test_a_slip_in_toml_is_named_with_its_mend(tmp_path, line, mend, end):
    (tmp_path / "a.toml").write_text(f"seed = 1\n{line}{end}")
    with pytest.raises(relstudy.StudyError) as caught:
        relstudy.load(tmp_path / "a.toml")
    assert mend in caught.value.mistakes[0].remedy


def test_all_mistakes_are_reported_at_once():
    found = mistakes(
        sed=1,
        sweep={"load": [6, 7], "width": []},
        variables={**VARIABLES, "R": normal(sd=-1)},
        model={"g": "R - Q", "bacth": 3},
        methods={"mc": {"sampels": 1, "samples": 5}, "from": {}},
    )
    keys = {"sed", "sweep.width", "variables.R.sd", "model.g", "model.bacth", "methods.mc.sampels", "methods.from"}
    assert sorted(text.split(":")[0] for text in found) == sorted(keys)


def test_the_model_is_checked_even_if_no_method_can_be_read():
    found = mistakes(model={"g": "R - Q"}, methods={"mcc": {}})
    assert sorted(text.split(":")[0] for text in found) == ["methods.mcc", "model.g"]


def test_a_mistake_at_many_points_is_reported_at_the_first():
    (only,) = mistakes(sweep={"load": list(range(50))}, variables={**VARIABLES, "R": normal(sd="3 - load")})
    assert "(at load = 4)" in only


@pytest.mark.parametrize(
    "changes",
    [
        {"sweep": {name: {"start": 1, "stop": 2, "num": 1000} for name in ("load", "a", "b", "c", "d")}},
        {"replicates": 1e6, **mc(samples=list(range(1, 1000)))},
        {"methods": {"importance": {"samples": 9, "offset": {name: list(range(9999)) for name in "RS"}}}},
    ],
)
def test_a_grid_past_the_limit_is_refused_without_being_built(changes):
    (only,) = mistakes(**changes)
    assert "above the limit of 2,000,000" in only


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (STUDY_TEXT.replace('"R - S"', "R - S"), "line 11"),
        (STUDY_TEXT.replace('"R - S"', "“R - S”"), "straight quotes"),
        (STUDY_TEXT + "samples = 5\n", "defined twice"),
        ("a = " + "[" * 5000 + "]" * 5000, "nested"),
        ("a = " + "9" * 5000, "not valid TOML"),
        (STUDY_TEXT.replace("g = ", "g\u00a0= "), "unusual space"),
        (f"```toml\n{STUDY_TEXT}```", "fences"),
        ("", "empty"),
    ],
    ids=range(8),
)
def test_a_file_that_is_no_toml_is_named(tmp_path, text, words):
    path = tmp_path / "beam.toml"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(relstudy.StudyError, match=f"beam.toml: .*{words}"):
        relstudy.load(path)
