"""Small cells are checked and run in bulk, which must change nothing but the time."""

import math
import random

import numpy as np
import pytest
import xarray as xr

import relstudy
from relstudy.errors import StudyError
from relstudy.keys import HOLE, KeyTemplate, digest
from relstudy.runner.bulk import BulkWork
from relstudy.store.journal import Journal
from relstudy.streams import Stream, normals_of_children, seeding
from relstudy.study import alike, cell_maker
from relstudy.variables import families
from relstudy.variables.marginals import Normal
from tests import harness
from tests.running import VARIABLES

SWEEP = {"sweep": {"load": {"start": 6, "stop": 8, "num": 10}}, "variables": VARIABLES, "model": {"g": "R - S"}}
MC = {"methods": {"mc": {"samples": 300}}}
LOADS = [
    *({"dist": dist, "mean": "load", "cov": 0.2} for dist in ("normal", "lognormal", "gumbel", "weibull", "gamma")),
    {"dist": "frechet", "mean": 6, "cov": "load / 40", "characteristic": 0.98},
    {"dist": "normal", "mean": "twice / 2", "sd": "(load - 5) / 2"},
    {"dist": "normal", "mean": "load", "sd": 1, "lower": 4, "upper": math.inf},
    {"dist": "lognormal", "median": "load", "log_sd": "0.03 * load"},
    {"dist": "gumbel", "location": 4, "scale": 0.5, "maximum_of": "load**2"},
    {"dist": "uniform", "lower": 3, "upper": "1.5 * load"},
    {"dist": "triangular", "lower": 3, "mode": "load", "upper": 12},
    {"dist": "exponential", "mean": "load / 2"},
    {"dist": "constant", "value": "load"},
    {"dist": "poisson", "mean": "load"},
    {"dist": "normal", "mean": 7, "sd": 1},
]
OTHERS = [
    {"dist": "normal", "mean": [0, 0.1] * 6, "sd": 0.2},
    {"dist": "gumbel", "mean": "0.01 * k", "sd": 0.1, "size": 9},
    {"dist": "discrete", "values": [0, 0.5], "probabilities": [0.5, 0.5], "size": 2},
    {"dist": "normal", "mean": 0, "sd": [0.1, 0, 0.2]},
]
MODELS = [
    {"g": "R - S + sum(x)"},
    {"g": "R - S * (1 + sin(mean(x)))**k + table[1] * load / 50", "batch": 250},
    {"g": "where(k > 2, R, 0.9 * R) - effect", "define": {"effect": "S + interp(load, table, table) + max(x)"}},
    {"g": "sqrt(R - 6.8) + 6.5 - S", "invalid": "safe"},
    {"g": "log(R - load) + 7 - S"},
    {"response": "S / R", "threshold": [0.7, 0.9, 5]},
    {"response": "S", "threshold": ["load", "load + k"]},
    {"response": "S - x[0]", "threshold": "load + 1"},
    {"g": {"a": "R - S", "b": "R - 9 - k / 9"}, "system": "parallel"},
    {"g": {"a": "R - S", "b": "load - 5.5"}, "system": "series"},
]
JOINS = [
    {"pairs": [["R", "S", 0.3]]},
    {"pairs": [["R", "x[0]", -0.4]]},
    {"copulas": [{"family": "clayton", "variables": ["R", "x[0]"], "tau": 0.3}]},
]


def generated(seed):
    pick = random.Random(seed).choice
    points = pick(
        [
            {"sweep": {"load": [5, 6.5, 8], "k": [2, 3, 0.5]}},
            {"sweep": {"k": [1, 4]}, "cases": {"load": [7, 5, 6.1, 7], "name": list("abcd")}},
        ]
    )
    methods = {"mc": {"samples": pick([1, 100, 501, 1000, [777, 1500], 9000])}}
    own = {"kind": "mc", "samples": "n", "g": "R - k * 4"}
    methods |= pick([{}, {}, {"mc_target": own | {"target_cov": 0.2, "samples": "100 * k"}}, {"own": own}])
    return {
        **points,
        **pick([{}, {"replicates": 2}, {"common_random_numbers": True}, {"target_beta": "k + 1"}]),
        **pick([{}, {}, {}, *({"correlation": each} for each in JOINS)]),
        "seed": seed,
        "parameters": {"twice": "2 * load", "table": [0, 0.5, 1], "n": 200},
        "variables": {"R": {"dist": "normal", "mean": 10, "sd": 1}, "S": LOADS[seed % len(LOADS)], "x": pick(OTHERS)},
        "model": MODELS[seed % len(MODELS)],
        "methods": methods,
    }


@pytest.fixture(autouse=True)
def _even_a_few_cells_run_in_bulk(monkeypatch):
    monkeypatch.setattr(alike, "_LEAST_CELLS", 1)


@pytest.fixture
def in_bulk(monkeypatch):
    """The list gets the key of each cell that runs in bulk."""
    keys, run = [], BulkWork.run

    def noting(*arguments):
        product = run(*arguments)
        keys.extend(record.key for record in product.records)
        return product

    monkeypatch.setattr(BulkWork, "run", noting)
    return keys


