import math
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import relstudy
from relstudy.estimators import KINDS, estimator_class
from relstudy.study.axes import listed
from relstudy.study.grid import Grid
from tests.running import VARIABLES, run, tables


def grid(**changes):
    return relstudy.Study(**tables(**changes)).grid()


def streams(**changes):
    cells = grid(**changes)
    return [cells.cell(number).stream for number in range(len(cells))]


@pytest.mark.parametrize(
    ("span", "values"),
    [
        ({"start": 1.5, "stop": 1.8, "step": 0.1}, [1.5, 1.6, 1.7, 1.8]),
        ({"start": -0.3, "stop": 0.2, "num": 6}, [-0.3, -0.2, -0.1, 0, 0.1, 0.2]),
        ({"start": 3, "stop": 1, "step": -1}, [3, 2, 1]),
        ({"start": 0, "stop": 1, "step": 0.4}, [0, 0.4, 0.8, 1]),
        ({"start": 1e-3, "stop": 10, "num": 5, "log": True}, [1e-3, 1e-2, 0.1, 1, 10]),
    ],
)
def test_a_range_includes_its_stop_and_has_round_values(span, values):
    assert listed(span, None) == values


axis = st.lists(st.integers(1, 9), min_size=1, max_size=3, unique=True)


@settings(max_examples=40)
@given(axis, axis, axis, st.integers(1, 3))
def test_every_combination_is_one_cell_and_keeps_its_key_in_any_grid(loads, counts, thresholds, replicates):
    def keyed(loads, counts, thresholds, replicates):
        model = {"response": "S - R", "threshold": thresholds}
        methods = {"mc": {"samples": counts}, "form": {}}
        return grid(sweep={"load": loads}, model=model, methods=methods, replicates=replicates)

    whole = keyed(loads, counts, thresholds, replicates)
    assert len(set(whole.keys)) == len(whole) == len(loads) * (len(counts) * replicates + len(thresholds))
    assert [whole.cell(number).key for number in reversed(range(len(whole)))] == whole.keys[::-1]
    for label, layout in whole.layouts.items():
        positions = [position for name, position in map(whole.place, range(len(whole))) if name == label]
        assert positions == list(range(math.prod(map(len, layout.dims.values())) // (len(thresholds) ** layout.curve)))
    assert set(keyed([float(loads[-1])], counts[::-1][:2], thresholds, 1).keys) <= set(whole.keys)


def test_a_stream_depends_on_values_and_not_on_labels_budgets_or_thresholds():
    base = streams()
    assert base[0] != base[1]
    assert streams(methods={"other": {"kind": "mc", "samples": 7, "keep_samples": 2}}) == base
    assert streams(parameters={"unused": 3}, model={"response": "S - R", "threshold": 1}) == base
    assert streams(sweep=None, cases={"name": ["b", "a"], "load": [7, 6.0]}) == base[::-1]
    assert not set(streams(seed=1)) & set(base)
    assert len(set(streams(replicates=3))) == 6


def test_common_random_numbers_give_every_point_the_same_draws():
    methods = {"importance": {"samples": 10, "variance": "load / 4"}}
    assert len(set(streams(common_random_numbers=True, replicates=2, methods=methods))) == 2


def test_definitions_come_in_any_order_and_may_be_vectors_or_keywords(tmp_path):
    parameters = {"lambda": "2 * yield", "yield": "sum(v) + load", "v": [1, "w"], "w": 2}
    model = {"g": "margin", "define": {"margin": "capacity - S", "capacity": "R + lambda - 2 * load - 6"}}
    beta = run(tmp_path, parameters=parameters, model=model, methods={"form": {}})["form"].beta
    np.testing.assert_allclose(beta, np.array([4, 3]) / math.sqrt(2), rtol=1e-6)


def test_settings_become_dimensions_and_formulas_coordinates(tmp_path):
    variables = {**VARIABLES, "x": {"dist": "normal", "mean": 0, "sd": 1, "size": 2}}
    offset = {"x[0]": {"start": 0, "stop": 1, "num": 2}, "R": "load / 10"}
    method = {"samples": [50], "offset": offset, "variance": ["a", "2 * a"]}
    group = run(tmp_path, parameters={"a": 1.5}, variables=variables, methods={"importance": method})["importance"]
    assert dict(group.pf.sizes) == {"load": 2, "samples": 1, "offset_x_0": 2, "variance": 2}
    assert group.variance.values.tolist() == [1.5, 3]
    assert group.offset_R.dims == ("load",)
    assert group.offset_R.values.tolist() == [0.6, 0.7]


def test_a_setting_may_repeat_a_swept_parameter_of_its_name(tmp_path):
    sweep = {"load": [6], "samples": [10, 20]}
    group = run(tmp_path, sweep=sweep, methods={"mc": {"samples": "samples"}})["mc"]
    assert group.n_samples.values.tolist() == [[10, 20]]


def test_cases_vary_together_and_are_labelled(tmp_path):
    cases = {"name": ["north", "南"], "load": [6, 7], "Remarks (site)": ["", "=1"]}
    group = run(tmp_path, sweep=None, cases=cases, methods={"form": {}})["form"]
    assert group.beta.sel(case="南").item() == pytest.approx(3 / math.sqrt(2))
    assert group["load"].values.tolist() == [6, 7]
    assert group["Remarks_(site)"].values.tolist() == ["", "=1"]
    assert run(tmp_path, sweep=None, cases={"load": [6, 7]})["mc"].case.values.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("threshold", "labels", "values"),
    [
        ([-2, -3], [-2, -3], [[-2, -3]] * 2),
        ({"start": -2, "stop": -3, "num": 2}, [-2, -3], [[-2, -3]] * 2),
        ("levels", [-2, -3], [[-2, -3]] * 2),
        ({"slight": -3, "severe": "load - 8"}, ["slight", "severe"], [[-3, -2], [-3, -1]]),
        (["-3", "load - 8"], ["-3", "load - 8"], [[-3, -2], [-3, -1]]),
    ],
)
def test_thresholds_are_a_dimension_for_every_method(tmp_path, threshold, labels, values):
    model = {"response": "S - R", "threshold": threshold}
    methods = {"form": {}, "mc": {"samples": 1e5}}
    tree = run(tmp_path, parameters={"levels": [-2, -3]}, model=model, methods=methods)
    exact = (np.array(values) + np.array([[4], [3]])) / math.sqrt(2)
    np.testing.assert_allclose(tree["form"].beta, exact, atol=1e-6)
    assert np.all(abs(tree["mc"].pf - tree["form"].pf) < 4 * tree["mc"].pf_sd)
    assert tree["mc"].threshold.values.tolist() == labels
    if isinstance(labels[0], str):
        assert tree["mc"].threshold_value.values.tolist() == values


def test_a_method_overrides_what_failure_is_and_the_replicates(tmp_path):
    methods = {
        "form": {},
        "margin": {"kind": "form", "g": "R - 9"},
        "load_alone": {"kind": "form", "response": "S"},
        "mc": {"samples": 10, "threshold": 0, "replicates": 2},
    }
    tree = run(tmp_path, model={"response": "S - R", "threshold": [9]}, methods=methods, replicates=3)
    np.testing.assert_allclose(tree["margin"].beta, [1, 1])
    np.testing.assert_allclose(tree["load_alone"].beta, [[3], [2]])
    assert tree["form"].pf.dims == ("load", "threshold")
    assert dict(tree["mc"].pf.sizes) == {"load": 2, "replicate": 2}


def test_a_study_without_methods_uses_auto():
    assert [method.kind for method in grid(methods=None).methods] == ["auto"]


def test_python_values_stand_for_lists():
    expected = grid(sweep={"load": [6, 7]}).keys
    for loads in (np.array([6.0, 7.0]), (np.int64(6), np.float32(7)), range(6, 8)):
        assert grid(sweep={"load": loads}).keys == expected


@pytest.mark.parametrize("kind", KINDS)
def test_no_result_variable_takes_the_name_of_a_setting(kind):
    cls = estimator_class(kind)
    names = {name for quantity in cls.quantities for name in (quantity.name, *quantity.dims)}
    assert not names & cls.model_fields.keys()


@pytest.mark.parametrize("path", sorted(Path(__file__).parents[2].glob("studies/*.toml")), ids=lambda path: path.stem)
def test_the_shipped_studies_have_no_mistakes(path):
    assert isinstance(relstudy.load(path).grid(), Grid)


def test_a_range_for_a_whole_setting_is_rounded(tmp_path):
    mc = {"samples": {"start": 10, "stop": 100, "num": 3, "log": True}}
    line = {"samples": {"start": 1, "stop": 2, "num": 5}, "target_cov": {"start": 0.1, "stop": 0.2, "num": 2}}
    tree = run(tmp_path, methods={"mc": mc, "line": line})
    assert tree["mc"].samples.values.tolist() == tree["mc"].n_samples[0].values.tolist() == [10, 32, 100]
    assert (tree["line"].samples.values.tolist(), tree["line"].target_cov.values.tolist()) == ([1, 2], [0.1, 0.2])


def test_a_word_in_a_list_keeps_its_meaning_beside_a_parameter_of_that_name():
    methods = {"directional": {"divisions": ["even"], "layout": ["even", "random"]}}
    (method,) = grid(parameters={"even": 8}, methods=methods).methods
    assert method.dims == {"divisions": [8], "layout": ["even", "random"]}


def test_none_names_a_method_and_a_data_array_is_a_list():
    found = grid(sweep={"load": xr.DataArray([6.0, 7.0])}, methods={"form": None})
    assert ([method.kind for method in found.methods], found.points.dims) == (["form"], {"load": [6, 7]})


def test_infinite_bounds_truncate_nothing():
    unbounded = {**VARIABLES["R"], "lower": -math.inf, "upper": math.inf}
    assert grid(variables={**VARIABLES, "R": unbounded}).keys == grid().keys
