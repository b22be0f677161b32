"""`[report]`, `[units]` and `[descriptions]` label the results, and change nothing else."""

import datetime

import pytest
import xarray as xr

import relstudy
from relstudy.store.labels import Labels, labels_of, unit_of
from relstudy.store.results import JOURNAL, warnings_of
from tests.running import STUDY_TEXT, VARIABLES, command, run, tables

UNITS = {"load": "kN", "R": "kN", "S": "kN"}


def test_labels_are_stored_and_plain_xarray_opens_them(tmp_path):
    units = UNITS | {"load": "years since construction"}
    report = {"project": 4711, "author": "Structures group", "date": datetime.date(2030, 1, 31)}
    run(tmp_path, units=units, descriptions={"load": "Mean\n load"}, report=report, methods={"form": {}})
    tree = relstudy.open_results(tmp_path)
    assert labels_of(tree) == Labels(units, {"load": "Mean load"}, "4711", "Structures group", "2030-01-31")
    assert "date = 2030-01-31" in tree.attrs["study"]
    with xr.open_zarr(tmp_path / "results.zarr", group="form") as form:
        assert form["load"].attrs == {"long_name": "load", "unit": units["load"], "description": "Mean load"}
        assert [unit_of(form, name) for name in ("design_point", "alpha", "beta", "R")] == ["kN", "", "", "kN"]


def test_editing_labels_updates_the_store_and_computes_nothing(tmp_path):
    before = run(tmp_path)
    journal = (tmp_path / JOURNAL).read_bytes()
    for unit in ("kN", "MN"):
        # A description is no formula, whatever it looks like.
        run(tmp_path, units={"load": unit}, descriptions={"R": "characteristic(S)", "S": "tan(load)"})
        after = relstudy.open_results(tmp_path)
        assert after["mc"]["load"].attrs["unit"] == unit
        assert after["mc"].to_dataset().equals(before["mc"].to_dataset())
        assert not warnings_of(after)
    assert (tmp_path / JOURNAL).read_bytes() == journal
    assert labels_of(run(tmp_path)) == Labels()


def test_a_result_in_several_units_has_none(tmp_path):
    form = run(tmp_path, units={"R": "MPa", "S": "kN"}, methods={"form": {}})["form"]
    assert "unit" not in form["design_point"].attrs
    assert [labels_of(form).unit(name) for name in ("R", "S[2]", "load")] == ["MPa", "kN", ""]


def test_a_setting_does_not_take_the_unit_of_a_parameter_of_its_name(tmp_path):
    changes = {"parameters": {"samples": 3}, "units": {"samples": "cores"}, "methods": {"mc": {"samples": [10, 20]}}}
    assert "unit" not in run(tmp_path, **changes)["mc"]["samples"].attrs


@pytest.mark.parametrize(
    ("response", "units", "unit"),
    [
        ("-S", UNITS, "kN"),
        ("abs(S)", UNITS, "kN"),
        ("S/R", UNITS, ""),
        ("S*R", {"response": "kNm"}, "kNm"),
        ("S*R", {"threshold": "kNm"}, "kNm"),
    ],
)
def test_thresholds_have_the_unit_of_the_response(tmp_path, response, units, unit):
    methods = {"mc": {"samples": 10}, "other": {"kind": "mc", "samples": 10, "response": "S^2"}}
    tree = run(tmp_path, model={"response": response, "threshold": [1, 2]}, units=units, methods=methods)
    assert [unit_of(group.to_dataset(), "threshold") for group in tree.children.values()] == [unit, ""]


def test_gravity_does_not_give_its_unit_to_the_limit_state(tmp_path):
    tree = run(tmp_path, parameters={"g": 9.81}, model={"g": "R - S*g/10"}, units={"g": "m/s²"})
    assert labels_of(tree["mc"]).response_unit == ""


def test_designs_lives_and_risks_have_units(tmp_path):
    design = {"solve": {"load": [1, 9]}, "cost": "-load"}
    changes = {"target_beta": 2, "methods": {"form": {}}}
    form = run(tmp_path / "a", sweep=None, design=design, units=UNITS | {"cost": "EUR"}, **changes)["form"]
    assert [form[name].attrs["unit"] for name in ("design", "design_high", "cost")] == ["kN", "kN", "EUR"]
    variables = VARIABLES | {"S": VARIABLES["S"] | {"renews": 1}}
    form = run(tmp_path / "b", variables=variables, time={"periods": 3}, units={"t": "years"}, **changes)["form"]
    assert form["t"].attrs["unit"] == form["service_life"].attrs["unit"] == "years"
    risk = {"over": "load", "hazard": "load^-4"}
    form = run(tmp_path / "c", sweep={"load": [8, 10, 12]}, risk=risk, units=UNITS, **changes)["form"]
    assert form["fragility_median"].attrs["unit"] == form[form["fragility_curve"].dims[-1]].attrs["unit"] == "kN"


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"units": {"laod": "kN"}}, "units.laod: is not a parameter, a variable or an output .* Did you mean 'load'"),
        ({"descriptions": {"r": "x"}}, "descriptions.r: .* Did you mean 'R'"),
        ({"units": {"R": 1}}, "units.R: must be text in quotes, got 1"),
        ({"units": "kN"}, "units: must be a table"),
        ({"unit": {"R": "kN"}}, "Did you mean 'units'"),
        ({"units": {"seed": 1}}, "belongs at the top"),
        ({"report": {"autor": "x"}}, "report.autor: is not a known key. Did you mean 'author'"),
        ({"report": {"author": ["x"]}}, "report.author: must be text"),
    ],
)
def test_mistakes_are_named(changes, said):
    with pytest.raises(relstudy.StudyError, match=said):
        relstudy.Study(**tables(**changes))


def test_a_function_may_have_outputs_that_no_formula_reads():
    model = {"python": lambda R, S: {"margin": R - S, "ratio": S / R}, "g": "margin"}
    grid = relstudy.Study(**tables(model=model, units={"margin": "kN", "ratio": "-"})).grid()
    assert [warning.split(":")[1] for warning in grid.warnings] == [" units.ratio"]


def test_set_changes_a_label(tmp_path):
    (study := tmp_path / "study.toml").write_text(STUDY_TEXT)
    changes = "--set", "report.date=2030-01-31", "--set", "units.load=kN/m"
    assert command("run", study, "--out", tmp_path / "out", "--serial", *changes).exit_code == 0
    labels = labels_of(relstudy.open_results(tmp_path / "out"))
    assert (labels.date, labels.unit("load")) == ("2030-01-31", "kN/m")