def outcome(tables, folder, **options):
    """Returns the keys, the records and the results."""
    study = relstudy.Study(**tables)
    tree, keys = relstudy.run(study, folder, **({"workers": 0} | options), quiet=True), study.grid().keys
    journal = Journal(folder / "relstudy.journal")
    records = [journal.holds(key) and journal.get(key) for key in keys]
    journal.close()
    return keys, records, tree


def assert_same_as_alone(tables, tmp_path, monkeypatch, **options):
    keys, records, tree = outcome(tables, tmp_path / "bulk", **options)
    monkeypatch.setattr(alike, "_LEAST_CELLS", math.inf)
    own_keys, own_records, own_tree = outcome(tables, tmp_path / "alone")
    assert keys == own_keys
    assert records == own_records
    assert tree.attrs["warnings"] == own_tree.attrs["warnings"]
    for label in tables["methods"]:
        xr.testing.assert_identical(tree[label].to_dataset(), own_tree[label].to_dataset())


@pytest.mark.parametrize("seed", range(20))
def test_generated_studies_give_the_keys_records_and_results_of_single_cells(seed, in_bulk, tmp_path, monkeypatch):
    assert_same_as_alone(generated(seed), tmp_path, monkeypatch)
    assert in_bulk


@pytest.mark.parametrize(
    ("changes", "count"),
    [
        ({}, 10),
        ({"sweep": {"load": [7]}, "replicates": 9}, 9),
        ({"sweep": {"load": [7], "unused": [1, 2, 3]}}, 3),
        ({"sweep": {"load": [1, 2, 0, 3]}}, 3),
        ({"variables": VARIABLES | {"R": {"dist": "normal", "mean": 10, "sd": "max(7 - load, 0)"}}}, 5),
        ({"variables": VARIABLES | {"R": {"dist": "normal", "mean": 10, "cov": "load - 5"}}}, 5),
        ({"model": {"g": "sqrt(7 - load) + R - S"}}, 5),
        ({"sweep": {"load": [6, 7]}, "methods": {"mc": {"samples": [100, 130_000]}}}, 2),
        # At the second point S is dearer to draw, so the fused path begins sooner than at the first.
        (
            {
                "sweep": {"load": [1, 2]},
                "variables": VARIABLES | {"S": {"dist": "normal", "mean": 7, "sd": 1, "maximum_of": "load"}},
                "methods": {"mc": {"samples": alike._MOST_NUMBERS // 2}},
            },
            2,
        ),
        # The mean is -0.0 at the first point and 0.0 at the last, and only the point between them is alike.
        (
            {
                "sweep": {"load": [1, 2, 3]},
                "variables": VARIABLES | {"S": {"dist": "normal", "mean": "(1 - load) * (3 - load) * -1", "sd": 9}},
            },
            2,
        ),
        ({"methods": {"mc": {"samples": 300, "target_cov": 0.5}}}, 0),
        ({"methods": {"mc": {"samples": 300, "keep_samples": 1}}}, 0),
        ({"methods": {"mc": {"samples": 300, "sensitivities": True}}}, 0),
        ({"methods": {"mc": {"samples": "floor(20 * load)"}}}, 0),
        ({"model": {"g": {"a": "R - S", "b": "R - 9"}, "system": "a or b"}}, 0),
        ({"model": {"g": "R - S", "batch": "floor(20 * load)"}}, 0),
        ({"parameters": {"v": [1, 2, 3]}, "model": {"g": "R - S - v[floor(load) - 6]"}}, 0),
        ({"correlation": {"pairs": [["R", "S", "load / 10"]]}}, 0),
        ({"variables": VARIABLES | {"R": {"dist": "normal", "mean": "S + 3", "sd": 1}}}, 0),
        ({"variables": VARIABLES | {"x": {"dist": "normal", "mean": 0, "sd": 1, "size": "floor(load)"}}}, 0),
        ({"evidence": {"proof": {"holds": "R > 9"}}}, 0),
    ],
)
def test_what_the_bulk_cannot_serve_runs_cell_by_cell(changes, count, in_bulk, tmp_path, monkeypatch):
    assert_same_as_alone(SWEEP | MC | changes, tmp_path, monkeypatch)
    assert len(in_bulk) == count


def test_workers_give_the_same_bulk(tmp_path, monkeypatch):
    monkeypatch.setattr("relstudy.runner.run._is_harmless", lambda grid: False)
    assert_same_as_alone(SWEEP | MC, tmp_path, monkeypatch, workers=1)


def test_cells_of_a_bulk_that_fails_run_by_themselves(tmp_path, monkeypatch):
    monkeypatch.setattr(BulkWork, "run", lambda *_: np.empty(2**60, np.uint8))
    assert_same_as_alone(SWEEP | MC, tmp_path, monkeypatch)


def test_a_longer_sweep_runs_only_its_new_cells(in_bulk, tmp_path):
    outcome(SWEEP | MC | {"sweep": {"load": list(range(1, 80, 2))}}, tmp_path / "grown")
    longer = SWEEP | MC | {"sweep": {"load": list(range(1, 81))}}
    _, records, tree = outcome(longer, tmp_path / "grown")
    assert len(in_bulk) == len(set(in_bulk)) == 80
    _, afresh, whole = outcome(longer, tmp_path / "afresh")
    assert records == afresh
    xr.testing.assert_identical(tree["mc"].to_dataset(), whole["mc"].to_dataset())


@pytest.mark.parametrize(
    "changes",
    [
        {"variables": VARIABLES | {"R": {"dist": "normal", "mean": 10, "sd": "20 - load"}}},
        {"variables": VARIABLES | {"R": {"dist": "lognormal", "mean": "20 - load", "cov": "1 / (30 - load)"}}},
        {"parameters": {"k": "1 / (load - 9)"}, "model": {"response": "S * k", "threshold": "log(30 - load)"}},
        {"target_beta": "1 / (load - 9)", "model": {"response": "S", "threshold": "1 / (load - 9)"}},
        {"cases": {"c": [1, "steel"]}, "model": {"g": "R - c * S"}},
        {
            "variables": VARIABLES | {"S": {"dist": "lognormal", "mean": 1, "cov": "load / 20"}},
            "correlation": {"pairs": [["R", "S", 0.9]]},
        },
    ],
)
def test_later_points_get_the_mistakes_of_the_full_check(changes, monkeypatch):
    def message():
        with pytest.raises(StudyError) as raised:
            harness.grid(SWEEP | {"sweep": {"load": list(range(1, 41))}} | changes, samples=100)
        return str(raised.value)

    quick = message()
    monkeypatch.setattr(alike, "_LEAST_CELLS", math.inf)
    assert quick == message()


def test_any_error_of_a_distribution_is_left_to_the_full_check(monkeypatch):
    monkeypatch.setitem(families._BY_MOMENTS, "normal", lambda mean, sd: Normal(math.sqrt(mean), sd))
    monkeypatch.setattr(families, "_component", families._component.__wrapped__)
    with pytest.raises(StudyError, match=r"variables\.S.*at load = -1"):
        harness.grid(SWEEP | {"sweep": {"load": [1, 2, -1]}}, samples=100)


def test_templates_that_have_fallen_behind_the_keys_are_not_used(monkeypatch):
    assert harness.grid(SWEEP, samples=100).alike
    monkeypatch.setattr(cell_maker, "digest", lambda *parts: digest(*parts, "new"))
    assert not harness.grid(SWEEP, samples=100).alike


def test_a_template_gives_the_digest():
    template = KeyTemplate("100%b", HOLE, {"b": HOLE, "a": HOLE, "c": 5}, [HOLE, b"%"])
    assert template(b"%s", -0.0, "é", None) == digest("100%b", b"%s", {"a": 0, "b": "é", "c": 5.0}, [None, b"%"])


def test_many_streams_draw_what_each_draws_alone():
    seeds, sizes = [digest(at) for at in range(5)], [3, 100, 9000]
    batches = list(normals_of_children(seeds, 2, sizes, 2))
    for index, size in enumerate(sizes):
        alone = [Stream(seed).child(index).normals(2, size) for seed in seeds]
        assert np.array_equal(np.concatenate([batch[index] for batch in batches]), alone)
    seeds += [digest(5)[:kept].ljust(32, b"\0") for kept in (31, 28, 12)]
    for seed, state in zip(seeds, seeding.states(seeds), strict=True):
        assert state == np.random.SFC64(int.from_bytes(seed, "little")).state["state"]["state"].tolist()


def test_a_cell_that_is_built_again_is_the_one_that_checking_made(monkeypatch):
    monkeypatch.setattr("relstudy.study.spare_cells._SPARE_BYTES", 20_000)
    cells = harness.grid(SWEEP | {"replicates": 2}, "importance", samples=100)
    assert 0 < len(cells._spare) < 10
    for numbers in (range(20), range(20), range(19, -1, -3)):
        assert [cells.cell(number).key for number in numbers] == [cells.keys[number] for number in numbers]


def test_a_sweep_grows_by_a_point_that_differs_only_in_the_sign_of_a_zero(tmp_path, monkeypatch):
    monkeypatch.setattr("relstudy.study.spare_cells._SPARE_BYTES", 0)
    tables = MC | SWEEP | {"variables": VARIABLES | {"S": {"dist": "normal", "mean": "a * b", "sd": 9}}}
    outcome(tables | {"sweep": {"a": [0, 1], "b": [-1]}}, tmp_path / "grown")
    longer = tables | {"sweep": {"a": [0, 1], "b": [-1, 1]}}
    assert outcome(longer, tmp_path / "grown")[:2] == outcome(longer, tmp_path / "afresh")[:2]
    cells = relstudy.Study(**longer).grid()
    assert [cells.cell(number).key for number in (3, 1, 2, 0)] == [cells.keys[number] for number in (3, 1, 2, 0)]
